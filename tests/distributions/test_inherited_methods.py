"""The methods that the distributions inherit from scipy, against its own special cases."""

import pickle

import numpy as np
import pytest
from scipy import stats

from bmlmer.distributions import BGN, g4b

# With kappa2 = 0, σ² is an inverse gamma; and with δ near 0, β is a t.
CASES = {
    "narrow beta": (g4b(3, 4e4, 6e4, 1), stats.beta(4e4, 6e4)),
    "U-shaped beta": (g4b(0, 0.5, 0.7, 0.2), stats.beta(0.5, 0.7)),
    "large variance": (BGN(9, 1, 2, 1e9, 0, [0], [[1]]).marginal(1), stats.invgamma(9, scale=1e9)),
    "narrow variance": (BGN(5e4, 1, 2, 1, 0, [0], [[1]]).marginal(1), stats.invgamma(5e4)),
    "far coefficient": (BGN(6, 1, 1e10, 6, 0, [1e4], [[1e-4]]).marginal(2), stats.t(12, 1e4, 0.01)),
}


@pytest.mark.parametrize("case", CASES)
def test_every_method(case):
    ours, theirs = CASES[case]
    ours = pickle.loads(pickle.dumps(ours))
    x, levels = theirs.ppf([0.001, 0.4, 0.999]), [1e-12, 0.3]
    for name, args in {
        **dict.fromkeys(["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"], (x,)),
        **dict.fromkeys(["mean", "var", "std", "median", "entropy", "support"], ()),
        **{"ppf": (levels,), "isf": (levels,), "interval": (0.9,), "moment": (5,)},
    }.items():
        got, expected = getattr(ours, name)(*args), getattr(theirs, name)(*args)
        np.testing.assert_allclose(got, expected, rtol=1e-5, err_msg=name)
    np.testing.assert_allclose(ours.stats("sk"), theirs.stats("sk"), rtol=1e-5, atol=1e-8)
    assert ours.expect(lambda v: (v - theirs.mean()) ** 2) == pytest.approx(theirs.var(), rel=1e-5)
    assert ours.expect(lambda v: 1, lb=x[1]) == pytest.approx(0.6)


def test_a_mixtures_higher_moments_are_its_quantiles_or_infinite():
    posterior = BGN(12, 0.5, 2.4, 30, 20, [1], [[2]])
    variance, coefficient = posterior.marginal(1), posterior.marginal(2)
    third = variance.expect(lambda v: (v - variance.mean()) ** 3) / variance.std() ** 3
    assert variance.stats("s") == pytest.approx(third, rel=1e-5)
    assert coefficient.var() == pytest.approx(posterior.var()[2])
    assert coefficient.moment(6) == np.inf


def test_a_bgn_pickles_after_use():
    posterior = BGN(12, 0.5, 2.4, 30, 20, [1], [[2]])
    draws = posterior.rvs(2, random_state=0), posterior.mean()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(posterior)).rvs(2, 0), draws[0])


def test_scipy_can_fit_a_g4b():
    bounds = {"phi1": (3, 3), "phi2": (2, 2), "phi3": (4, 4), "lam": (0.05, 1)}
    found = stats.fit(g4b, g4b.ppf(np.arange(0.5, 40) / 40, 3, 2, 4, 0.3), bounds)
    assert found.params.lam == pytest.approx(0.3, abs=0.02)
