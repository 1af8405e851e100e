"""What a meta-analysis reports: its forest plot, its funnel plot and each level's I²."""

import numpy as np
import pytest
from studies import estimates, fit

from bmlmer.errors import BMLMerError

DATA = estimates(6, 0).assign(kind=lambda d: np.where(d["study"] % 2, "open", "blind"))


def texts(panel):
    return [label.get_text() for label in panel.get_yticklabels()]


def test_the_forest_has_ratios_numbers_and_markers_by_precision():
    result, rows = fit("y ~ 1 + (1|outcome)", DATA, se="se"), DATA.sort_values("y")
    (panel,) = result.plot_studies(scale="response", sort=True).axes
    markers, (numbers,) = panel.collections[1], panel.child_axes
    assert panel.get_xscale() == "log"
    assert texts(panel) == [*map(str, rows["outcome"]), "Mean effect", "A new study"]
    np.testing.assert_allclose(markers.get_offsets()[:, 0], np.exp(rows["y"]))
    assert np.argmax(markers.get_sizes()) == np.argmin(rows["se"])
    mean, lower, upper = np.exp(result.summary_frame().loc["Intercept", ["mean", "lower", "upper"]])
    assert texts(numbers)[-2] == f"{mean:.2f} [{lower:.2f}, {upper:.2f}]"


def test_subgroups_have_their_own_means():
    result = fit("y ~ kind + (1|outcome)", DATA, se="se")
    (panel,) = result.plot_studies(by="kind").axes
    names, means = texts(panel), result.marginal_means("kind")
    assert names[1 : names.index("Subgroup mean")] == [
        str(x) for x in DATA.index[DATA["kind"] == "blind"]
    ]
    corners = [diamond.get_xy()[:3, 0] for diamond in panel.patches]
    np.testing.assert_allclose(corners, means[["lower", "mean", "upper"]])
    with pytest.raises(BMLMerError, match="Add 'x' to the formula"):
        result.plot_studies(by="x")
    with pytest.raises(BMLMerError, match="too large to be logs"):
        fit("z ~ 1", DATA.eval("z = y + 500"), se="se").plot_studies(scale="response")


@pytest.mark.parametrize("fixed", ["1", "x"])
def test_the_funnel_has_the_estimates_or_their_residuals(fixed):
    result = fit(f"y ~ {fixed} + (1|study)", DATA, se="se")
    (panel,) = result.plot_funnel().axes
    x, y = panel.lines[-1].get_data()
    np.testing.assert_allclose(x, DATA["y"] - result.predict() * (fixed == "x"))
    np.testing.assert_allclose(y, DATA["se"])
    assert panel.yaxis_inverted()
    tips = [line.get_xdata()[0] for line in panel.lines[:2]]
    assert np.ptp(tips) == pytest.approx(3.92 * result.sd_frame().loc["study SD", "median"], 1e-3)
    with pytest.raises(BMLMerError, match="se="):
        fit("y ~ 1 + (1|study)", DATA).plot_funnel()


def test_the_summary_has_each_levels_share_of_i2():
    result = fit("y ~ 1 + (1|study/outcome)", DATA, se="se")
    table = result.summary().tables[1]
    means = table.iloc[:, 0].astype(float)
    assert means["study I2"] + means["study:outcome I2"] == pytest.approx(means["I2"], abs=2e-3)
    draws, weights = result.sample(20_000, seed=0), DATA["se"] ** -2
    within = (len(weights) - 1) * weights.sum() / (weights.sum() ** 2 - weights @ weights)
    share = draws["study Var"] / (draws["study Var"] + draws["study:outcome Var"] + within)
    assert means["study I2"] == pytest.approx(share.mean(), abs=0.01)
    assert result.summary_frame().index[-2:].tolist() == ["study:outcome Var", "I2"]
