"""Derived quantities, margins and regions of equivalence, and several models side by side."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from bmlmer import BMLMer, datasets, models_table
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
    np.testing.assert_allclose(frame.iloc[:, :3], [row] * 2, atol=0.015 * np.ptp(row))
    np.testing.assert_allclose(frame.iloc[:, 3:], [[0.5, 0.95]] * 2, atol=0.01)


@pytest.mark.parametrize("text", ["Dayz", "Subject Var + 1", "print(Days)", "Days.real", "2", 3])
def test_what_is_no_arithmetic_over_the_labels_is_refused(result, text):
    with pytest.raises(BMLMerError, match=r"`Subject Var`|'Subject Var'|must be text"):
        result.derive(x=text)


def test_draws_that_are_nan_are_counted(result):
    with pytest.warns(DataWarning, match=r"NaN in 2[78]\."):
        result.derive(x="log(Days - 10)").summary_frame()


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
