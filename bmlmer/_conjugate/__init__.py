"""The priors as arrays, and the posterior of β and σ² given the ratio."""
