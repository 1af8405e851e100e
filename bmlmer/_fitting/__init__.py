"""Where a design, a prior and a rule meet."""
