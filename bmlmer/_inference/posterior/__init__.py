"""Averages over the nodes: moments, quantiles, group effects and draws."""
