"""The rows' weights: a row's residual variance is σ² over its weight."""

from typing import Any

import numpy as np

from .._arrays import Floats
from ..errors import DataError
from .dtypes import refuse_extreme_sizes, to_numbers
from .rows import Selection
from .table import Column

#: The weights' key among the columns, which no formula's variable can have.
WEIGHTS = "weights="


def named(column: Column, name: str) -> Column:
    """So that a message about it can name it."""
    return column.rename(name) if column.ndim == 1 else column


def read_weights(column: Column) -> Floats:
    name = column.name if isinstance(getattr(column, "name", None), str) else "weights"
    weights = to_numbers(column, name)
    if weights.ndim > 1:
        raise DataError(f"weights must be one column, but has {weights.shape[1]}.")
    if (weights < 0).any():
        raise DataError(
            f"weights cannot be negative, but {np.count_nonzero(weights < 0):,} in {name!r} are, "
            f"down to {weights.min():g}."
        )
    return weights


def set_weights_aside(selection: Selection) -> tuple[Selection, Floats | None, int]:
    """The rows of positive weight, their weights, and the number of the others."""
    if WEIGHTS not in selection.rows.columns:
        return selection, None, 0
    weights = read_weights(selection.rows.columns.pop(WEIGHTS))
    kept = np.flatnonzero(weights)
    if not len(kept):
        raise DataError("All weights are zero, so no rows are left.")
    refuse_extreme_sizes(weights[:, None], ["weights"])
    if len(kept) < len(weights):
        everything: Any = selection.positions
        positions = kept if isinstance(everything, slice) else everything[kept]
        selection = Selection(selection.rows.take(kept), positions, selection.n_missing)
    return selection, weights[kept], len(weights) - len(kept)
