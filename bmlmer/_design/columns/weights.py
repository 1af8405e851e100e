"""The rows' weights: a row's residual variance is σ² over its weight."""

from typing import Any

import numpy as np

from ..._numerics.arrays import Floats
from ...errors import DataError
from .dtypes import refuse_extreme_sizes, to_numbers
from .rows import Selection
from .table import Column

#: The keys of the weights and of known errors among the columns. No formula's variable has them.
WEIGHTS, SE = "weights=", "se="


def named(column: Column, name: str) -> Column:
    """Give a column a name, so that a message can point to it."""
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


def read_errors(column: Column, may_be_zero: bool = False) -> Floats:
    name = column.name if isinstance(getattr(column, "name", None), str) else "se"
    errors = to_numbers(column, name)
    if errors.ndim > 1:
        raise DataError(f"se must be one column, but has {errors.shape[1]}.")
    if (is_wrong := errors < 0 if may_be_zero else errors <= 0).any():
        raise DataError(
            f"A standard error must be positive, but {np.count_nonzero(is_wrong):,} in {name!r} "
            f"are not, down to {errors.min():g}."
        )
    return errors


def set_weights_aside(selection: Selection) -> tuple[Selection, Floats | None, int]:
    """The rows of positive weight, their weights, and the number of the others."""
    if SE in selection.rows.columns:
        errors = read_errors(selection.rows.columns.pop(SE))
        refuse_extreme_sizes(np.array([[errors.min(), errors.max()]]), ["se"] * 2)
        return selection, errors**-2, 0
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
