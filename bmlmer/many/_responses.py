"""The responses, read a few columns at a time so that a file on disk is never read whole."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._design.columns.dtypes import is_missing, plain, to_numbers
from .._design.columns.table import Table, as_column, column_names
from .._design.formula.column_names import unknown_name
from .._numerics.arrays import Floats, Ints
from ..errors import DataError
from ..errors._wording import show


class Block(NamedTuple):
    values: Floats  # (responses, rows), with NaN for a gap
    failures: dict[int, str]  # by position in the block


class Responses:
    def __init__(self, responses: Any, data: Table) -> None:
        if isinstance(responses, str):
            responses = [responses]
        if isinstance(responses, pd.Series) and responses.dtype.kind in "biuf":
            responses = responses.to_frame()
        responses = shallow_copy(responses)
        self._source, self._table = responses, None
        if isinstance(responses, list | tuple) or getattr(responses, "ndim", None) == 1:
            self._table, self.names = data, _among(list(responses), data)
        elif (own := column_names(responses)) is not None:
            self._table, self.names = Table(responses), pd.Index(own)
            labelled = [x for x in getattr(responses, "values", tuple)() if hasattr(x, "iloc")]
            _check_rows(data, labelled[0] if labelled else np.zeros(len(self._table.rows())))
        elif isinstance(responses, pd.DataFrame):
            self.names = responses.columns.copy()
            _check_rows(data, pd.Series(0, responses.index))
        elif getattr(responses, "ndim", None) == 2:
            self.names = pd.RangeIndex(responses.shape[1])
            _check_rows(data, np.zeros(responses.shape[0]))
        else:
            raise DataError("responses must list columns of the data, or be a table or a matrix.")
        if not len(self.names):
            raise DataError("There are no responses.")
        if not self.names.is_unique:
            raise DataError(
                f"The response {show(self.names[self.names.duplicated()])} is repeated."
            )

    def read(self, part: slice, rows: Ints | slice) -> Block:
        """Read the responses in those of the data's rows that the design uses."""
        numeric = self._numeric(part)
        if numeric is not None:
            return Block(np.ascontiguousarray(numeric[rows].T, dtype=float), {})
        columns = [self._column(k) for k in range(len(self.names))[part]]
        block = Block(np.full((len(columns), len(columns[0].iloc[rows])), np.nan), {})
        for k, (name, column) in enumerate(zip(self.names[part], columns, strict=True)):
            column = column.iloc[rows].reset_index(drop=True)
            try:
                present = ~is_missing(column)
                block.values[k, present] = (
                    to_numbers(plain(column[present]), str(name)) if present.any() else []
                )
            except DataError as error:
                block.failures[k] = str(error)
        return block

    def _numeric(self, part: slice) -> Any:
        """These columns at once, if they are plain numbers."""
        if self._table:
            frame = self._table.frame(self.names[part])
        elif isinstance(self._source, pd.DataFrame):
            frame = self._source.iloc[:, part]
        else:
            matrix = self._source[:, part]
            matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
            matrix = (
                np.ma.filled(matrix.astype(float), np.nan)
                if np.ma.isMA(matrix)
                else np.asarray(matrix)
            )
            return matrix if matrix.dtype.kind in "biuf" else None
        if frame is None or not all(
            isinstance(x, np.dtype) and x.kind in "biuf" for x in set(frame.dtypes)
        ):
            return None
        return frame.to_numpy(dtype=float)

    def _column(self, k: int) -> pd.Series:
        if self._table:
            column = self._table[self.names[k]]
        else:
            column = as_column(getattr(self._source, "iloc", self._source)[:, k], "responses")
        if column.ndim > 1:
            raise DataError(f"The response {self.names[k]!r} has several columns, not one.")
        return column


def shallow_copy(table: Any) -> Any:
    """Copy a table, so that columns which the caller later adds, drops or renames do not count."""
    if isinstance(table, pd.DataFrame):
        return table.copy(deep=False)
    return dict(table) if isinstance(table, dict) else table


def _among(names: list[Any], data: Table) -> pd.Index:
    known = set(data.names)
    for name in names:
        if not pd.api.types.is_hashable(name) or name not in known:
            raise unknown_name(str(name), data.names)
    return pd.Index(names, tupleize_cols=False)


def _check_rows(data: Table, column: Any) -> None:
    """Check that the responses have the data's rows, and no other labels."""
    data.rows()
    data.align(column, "responses")
