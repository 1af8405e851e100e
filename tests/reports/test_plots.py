"""The plots, read back from their artists."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, stats
from studies import STUDIES, fit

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
    assert len(study.result.plot_forest(mixedlm=False).axes) == len(both)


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
    with pytest.raises(BMLMerError, match="2 panels"):
        study.result.plot_diagnostics(ax=axes[0])


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        STUDIES["closed-form"].result.plot_diagnostics()
