"""The closed form and quadrature, against each other, dense algebra and known limits."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from dense import Dense
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from studies import STUDIES, assert_close_tables, assert_same_posterior, fit, grouped

from bmlmer import BMLMer, ConjugatePrior, FlatPrior, UnbalancedDesignError, datasets
from bmlmer._numerics import panels
from bmlmer.errors import AccuracyWarning

seeds = st.integers(0, 10**6)
UPSILON = [[2, 0.3, 0], [0.3, 0.5, 0.1], [0, 0.1, 4]]


def logs(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


def priors(nu1):
    shared = {"nu1": nu1, "mu1": st.floats(0.25, 0.75)}
    rest = {
        "nu2": logs(0.1, 20),
        "mu2": logs(0.1, 10),
        "nu3": logs(0.01, 20),
        "beta0": st.floats(-2, 2),
    }
    return st.one_of(st.builds(FlatPrior, **shared), st.builds(ConjugatePrior, **shared, **rest))


@pytest.mark.filterwarnings("ignore::bmlmer.errors.PriorWarning")
@given(st.integers(3, 400), st.integers(2, 60), logs(1e-3, 1e5), priors(logs(0.01, 100)), seeds)
def test_both_methods_agree_on_balanced_designs(n, size, sd, prior, seed):
    model = BMLMer.from_formula("y ~ x + (1|id)", grouped([size] * n, (sd,), seed))
    closed, general = model.fit(prior), model.fit(prior, "quadrature")
    assert (closed.method, general.method) == ("closed-form", "quadrature")
    assert_close_tables(general.summary_frame(), closed.summary_frame(), 1e-8)
    assert general.log_evidence == pytest.approx(closed.log_evidence, abs=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bmlmer.errors.PriorWarning")
@given(
    st.one_of(
        st.just([3] * 8), st.lists(st.integers(1, 5), min_size=8, max_size=9).map(lambda s: [4, *s])
    ),
    st.sampled_from(["x + (1|id)", "x + t + (1|id)", "0 + f + t + (1|id)", "t + (0 + t|id)"]),
    priors(st.floats(3, 8)),
    seeds,
)
def test_small_designs_agree_with_dense_integrals(sizes, terms, prior, seed):
    model = BMLMer.from_formula(f"y ~ {terms}", grouped(sizes, (1, 0.5), seed))
    result, dense = model.fit(prior), Dense.one_effect(model, prior, step=0.15)
    assert result.log_evidence == pytest.approx(dense.log_evidence, abs=1e-8)
    ours = result.summary_frame().iloc[: model.k_fe + 2]
    assert_close_tables(ours, pd.DataFrame(dense.table(), columns=ours.columns), 1e-6)


@pytest.mark.parametrize("sizes", [[3] * 5, [1, 2, 4, 3, 5]])
def test_the_conjugate_evidence_is_an_integral_of_scipys_multivariate_t(sizes):
    prior = ConjugatePrior(nu1=3, mu1=0.4, nu2=2, mu2=0.7, beta0=[1, 0, -1], upsilon0=UPSILON)
    result = fit("y ~ x + I(x**2) + (1|id)", grouped(sizes), prior)
    y, x, ids = result.model.endog, result.model.exog, result.model.groups
    w = np.mean(sizes)

    def density(delta):
        v = np.eye(len(y)) + delta / (1 - delta) / w * (ids[:, None] == ids)
        shape = (v + x @ np.linalg.inv(UPSILON) @ x.T / (w * (1 - delta))) / 0.7
        return stats.multivariate_t(x @ prior.beta0, shape, df=4).pdf(y) * stats.beta.pdf(
            delta, 1.2, 1.8
        )

    evidence, _ = integrate.quad(density, 0, 1, epsabs=0, epsrel=1e-10)
    assert result.log_evidence == pytest.approx(np.log(evidence), abs=1e-9)


def test_cov_params_agrees_with_dense_algebra():
    prior = ConjugatePrior(nu1=4, upsilon0=UPSILON)
    model = BMLMer.from_formula("y ~ x + t + (1|id)", grouped([1, 2, 4, 3, 5, 2, 6, 3]))
    dense = Dense.one_effect(model, prior)
    variance = dense.rate * dense.ratios[:, 0, 0] / (dense.shape - 1)
    expected = np.cov(dense.mean[:, :3].T, variance, aweights=dense.weights, ddof=0)
    expected[:3, :3], expected[3, 3] = (
        dense.joint_moments()[1][:3, :3],
        dense.variance((0, 0))[1] ** 2,
    )
    np.testing.assert_allclose(model.fit(prior).cov_params(), expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["closed-form", "quadrature"])
@pytest.mark.parametrize(("n", "size", "sd"), [(6, 20_000, 30), (40, 3, 1e7), (100_000, 3, 50)])
def test_with_a_huge_icc_the_variances_are_independent_inverse_gammas(method, n, size, sd):
    """There σ² + wσ_u² is wσ_u², and σ² | δ is far narrower than the posterior of δ."""
    data = datasets.simulate(
        n, size, beta=[5], group_variance=sd**2 * 1e4, residual_variance=1, seed=1
    )
    table = fit("y ~ 1 + (1|id)", data, method=method).summary_frame()
    means = data.groupby("id").y.transform("mean")
    between = stats.invgamma(
        (n - 1) / 2 + 0.5, scale=np.sum((means - means.mean()) ** 2) / 2 / size
    )
    within = stats.invgamma(n * (size - 1) / 2 - 0.5, scale=np.sum((data.y - means) ** 2) / 2)
    rows = [[d.mean(), d.std(), *d.ppf([0.025, 0.5, 0.975])] for d in (between, within)]
    assert_close_tables(table.iloc[1:3], pd.DataFrame(rows, columns=table.columns), 1e-6)


@pytest.mark.parametrize("method", ["closed-form", "quadrature"])
@pytest.mark.parametrize(("n", "power"), [(3, 1), (5, 2)])
def test_a_moment_that_barely_exists(method, n, power):
    """With b = 0.005 it comes from σ_u²/σ² far beyond 1e300. The reference is mpmath's ₂F₁."""
    result = fit("y ~ 1 + (1|id)", grouped([4] * n), FlatPrior(nu1=0.01), method)
    bgn = fit("y ~ 1 + (1|id)", grouped([4] * n), FlatPrior(nu1=0.01)).posterior

    def mass(k):
        a, b, phi = bgn.phi2 + k, mp.mpf(bgn.phi3) - k, bgn.phi1 - k
        euler = mp.beta(a, b) * mp.hyp2f1(a, phi, a + b, bgn.kappa2 / bgn.kappa1)
        return euler * mp.gamma(phi) * (bgn.kappa1 / 4) ** k

    mean, sd = result.summary_frame().loc["id Var", ["mean", "sd"]]
    moment = mean if power == 1 else mean**2 + sd**2
    assert moment == pytest.approx(float(mass(power) / mass(0)), rel=1e-9)


