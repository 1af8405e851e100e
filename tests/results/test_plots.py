"""The plots, read back from their artists."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, stats
from studies import STUDIES, fit, grouped

from bmlmer import BMLMerError, ConjugatePrior


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def curves(panel):
    return {line.get_label(): line.get_xydata().T for line in panel.lines}


def test_each_posterior_panel_holds_a_density(study):
    figure = study.result.plot_posterior()
    assert [panel.get_xlabel() for panel in figure.axes] == list(
        study.result.summary().tables[1].index
    )
    for panel in figure.axes:
        x, density = curves(panel)["posterior"]
        assert integrate.trapezoid(density, x) == pytest.approx(0.992, abs=0.03)
        assert ("prior" in curves(panel)) == panel.get_xlabel().endswith(("ICC", "delta", "Corr"))


def test_the_curves_are_the_known_densities():
    result = fit("y ~ x + (1|id)", STUDIES["closed-form"].data, ConjugatePrior(nu1=4, nu2=3, mu2=2))
    panels = result.plot_posterior(["id delta", "Residual Var", "Intercept"]).axes
    for index, panel in enumerate(panels):
        x, density = curves(panel)["posterior"][:, 1:-1]
        np.testing.assert_allclose(density, result.posterior.marginal(index).pdf(x), rtol=0.02)
    spread = np.sqrt(np.linalg.inv(result.model.exog.T @ result.model.exog / 18)[0, 0] / 2)

    def coefficient(x):
        return integrate.quad_vec(
            lambda d: 6 * d * (1 - d) * stats.t.pdf(x, 6, scale=spread / np.sqrt(1 - d)), 0, 1
        )[0]

    for panel, prior in zip(
        panels, (stats.beta(2, 2).pdf, stats.invgamma(3, scale=1.5).pdf, coefficient), strict=True
    ):
        x, density = curves(panel)["prior"][:, 1:-1]
        np.testing.assert_allclose(density, prior(x), rtol=0.02)


def test_the_forest_has_both_intervals(study):
    both = study.result.compare_mixedlm()
    _, panel = plt.subplots()
    assert study.result.plot_forest(ax=panel) is panel.figure
    for lines, side in zip(panel.collections, ("", "mixedlm_"), strict=True):
        drawn = [segment[:, 0] for segment in lines.get_segments() if len(segment)]
        np.testing.assert_allclose(drawn, both[[f"{side}lower", f"{side}upper"]].dropna())
    intercept, coefficients, variances = study.result.plot_forest(mixedlm=False).axes
    rows = [
        x.get_text()
        for each in (intercept, coefficients, variances)
        for x in each.get_yticklabels()
    ]
    assert rows == list(both.index)
    assert len(study.result.plot_forest(ax=plt.subplots(len(both))[1]).axes) == len(both)
    assert study.result.plot_forest("x", mixedlm=False).axes[0].get_xlim()[0] <= 0


def test_the_caterpillar_sorts_and_labels_the_groups(study):
    result = fit(study.formula(), study.data.assign(id=lambda d: "$^" + d.id.astype(str) + "_$"))
    figure = result.plot_random_effects()
    figure.canvas.draw()
    assert len(figure.axes) == result.k_re
    labels = [label.get_text().replace("\\", "") for label in figure.axes[0].get_yticklabels()]
    assert labels == sorted(
        result.random_effects, key=lambda group: result.random_effects[group].iloc[0]
    )


def test_diagnostics_show_the_residuals(study):
    _, axes = plt.subplots(1, 2)
    study.result.plot_diagnostics(ax=axes)
    np.testing.assert_allclose(
        axes[0].lines[0].get_xydata().T, [study.result.fittedvalues, study.result.resid]
    )
    with pytest.raises(BMLMerError, match="3 panels"):
        study.result.plot_diagnostics(ax=axes[0])


def test_the_diagnostics_have_a_normal_plot_of_each_effect(study):
    *_, effects = study.result.plot_diagnostics().axes
    assert len(effects.get_legend().get_texts()) == study.result.k_re


def test_the_caterpillar_keeps_one_order_and_names_outliers():
    first, second = STUDIES["qmc"].result.plot_random_effects().axes
    assert [x.get_text() for x in first.get_yticklabels()] == [
        x.get_text() for x in second.get_yticklabels()
    ]
    data = grouped([4] * 300).assign(y=lambda d: d.y + 9 * (d.id == 123))
    (panel,) = fit("y ~ x + (1|id)", data).plot_random_effects().axes
    assert "123" in [text.get_text() for text in panel.texts]


def test_the_fit_is_drawn_over_the_data(study):
    data, result = study.data, study.result
    (panel,) = result.plot_fit("x").axes
    dots, curve = (line.get_xydata().T for line in panel.lines)
    np.testing.assert_allclose(dots, [data.x, data.y])
    np.testing.assert_allclose(curve[1], result.marginal_means("x", at={"x": curve[0]})["mean"])
    assert len(result.plot_fit("x", by="f").axes[0].get_legend().get_texts()) == 3
    assert len(result.plot_fit("f").axes[0].get_xticklabels()) == 3


def test_each_group_gets_its_own_curve():
    result = fit("y ~ t + (t|id)", STUDIES["qmc"].data)
    t, curve = result.plot_fit("t", by="id").axes[4].lines[1].get_xydata().T
    np.testing.assert_allclose(curve, result.predict({"t": t, "id": 4}, group_effects=True))


def test_marginal_means_and_their_contrasts(study):
    means = study.result.marginal_means("f")
    for estimates, axis in (means, 1), (means.contrasts(), 0):
        (bars,) = estimates.plot(simultaneous=True).axes[0].collections
        expected = estimates.summary_frame(simultaneous=True)[["lower", "upper"]]
        np.testing.assert_allclose([bar[:, axis] for bar in bars.get_segments()], expected)


def test_a_plot_on_a_subfigure_returns_the_whole_figure(study):
    figure = plt.figure()
    assert study.result.plot_fit("x", ax=figure.subfigures(1, 2)[0].subplots()) is figure


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        STUDIES["closed-form"].result.plot_diagnostics()


def test_a_curve_stands_where_it_is_told_and_ends_at_its_own_data():
    data = grouped([6] * 12).assign(t=lambda d: d.t + 5 * (d.f == "a"))
    result = fit("y ~ f + t + u + (1|id)", data)
    (panel,) = result.plot_fit("t", by="f", at={"u": 2}).axes
    assert "At u = 2" in panel.get_title("left")
    for level, line in zip("abc", panel.lines[1::2], strict=True):
        (x, y), own = line.get_data(), data.t[data.f == level]
        assert (x[0], x[-1]) == (own.min(), own.max())
        np.testing.assert_allclose(y, result.predict({"f": level, "t": x, "u": 2}))
    assert len({line.get_linestyle() for line in panel.lines[1::2]}) == 3
    figure = result.plot_fit("t", by="id", at={"u": 2})
    x, y = figure.axes[0].lines[1].get_data()
    np.testing.assert_allclose(
        y, result.predict({"f": "a", "t": x, "u": 2, "id": 0}, group_effects=True)
    )
    with pytest.raises(ValueError, match="A key of at is 't'"):
        result.plot_fit("t", at={"t": 1})
