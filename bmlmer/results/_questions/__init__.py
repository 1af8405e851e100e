"""The questions that follow a fit, as linear combinations of the fixed effects."""
