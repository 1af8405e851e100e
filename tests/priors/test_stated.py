"""Priors in the data's units, against a dense grid over both sds, and by their identities."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from studies import assert_close_tables, grouped, trials

from bmlmer import BMLMer, FlatPrior, Priors, compare_models, datasets, fit_many
from bmlmer.errors import ComparisonWarning, PriorError, PriorWarning

DATA = grouped([2, 5, 3, 4, 6, 3, 4])
PROPER = Priors(
    intercept="normal(1, 2)", coef="normal(0, 1)", sd="exponential(1)", sigma="gamma(4, 4)"
)
SD_LAWS = {
    "normal(0.5, 1)": stats.norm(0.5, 1),
    "student_t(5, 0, 1)": stats.t(5),
    "cauchy(0, 2)": stats.cauchy(scale=2),
    "half_normal(2)": stats.halfnorm(scale=2),
    "half_cauchy(2)": stats.halfcauchy(0, 2),
    "exponential(2)": stats.expon(scale=0.5),
    "gamma(3, 2)": stats.gamma(a=3, scale=0.5),
    "inv_gamma(5, 4)": stats.invgamma(5, scale=4),
    "lognormal(0, 0.5)": stats.lognorm(0.5),
    "uniform(0.5, 1.25)": stats.uniform(0.5, 0.75),
}


def on_a_grid(law, points=70):
    """Under that law for both sds and N(0, 1) for β, y is normal. Gauss-Legendre in their logs."""
    x, z = np.column_stack([np.ones(len(DATA)), DATA.t]), np.eye(7)[DATA.id]
    low, high = np.log(np.clip(law.support(), 1e-5, 60))
    nodes, weights = special.roots_sh_legendre(2 * points)
    taus = np.exp(low + (high - low) * nodes)
    of_tau = weights * (high - low) * taus * law.pdf(taus) / law.sf(0)
    low, high = np.log(np.clip(law.support(), 0.3, 5))
    nodes, weights = special.roots_sh_legendre(points)
    sigmas = np.exp(low + (high - low) * nodes)
    of_sigma = weights * (high - low) * sigmas * law.pdf(sigmas) / law.sf(0)
    masses, means, variances = [], [], []
    for tau in taus:
        values, vectors = np.linalg.eigh(x @ x.T + tau**2 * z @ z.T)
        total, y, t = values + sigmas[:, None] ** 2, vectors.T @ DATA.y, vectors.T @ DATA.t
        masses.append(np.exp(-(np.log(2 * np.pi * total) + y**2 / total).sum(axis=1) / 2))
        means.append((t * y / total).sum(axis=1))
        variances.append(1 - (t * t / total).sum(axis=1))
    masses = np.array(masses) * np.outer(of_tau, of_sigma)
    return masses, taus[:, None], sigmas, np.array(means), np.sqrt(variances)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quadrature", "qmc"])
@pytest.mark.parametrize("text", SD_LAWS)
def test_every_family_against_a_dense_grid(text, method):
    prior = Priors(
        coef={"Intercept": "normal(0, 1)", "t": stats.norm()}, sd=text, sigma=SD_LAWS[text]
    )
    assert prior.sd == prior.sigma
    result = BMLMer.from_formula("y ~ t + (1|id)", DATA).fit(prior, method)
    masses, taus, sigmas, means, sds = on_a_grid(SD_LAWS[text])
    tolerance, weights = 1e-4 if method == "quadrature" else 0.015, masses / masses.sum()
    assert result.log_evidence == pytest.approx(np.log(masses.sum()), abs=tolerance)
    table, deviations = result.summary_frame(), result.sd_frame()
    assert table.loc["t", "mean"] == pytest.approx(np.sum(weights * means), abs=tolerance / 5)
    below = np.sum(weights * special.ndtr((table.loc["t", "lower"] - means) / sds))
    assert below == pytest.approx(0.025, abs=tolerance / 10)
    expected = [np.sum(weights * taus), np.sum(weights * sigmas)]
    np.testing.assert_allclose(deviations["mean"], expected, rtol=tolerance)
    spread = np.sqrt(np.sum(weights * sigmas**4) - np.sum(weights * sigmas**2) ** 2)
    assert table.loc["Residual Var", "sd"] == pytest.approx(spread, rel=2 * tolerance)
    np.testing.assert_allclose(np.diag(result.cov_params())[:2], result.bse_fe**2)
    draws = result.sample(20_000, seed=0)
    for column, level in ("lower", 0.025), ("median", 0.5), ("upper", 0.975):
        shares = (draws < table[column]).mean()
        np.testing.assert_allclose(shares, level, atol=4 * np.sqrt(level * (1 - level) / 20_000))


@pytest.mark.parametrize("sizes", [[2, 2, 2], [5] * 9, [40] * 30])
def test_a_prior_that_says_nothing_gives_the_inverse_gamma(sizes):
    model = BMLMer.from_formula("y ~ t + (1|id)", grouped(sizes))
    ours = model.fit(Priors(sigma="lognormal(0, 10000)")).summary_frame()
    columns = ["lower", "median", "upper"]
    assert_close_tables(
        ours[columns], model.fit().summary_frame()[columns], 2e-3 if len(sizes) == 3 else 1e-6
    )


def test_nothing_stated_is_the_flat_prior_with_lkj():
    model = BMLMer.from_formula("y ~ t + (t|id)", DATA)
    ours, expected = (model.fit(x, tolerance=0.05) for x in (Priors(), FlatPrior(lkj=1)))
    assert ours.summary_frame().equals(expected.summary_frame())
    assert ours.anova().equals(expected.anova())


@pytest.mark.parametrize("bars", ["(1|id)", "(t|id)"])
def test_units_change_nothing_else(bars):
    def fitted(k):
        prior = Priors(
            intercept=f"normal({3 * k}, {k})",
            coef=f"normal(0, {k})",
            sd=f"exponential({1 / k})",
            sigma=stats.lognorm(1, scale=k),
        )
        data = DATA.assign(y=k * (DATA.y + 2))
        return BMLMer.from_formula(f"y ~ t + {bars}", data).fit(prior)

    one, other = fitted(1.0), fitted(1e6)
    assert_close_tables(other.sd_frame()[-1:] / 1e6, one.sd_frame()[-1:], 1e-5)
    assert_close_tables(other.summary_frame()[:2] / 1e6, one.summary_frame()[:2], 1e-5)
    assert one.log_evidence - other.log_evidence == pytest.approx(len(DATA) * np.log(1e6), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bars", "coef", "tolerance"),
    [
        ("(1|id)", "normal(0, 1)", 1e-6),
        ("(1|id)", "cauchy(0, 1)", 0.06),
        ("(t|id)", "normal(0.2, 1)", 0.06),
    ],
)
def test_savage_dickey_is_the_difference_of_two_evidences(bars, coef, tolerance):
    def fitted(fixed):
        prior = Priors(intercept="normal(1, 2)", coef=coef, sigma="gamma(4, 4)")
        return BMLMer.from_formula(f"y ~ {fixed} + {bars}", DATA).fit(prior)

    whole = fitted("f + t + x")
    for term, rest in ("f", "t + x"), ("t", "f + x"), ("x", "f + t"):
        expected = whole.log_evidence - fitted(rest).log_evidence
        assert whole.anova().loc[term, "log_bayes_factor"] == pytest.approx(expected, abs=tolerance)
    assert whole.joint_test("2 * x = 0")["log_bayes_factor"].item() == pytest.approx(
        expected, abs=tolerance
    )


def test_a_term_without_stated_priors_has_no_bayes_factor():
    table = (
        BMLMer.from_formula("y ~ f + t + (1|id)", DATA)
        .fit(Priors(coef={"t": "normal(0, 1)"}))
        .anova()
    )
    assert table["log_bayes_factor"].isna().tolist() == [True, False]
    assert "needs a stated prior" in table.as_text()


def test_a_flat_coefficient_keeps_its_height():
    """It is that of a normal whose variance is the response's, on a column of mean square one."""
    model, wide = BMLMer.from_formula("y ~ t + (1|id)", DATA), 1e4
    flat = model.fit(Priors(intercept="normal(1, 2)")).log_evidence
    proper = model.fit(Priors(intercept="normal(1, 2)", coef=f"normal(0, {wide})")).log_evidence
    assert flat - proper == pytest.approx(np.log(wide * DATA.t.std() / DATA.y.std()), abs=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bmlmer.errors.PriorWarning")
@pytest.mark.parametrize("bars", ["(1|subj)", "(1|subj/k)", "(1|subj) + (1|item)", "(a|subj)"])
def test_ranks_are_uniform_under_the_priors_own_law(bars):
    from bmlmer._inference.posterior.prior_draws import draw_prior

    data, ranks = trials(6, 5, 0).assign(k=lambda d: d.item % 2), []
    model = BMLMer.from_formula(f"y ~ a + {bars}", data)
    responses = model.simulate_prior(PROPER, count := 70, seed=1)
    reduction = model._reduction
    truth = draw_prior(
        reduction.structure, PROPER._bind(reduction), count, np.random.default_rng(1)
    )
    for k, parameters in enumerate(truth.parameters):
        result = BMLMer.from_formula(f"y ~ a + {bars}", data.assign(y=responses[k])).fit(
            PROPER, tolerance=0.1
        )
        ranks.append(
            (result.sample(200, seed=k).to_numpy()[:, : len(parameters)] < parameters).mean(axis=0)
        )
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.002


def test_the_prior_predictive_has_its_moments():
    responses = BMLMer.from_formula("y ~ t + (1|id)", DATA).simulate_prior(PROPER, 40_000, seed=0)
    assert responses.index.equals(DATA.index)
    t = (DATA.t - DATA.t.mean()).to_numpy()
    expected = (
        4 + np.outer(t, t) + 2 * np.equal.outer(*[DATA.id.to_numpy()] * 2) + 1.25 * np.eye(len(t))
    )
    np.testing.assert_allclose(np.cov(responses), expected, atol=0.35)
    with pytest.raises(PriorError, match="improper for 'Intercept', 'Residual SD'"):
        BMLMer.from_formula("y ~ t + (1|id)", DATA).simulate_prior(Priors(coef="normal(0, 1)"), 5)


def test_the_prior_frame_and_the_narrower_key():
    prior = Priors(
        coef={"f[T.b]": "normal(1, 2)", "f": "cauchy(0, 3)"},
        sd={"t SD": "exponential(2)", "id": "normal(0, 3)"},
        sigma=1.5,
        lkj=2,
    )
    result = BMLMer.from_formula("y ~ f + (t|id)", DATA).fit(prior, tolerance=0.05)
    frame, levels = result.prior_frame(), [0.025, 0.5, 0.975]
    assert list(frame.index) == [*result.fe_params.index, *result.sd_frame().index]
    laws = (
        stats.norm(1, 2),
        stats.cauchy(0, 3),
        stats.halfnorm(0, 3),
        stats.expon(0, 0.5),
        stats.beta(2, 2, -1, 2),
    )
    np.testing.assert_allclose(frame.iloc[1:6, 1:], [law.ppf(levels) for law in laws], atol=1e-9)
    assert frame["prior"].iloc[[0, 1, -1]].tolist() == ["flat", "normal(1, 2)", "fixed at 1.5"]
    np.testing.assert_allclose(result.sd_frame().iloc[-1], [1.5, 0, 1.5, 1.5, 1.5], atol=1e-9)
    assert "t SD ~ exponential(2)" in " ".join(str(result).split())
    loaded = pickle.loads(pickle.dumps(result))
    assert (loaded.prior, hash(loaded.prior), str(loaded)) == (prior, hash(prior), str(result))


def test_brms_defaults_are_those_that_brms_prints():
    """For sleepstudy, brms's get_prior has student_t(3, 288.7, 59.3) and student_t(3, 0, 59.3)."""
    model = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", datasets.sleepstudy())
    half = "student_t(3, 0, 59.3)"
    expected = Priors(intercept="student_t(3, 288.7, 59.3)", sd=half, sigma=half)
    assert model.fit(Priors.brms()).prior == expected
    changed = model.fit(Priors.brms(coef={"Intercept": "normal(250, 50)"})).prior
    assert (changed.intercept, changed.sd) == (None, expected.sd)


def test_which_moments_exist_follows_the_priors_tail():
    model = BMLMer.from_formula("y ~ 1 + (1|id)", grouped([4] * 3))
    for sd, finite in ("cauchy(0, 1)", [True, False]), ("normal(0, 1)", [True, True]):
        assert (
            np.isfinite(model.fit(Priors(sd=sd)).summary_frame().loc["id Var"][:2]).tolist()
            == finite
        )
    # With the intercept pinned, the third group informs too.
    two = BMLMer.from_formula("y ~ 1 + (1|id)", grouped([4] * 2))
    assert np.isinf(two.fit(Priors(sd="cauchy(0, 1)")).params["id Var"])
    assert np.isfinite(
        two.fit(Priors(sd="cauchy(0, 1)", intercept="normal(0, 5)")).params["id Var"]
    )


@pytest.mark.parametrize(
    ("prior", "name"),
    [
        (Priors(coef="normal(0, 1)"), "'Days'"),
        (Priors(intercept="normal(0, 1)"), "'Intercept'"),
        (Priors(sd="normal(0, 1)"), "'Subject SD'"),
        (Priors(sigma="exponential(1)"), "'sigma'"),
        (Priors(sigma="uniform(0, 10)"), "'sigma'"),
        (Priors(sd="lognormal(9, 0.5)"), "'Subject SD'"),
    ],
)
def test_a_conflict_is_named(prior, name):
    model = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", datasets.sleepstudy())
    with pytest.warns(PriorWarning, match=f"conflicts with the data: {name}"):
        result = model.fit(prior)
    assert np.isfinite(result.summary_frame()).all().all()


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"coef": "N(0, 1)"}, r"normal\(mean, sd\)"),
        ({"coef": "normal(0, -1)"}, "sd must be positive"),
        ({"coef": "normal(0, 1/2)"}, "plain numbers"),
        ({"coef": "normal(nan, 1)"}, "mean must be finite"),
        ({"coef": "student_t(0, 1)"}, r"student_t\(df, centre, scale\)"),
        ({"coef": "uniform(0, 1)"}, "symmetric and unbounded"),
        ({"coef": stats.halfnorm()}, "symmetric and unbounded"),
        ({"coef": stats.norm}, "frozen"),
        ({"coef": stats.norm([0, 1])}, "single numbers"),
        ({"coef": {"nothing": "normal(0, 1)"}}, "may be 't', 'Intercept'"),
        ({"coef": {"Intercept": "normal(0, 1)"}, "intercept": "normal(0, 1)"}, "not both"),
        ({"sd": "uniform(-2, -1)"}, "no mass above zero"),
        ({"sd": stats.expon(2)}, "write scale="),
        ({"sd": stats.beta(1, 1)}, "scipy.stats.beta"),
        ({"sd": {"t SD": "normal(0, 1)"}}, "all of 'id SD', 't SD'"),
        ({"sd": {"t": "normal(0, 1)"}}, "may be 'id', 'id SD', 't SD'"),
        ({"sigma": 0}, "positive number"),
        ({"lkj": 0}, "positive number"),
        ({"sigma": "print('run')"}, "Write one of"),
    ],
)
def test_refusals(settings, text):
    with pytest.raises(PriorError, match=text):
        BMLMer.from_formula("y ~ t + (t|id)", DATA).fit(Priors(**settings))


