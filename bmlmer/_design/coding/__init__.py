"""The predictors evaluated on some rows, and coded as columns of numbers."""