@pytest.mark.parametrize("fixed", ["x + t", "0 + C(id % 2) + t", "I(x + t) + t"])
@pytest.mark.parametrize(("n", "finite"), [(3, 0), (4, 1), (5, 1), (6, 2)])
def test_moments_exist_up_to_half_the_spare_groups(fixed, n, finite):
    """Two directions of X are constant within groups, however they are written."""
    result = fit(f"y ~ {fixed} + (1|id)", grouped([5, 4, 6, 3, 5, 4][:n], seed=4))
    table = result.summary_frame()
    assert np.isfinite(table.loc["id Var", ["mean", "sd"]].to_numpy(float)).sum() == finite
    assert np.isfinite(table["sd"].iloc[0]) == (finite > 0)
    assert np.isfinite(table[["lower", "median", "upper"]].to_numpy()).all()
    within = "t + I(x + t)" if "I(" in fixed else "t"
    assert np.isfinite(result.t_test(within).sd).all()
    assert ("does not exist" in " ".join(str(result).split())) == (finite < 2)


def test_the_intercept_as_a_sum_of_dummies_keeps_the_far_tail():
    data = grouped([5, 4, 6, 3, 5, 4, 7], (1e6,)).assign(y=lambda d: d.y + 1e9)
    plain, dummies = (fit(f"y ~ {fixed} + t + (1|id)", data) for fixed in ("f", "0 + f"))
    assert_close_tables(dummies.summary_frame().iloc[3:6], plain.summary_frame().iloc[3:6], 1e-7)
    assert dummies.log_evidence == pytest.approx(plain.log_evidence, abs=1e-7)


