"""Notes, warnings and tables that must not mislead."""

import numpy as np
import pandas as pd
import pytest
from studies import estimates, fit, visits

from bmlmer import BMLMer, BMLMerError, Priors, fit_many
from bmlmer.errors import PriorWarning
from bmlmer.results._tables.latex import latex_text

DATA = visits(24, [1, 2, 3], seed=0)
RESULT = fit("y ~ arm * C(week) + t:site + (1|id)", DATA)
CELLS = RESULT.marginal_means(["arm", "week"])


def test_marginal_tables_state_their_level():
    many = fit_many("~ arm + (1|id)", DATA, ["y"]).marginal_means("arm")
    for table in CELLS, CELLS.contrasts(), RESULT.marginal_slopes("t"), many, many.contrasts():
        assert "90%" in table.summary_frame(alpha=0.1).as_markdown()


def test_a_table_becomes_its_numbers():
    for table in CELLS, RESULT.loo():
        np.testing.assert_array_equal(pd.DataFrame(table), table.summary_frame())


@pytest.mark.parametrize("scale", ["model", "response"])
def test_draws_of_contrasts_have_their_quantiles(scale):
    means = fit("log(y) ~ C(week) + (1|id)", DATA).marginal_means("week", scale=scale)
    table, draws = means.contrasts().summary_frame(), means.contrasts().sample(40_000, seed=0)
    assert draws.columns.equals(table.index)
    widths = table["upper"] - table["lower"]
    for column, level in ("lower", 0.025), ("median", 0.5), ("upper", 0.975):
        assert ((draws.quantile(level) - table[column]).abs() < 0.015 * widths).all()


def test_interactions_as_emmeans_names_them():
    for named, plain in [
        ({"interaction": "poly"}, {"kind": "poly"}),
        ({"kind": "control", "control": ["drug", 2]}, {"kind": "control", "control": ("drug", 2)}),
        ({"interaction": ["consecutive", "control"]}, {"kind": "control"}),
    ]:
        ours, expected = (CELLS.contrasts(**{"interaction": True} | x) for x in (named, plain))
        pd.testing.assert_frame_equal(ours.summary_frame(), expected.summary_frame())
    for options in {"control": ["drug"]}, {"control": [["drug"], 2]}, {"interaction": "poly"}:
        with pytest.raises(BMLMerError):
            CELLS.contrasts(**{"kind": "control", "interaction": True} | options)


@pytest.mark.parametrize("inside", ["y + 3/8", "3/8 + y", "y + 1 - 5/8", "y + shift", "y - -0.375"])
def test_a_shift_is_undone_however_it_is_written(inside):
    ours, expected = (
        fit(f"sqrt({x}) ~ arm + (1|id)", DATA, eval_env={"shift": 0.375})
        for x in (inside, "y + 0.375")
    )
    medians = (x.marginal_means("arm", scale="response")["median"] for x in (ours, expected))
    np.testing.assert_allclose(*medians)


def test_a_combination_is_not_said_to_lack_priors():
    result = fit("y ~ C(week) + (1|id)", DATA, Priors(coef="normal(0, 5)"))
    notes = " ".join(result.joint_test("C(week)[T.2] - C(week)[T.3]").attrs["notes"])
    assert "whole coefficients" in notes
    assert "needs a stated prior" not in notes


def test_sensitivity_owns_up_to_the_fitted_prior_under_another_name():
    table = fit("y ~ arm + ar1(week|id)", DATA).sensitivity()
    assert list(table.index.unique("prior")) == ["fitted", "Priors.brms()"]
    assert "FlatPrior(lkj=1) would be the fitted" in " ".join(RESULT.sensitivity().attrs["notes"])


def test_known_errors_have_no_residual_variance_to_cost():
    data = estimates(6, seed=0)
    assert "residual variance" not in str(fit("y ~ x + (x|study)", data, se="se"))


@pytest.mark.parametrize("law", ["uniform(0, 1e5)", "normal(0, 1e5)", "exponential(1e-5)"])
def test_a_vague_prior_is_no_conflict(law):
    assert "conflict" not in str(fit("y ~ arm + (1|id)", DATA, Priors(sigma=law, sd=law)))


@pytest.mark.parametrize("law", ["normal(1000, 100)", "lognormal(6, 1)"])
def test_a_prior_that_shuns_small_sds_is_a_conflict(law):
    with pytest.warns(PriorWarning, match="'sigma'"):
        fit("y ~ arm + (1|id)", DATA, Priors(sigma=law))


@pytest.mark.parametrize("law", ["gamma(.001, .001)", "inv_gamma(.001, .001)"])
def test_the_vaguest_priors_have_a_table(law):
    table = fit("y ~ arm + (1|id)", DATA, Priors(sigma=law, sd=law)).prior_frame()
    assert table.loc["Residual SD", "lower"] < 1e-3 or table.loc["Residual SD", "upper"] > 1e3


def test_a_model_without_group_effects_has_none_to_draw():
    result = fit("y ~ arm + us(week|id)", DATA)
    assert result.sample(5, 0, group_effects=True).equals(result.sample(5, 0))


def test_arviz_tells_the_response_from_a_coefficient_of_its_name():
    result = BMLMer(DATA.y.rename("t"), DATA[["t"]].assign(const=1.0), DATA.id).fit()
    exported = result.to_arviz(20, 2, seed=0, pointwise=True)
    assert exported.posterior["t"].shape == (2, 20)
    assert exported.log_likelihood["t_"].shape == (2, 20, len(DATA))


@pytest.mark.parametrize("response", ['Q("Yield (t/ha)")', "`Yield (t/ha)`"])
def test_axes_have_names_without_their_quoting(response):
    result = fit(f"{response} ~ arm + (1|id)", DATA.rename(columns={"y": "Yield (t/ha)"}))
    (axes,) = result.marginal_means("arm").plot().axes
    assert axes.get_ylabel().startswith("Mean Yield (t/ha)")


def test_latex_spells_what_pdflatex_would_stop_at():
    assert latex_text("CO\u2082") == r"CO\textsubscript{2}"
    assert latex_text("m\u207b\u2074") == r"m\textsuperscript{$-$}\textsuperscript{4}"
    assert latex_text("\u2126 \u2248 \u0391") == r"$\Omega$ $\approx$ A"
