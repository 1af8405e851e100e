"""The priors as arrays. A `Prior` has a part for each term, one for β and one for σ²."""
