"""Quantiles of a mixture of t distributions, at the edge of its domain."""

import numpy as np

from bmlmer._numerics.mixtures import StudentMixture


def test_a_component_without_spread_leaves_the_quantiles_defined():
    """Rounding gives a quantity that the data fix a scale of zero at some nodes only."""
    scale = np.array([[1e-16, 0, 3e-16]])
    mixture = StudentMixture(np.array([0.5, 0.3, 0.2]), np.full((1, 3), 4.0), scale, 10)
    np.testing.assert_allclose(mixture.quantiles(np.array([0.025, 0.975])), 4)
