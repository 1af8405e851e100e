"""New rows, coded as the fitted rows were, for prediction."""
