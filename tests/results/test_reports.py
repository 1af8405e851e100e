"""Derived quantities, margins and regions of equivalence, and several models side by side."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from studies import visits

from bmlmer import BMLMer, FlatPrior, Priors, datasets, models_table
from bmlmer.errors import BMLMerError, DataWarning

SLEEP = datasets.sleepstudy()


@pytest.fixture(scope="module")
def result():
    return BMLMer.from_formula("Reaction ~ Days + (1|Subject)", SLEEP).fit()


def test_the_iccs_formula_gives_the_icc_row(result):
    derived = result.derive(
        text="`Subject Var` / (`Subject SD`^2 + `Residual Var`)",
        function=lambda draws: 1 / (1 + draws["Residual Var"] / draws["Subject Var"]),
    )
    row = result.summary_frame().loc["Subject ICC", ["median", "lower", "upper"]]
    frame = derived.summary_frame(value=row["median"], rope=(row["lower"], row["upper"]))
    np.testing.assert_allclose(frame.iloc[:, :3], [row] * 2, atol=5e-4 * np.ptp(row))
    np.testing.assert_allclose(frame.iloc[:, 3:], [[0.5, 0.95]] * 2, atol=2e-4)


@pytest.mark.parametrize("prior", [None, Priors.brms()])
@pytest.mark.parametrize("terms", ["(1|Subject)", "(Days|Subject)", "ar1(Days|Subject)"])
def test_a_derived_parameter_is_its_own_row(terms, prior):
    fit = BMLMer.from_formula(f"Reaction ~ Days + {terms}", SLEEP).fit(prior)
    rows = fit.summary_frame().loc[["Days", "Residual Var"], ["median", "lower", "upper"]]
    # Each of these draws in another way.
    for texts in ["Days"], ["`Residual Var`"], ["Days", "`Residual Var`"]:
        derived = fit.derive(**{text.strip("`"): text for text in texts}).summary_frame()
        own = rows.loc[derived.index]
        gaps = (derived[list(own)] - own).div(own["upper"] - own["lower"], axis=0)
        assert gaps.abs().max(axis=None) < (0.008 if fit.method == "qmc" else 0.003)


def test_a_standardised_contrast_is_over_the_sd_at_its_own_visit():
    data = visits(40, [1, 2, 3], seed=0)
    fit = BMLMer.from_formula("y ~ arm * C(week) + (t|site) + csh(week|id)", data).fit(
        tolerance=0.05
    )
    sizes = fit.marginal_means("arm", by="week").contrasts("control", standardize=True)
    draws, t = fit.sample(20_000, seed=0), 2 / 3
    variance = draws["site Var"] + 2 * t * draws["site x t Cov"] + t**2 * draws["t Var"]
    variance += draws["Residual[2] Var"]
    expected = (draws["arm[T.drug]"] + draws["arm[T.drug]:C(week)[T.2]"]) / np.sqrt(variance)
    limits = expected.quantile([0.025, 0.5, 0.975])
    ours = sizes.summary_frame().iloc[1][["lower", "median", "upper"]]
    np.testing.assert_allclose(ours, limits, atol=0.03 * np.ptp(limits))
    assert sizes.sample(4000, seed=0).iloc[:, 1].median() == pytest.approx(limits[0.5], abs=0.03)
    assert "those of site and the residual variance" in " ".join(str(sizes).split())


def test_a_t_test_has_margins_and_draws(result):
    test, (low, high) = result.t_test("7 * Days"), 7 * result.conf_int().loc["Days"]
    frame = test.summary_frame(value=low, rope=(low, high))
    np.testing.assert_allclose(frame[["prob_above", "prob_within"]], [[0.975, 0.95]], 1e-5)
    assert test.sample(4000, seed=0)["c0"].between(low, high).mean() == pytest.approx(
        0.95, abs=0.01
    )


def test_the_sensitivity_of_any_table():
    model = BMLMer.from_formula("Q('yield') ~ Variety * nitro + (1|Block)", datasets.oats())

    def contrasts(result):
        return result.marginal_means("Variety", by="nitro", at={"nitro": [0, 1]}).contrasts()

    prior = FlatPrior.few_groups()
    table = model.fit().sensitivity({"few": prior}, of=contrasts)
    expected = contrasts(model.fit(prior))[["lower", "median", "upper", "prob_above"]]
    np.testing.assert_allclose(table.iloc[:, :4], expected)
    assert table.index.names == ["nitro", "contrast", "prior"]
    assert len(table.plot().axes) == 6
    with pytest.raises(BMLMerError, match="lower, median and upper"):
        model.fit().sensitivity(of=lambda result: result.anova())


@pytest.mark.parametrize("scale", ["model", "response"])
def test_contrasts_along_a_number_are_a_curve_with_a_band(scale):
    fit = BMLMer.from_formula(
        "log(weight) ~ Time * C(Diet) + (1|Chick)", datasets.chickweight()
    ).fit()
    means = fit.marginal_means("Diet", by="Time", at={"Time": range(0, 21, 4)}, scale=scale)
    (panel,) = (contrasts := means.contrasts("control")).plot().axes
    assert len(panel.collections) == 3
    np.testing.assert_allclose(panel.lines[1].get_ydata(), contrasts["median"].iloc[1::3])


@pytest.mark.parametrize("text", ["Dayz", "Subject Var + 1", "print(Days)", "Days.real", "2", 3])
def test_what_is_no_arithmetic_over_the_labels_is_refused(result, text):
    with pytest.raises(BMLMerError, match=r"`Subject Var`|'Subject Var'|must be text"):
        result.derive(x=text)


def test_draws_that_are_nan_are_counted(result):
    with pytest.warns(DataWarning, match=r"NaN in 2[78]\."):
        result.derive(x="log(Days - 10)").summary_frame()


def test_what_is_never_a_number_or_never_finite_leaks_no_warning(result):
    with pytest.warns(DataWarning, match="'a' is NaN in 100.00%"):
        frame = result.derive(a="log(-Days)", b="exp(Intercept^2)", c="0 * Days").summary_frame()
    np.testing.assert_array_equal(frame["median"], [np.nan, np.inf, 0])


@pytest.mark.parametrize("scale", ["model", "response"])
def test_a_margin_and_a_region_are_on_the_tables_scale(scale):
    fit = BMLMer.from_formula("log(Reaction) ~ Days + (1|Subject)", SLEEP).fit()
    contrast = fit.marginal_means("Days", at={"Days": [0, 1]}, scale=scale).contrasts()
    lower, upper = contrast[["lower", "upper"]].iloc[0]
    frame = contrast.summary_frame(value=upper, rope=(lower, upper))
    np.testing.assert_allclose(frame[["prob_above", "prob_within"]], [[0.025, 0.95]], atol=1e-6)
    with pytest.raises(BMLMerError, match="low below high"):
        contrast.summary_frame(rope=(1, 0))


def test_models_table_has_mixedlms_variances_in_the_datas_units(result):
    theirs = smf.mixedlm("Reaction ~ Days", SLEEP, groups="Subject", re_formula="~Days").fit()
    fits = {"<ours>": result, "MixedLM": theirs, "OLS": smf.ols("Reaction ~ Days", SLEEP).fit()}
    # lme4's published figures for this model.
    table, sds = models_table(fits), models_table(fits, sd=True)
    assert table["MixedLM"][["Subject Var", "Days Var", "Residual Var"]].tolist() == [
        "612.1",
        "35.07",
        "654.9",
    ]
    assert float(sds.loc["Subject x Days Corr", "MixedLM"]) == pytest.approx(0.066, abs=0.001)
    assert table.loc["Days", "OLS"] == "10.47 (8.02, 12.91)"
    assert table.loc["Days Var", "OLS"] == ""
    assert "&lt;ours&gt;" in table.as_html()
    with pytest.raises(BMLMerError, match="no result"):
        models_table({"model": result.model})


def test_digits_and_columns(result):
    text = result.anova().as_markdown(digits=3, columns=["tail_probability", "df"])
    assert text.splitlines()[2].split() == ["|", "Days", "|", r"\<0.001", "|", "1", "|"]
    summary = result.summary().as_text(digits=1, columns=["Median", "CrI 2.5%"])
    assert ["Days", "10.5", "8.9"] in [line.split() for line in summary.splitlines()]
    assert ">0.99" in result.t_test("Days").as_text(digits=2)
    assert "356.1" in result.get_prediction({"Days": [10]}).as_latex(digits=1)
    with pytest.raises(BMLMerError, match="chosen among"):
        result.sd_frame().as_text(columns=["average"])


def test_anova_without_bayes_factors_has_the_same_tails():
    fit = BMLMer.from_formula(
        "Q('yield') ~ Variety * nitro + (1|Block/Variety)", datasets.oats()
    ).fit()
    quick = fit.anova(bayes_factors=False)
    np.testing.assert_allclose(quick, fit.anova()[list(quick)], rtol=0.1)
    assert len(fit.plot_random_effects(factor="Block").axes) == 1


@given(st.integers(0, 10**6))
def test_letters_and_ranks_agree_with_the_contrasts(seed):
    rng, level = np.random.default_rng(seed), np.arange(30) % 5
    data = {"y": rng.normal(rng.normal(size=5)[level]), "f": level, "block": np.arange(30) // 5}
    means = BMLMer.from_formula("y ~ C(f) + (1|block)", data).fit().marginal_means("f")
    pairs, letters = means.contrasts().summary_frame(simultaneous=True), means.letters()
    shared = [bool(set(one) & set(other)) for one, other in combinations(letters, 2)]
    assert shared == (pairs["lower"] * pairs["upper"] < 0).tolist()
    two = BMLMer.from_formula("y ~ C(f)", data).fit().marginal_means("f", at={"f": [0, 1]})
    assert two.ranks()["prob_best"].iloc[0] == pytest.approx(
        two.contrasts()["prob_above"].item(), abs=0.012
    )
