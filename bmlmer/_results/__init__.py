"""What is made of a posterior: labelled estimates, predictions, comparisons, tables and plots."""