def test_the_plain_meaning_of_other_spellings():
    assert (
        Priors(coef=" Normal(0,1e0) ")
        == Priors(coef=stats.norm(loc=0))
        == Priors(coef=stats.t(np.inf))
    )


def test_evidences_compare_unless_a_flat_coefficient_differs():
    def fitted(fixed, **settings):
        return BMLMer.from_formula(f"y ~ {fixed} + (1|id)", DATA).fit(Priors(**settings))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        compare_models([fitted("1"), fitted("t", coef="normal(0, 1)")])
    with pytest.warns(ComparisonWarning, match="differ in 't'"):
        compare_models([fitted("t"), fitted("t", coef="normal(0, 1)")])
    with pytest.raises(ValueError, match="mix a flat and a conjugate or stated"):
        compare_models([fitted("t"), fitted("t", sigma="exponential(1)")])


def test_the_bayes_factor_for_groups_integrates_a_t():
    prior = Priors(coef={"Intercept": "cauchy(0, 1)"}, sigma=2)
    result = BMLMer.from_formula("y ~ 1 + (1|id)", DATA).fit(prior)
    mu = np.linspace(-8, 8, 4001)
    logs = stats.norm.logpdf(DATA.y.to_numpy()[:, None], mu, 2).sum(axis=0) + stats.cauchy.logpdf(
        mu
    )
    without = special.logsumexp(logs) + np.log(mu[1] - mu[0])
    assert result.log_evidence - result.group_log_bayes_factor == pytest.approx(without, abs=0.015)


def test_many_responses_and_sensitivity():
    data = DATA.assign(other=DATA.y + DATA.u)
    many = fit_many("~ t + (1|id)", data, ["y", "other"], prior=PROPER)
    single = BMLMer.from_formula("other ~ t + (1|id)", data).fit(PROPER)
    assert_close_tables(many.summary_frame().loc["other"], single.summary_frame(), 1e-9)
    np.testing.assert_allclose(many.anova().loc["other"], single.anova())
    table, own = single.sensitivity(), single.summary_frame().loc["id Var"]
    other = single.model.fit(FlatPrior.few_groups(lkj=1)).summary_frame().loc["id Var"]
    row = table.loc["id Var", "few_groups(lkj=1)"]
    pd.testing.assert_series_equal(row[:3], other[2:], check_names=False)
    assert row["shift"] == pytest.approx(
        (other - own)[2:].abs().max() / (own["upper"] - own["lower"])
    )
    assert table.xs("fitted", level="prior")["shift"].eq(0).all()
    assert len(table.plot().axes) == len(single.summary_frame())
