"""From the reduced data and a prior to a posterior. Code here sees arrays only."""
