"""The plots. Each draws on the axes that it is given, or on new ones, and returns the figure."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from .._fitting.estimates import Estimates
from .._posterior.prior_density import parameter_density, ratio_density
from ..errors import BMLMerError
from .export import import_extra

_OURS, _OTHER, _GUIDE = "C0", "C1", "0.55"
_MOST_LABELS = 40


def posteriors(estimates: Estimates, rows: list[int], alpha: float, ax: Any) -> Any:
    figure, axes = _panels(len(rows), ax, columns=3, size=(3.3, 2.4))
    table = estimates.table(alpha)
    for row, panel in zip(rows, axes, strict=True):
        x, density = _density(estimates, row, alpha)
        _, _, lower, median, upper = table.iloc[row]
        inside = np.concatenate([[lower], x[(lower < x) & (x < upper)], [upper]])
        panel.plot(x, density, color=_OURS, label="posterior")
        shading = {"color": _OURS, "alpha": 0.25, "linewidth": 0, "label": _interval(alpha)}
        panel.fill_between(inside, np.interp(inside, x, density), **shading)
        panel.vlines(median, 0, np.interp(median, x, density), color=_OURS, lw=0.8, label="median")
        grid = np.linspace(x[0], x[-1], 100)
        if (prior := _prior_density(estimates, row, grid)) is not None:
            panel.plot(grid, prior, color=_OTHER, linestyle="--", label="prior")
        # A density that is infinite at zero must not flatten the rest.
        top = min(density.max(), 5 * np.interp(median, x, density))
        panel.set(xlabel=_plain(estimates.names[row]), ylim=(0, 1.1 * top), yticks=[])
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


def forest(table: pd.DataFrame, alpha: float, ax: Any) -> Any:
    """One panel for all rows on the caller's axes; else one each, as their units differ."""
    shared = ax is not None and not np.ndim(ax)
    figure, axes = _panels(1 if shared else len(table), ax, columns=1, size=(6.5, 0.75), margin=0.5)
    sides = [(["median", "lower", "upper"], _OURS, f"bmlmer: median, {_interval(alpha)}")]
    if "mixedlm_estimate" in table:
        doubt = "" if table["mixedlm_converged"].all() else " (not converged)"
        sides.append(
            (["mixedlm_estimate", "mixedlm_lower", "mixedlm_upper"], _OTHER, "MixedLM" + doubt)
        )
    parts = [table] if shared else [table.iloc[[row]] for row in range(len(table))]
    for part, panel in zip(parts, axes, strict=True):
        for number, (columns, colour, label) in enumerate(sides):
            y = np.arange(len(part)) + 0.3 * (number - (len(sides) - 1) / 2)
            centre, lower, upper = part[columns].to_numpy().T
            panel.hlines(y, lower, upper, color=colour)
            panel.plot(centre, y, "os"[number], color=colour, markersize=5, label=label)
        panel.set_yticks(range(len(part)), map(_plain, part.index))
        panel.set_ylim(len(part) - 0.5, -0.5)
        if panel.get_xlim()[0] < 0 < panel.get_xlim()[1]:
            panel.axvline(0, color=_GUIDE, linewidth=0.8, zorder=0)
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure


def caterpillar(table: pd.DataFrame, group_name: str, alpha: float, ax: Any) -> Any:
    effects = list(table.groupby("effect", sort=False))
    n_groups = len(effects[0][1])
    figure, axes = _panels(len(effects), ax, columns=4, size=(4, min(7, 1.5 + 0.2 * n_groups)))
    for (name, rows), panel in zip(effects, axes, strict=True):
        rows, y = rows.sort_values("mean"), np.arange(n_groups)
        few = n_groups <= _MOST_LABELS
        panel.hlines(y, rows["lower"], rows["upper"], color=_OURS, alpha=1 if few else 0.4, lw=1)
        panel.plot(rows["mean"], y, "o", color=_OURS, markersize=4 if few else 1.5)
        panel.axvline(0, color=_GUIDE, linewidth=0.8, zorder=0)
        if few:
            panel.set_yticks(y, map(_plain, rows["group"]))
        panel.set_ylabel(_plain(group_name) + ("" if few else ", by rank"))
        effect = "intercept" if name == group_name else _plain(name)
        panel.set_xlabel(f"Effect on {effect}\nmean, {_interval(alpha)}")
    return figure


def diagnostics(fitted: Floats, residuals: Floats, ax: Any) -> Any:
    figure, (against_fit, against_normal) = _panels(2, ax, columns=2, size=(4, 3.4))
    dots = {"color": _OURS, "alpha": 0.6, "markersize": 5, "markeredgewidth": 0}
    dots["rasterized"] = len(fitted) > 10_000
    against_fit.plot(fitted, residuals, "o", **dots)
    against_fit.axhline(0, color=_GUIDE, linewidth=0.8)
    against_fit.set(xlabel="Fitted value", ylabel="Residual")
    normal = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    against_normal.plot(normal, np.sort(residuals), "o", **dots)
    against_normal.axline((0, residuals.mean()), slope=residuals.std(), color=_GUIDE, linewidth=0.8)
    against_normal.set(xlabel="Normal quantile", ylabel="Sorted residual")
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


def _prior_density(estimates: Estimates, row: int, x: Floats) -> Floats | None:
    derived = row - len(estimates.parameters)
    if derived < 0:
        return parameter_density(estimates.posterior, row, x)
    return ratio_density(estimates.posterior, estimates.functions[derived], x)


def _panels(
    count: int, ax: Any, columns: int, size: tuple[float, float], margin: float = 0.3
) -> tuple[Any, list[Any]]:
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise BMLMerError(f"This plot has {count} panels, but ax= holds {len(axes)} axes.")
        return axes[0].figure.figure, axes  # the whole figure, also of a subfigure
    columns = min(columns, count)
    rows = -(-count // columns)
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure = pyplot.figure(
        figsize=(size[0] * columns, size[1] * rows + margin), layout="constrained"
    )
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _interval(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}% credible interval"


def _plain(label: Any) -> str:
    """matplotlib would read the text between two dollar signs as mathematics."""
    text = ":".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("$", r"\$")
