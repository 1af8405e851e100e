"""Plots that check a fit: against its simulations, its left-out predictions and other priors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._numerics.arrays import Floats, Ints
from ...errors import BMLMerError
from .canvas import (
    FRAME,
    GUIDE,
    OURS,
    ROW,
    interval_name,
    intervals,
    legend_above,
    name_points,
    panels,
    plain,
)

_MOST_PANELS, _N_NAMED = 30, 5
# A density is drawn through this many points.
_BINS = 256


def predictive(
    observed: Floats, simulated: Floats, codes: Ints, titles: list[str], response: str, ax: Any
) -> Any:
    if len(titles) > _MOST_PANELS:
        raise BMLMerError(f"by has {len(titles):,} levels, and a plot has room for {_MOST_PANELS}.")
    size = (6.0, 3.8) if len(titles) == 1 else (3.3, 2.4) if len(titles) < 7 else (2.2, 1.7)
    figure, axes = panels(len(titles), ax, 3 if len(titles) < 7 else 5, size, 0.4)
    for k, (panel, title) in enumerate(zip(axes, titles, strict=True)):
        if len(own := np.column_stack([observed[codes == k], simulated[codes == k]])):
            x, densities = _densities(own)
            faint = {"color": OURS, "alpha": 0.25, "linewidth": 0.7}
            panel.plot(x, densities[1:].T, **faint)[0].set_label("simulated")
            panel.plot(x, densities[0], color="black", linewidth=2, label="observed")
        panel.set(xlabel=plain(response, 40), yticks=[], ylim=(0, None))
        panel.set_title(plain(title, 28), loc="left", fontsize="small")
        panel.locator_params(axis="x", nbins=4)
    legend_above(figure, axes, ax is None)
    return figure


def _densities(columns: Floats) -> tuple[Floats, Floats]:
    """All with one bandwidth, by Silverman's rule, so that only the data can make them differ."""
    from scipy.ndimage import gaussian_filter1d

    spread = min(columns.std(), np.ptp(np.quantile(columns, [0.25, 0.75])) / 1.34)
    width, (low, high) = 0.9 * spread * len(columns) ** -0.2, np.quantile(columns, [0.002, 0.998])
    ends = min(low, columns[:, 0].min()) - 2 * width, max(high, columns[:, 0].max()) + 2 * width
    edges, step = np.linspace(*ends, _BINS + 1, retstep=True)
    counts = np.array([np.histogram(column, edges)[0] for column in columns.T])
    return edges[1:] - step / 2, gaussian_filter1d(
        counts / step / len(columns), width / step, mode="constant"
    )


def rows_left_out(table: pd.DataFrame, response: str, ax: Any) -> Any:
    figure, (left, right) = panels(2, ax, 2, (4.4, 3.7))
    table = table.dropna()
    pit, n = np.sort(table["pit"]), len(table)
    ranks = np.unique(np.linspace(0, n - 1, 500).astype(int))
    expected = (ranks + 1) / (n + 1)
    low, high = (special.betaincinv(ranks + 1, n - ranks, x) - expected for x in (0.025, 0.975))
    left.fill_between(
        expected, low, high, color=GUIDE, alpha=0.25, linewidth=0, label="95% if calibrated"
    )
    left.plot(expected, pit[ranks] - expected, color=OURS)
    left.axhline(0, color=GUIDE, linewidth=0.8)
    left.set(xlabel="Uniform quantile", ylabel="Sorted PIT, less that quantile")
    left.set_title("Calibration", loc="left", fontsize="medium")
    left.legend(frameon=False, fontsize="small")
    right.axline((table["mean"].mean(),) * 2, slope=1, color=GUIDE, linewidth=0.8)
    right.set(xlabel="Predicted from the other rows", ylabel=plain(response, 40))
    _worst(right, table["mean"], table["observed"], table["elpd"].to_numpy())
    return figure


def groups_left_out(elpd: pd.Series, sizes: Ints, by: str, ax: Any) -> Any:
    figure, (panel,) = panels(1, ax, 1, (6.0, 3.8))
    per_row = (elpd / sizes).dropna().sort_values()
    panel.axhline(per_row.median(), color=GUIDE, linewidth=0.8)
    panel.set(
        xlabel=f"{plain(by, 40)}, by rank", ylabel="Log density for each row, given the others"
    )
    panel.locator_params(axis="x", integer=True)
    _worst(panel, pd.Series(np.arange(len(per_row)) + 1), per_row, per_row.to_numpy())
    return figure


def _worst(panel: Any, x: pd.Series, y: pd.Series, scores: Floats) -> None:
    dots = {"alpha": 0.6, "markersize": 5, "markeredgewidth": 0, "rasterized": len(x) > 10_000}
    panel.plot(x, y, "o", color=OURS, **dots)
    panel.set_title("Predicted worst", loc="left", fontsize="medium")
    if len(worst := np.argsort(scores)[: min(_N_NAMED, -(-len(scores) // 3))]):
        name_points(panel, x.to_numpy()[worst], y.to_numpy()[worst], y.index[worst].tolist())


def sensitivity(table: pd.DataFrame, names: list[str], alpha: float, ax: Any) -> Any:
    count = len(table.index.unique("prior"))
    figure, axes = panels(len(names), ax, 3, (3.4, ROW * count + FRAME), 0.4)
    for k, (name, panel) in enumerate(zip(names, axes, strict=True)):
        own = table[table.index.droplevel("prior").isin([name])]
        own = own.set_axis(own.index.get_level_values("prior"))
        label = f"median, {interval_name(alpha)}"
        intervals(panel, own[["median", "lower", "upper"]], 0, color=OURS, marker="o", label=label)
        panel.axvline(own["median"].iloc[0], color=GUIDE, linewidth=0.8, zorder=0)
        panel.set_title(plain(name, 36), loc="left", fontsize="medium")
        panel.tick_params(labelleft=ax is not None or k % 3 == 0)
        panel.locator_params(axis="x", nbins=4)
    legend_above(figure, axes, ax is None)
    return figure
