"""Plots of the parameters' posteriors and intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._arrays import Floats
from ..._fitting.estimates import Estimates
from ..._messages import label_text
from ..._posterior.prior_draws import draw_prior
from .canvas import GUIDE, OTHER, OURS, interval_name, panels, plain

# In inches: a row of intervals, and what a panel needs besides its rows.
_ROW, _FRAME = 0.32, 0.55
# They give a prior's density to about 1 %.
_PRIOR_DRAWS = 2**17


def posteriors(estimates: Estimates, rows: list[int], alpha: float, ax: Any) -> Any:
    figure, axes = panels(len(rows), ax, columns=3, size=(3.3, 2.4))
    table, priors = estimates.table(alpha), prior_values(estimates)
    for row, panel in zip(rows, axes, strict=True):
        x, density = _density(estimates, row, alpha)
        _, _, lower, median, upper = table.iloc[row]
        inside = np.concatenate([[lower], x[(lower < x) & (x < upper)], [upper]])
        panel.plot(x, density, color=OURS, label="posterior")
        shading = {"color": OURS, "alpha": 0.25, "linewidth": 0, "label": interval_name(alpha)}
        panel.fill_between(inside, np.interp(inside, x, density), **shading)
        panel.vlines(median, 0, np.interp(median, x, density), color=OURS, lw=0.8, label="median")
        grid = np.linspace(x[0], x[-1], 100)
        if not np.isnan(priors[row]).any():
            panel.plot(
                grid, _prior_density(priors[row], grid), color=OTHER, linestyle="--", label="prior"
            )
        # A density that is infinite at zero must not flatten the rest.
        top = min(density.max(), 5 * np.interp(median, x, density))
        panel.set(xlabel=plain(estimates.names[row]), ylim=(0, 1.1 * top), yticks=[])
        panel.locator_params(axis="x", nbins=5)
    legend = {
        name: handle
        for panel in axes
        for handle, name in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if ax is None:
        figure.legend(
            legend.values(),
            legend,
            loc="outside upper center",
            ncols=min(4, 2 * len(axes)),
            frameon=False,
        )
    else:
        axes[-1].legend(legend.values(), legend, frameon=False, fontsize="small")
    return figure


def forest(table: pd.DataFrame, kinds: list[str], alpha: float, ax: Any) -> Any:
    """A panel for each kind of row, unless the caller has one axes for all or one for each."""
    keys: Any = np.array(kinds)
    if ax is not None and np.size(ax) in (1, len(table)):
        keys = np.arange(len(table)) % np.size(ax)
    parts = [table[keys == key] for key in dict.fromkeys(keys)]
    heights = [_ROW * len(part) for part in parts]
    size = 6.5, np.mean(heights) + _FRAME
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
            _intervals(panel, part[columns], offset, color=colour, marker="os"[number], label=label)
        if key in ("Coefficients", "Variances") or panel.get_xlim()[0] < 0 < panel.get_xlim()[1]:
            _show_zero(panel)
        if isinstance(key, str) and key != "Intercept":
            panel.set_title(key, loc="left", fontsize="medium")
    legend = axes[0].get_legend_handles_labels()
    if ax is None:
        figure.legend(*legend, loc="outside upper center", ncols=2, frameon=False)
    else:
        axes[0].legend(*legend, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure


def contrasts(table: pd.DataFrame, quantity: str, alpha: float, simultaneous: bool, ax: Any) -> Any:
    figure, (panel,) = panels(1, ax, 1, (6.5, min(_ROW * len(table), 30) + _FRAME), 0.5)
    if table.index.nlevels > 1:
        names = table.index.names
        table = table.set_axis(
            [
                ", ".join(
                    f"{name} {label_text(x)}" for name, x in zip(names, key[:-1], strict=False)
                )
                + f": {key[-1]}"
                for key in table.index
            ]
        )
    _intervals(panel, table[["median", "lower", "upper"]], 0, color=OURS, marker="o")
    _show_zero(panel)
    panel.set_xlabel(f"{plain(quantity)}\nmedian, {interval_name(alpha, simultaneous)}")
    return figure


def _intervals(panel: Any, table: pd.DataFrame, offset: float, **style: Any) -> None:
    y, (centre, lower, upper) = np.arange(len(table)) + offset, table.to_numpy().T
    if (known := np.isfinite(upper - lower)).any():  # MixedLM has none for the residual variance
        panel.hlines(y[known], lower[known], upper[known], color=style["color"])
    panel.plot(centre, y, linestyle="", markersize=5, **style)
    panel.set_yticks(range(len(table)), map(plain, table.index))
    panel.set_ylim(len(table) - 0.5, -0.5)


def _show_zero(panel: Any) -> None:
    panel.axvline(0, color=GUIDE, linewidth=0.8, zorder=0)
    panel.update_datalim([(0, 0)])
    panel.autoscale_view(scaley=False)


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


def prior_values(estimates: Estimates) -> Floats:
    """Draws of every row from the prior, (rows, draws); NaN where that is improper."""
    joint = estimates.posterior.joint
    draws = draw_prior(joint.structure, joint.prior, _PRIOR_DRAWS, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        return np.vstack([draws.parameters.T, *(each(draws.nodes) for each in estimates.functions)])


def _prior_density(draws: Floats, x: Floats) -> Floats:
    """The slope of their distribution function, over a window that holds enough of them."""
    values = np.sort(draws)
    rank = np.interp(x, values, np.arange(len(values)))
    reach = np.clip(np.minimum(rank, len(values) - rank) / 4, 1, len(values) / 50)
    low, high = (np.interp(rank + side, np.arange(len(values)), values) for side in (-reach, reach))
    with np.errstate(all="ignore"):
        return np.where(
            (values[0] < x) & (x < values[-1]), 2 * reach / len(values) / (high - low), 0
        )
