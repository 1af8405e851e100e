"""Plots of the group effects and the residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._covariance.residuals.interface import SeriesIndex
from ..._numerics.arrays import Floats
from .canvas import GUIDE, OURS, interval_name, panels, plain, series_style

_MOST_LABELS, _MOST_LAGS = 40, 15
# Among more groups than that, so many at each end are named; more, if they lie this many sds out.
_LEAST_NAMED, _MOST_NAMED, _OUTLYING = 3, 8, 3.0


def caterpillar(table: pd.DataFrame, alpha: float, ax: Any) -> Any:
    effects = list(table.groupby(["factor", "effect"], sort=False))
    height = min(7, 1.5 + 0.2 * max(len(rows) for _, rows in effects))
    figure, axes = panels(len(effects), ax, columns=4, size=(4, height))
    orders: dict[str, np.ndarray] = {}
    for ((factor, name), rows), panel in zip(effects, axes, strict=True):
        order = orders.setdefault(factor, np.argsort(rows["mean"].to_numpy(), kind="stable"))
        rows, y, few = rows.iloc[order], np.arange(len(rows)), len(rows) <= _MOST_LABELS
        dense = {"color": OURS, "rasterized": len(rows) > 5000}
        panel.hlines(y, rows["lower"], rows["upper"], alpha=1 if few else 0.3, lw=1, **dense)
        panel.plot(rows["mean"], y, "o", markersize=4 if few else 1.5, **dense)
        panel.axvline(0, color=GUIDE, linewidth=0.8, zorder=0)
        if few:
            panel.set_yticks(y, map(plain, rows["group"]))
        else:
            _name_outliers(panel, rows)
        panel.set_ylabel(plain(factor) + ("" if few else ", by rank in its first panel"))
        effect = "intercept" if name == factor else plain(name)
        panel.set_xlabel(f"Effect on {effect}\nmean, {interval_name(alpha)}")
    return figure


def _name_outliers(panel: Any, rows: pd.DataFrame) -> None:
    """The names stand in a column on their own side, so that they cannot cover each other."""
    means = rows["mean"].to_numpy()
    low, high = panel.get_xlim()
    panel.set_xlim(low - (high - low) / 6, high + (high - low) / 6)
    for sign in -1, 1:
        scores = sign * (means - means.mean()) / (means.std() or 1)
        count = np.clip(np.count_nonzero(scores > _OUTLYING), _LEAST_NAMED, _MOST_NAMED)
        ranks = np.sort(np.argsort(-scores)[:count])
        heights, gap = 0.05 + 0.9 * ranks / len(rows), 0.035 * np.arange(count)
        heights = np.minimum(np.maximum.accumulate(heights - gap), 0.97 - gap[-1]) + gap
        for rank, height in zip(ranks, heights, strict=True):
            panel.annotate(
                plain(rows["group"].iloc[rank], 24),
                (means[rank], rank),
                (0.5 + 0.49 * sign, height),
                textcoords="axes fraction",
                horizontalalignment="left" if sign < 0 else "right",
                verticalalignment="center",
                fontsize="small",
                arrowprops={"arrowstyle": "-", "color": "0.2", "linewidth": 0.5},
            )


def diagnostics(
    fitted: Floats,
    residuals: Floats,
    name: str,
    effects: dict[str, Floats],
    series_index: SeriesIndex | None,
    ax: Any,
) -> Any:
    count = 2 if np.size(ax) == 2 else 2 + bool(effects) + bool(series_index)
    figure, axes = panels(count, ax, columns=2 if count == 4 else 3, size=(3.7, 3.4))
    dots = {"alpha": 0.6, "markersize": 5, "markeredgewidth": 0, "rasterized": len(fitted) > 10_000}
    axes[0].plot(fitted, residuals, "o", color=OURS, **dots)
    axes[0].axhline(0, color=GUIDE, linewidth=0.8)
    axes[0].set(xlabel="Fitted value", ylabel=name.capitalize())
    axes[1].plot(_normal_scores(len(residuals)), np.sort(residuals), "o", color=OURS, **dots)
    axes[1].axline((0, residuals.mean()), slope=residuals.std(), color=GUIDE, linewidth=0.8)
    axes[1].set(xlabel="Normal quantile", ylabel=f"Sorted {name}")
    if series_index and count > 2:
        dependence = _autocorrelation if series_index.places is None else _variogram
        dependence(axes[-1], residuals, series_index)
    for panel in axes[2 : 2 + bool(effects)]:
        lines = []
        for k, x in enumerate(effects.values()):
            style = series_style(k) | dots | {"linestyle": ""}
            lines += panel.plot(
                _normal_scores(len(x)), np.sort(x - x.mean()) / (x.std() or 1), **style
            )
        panel.axline((0, 0), slope=1, color=GUIDE, linewidth=0.8)
        panel.set(xlabel="Normal quantile", ylabel="Sorted group effect, standardised")
        panel.legend(lines, map(plain, effects), frameon=False, fontsize="small")
    return figure


def _autocorrelation(panel: Any, residuals: Floats, series_index: SeriesIndex) -> None:
    """Between the rows of a series that are so many rows apart, with the band that chance fills."""
    order = np.lexsort((series_index.times, series_index.series))
    values, series = residuals[order] / np.sqrt(np.mean(residuals**2)), series_index.series[order]
    lags = np.arange(1, min(np.bincount(series).max(), _MOST_LAGS + 1))
    products = [(values[k:] * values[:-k])[series[k:] == series[:-k]] for k in lags]
    heights, band = list(map(np.mean, products)), 1.96 / np.sqrt(list(map(len, products)))
    panel.bar(lags, 2 * band, 1, -band, color=GUIDE, alpha=0.25, label="95% if independent")
    panel.vlines(lags, 0, heights, color=OURS)
    panel.plot(lags, heights, "o", color=OURS, markersize=5)
    panel.axhline(0, color=GUIDE, linewidth=0.8)
    panel.set(
        xlabel="Lag, in rows of a series",
        ylabel="Autocorrelation",
        xticks=lags[:: 1 + len(lags) // 11],
    )
    panel.use_sticky_edges = False
    panel.margins(y=0.2)
    panel.legend(frameon=False, fontsize="small")


def _variogram(panel: Any, residuals: Floats, series_index: SeriesIndex) -> None:
    """Half the mean squared difference of the pairs in each tenth of the nearer distances."""
    assert series_index.places is not None
    order = np.argsort(series_index.series, kind="stable")
    fields = np.split(order, np.cumsum(np.bincount(series_index.series))[:-1])
    first, second = np.hstack([rows[np.array(np.triu_indices(len(rows), 1))] for rows in fields])
    distances = np.linalg.norm(series_index.places[first] - series_index.places[second], axis=1)
    halves = (residuals[first] - residuals[second]) ** 2 / 2
    edges = np.unique(np.quantile(distances, np.linspace(0.05, 0.5, 10)))
    bins = np.searchsorted(edges, distances)
    points = [
        (distances[bins == k].mean(), halves[bins == k].mean())
        for k in np.unique(bins[bins < len(edges)])
    ]
    panel.plot(*np.transpose(points), "o", color=OURS, markersize=5)
    panel.axhline(residuals.var(), color=GUIDE, linewidth=0.8, label="If independent")
    panel.set(
        xlabel="Distance",
        ylabel="Semivariance",
        ylim=(0, 1.3 * max(residuals.var(), *np.transpose(points)[1])),
    )
    panel.legend(frameon=False, fontsize="small")


def _normal_scores(count: int) -> Floats:
    return special.ndtri((np.arange(count) + 0.5) / count)
