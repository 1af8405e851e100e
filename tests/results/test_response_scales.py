"""Shortest intervals, the response's own scale, and further contrasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from studies import STUDIES, assert_close_tables, fit, grouped

from bmlmer import BMLMerError, datasets, fit_many

OATS = datasets.oats().rename(columns={"yield": "y"})


def test_the_shortest_interval_has_equal_densities_at_its_ends():
    result = STUDIES["closed-form"].result
    law, (lower, upper) = (
        result.posterior.marginal(1),
        result.summary_frame(0.1, "hdi").loc["Residual Var"][2::2],
    )
    assert law.cdf(upper) - law.cdf(lower) == pytest.approx(0.9, abs=1e-7)
    assert law.pdf(upper) == pytest.approx(law.pdf(lower), rel=3e-3)
    best = optimize.minimize_scalar(
        lambda p: np.ptp(np.sqrt(law.ppf([p, p + 0.9]))), bounds=(0, 0.1)
    )
    np.testing.assert_allclose(
        result.sd_frame(0.1, "hdi").iloc[-1, 2::2] ** 2, law.ppf([best.x, best.x + 0.9]), rtol=1e-3
    )


def test_shortest_intervals_in_every_table(study):
    result = study.result
    shortest, usual = result.summary_frame(interval="hdi"), result.summary_frame()
    assert (
        shortest["upper"] - shortest["lower"] <= 1.002 * (usual["upper"] - usual["lower"])
    ).all()
    np.testing.assert_allclose(
        result.conf_int(interval="hdi"), shortest.loc[result.params.index, ["lower", "upper"]]
    )
    assert "highest-density" in result.summary(interval="hdi", sd=True).as_text()
    with pytest.raises(BMLMerError, match="'equal-tailed' or 'hdi'"):
        result.conf_int(interval="widest")


def test_a_variance_that_piles_up_at_zero_starts_there():
    row = (
        fit("y ~ x + t + (1|id)", grouped([4] * 10, (0,)))
        .summary_frame(interval="hdi")
        .loc["id Var"]
    )
    assert row["lower"] < 1e-6 * row["upper"]


@pytest.mark.parametrize(
    "response", ["np.log(y)", "log2(y)", "log10(y)", "log(y, 3)", "I(np.log(y) / np.log(5))"]
)
def test_any_log_gives_the_same_medians_and_ratios(response):
    formula = " ~ Variety + nitro + (1|Block)"
    logs = fit("z" + formula, OATS.assign(z=np.log(OATS.y))).marginal_means("Variety")
    ours = fit(response + formula, OATS).marginal_means("Variety", scale="response")
    columns = ["median", "lower", "upper"]
    assert list(ours.columns) == columns
    np.testing.assert_allclose(ours[columns], np.exp(logs[columns]), rtol=1e-6)
    assert "medians" in ours.as_text()
    ratios, differences = (x.contrasts().summary_frame(simultaneous=True) for x in (ours, logs))
    assert ratios.index[0] == "Golden Rain / Marvellous"
    np.testing.assert_allclose(ratios[columns], np.exp(differences[columns]), rtol=1e-3)
    np.testing.assert_allclose(ratios["prob_above"], differences["prob_above"], rtol=1e-6)
    assert ours.contrasts().plot().axes[0].get_xscale() == "log"


@pytest.mark.parametrize(
    ("response", "undo"),
    [
        ("log1p(y)", np.expm1),
        ("np.log(y + 3)", lambda x: np.exp(x) - 3),
        ("sqrt(y)", np.square),
        ("I(y ** 0.5)", np.square),
    ],
)
def test_shifted_logs_and_roots(response, undo):
    result = fit(f"{response} ~ Variety + nitro + (1|Block)", OATS)
    means = result.marginal_means("Variety", scale="response")
    np.testing.assert_allclose(means["lower"], undo(result.marginal_means("Variety")["lower"]))
    ours, logs = (result.plot_fit("nitro", scale=x).axes[0].lines for x in ("response", "model"))
    np.testing.assert_allclose(ours[0].get_ydata(), OATS.y)
    np.testing.assert_allclose(ours[1].get_ydata(), undo(logs[1].get_ydata()))
    if undo is np.square:
        with pytest.raises(BMLMerError, match="difference of square roots"):
            means.contrasts()
    else:
        assert "medians of y + " in means.contrasts().as_text()


@pytest.mark.parametrize("response", ["I(1 / y)", "log(log(y))", "I(-np.log(y))", "sqrt(y)"])
def test_other_transforms_are_refused(response):
    result = fit(f"{response} ~ Variety + (1|Block)", OATS, eval_env={"sqrt": np.cbrt})
    with pytest.raises(BMLMerError, match="can undo a log"):
        result.marginal_means("Variety", scale="response")


def test_one_family_within_each_level():
    result = fit("y ~ Variety * C(nitro) + (1|Block)", OATS)
    pairs = result.marginal_means("Variety", by="nitro").contrasts()
    alone = result.marginal_means("Variety", at={"nitro": 0.4}).contrasts()
    ours = pairs.summary_frame(simultaneous="by")
    assert_close_tables(ours.loc[0.4], alone.summary_frame(simultaneous=True), 1e-9)
    assert (ours["upper"] < pairs.summary_frame(simultaneous=True)["upper"]).all()
    assert "within each nitro" in ours.as_text()


def test_trends_and_interactions_by_hand():
    result = fit("y ~ Variety * C(nitro) + (1|Block)", OATS)
    cells = OATS.groupby(["Variety", "nitro"]).y.mean().unstack()
    trends = result.marginal_means("nitro").contrasts("poly")["mean"]
    assert list(trends.index) == ["linear", "quadratic", "cubic"]
    np.testing.assert_allclose(
        trends, [[-3, -1, 1, 3], [1, -1, -1, 1], [-1, 3, -3, 1]] @ cells.mean().to_numpy()
    )
    both = result.marginal_means(["Variety", "nitro"]).contrasts("consecutive", interaction=True)[
        "mean"
    ]
    np.testing.assert_allclose(both, np.diff(np.diff(cells, axis=0)).ravel())
    assert both.index[1] == ("Marvellous - Golden Rain", "0.4 - 0.2")


def test_many_responses_have_rows_means_and_a_pickle():
    data = OATS.assign(
        gaps=OATS.y.mask(OATS.index % 5 == 0), fewer=OATS.y.mask(OATS.Variety == "Golden Rain")
    )
    with pytest.warns(UserWarning, match="remove a level"):
        many = fit_many("~ Variety + nitro + (1|Block)", data, ["y", "gaps", "fewer"])
    for each in many, pickle.loads(pickle.dumps(many)):
        assert each.nobs.tolist() == [72, 57, 48]
        pd.testing.assert_frame_equal(each.summary_frame(), many.summary_frame())
        for name in each:
            ours, single = each.marginal_means("Variety"), many[name].marginal_means("Variety")
            assert_close_tables(ours.loc[name].dropna(), single.summary_frame(), 1e-5)
            assert_close_tables(
                ours.contrasts().loc[name].dropna(), single.contrasts().summary_frame(), 1e-5
            )
