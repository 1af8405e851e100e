"""Plots of means, slopes, contrasts and derived quantities."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors._wording import label_text
from .._questions.layout import Layout
from .canvas import (
    FRAME,
    GUIDE,
    OURS,
    ROW,
    interval_name,
    intervals,
    label_levels,
    panels,
    plain,
    ratio_axis,
    series_style,
    show_zero,
)
from .curve import Curve
from .data import BESIDE, dodge, draw_curve

# More means than this stand in rows, or along a number make a curve. Of contrasts, fewer do.
_FEW_MEANS, _FEW_CONTRASTS = 12, 4


def plot(table: pd.DataFrame, layout: Layout, alpha: float, simultaneous: bool, ax: Any) -> Any:
    table, name = table[["median", "lower", "upper"]], interval_name(alpha, simultaneous)
    if not layout.is_contrast:
        along = table.index.unique(-1)
        is_curve = along.dtype.kind in "if" and len(along) > _FEW_MEANS and not layout.has_groups
        is_long = len(along) > _FEW_MEANS and layout.has_groups
        return (
            _in_rows(table, layout, name, ax)
            if is_long
            else _along(table, layout, name, is_curve, ax)
        )
    names = list(table.index.names)
    for k in reversed(range(layout.n_by)):
        few = _FEW_CONTRASTS if names[k] in layout.covariates else _FEW_MEANS
        if (along := table.index.unique(k)).dtype.kind in "if" and len(along) > few:
            # Each contrast's rows come together, with that number last.
            table = table.reorder_levels([*range(k), *range(k + 1, len(names)), k])
            order = np.argsort(pd.factorize(table.index.droplevel(-1))[0], kind="stable")
            return _along(table.iloc[order], layout, name, True, ax)
    return _in_rows(table, layout, name, ax)


def _in_rows(table: pd.DataFrame, layout: Layout, interval: str, ax: Any) -> Any:
    figure, (panel,) = panels(1, ax, 1, (6.5, min(ROW * len(table), 30) + FRAME), 0.5)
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
    intervals(panel, table, 0, color=OURS, marker="o")
    if layout.is_contrast:
        (ratio_axis if layout.undo else show_zero)(panel)
    else:
        panel.set_ylabel(plain(table.index.name or ""))
    panel.set_xlabel(f"{plain(layout.quantity)}\nmedian, {interval}")
    return figure


def _along(table: pd.DataFrame, layout: Layout, interval: str, is_curve: bool, ax: Any) -> Any:
    """The last level of the index runs along the axis, and the others make the colours."""
    figure, (panel,) = panels(1, ax, 1, (6.0, 4.0))
    along, lines = table.index.get_level_values(-1).unique(), []
    x = along.to_numpy() if is_curve else np.arange(len(along))
    bands = table.to_numpy().reshape(-1, len(along), 3)[:, np.argsort(x)]
    for k, band in enumerate(bands):
        shift, curve = 0 if is_curve else dodge(k, len(bands)), Curve(None, np.sort(x), *band.T)
        lines.append(draw_curve(panel, curve, shift, series_style(k), not is_curve, True))
    if not is_curve:
        label_levels(panel, along, 60)
        panel.set_xlim(-0.5, len(along) - 0.5)
    if layout.is_contrast and layout.undo:
        ratio_axis(panel, "y")
    elif layout.is_contrast:
        panel.axhline(0, color=GUIDE, linewidth=0.8, zorder=0)
    if table.index.nlevels > 1:
        outer = table.index.droplevel(-1)[:: len(along)]
        panel.legend(
            lines, [plain(x, 28) for x in outer], title=plain(tuple(outer.names)), **BESIDE
        )
    panel.set(xlabel=plain(along.name or ""), ylabel=plain(layout.quantity))
    panel.set_title(f"Median and {interval}", loc="left", fontsize="small")
    return figure
