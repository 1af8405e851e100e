"""What the plots share. Each draws on the axes that it is given, or on new ones."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import brief, label_text, percent
from .._arviz import import_extra

OURS, OTHER, GUIDE = "C0", "C1", "0.55"
#: In inches: a row of intervals, and what a panel needs besides its rows.
ROW, FRAME = 0.32, 0.55
# Of more rows than this, only some are named.
_MOST_ROWS = 150
_QUOTED_NAME = re.compile(r"""\bQ\((["'])(.+?)\1\)|`([^`]+)`""")


def panels(
    count: int, ax: Any, columns: int, size: tuple[float, float], margin: float = 0.3, **grid: Any
) -> tuple[Any, list[Any]]:
    """`size` is that of one panel, in inches."""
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
    cells = figure.add_gridspec(rows, columns, **grid)
    return figure, [figure.add_subplot(cells[k]) for k in range(count)]


def interval_name(alpha: float, simultaneous: bool = False) -> str:
    return f"{percent(alpha)} {'simultaneous ' * simultaneous}credible interval"


def plain(label: Any, most: int = 60) -> str:
    """Strip a formula's quoting, and escape dollars, between which matplotlib sees mathematics."""
    text = _QUOTED_NAME.sub(lambda found: found[2] or found[3], label_text(label))
    return brief(text, most).replace("$", r"\$")


def series_style(k: int) -> dict[str, Any]:
    """The k-th of several series differs in its marker and its dashes too, for print in grey."""
    dashes = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))]
    return {"color": f"C{k % 10}", "marker": "os^DvPX<>p"[k % 10], "linestyle": dashes[k % 5]}


def label_levels(panel: Any, levels: Any, room: int = 70) -> None:
    """Label the x axis, in room for about so many letters: slanted if need be, or thinned."""
    texts, step = [plain(level, 30) for level in levels], -(-len(levels) * 2 // room)
    is_crowded = len(texts) * (max(map(len, texts)) + 1) > room
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    panel.set_xticks(range(0, len(texts), step), texts[::step], **slant)


def legend_above(figure: Any, axes: list[Any], is_ours: bool, columns: int = 3) -> None:
    """One for all the panels. In the caller's own figure it stays inside the last."""
    entries = {
        name: handle
        for panel in axes
        for handle, name in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if is_ours:
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False
        )
    else:
        axes[-1].legend(entries.values(), entries, frameon=False, fontsize="small")


def intervals(panel: Any, table: pd.DataFrame, offset: float, **style: Any) -> None:
    """A row for each of the table's, whose columns are a centre and two limits."""
    y, (centre, lower, upper) = np.arange(len(table)) + offset, table.to_numpy().T
    if (known := np.isfinite(upper - lower)).any():  # MixedLM has none for the residual variance
        panel.hlines(y[known], lower[known], upper[known], color=style["color"])
    panel.plot(centre, y, linestyle="", markersize=5, **style)
    step = -(-len(table) // _MOST_ROWS)
    panel.set_yticks(range(0, len(table), step), [plain(x, 45) for x in table.index[::step]])
    panel.set_ylim(len(table) - 0.5, -0.5)


def name_points(panel: Any, x: Floats, y: Floats, labels: list[Any]) -> None:
    """The names stand in a column beside the panel's data, so that they cannot cover each other."""
    low, high = panel.get_xlim()
    panel.set_xlim(
        low, high + (high - low) * min(0.6, 0.08 + 0.03 * max(len(plain(x, 24)) for x in labels))
    )
    for rank, k in enumerate(np.argsort(y)):
        panel.annotate(
            plain(labels[k], 24),
            (x[k], y[k]),
            (0.98, 0.06 + 0.88 * (rank + 0.5) / len(labels)),
            textcoords="axes fraction",
            horizontalalignment="right",
            verticalalignment="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": GUIDE, "linewidth": 0.5},
        )


def show_zero(panel: Any) -> None:
    panel.axvline(0, color=GUIDE, linewidth=0.8, zorder=0)
    panel.update_datalim([(0, 0)])
    panel.autoscale_view(scaley=False)


def ratio_axis(panel: Any, axis: str = "x") -> None:
    """Make an axis logarithmic, with a line at one and plain numbers for its ticks."""
    (panel.axvline if axis == "x" else panel.axhline)(1, color=GUIDE, linewidth=0.8, zorder=0)
    own = getattr(panel, f"{axis}axis")
    ticks = own.get_ticklocs()
    panel.set(**{f"{axis}scale": "log"})
    low, high = own.get_view_interval()
    if high > 6 * low:  # then even steps would crowd at one end
        ticks = np.outer(own.get_ticklocs(), [1, 2, 5] if high < 400 * low else 1).ravel()
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    own.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    panel.minorticks_off()
