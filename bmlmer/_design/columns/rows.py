"""The rows that are used. One goes if any column is missing there, before any term sees it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.arrays import Ints
from ...errors import DataError
from ...errors._wording import brief
from .dtypes import is_missing, unboxed
from .table import Column


class Rows(NamedTuple):
    """Complete columns in the caller's own types, and the caller's index for them."""

    columns: dict[str, Column]
    labels: pd.Index
    #: Columns that stay doubles even if the fitted ones were single: a mean is no value of theirs.
    precise: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return len(self.labels)

    def take(self, positions: Ints) -> "Rows":
        columns = {name: _take(column, positions) for name, column in self.columns.items()}
        return Rows(columns, self.labels[positions])


class Selection(NamedTuple):
    rows: Rows
    positions: Ints | slice  # in the table
    n_missing: int


def complete_rows(table: Rows, subset: Ints | None, missing: str) -> Selection:
    """Drop or refuse the rows with a missing value. The columns returned are our own copies."""
    if missing not in ("drop", "raise", "none"):
        raise DataError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    rows = table if subset is None else table.take(subset)
    gaps = {name: gap for name, x in rows.columns.items() if (gap := is_missing(x)).any()}
    if not gaps:
        columns = {name: unboxed(column.copy()) for name, column in rows.columns.items()}
        return Selection(
            Rows(columns, rows.labels.copy()), slice(None) if subset is None else subset, 0
        )
    if missing != "drop":
        counts = ", ".join(f"{np.count_nonzero(gap):,} in {name!r}" for name, gap in gaps.items())
        raise DataError(
            f"Values are missing: {brief(counts, 300)}. Pass missing='drop' to leave out those "
            "rows."
        )
    kept = np.flatnonzero(~np.logical_or.reduce(list(gaps.values())))
    columns, labels, _ = rows.take(kept)
    complete = Rows({name: unboxed(column) for name, column in columns.items()}, labels)
    return Selection(complete, kept if subset is None else subset[kept], rows.size - len(kept))


def refuse_no_rows(selection: Selection, table: Rows) -> None:
    if selection.rows.size:
        return
    if not selection.n_missing:
        raise DataError("The data have no rows.")
    worst = max(table.columns, key=lambda name: is_missing(table.columns[name]).sum())
    raise DataError(f"No rows are left: each has a missing value, most often in {worst!r}.")


def _take(column: Column, positions: Ints) -> Column:
    if isinstance(column, np.ndarray):
        return column[positions]
    return column.iloc[positions].reset_index(drop=True)
