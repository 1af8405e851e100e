"""The laws of σ² at a node, against a fine grid, and their influences against differences."""

import numpy as np
import pytest
from scipy import special, stats

from bmlmer._inference.densities.distribution import Law, SdDistribution
from bmlmer._inference.densities.stated_sds import StatedSigma
from bmlmer._inference.scale.integration import integrate_scale


def factors(centre, sd):
    return StatedSigma(law=SdDistribution(Law("lognormal", (centre, sd)))).densities()


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("shape", [1.5, 20, 5000])
@pytest.mark.parametrize(("centre", "sd"), [(0, 2), (6, 0.02), (-3, 0.01)])
def test_the_integral_wherever_the_prior_drags_it(shape, centre, sd, precise):
    u = np.arange(-8, 40, 2e-4)
    logs = -shape * (u + np.exp(-u)) + stats.norm.logpdf(u, 2 * centre, 2 * sd)
    (log_mass,), scale = integrate_scale(
        shape, np.array([shape], float), factors(centre, sd), None, precise
    )
    tolerance, weights = 1e-6 if precise else 1e-3, special.softmax(logs)
    assert log_mass == pytest.approx(special.logsumexp(logs) + np.log(2e-4), abs=tolerance)
    assert scale.mean[0] == pytest.approx(weights @ np.exp(u), rel=tolerance)
    shares, variances, _ = scale.scale_rule
    assert shares[0] @ np.log(variances[0]) == pytest.approx(weights @ u, abs=10 * tolerance)
    levels = np.array([0.025, 0.975])
    expected = np.interp(levels, np.cumsum(weights) - weights / 2, u)
    ours = scale.log_quantiles(np.ones(1), np.zeros(1), levels)
    np.testing.assert_allclose(ours, expected, atol=1e-3 * np.ptp(expected))


@pytest.mark.parametrize("law", ["inverse gamma", "tabulated", "known"])
def test_a_points_influence_is_how_far_it_moves_a_quantile(law):
    factor = 1 + stats.norm.ppf((np.random.default_rng(0).permutation(20_000) + 0.5) / 20_000)
    own, known = factors(0, 1) * (law == "tabulated"), 2.0 if law == "known" else None
    _, scale = integrate_scale(30, np.full(len(factor), 60.0), own, known, False)
    levels, weights, change = (
        np.array([0.025, 0.5, 0.975]),
        np.full(20_000, 5e-5),
        1e-6 * (factor - 1),
    )
    product = scale.times(weights, factor, roughly=False)
    moved = scale.times(weights + change, factor, roughly=False).quantiles(levels) - (
        found := product.quantiles(levels)
    )
    np.testing.assert_allclose(product.influence(found, levels) @ change, moved, rtol=0.15)
