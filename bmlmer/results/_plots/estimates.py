"""Plots of the parameters' posteriors and intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._fitting.estimates import Estimates
from ..._numerics.arrays import Floats
from .canvas import (
    FRAME,
    OTHER,
    OURS,
    ROW,
    interval_name,
    intervals,
    legend_above,
    panels,
    plain,
    show_zero,
)

# In the logit of a probability. It leaves a prior's density a bias and a noise of under 1 % each.
_WINDOW = 0.2


def posteriors(
    estimates: Estimates, rows: list[int], priors: Floats | None, alpha: float, ax: Any
) -> Any:
    """`priors` has draws of every row."""
    figure, axes = panels(len(rows), ax, columns=3, size=(3.3, 2.4))
    table = estimates.table(alpha)
    for row, panel in zip(rows, axes, strict=True):
        x, density = _density(estimates, row, alpha)
        _, _, lower, median, upper = table.iloc[row]
        inside = np.concatenate([[lower], x[(lower < x) & (x < upper)], [upper]])
        panel.plot(x, density, color=OURS, label="posterior")
        shading = {"color": OURS, "alpha": 0.25, "linewidth": 0, "label": interval_name(alpha)}
        panel.fill_between(inside, np.interp(inside, x, density), **shading)
        panel.vlines(median, 0, np.interp(median, x, density), color=OURS, lw=0.8, label="median")
        grid = np.linspace(x[0], x[-1], 100)
        if priors is not None and len(x) > 1 and not np.isnan(priors[row]).any():
            panel.plot(
                grid, _prior_density(priors[row], grid), color=OTHER, linestyle="--", label="prior"
            )
        # A density that is infinite at zero must not flatten the rest.
        top = min(density.max(), 5 * np.interp(median, x, density))
        panel.set(xlabel=plain(estimates.names[row], 40), ylim=(0, 1.1 * top), yticks=[])
        panel.locator_params(axis="x", nbins=5)
    legend_above(figure, axes, ax is None, min(4, 2 * len(axes)))
    return figure


def forest(table: pd.DataFrame, kinds: list[str], alpha: float, ax: Any) -> Any:
    """A panel for each kind of row, unless the caller has one axes for all or one for each."""
    keys: Any = np.array(kinds)
    if ax is not None and np.size(ax) in (1, len(table)):
        keys = np.arange(len(table)) % np.size(ax)
    parts = [table[keys == key] for key in dict.fromkeys(keys)]
    heights = [ROW * len(part) for part in parts]
    size = 6.5, np.mean(heights) + FRAME
    figure, axes = panels(len(parts), ax, 1, size, 0.5, height_ratios=heights)
    sides = [(["median", "lower", "upper"], OURS, f"bmlmer: median, {interval_name(alpha)}")]
    if "mixedlm_estimate" in table:
        doubt = "" if table["mixedlm_converged"].all() else " (not converged)"
        sides.append(
            (["mixedlm_estimate", "mixedlm_lower", "mixedlm_upper"], OTHER, "MixedLM" + doubt)
        )
    for key, part, panel in zip(dict.fromkeys(keys), parts, axes, strict=True):
        for number, (columns, colour, label) in enumerate(sides):
            offset = 0.3 * (number - (len(sides) - 1) / 2)
            intervals(panel, part[columns], offset, color=colour, marker="os"[number], label=label)
        if key in ("Coefficients", "Variances") or panel.get_xlim()[0] < 0 < panel.get_xlim()[1]:
            show_zero(panel)
        if isinstance(key, str) and key != "Intercept":
            panel.set_title(key, loc="left", fontsize="medium")
    legend = axes[0].get_legend_handles_labels()
    if ax is None:
        figure.legend(*legend, loc="outside upper center", ncols=2, frameon=False)
    else:
        axes[0].legend(*legend, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure


def _density(estimates: Estimates, row: int, alpha: float) -> tuple[Floats, Floats]:
    """The slope of the distribution function, which every row has."""
    # Over a wider span where the nodes were sampled, or their scatter would show.
    span = 12 if estimates.posterior.error and row >= estimates.posterior.coordinates.n_fixed else 1
    reach = special.ndtri(min(0.003, alpha / 8)) - 0.025 * span
    levels = special.ndtr(np.linspace(reach, -reach, 100 + span))
    edges, distinct = np.unique(estimates.quantiles(row, levels), return_index=True)
    if len(edges) <= span:
        return edges[:1], np.ones(1)
    masses, widths = (ends[span:] - ends[:-span] for ends in (levels[distinct], edges))
    middles = np.interp(np.arange(len(widths)) + span / 2, np.arange(len(edges)), edges)
    return middles, masses / widths


def _prior_density(draws: Floats, x: Floats) -> Floats:
    """The slope of their distribution function, which is nearly straight in the logit."""
    values = np.sort(draws)
    levels = (np.arange(len(values)) + 0.5) / len(values)
    below = np.interp(x, values, levels)
    low, high = (
        np.interp(special.expit(special.logit(below) + side), levels, values)
        for side in (-_WINDOW, _WINDOW)
    )
    with np.errstate(all="ignore"):
        return np.where(
            (values[0] < x) & (x < values[-1]), 2 * _WINDOW * below * (1 - below) / (high - low), 0
        )
