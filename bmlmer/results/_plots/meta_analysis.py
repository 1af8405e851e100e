"""The forest plot and the funnel plot."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import percent
from .canvas import GUIDE, OURS, interval_name, legend_above, panels, plain, ratio_axis, show_zero
from .studies import POSTERIOR, REPORTED, Funnel

# In inches: one line of the forest plot. With more lines than that, it has no names or numbers.
_LINE, _MOST_LINES = 0.27, 150
# In square points: the areas of the least and the most precise study's markers.
_SMALLEST, _LARGEST = 6, 90


def forest(table: pd.DataFrame, name: str, log_base: float | None, alpha: float, ax: Any) -> Any:
    figure, (panel,) = panels(1, ax, 1, (8, _LINE * min(len(table), _MOST_LINES) + 1), 0.4)
    y, kinds = np.arange(len(table)), table["kind"].to_numpy()
    reported, shrunken = (_on_axis(table[x].to_numpy(), log_base) for x in (REPORTED, POSTERIOR))
    own, precision = kinds == "study", table["precision"].dropna().to_numpy()
    areas = np.maximum(_LARGEST * precision / precision.max(), _SMALLEST)
    panel.hlines(y[own] - 0.12, *reported[own, 1:].T, color="0.15", linewidth=1)
    panel.scatter(reported[own, 0], y[own] - 0.12, areas, "0.15", marker="s", label="as reported")
    panel.hlines(y[own] + 0.25, *shrunken[own, 1:].T, color=OURS, linewidth=1)
    panel.plot(shrunken[own, 0], y[own] + 0.25, "o", color=OURS, markersize=3, label="posterior")
    for k in np.flatnonzero(kinds == "mean"):
        panel.fill(shrunken[k, [1, 0, 2, 0]], k + np.array([0, 0.35, 0, -0.35]), color=OURS)
    panel.hlines(y[kinds == "new"], *shrunken[kinds == "new", 1:].T, color=OURS, linewidth=2.5)
    (ratio_axis if log_base else show_zero)(panel)
    panel.set(ylim=(len(table) - 0.4, -0.7), yticks=[])
    panel.set_xlabel(f"{plain(name)}\nposterior: mean, {interval_name(alpha)}")
    panel.spines[["left", "right", "top"]].set_visible(False)
    is_named = ~own | (len(table) <= _MOST_LINES)
    panel.set_yticks(y[is_named], [plain(x, 45) for x in table.index[is_named]])
    for label, kind in zip(panel.get_yticklabels(), kinds[is_named], strict=True):
        label.set(
            weight="bold" if kind == "heading" else "normal",
            style="normal" if kind in ("study", "heading") else "italic",
        )
    panel.tick_params(axis="y", length=0)
    cells = np.where(own[:, None], reported, shrunken)[is_named]
    _write_numbers(panel, y[is_named], cells, f"Estimate [{percent(alpha)}]")
    legend_above(figure, [panel], ax is None)
    return figure


def funnel(data: Funnel, name: str, log_base: float | None, alpha: float, ax: Any) -> Any:
    figure, (panel,) = panels(1, ax, 1, (6.0, 4.2))
    errors, z = np.linspace(0, 1.05 * data.errors.max(), 100), special.ndtri(1 - alpha / 2)
    centre, share = data.centre or 0.0, percent(alpha)

    def sides(sds: Floats) -> Floats:
        return _on_axis(centre + np.outer([-z, z], sds), log_base)

    label = f"{share} of studies, if all are alike"
    panel.fill_betweenx(errors, *sides(errors), color=GUIDE, alpha=0.25, linewidth=0, label=label)
    if data.between:
        lines = panel.plot(
            sides(np.sqrt(errors**2 + data.between)).T, errors, "--", color=OURS, lw=1
        )
        lines[0].set_label(f"{share}, with their heterogeneity")
    panel.axvline(_on_axis(np.array(centre), log_base), color=OURS, linewidth=1)
    panel.plot(_on_axis(data.estimates, log_base), data.errors, "o", color="0.15", markersize=4)
    if log_base:
        ratio_axis(panel)
    residual = ("Residual ratio of " if log_base else "Residual of ") * (data.centre is None)
    panel.set(xlabel=residual + plain(name), ylabel="Standard error", ylim=(errors[-1], 0))
    legend_above(figure, [panel], ax is None)
    return figure


def _on_axis(values: Floats, log_base: float | None) -> Floats:
    if not log_base:
        return values
    if np.nanmax(np.abs(values * log_base)) > 100:
        raise BMLMerError("These estimates are too large to be logs. Leave out scale='response'.")
    return np.exp(values * log_base)


def _write_numbers(panel: Any, y: Floats, cells: Floats, heading: str) -> None:
    """In a column at the right, with the decimals that the narrowest interval needs."""
    narrowest = np.nanmin(cells[:, 2] - cells[:, 1])
    decimals = int(np.clip(np.ceil(1 - np.log10(narrowest)), 0, 8))
    texts = [
        "" if np.isnan(row[0]) else "{0:z.{3}f} [{1:z.{3}f}, {2:z.{3}f}]".format(*row, decimals)
        for row in cells
    ]
    column = panel.secondary_yaxis("right")
    column.set_yticks([-0.7, *y], [heading + "\n", *(x.replace("-", "\u2212") for x in texts)])
    column.get_yticklabels()[0].set_weight("bold")
    column.tick_params(length=0, pad=8)
    column.spines["right"].set_visible(False)
