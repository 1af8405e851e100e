"""Leaving out, against real refits without each set."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import estimates, fit, grouped, trials, visits

from bmlmer import BMLMer, BMLMerError, ConjugatePrior, Priors, compare_models
from bmlmer._covariance.residuals.variances import Variances
from bmlmer._inference.leave_out import reweighting
from bmlmer.errors import DataWarning

SIX = grouped([3, 5, 4, 2, 6, 4], (2,))
WILD = SIX.assign(y=SIX.y + 12 * (SIX.index == 4))
# Nothing in it depends on the rows, so a refit has the same prior.
PRIOR = Priors(
    coef={"Intercept": "normal(0, 20)", "t": "normal(0, 3)"},
    sd="exponential(0.5)",
    sigma="lognormal(0, 1)",
)
CROSSED = trials(6, 5, 1).assign(t=lambda d: d.a, k=lambda d: d.item % 2)
TRIAL = visits(10, [1, 2, 3, 4], seed=1, sites=3)
CASES = {
    "six groups": ("(1|id)", SIX, {}, "id"),
    "a wild row": ("(1|id)", WILD, {}, "id"),
    "slopes": ("(t|id)", SIX, {}, "id"),
    "nested": ("(1|subj/k)", CROSSED, {}, "subj"),
    "crossed": ("(1|subj) + (1|item)", CROSSED, {"weights": "w"}, "item"),
    "serial": ("(1|site) + ar1(week|id)", TRIAL, {"variance_by": "arm"}, "id"),
    "unstructured": ("us(week|id)", visits(30, [1, 2, 3], seed=2), {}, "id"),
    "known": ("(1|study)", estimates(6, 1).assign(t=lambda d: d.x), {"se": "se"}, "study"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bmlmer.errors.PriorWarning")
@pytest.mark.parametrize("case", CASES)
def test_it_equals_real_refits(case, monkeypatch):
    terms, data, options, by = CASES[case]
    prior = Priors(coef=PRIOR.coef, sd=PRIOR.sd) if "se" in options else PRIOR
    data = data.reset_index(drop=True)

    def fitted(rows):
        return BMLMer.from_formula(f"y ~ t + {terms}", data[rows], **options).fit(prior)

    whole = fitted(data.index >= 0)
    # The prior is the one that was fitted, so the refits keep the visits' units.
    units = getattr(whole._posterior.structure.residual, "_log_units", None)
    monkeypatch.setattr(
        Variances, "in_own_units", lambda x, _: setattr(x, "_log_units", units) or x
    )
    groups, rows = [whole.loo(by).pointwise], [whole.loo().pointwise]
    # Again, as if no node's weight could be trusted for the sets that are checked.
    real = reweighting._reweight
    monkeypatch.setattr(
        reweighting, "_reweight", lambda *x: np.union1d(real(*x), [1, 4]).astype(int)
    )
    groups.append(whole.loo(by).pointwise)
    rows.append(whole.loo().pointwise)

    tolerance = 0.03 if whole.method == "qmc" else 1e-3
    for level in groups[0].index[[1, 4]]:
        expected = whole.log_evidence - fitted(data[by] != level).log_evidence
        for table in groups:
            assert table.loc[level, "elpd"] == pytest.approx(expected, abs=tolerance)
    for row in 1, 4:
        refit, own = (
            fitted(data.index != row),
            {x: options[x] for x in options if x != "variance_by"},
        )
        prediction = refit.get_prediction(data.loc[[row]], True, **own)
        for elpd, mean, sd, pit in (table.loc[row] for table in rows):
            assert elpd == pytest.approx(whole.log_evidence - refit.log_evidence, abs=tolerance)
            assert mean == pytest.approx(prediction.predicted_mean[0], abs=tolerance * sd)
            assert sd == pytest.approx(prediction.se_obs[0], rel=tolerance * 2)
            if 0.01 < pit < 0.99:
                limit = prediction.conf_int(True, 2 * min(pit, 1 - pit))[0, int(pit > 0.5)]
                assert limit == pytest.approx(data.y[row], abs=3 * tolerance * sd)


@pytest.mark.filterwarnings("ignore::bmlmer.errors.PriorWarning")
@pytest.mark.parametrize("data", [SIX, WILD], ids=["plain", "wild"])
@pytest.mark.parametrize("prior", [None, ConjugatePrior(nu3=0.1)], ids=["flat", "conjugate"])
def test_the_closed_form_for_a_t_equals_integrating_anew(data, prior, monkeypatch):
    result = fit("y ~ t + x + (1|id)", data, prior)
    ours = [result.loo(by).pointwise for by in (None, "id")]
    monkeypatch.setattr(reweighting, "_reweight", lambda table, sets, waiting, *rest: waiting)
    for table, by in zip(ours, (None, "id"), strict=True):
        np.testing.assert_allclose(table, result.loo(by).pointwise, rtol=2e-4, atol=1e-6)


def test_a_group_may_hold_several_levels_of_the_only_factor(monkeypatch):
    data = CROSSED[CROSSED.item <= CROSSED.subj + 1].assign(k=lambda d: d.item // 2)
    result = BMLMer.from_formula("y ~ t", data, groups="subj", vc_formula={"k": "0 + C(k)"}).fit()
    assert result.method == "quadrature"
    ours = result.loo("subj").pointwise
    monkeypatch.setattr(reweighting, "_reweight", lambda table, sets, waiting, *rest: waiting)
    np.testing.assert_allclose(ours, result.loo("subj").pointwise, rtol=2e-4)


@pytest.mark.parametrize("bars", ["(1|id)", "(t|id)"])
def test_a_few_nodes_serve_large_data(bars, monkeypatch):
    data = grouped([3, 9, 6] * 100, (1, 0.5))
    result = BMLMer.from_formula(
        f"y ~ t + {bars}", data.assign(y=data.y + 9 * (data.index == 7))
    ).fit()
    monkeypatch.setattr(reweighting, "_FLOATS", 2**10)
    ours = [result.loo(by).pointwise for by in (None, "id")]
    monkeypatch.setattr(reweighting, "_PROBES", 10**9)
    for table, by in zip(ours, (None, "id"), strict=True):
        expected = result.loo(by).pointwise
        np.testing.assert_allclose(table, expected, atol=0.003)
        assert table["elpd"].sum() == pytest.approx(expected["elpd"].sum(), abs=0.03)


def test_the_pit_is_uniform_under_the_model_and_not_under_heavy_tails():
    data = grouped([5] * 200)
    heavy = data.assign(y=data.y + 2 * np.random.default_rng(0).standard_t(2, len(data)))
    pits = [fit("y ~ x + t + (1|id)", each).loo().pointwise["pit"] for each in (data, heavy)]
    assert stats.kstest(pits[0], "uniform").pvalue > 0.05
    assert stats.kstest(pits[1], "uniform").pvalue < 1e-4


def test_a_set_that_a_flat_coefficient_needs_has_no_density():
    data = SIX.assign(lone=1.0 * (SIX.index == 4))
    with pytest.warns(DataWarning, match="without 1 a flat coefficient is not identified"):
        groups = fit("y ~ lone + (1|id)", data).loo("id")
    assert groups.pointwise["elpd"].isna().tolist() == [k == 1 for k in range(6)]
    assert groups.elpd == pytest.approx(groups.pointwise["elpd"].dropna().sum())
    # Under a proper prior it has one: that of the model without the column, widened by the prior.
    prior = Priors(coef="normal(0, 2)", sd="exponential(1)", sigma="exponential(1)")
    row = fit("y ~ lone + (1|id)", data, prior).loo().pointwise.loc[4]
    without = fit("y ~ 1 + (1|id)", data.drop(4), prior).get_prediction(data.loc[[4]], True)
    assert row["sd"] == pytest.approx(np.hypot(without.se_obs[0], 2), rel=1e-3)
    assert row["mean"] == pytest.approx(without.predicted_mean[0], abs=1e-3)


@pytest.mark.parametrize("by", [None, "id"])
def test_models_are_compared_on_paired_sets(by):
    small, large = fit("y ~ 1 + (1|id)", SIX[::-1]), fit("y ~ x + t + (1|id)", SIX)
    table = compare_models({"small": small, "large": large}, criterion="loo", by=by)
    assert table["elpd"].is_monotonic_decreasing
    gaps = (small.loo(by).pointwise - large.loo(by).pointwise)["elpd"]
    expected = pd.Series(
        {"difference": -abs(gaps.sum()), "difference_se": gaps.std() * len(gaps) ** 0.5}
    )
    np.testing.assert_allclose(table.iloc[1][expected.index], expected)
    assert table.loc["large", "se"] == pytest.approx(large.loo(by).se)
    with pytest.raises(BMLMerError, match="cannot be paired"):
        compare_models(
            [large, fit("y ~ 1 + (1|id)", SIX[::-1].reset_index())], criterion="loo", by=by
        )
    with pytest.raises(BMLMerError, match="the grouping factors are 'id'"):
        large.loo("t")


def test_the_plots_name_the_worst_and_show_the_data():
    result = fit("y ~ t + (1|id)", WILD)
    assert "4" in [text.get_text() for text in result.loo().plot().axes[1].texts]
    assert "1" in [text.get_text() for text in result.loo("id").plot().axes[0].texts]
    (panel,) = result.plot_predictive(size=7).axes
    x, density = panel.lines[-1].get_data()
    assert len(panel.lines) == 8
    assert x @ density / density.sum() == pytest.approx(WILD.y.mean(), abs=0.1)
    assert len(result.plot_predictive("id").axes) == 6
