"""The plots. Each returns its figure."""