def test_a_posterior_with_two_peaks():
    """The slope within groups contradicts the one between them, which makes two explanations."""
    rng = np.random.default_rng(0)
    ids = np.repeat(np.arange(12), 2)
    centre, offset = 3 * rng.standard_normal(12)[ids], np.tile([-0.5, 0.5], 12)
    y = centre - offset + 0.22 * rng.standard_normal(24)
    model = BMLMer.from_formula("y ~ x + (1|id)", {"y": y, "x": centre + offset, "id": ids})
    dense = Dense.one_effect(model, FlatPrior())
    rising = np.diff(dense.weights) > 0
    assert np.sum(rising[:-1] & ~rising[1:] & (dense.weights[1:-1] > 1e-6)) == 2
    ours = model.fit().summary_frame().iloc[:4]
    assert_close_tables(ours, pd.DataFrame(dense.table(), columns=ours.columns), 1e-6)


def test_nearly_all_groups_of_one_row():
    """Only σ² + σ_u² is well known, so both variances are steps in δ."""
    model = BMLMer.from_formula("y ~ x + (1|id)", grouped([2, 2] + [1] * 60))
    dense = Dense.one_effect(model, FlatPrior(nu1=4), low=-16, high=16)
    ours = model.fit(FlatPrior(nu1=4)).summary_frame().iloc[:4]
    assert_close_tables(ours, pd.DataFrame(dense.table(), columns=ours.columns), 1e-6)


def test_a_model_without_fixed_effects():
    model = BMLMer.from_formula("y ~ 0 + (1|id)", grouped([3, 4, 2, 5, 3, 4, 2, 3]))
    dense = Dense.one_effect(model, FlatPrior(nu1=3))
    assert model.fit(FlatPrior(nu1=3)).log_evidence == pytest.approx(dense.log_evidence, abs=1e-9)


def test_a_rule_that_cannot_refine_warns(monkeypatch):
    monkeypatch.setattr(panels, "_MOST_PANELS", 5)
    with pytest.warns(AccuracyWarning, match="may be off") as caught:
        result = BMLMer.from_formula("y ~ t + (1|id)", grouped([3, 4] * 500)).fit()
    assert caught[0].filename == __file__
    assert not result.converged
    assert "may be off" in str(result)


@pytest.mark.parametrize("alpha", [1e-6, 0.5])
def test_other_levels(alpha):
    result = STUDIES["closed-form"].result
    table, levels = result.summary_frame(alpha), [alpha / 2, 1 - alpha / 2]
    for index, name in enumerate(["id delta", "Residual Var", "Intercept"]):
        limits = table.loc[name, ["lower", "upper"]].to_numpy(float)
        logits = special.logit(result.posterior.marginal(index).cdf(limits))
        np.testing.assert_allclose(logits, special.logit(levels), atol=1e-6)


def test_balance_names_what_is_off():
    data = grouped([4, 4, 3, 4, 5, 4]).assign(id=lambda d: "g" + d.id.astype(str))
    model = BMLMer.from_formula("y ~ x + t + (1|id)", data)
    assert not model.balance
    assert model.balance.other_sizes == {"g2": 3, "g4": 5}
    assert model.balance.varying_columns == ["t"]
    with pytest.raises(
        UnbalancedDesignError, match=r"(?s)'g2' has 3, group 'g4' has 5.*'t'"
    ) as caught:
        model.fit(method="closed-form")
    assert str(model.balance) in str(caught.value)
    assert model.balance.reason == "unequal groups (3 to 5 rows); t varies within groups"


def test_one_slightly_different_value_unbalances_a_design():
    data = STUDIES["closed-form"].data
    assert BMLMer.from_formula("y ~ bs(x, 4) + (1|id)", data).balance
    data.loc[5, "x"] += 1e-9
    result = fit("y ~ x + f + (1|id)", data)
    assert result.model.balance.varying_columns == ["x"]
    assert_same_posterior(result, STUDIES["closed-form"].result)
