"""The data and the prior together at a node: its weight, and the posterior of β and σ² there."""
