"""What is made of a fit: labelled estimates, predictions and comparisons."""
