"""g4b and BGN, against mpmath and against scipy's own distributions."""

from functools import cached_property

import mpmath as mp
import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from bmlmer import BMLMer, BMLMerError, ConjugatePrior, datasets
from bmlmer.distributions import BGN, g4b

mp.mp.dps = 26
shapes = st.floats(np.log(0.005), np.log(1e6)).map(np.exp)
# 1 − κ₂/κ₁
gaps = st.one_of(st.floats(np.log(1e-12), 0).map(np.exp), st.floats(1e-12, 1))
few = settings(
    max_examples=max(8, settings().max_examples // 4), phases=[Phase.explicit, Phase.generate]
)


class Euler:
    """The G4B density of t = logit x, integrated by mpmath between points set around its peak."""

    def __init__(self, *parameters):
        self.phi1, self.phi2, self.phi3, self.lam = (mp.mpf(float(value)) for value in parameters)

    def log_kernel(self, t):
        x, rest = 1 / (1 + mp.exp(-t)), 1 / (1 + mp.exp(t))
        return (
            self.phi2 * mp.log(x)
            + self.phi3 * mp.log(rest)
            - self.phi1 * mp.log(rest + self.lam * x)
        )

    @cached_property
    def peak(self):
        low, high = mp.mpf(-80), mp.mpf(80)
        for _ in range(60):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            low, high = (
                (left, high) if self.log_kernel(left) < self.log_kernel(right) else (low, right)
            )
        return low

    def integral(self, function=lambda x, rest: 1, low=-mp.inf, high=mp.inf):
        centre, top = min(max(self.peak, low), high), self.log_kernel(self.peak)
        floor = self.log_kernel(centre) - 120
        points = {centre}
        for sign in -1, 1:
            step = mp.mpf(2) ** -11
            while self.log_kernel(centre + sign * step / 2) > floor:
                points.add(centre + sign * step)
                step *= 2
        points |= {
            mp.mpf(t) for t in (low, high, *range(-8, 40, 4)) if min(points) < t < max(points)
        }

        def integrand(t):
            weight = mp.exp(self.log_kernel(t) - floor - 120)
            return weight * function(1 / (1 + mp.exp(-t)), 1 / (1 + mp.exp(t)))

        inside = sorted(t for t in points if low <= t <= high)
        return mp.quad(integrand, inside, method="gauss-legendre", maxdegree=4) * mp.exp(
            floor + 120 - top
        )

    @cached_property
    def total(self):
        return self.integral()

    def mean(self, function):
        return self.integral(function) / self.total

    def log_pdf(self, x):
        x = mp.mpf(float(x))
        log_total = mp.log(self.total) + self.log_kernel(self.peak)
        return self.log_kernel(mp.log(x / (1 - x))) - mp.log(x * (1 - x)) - log_total

    def tails(self, x):
        t = mp.log(mp.mpf(float(x)) / (1 - mp.mpf(float(x))))
        return float(self.integral(high=t) / self.total), float(self.integral(low=t) / self.total)


@pytest.mark.parametrize("parameters", [(40, 0.5, 9, 0.7), (1000, 0.5, 100.5, 0.2), (-3, 2, 3, 5)])
def test_the_density_has_the_hypergeometric_constant(parameters):
    phi1, phi2, phi3, lam = parameters
    constant = mp.beta(phi2, phi3) * mp.hyp2f1(phi2, phi1, phi2 + phi3, 1 - mp.mpf(lam))
    for x in 0.01, 0.4, 0.9:
        kernel = (
            mp.mpf(x) ** (phi2 - 1)
            * mp.mpf(1 - x) ** (phi3 - 1)
            / mp.mpf(1 - (1 - lam) * x) ** phi1
        )
        assert g4b.pdf(x, *parameters) == pytest.approx(float(kernel / constant), rel=1e-11, abs=0)


@few
@given(shapes, shapes, shapes, gaps, st.sampled_from([1e-12, 0.025, 0.5, 0.975, 1 - 1e-9]))
@example(1e6, 0.005, 1e6, 1e-12, 0.5)
@example(1e6, 1e6, 1e6, 0.5, 0.025)
@example(0.005, 0.005, 0.005, 1e-12, 0.5)
@example(4000, 0.5, 1000.5, 0.4, 0.975)  # 2,000 groups of 4, where scipy's hyp2f1 is NaN
def test_g4b_agrees_with_mpmath(phi1, phi2, phi3, lam, level):
    ours, exact = g4b(phi1, phi2, phi3, lam), Euler(phi1, phi2, phi3, lam)
    quantile = ours.ppf(level)
    x = np.clip(quantile, 1e-300, 1 - 2**-53)
    below, above = exact.tails(x)
    assert ours.logpdf(x) == pytest.approx(float(exact.log_pdf(x)), rel=1e-12, abs=1e-8)
    assert (ours.cdf(x), ours.sf(x)) == pytest.approx((below, above), rel=1e-8, abs=1e-290)
    if x == quantile:
        rounding = 2 * float(mp.exp(exact.log_pdf(x))) * np.spacing(x)
        tail, wanted = (below, level) if level < 0.5 else (above, 1 - level)
        assert abs(tail - wanted) <= 1e-8 * wanted + rounding
    mean = exact.mean(lambda x, rest: x)
    assert ours.mean() == pytest.approx(float(mean), rel=1e-9, abs=0)
    assert ours.var() == pytest.approx(
        float(exact.mean(lambda x, rest: (x - mean) ** 2)), rel=1e-8, abs=0
    )


@few
@given(shapes, shapes, shapes, gaps)
@example(40.0, 0.5, 9.0, 0.7)
@example(1e6, 0.5, 1e5, 1e-12)
def test_bgn_agrees_with_mpmath(phi1, phi2, phi3, lam):
    ours = BGN(phi1, phi2, phi3, 3, 3 * (1 - lam), [1.0], [[2.0]], kappa_gap=3 * lam)
    exact = Euler(phi1, phi2, phi3, lam)
    delta = np.clip(ours.marginal(0).median(), 1e-9, 1 - 1e-9)
    rate = 3 * (1 - mp.mpf(delta) + exact.lam * delta)
    variance = float(rate / phi1)
    spread = 2 * mp.mpf(variance) / (1 - mp.mpf(delta))
    gamma = phi1 * mp.log(rate / variance) - mp.loggamma(phi1) - rate / variance - mp.log(variance)
    normal = -(mp.log(2 * mp.pi * spread) + 0.25 / spread) / 2
    expected = float(exact.log_pdf(delta) + gamma + normal)
    assert ours.logpdf([delta, variance, 1.5]) == pytest.approx(expected, rel=1e-10, abs=1e-7)

    mean_rate = 3 * exact.mean(lambda x, rest: rest + exact.lam * x)
    assert ours.mean()[1] == pytest.approx(
        float(mean_rate / (phi1 - 1)) if phi1 > 1 else np.inf, rel=1e-8, abs=0
    )
    if phi1 > 1 and phi3 > 2:
        widened = 3 * exact.mean(lambda x, rest: 1 + exact.lam * x / rest)
        assert ours.var()[2] == pytest.approx(float(2 * widened / (phi1 - 1)), rel=1e-8, abs=0)
    elif min(phi1, phi3) <= 1:
        assert ours.var()[2] == np.inf


@pytest.mark.parametrize(("a", "b"), [(0.5, 9), (1, 1), (3, 0.7), (200, 50)])
def test_g4b_without_its_tilt_is_the_beta_distribution(a, b):
    ours, beta = g4b(0, a, b, 0.3), stats.beta(a, b)
    x, levels = np.array([-1, 1e-5, 0.3, 0.8, 0.999, 2]), np.array([0, 1e-30, 0.1, 0.9, 1])
    for method, at in ("pdf", x), ("cdf", x), ("sf", x), ("ppf", levels), ("isf", levels):
        np.testing.assert_allclose(getattr(ours, method)(at), getattr(beta, method)(at), rtol=1e-9)
    np.testing.assert_allclose(ours.stats("mvsk"), beta.stats("mvsk"), rtol=1e-9, atol=1e-12)
    assert ours.moment(5) == pytest.approx(float(mp.rf(a, 5) / mp.rf(a + b, 5)), rel=1e-9)


def test_g4b_at_the_ends_of_its_support():
    assert g4b.pdf([0, 1], 0, 1, 3, 0.5) == pytest.approx([3, 0])
    assert g4b.pdf([0, 1], 0, 0.5, 1, 0.5) == pytest.approx([np.inf, 0.5])


def test_g4b_broadcasts_and_gives_nan_for_bad_parameters():
    table = g4b.cdf([[0.2], [0.6]], 10, [1, 2, -1], 3, 0.5)
    assert table[1, 1] == g4b.cdf(0.6, 10, 2, 3, 0.5)
    assert np.isnan(table[:, 2]).all()
    assert g4b.mean(10, [1, 2], 3, 0.5)[1] == g4b.mean(10, 2, 3, 0.5)


def test_g4b_draws_follow_its_distribution_function():
    frozen = g4b(40, 0.5, 9, 0.7)
    assert stats.kstest(frozen.rvs(5000, random_state=1), frozen.cdf).pvalue > 0.01


@pytest.fixture(scope="module")
def bgn():
    return BGN(30, 2, 9, 50, 20, [1, -2], [[2, 0.6], [0.6, 1]])


def test_bgn_draws_have_its_moments_and_marginals(bgn):
    draws = bgn.rvs(100_000, random_state=1)
    np.testing.assert_allclose((draws.mean(axis=0) - bgn.mean()) / bgn.std(), 0, atol=0.012)
    np.testing.assert_allclose(
        (np.cov(draws.T) - bgn.cov()) / np.outer(bgn.std(), bgn.std()), 0, atol=0.025
    )
    for index in range(4):
        marginal = bgn.marginal(index)
        assert stats.kstest(draws[:400, index], marginal.cdf).pvalue > 0.01
        assert stats.ks_2samp(draws[:, index], marginal.rvs(2000, random_state=2)).pvalue > 0.01
    assert bgn.rvs().shape == (4,)
    assert bgn.rvs((2, 3)).shape == (2, 3, 4)


@pytest.mark.parametrize("index", [1, 2])
def test_bgn_marginals_integrate_their_densities(bgn, index):
    marginal = bgn.marginal(index)
    assert integrate.quad(marginal.pdf, *marginal.interval(0.9))[0] == pytest.approx(0.9, abs=1e-8)


@pytest.mark.parametrize("prior", [None, ConjugatePrior(nu2=3, mu2=0.2, beta0=[0, 1.5, 0])])
def test_the_closed_form_posterior_is_the_bgn_of_the_paper(prior):
    data = datasets.simulate(seed=3)
    result = BMLMer.from_formula("y ~ x1 + x2 + (1|id)", data).fit(prior)
    means = data.groupby("id").mean()
    x = np.column_stack([np.ones(20), means.x1, means.x2])
    estimate, (q2,), *_ = np.linalg.lstsq(x, means.y, rcond=None)
    q1 = np.sum((data.y - data.groupby("id").y.transform("mean")) ** 2)
    if prior:
        gap = estimate - prior.beta0
        q3 = gap @ x.T @ x @ gap / 21
        expected = (43, 0.5, 10.5, q1 / 2 + 15, 2 * (q2 + q3), estimate - gap / 21, 20 / 21)
    else:
        expected = (38.5, 0.5, 9, q1 / 2, 2 * q2, estimate, 1)

    posterior = result.posterior
    ours = (posterior.phi1, posterior.phi2, posterior.phi3, posterior.kappa_gap, posterior.kappa2)
    assert ours == pytest.approx(expected[:5])
    np.testing.assert_allclose(posterior.mu, expected[5])
    np.testing.assert_allclose(posterior.sigma, expected[6] * np.linalg.inv(x.T @ x) / 4)
    table = result.summary_frame().loc[["id delta", "Residual Var", "Intercept"]]
    for index, row in enumerate(table.to_numpy()):
        marginal = posterior.marginal(index)
        ours = [marginal.mean(), marginal.std(), *marginal.ppf([0.025, 0.5, 0.975])]
        np.testing.assert_allclose(ours, row, rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"phi2": 0}, "phi2"),
        ({"kappa2": 5}, "kappa1"),
        ({"sigma": [[-1]]}, "sigma"),
        ({"mu": [0, 1]}, "mu"),
    ],
)
def test_bgn_names_a_bad_parameter(change, name):
    good = {"phi1": 3, "phi2": 1, "phi3": 2, "kappa1": 2, "kappa2": 1, "mu": [0], "sigma": [[1]]}
    with pytest.raises(BMLMerError, match=name):
        BGN(**good | change)
