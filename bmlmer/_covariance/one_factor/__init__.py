"""One grouping factor: V is block diagonal, and nothing needs to be subtracted."""
