"""The paper's formulas, against the general quadrature, which shares none of them."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import assert_close_tables, grouped

from bmlmer import BMLMer, ConjugatePrior, FlatPrior
from bmlmer._inference import quadrature

SHARES = {"nu1": st.sampled_from([0.02, 0.6, 1, 2, 50, 1e5]), "mu1": st.floats(0.05, 0.95)}
PRIORS = st.builds(FlatPrior, **SHARES) | st.builds(
    ConjugatePrior,
    **SHARES,
    nu2=st.sampled_from([1e-3, 1, 300]),
    nu3=st.sampled_from([1e-4, 1, 100]),
    beta0=st.sampled_from([0, 2]),
)


@pytest.mark.filterwarnings("ignore::bmlmer.errors.PriorWarning")
@given(
    groups=st.sampled_from([3, 4, 5, 6, 9, 20, 400]),
    size=st.sampled_from([2, 3, 10, 200]),
    sd=st.sampled_from([0, 0.3, 1, 30, 1e4]),
    seed=st.integers(0, 99),
    prior=PRIORS,
    fixed=st.sampled_from(["x", "1", "0"]),
    weight=st.sampled_from([None, 7.0]),
    alpha=st.sampled_from([0.05, 0.5, 1e-3, 1e-6]),
)
def test_it_agrees_with_quadrature(groups, size, sd, seed, prior, fixed, weight, alpha):
    data = grouped([size] * groups, (sd,), seed).assign(w=weight)
    model = BMLMer.from_formula(f"y ~ {fixed} + (1|id)", data, weights=weight and "w")
    closed, other = model.fit(prior, "closed-form"), model.fit(prior, "quadrature")
    assert closed.log_evidence == pytest.approx(other.log_evidence, abs=1e-7, rel=1e-11)
    ours, theirs = closed.summary_frame(alpha), other.summary_frame(alpha)
    # A moment that barely exists can be many widths of its interval.
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=1e-5)
    np.testing.assert_allclose(ours["mean"], theirs["mean"], rtol=1e-6, atol=1e-9)
    assert_close_tables(ours, theirs[["lower", "median", "upper"]], 1e-6)


def test_a_summary_needs_no_quadrature(monkeypatch):
    monkeypatch.setattr(quadrature, "_panels", None)
    result = BMLMer.from_formula("y ~ x + (1|id)", grouped([4] * 20)).fit()
    assert "closed-form" in str(result.summary())
    assert result.conf_int(cols=[1]).equals(result.conf_int().iloc[[1]])


def test_the_moments_and_the_normaliser_are_hypergeometric_functions():
    """The references are mpmath's."""
    delta = BMLMer.from_formula("y ~ x + (1|id)", grouped([4] * 20)).fit()._posterior.delta

    def constant(i, j):
        a, b = delta.phi2 + i, delta.phi3 + j
        return mpmath.beta(a, b) * mpmath.hyp2f1(delta.phi1, a, a + b, 1 - delta.lam)

    assert delta.log_beta_hypergeometric == pytest.approx(float(mpmath.log(constant(0, 0))), 1e-11)
    for i, j in (1, 0), (0, 2), (1, -1), (2, -2):
        assert delta.moment(i, j) == pytest.approx(float(constant(i, j) / constant(0, 0)), 1e-9)


def test_conf_int_solves_only_the_rows_that_are_asked_for(monkeypatch):
    result = BMLMer.from_formula("y ~ x + t + (1|id)", grouped([3, 4] * 8)).fit()
    monkeypatch.setattr(quadrature.QuadraturePosterior, "variance_quantiles", None)
    assert list(result.conf_int(cols=[2, 0, 2]).index) == ["t", "Intercept", "t"]
    assert result.conf_int(cols=[]).shape == (0, 2)
