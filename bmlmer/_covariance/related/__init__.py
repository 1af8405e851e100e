"""Factors whose levels are related: the effects of levels i and j have the covariance A_ij G."""
