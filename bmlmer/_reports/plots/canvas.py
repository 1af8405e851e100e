"""What the plots share. Each draws on the axes that it is given, or on new ones."""

from typing import Any

import numpy as np

from ..._messages import brief, label_text
from ...errors import BMLMerError
from ..export import import_extra

OURS, OTHER, GUIDE = "C0", "C1", "0.55"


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
    return f"{100 * (1 - alpha):.10g}% {'simultaneous ' * simultaneous}credible interval"


def plain(label: Any, most: int = 60) -> str:
    """matplotlib would read the text between two dollar signs as mathematics."""
    return brief(label_text(label), most).replace("$", r"\$")
