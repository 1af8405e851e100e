"""The caller's table, whatever its kind, read one column at a time and by position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError

# A column is a Series on a plain range, or a matrix with a row for each row of the table.
Column = Any


class Table:
    def __init__(self, data: Any) -> None:
        self.index: pd.Index | None = None
        if isinstance(data, pd.Series):  # one row
            data = data.to_frame().T
        if isinstance(data, pd.DataFrame):
            self.names, self.index = data.columns.tolist(), data.index
        elif isinstance(data, Mapping):
            self.names = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            self.names = list(data.dtype.names)
        elif hasattr(data, "column_names"):  # pyarrow
            self.names = list(data.column_names)
        elif hasattr(data, "get_column"):  # polars
            self.names = list(data.columns)
        else:
            raise DataError(
                "The data must be a DataFrame, a dict of columns, or a polars or pyarrow table, "
                f"not {type(data).__name__}."
            )
        self._data = data

    def __getitem__(self, name: Any) -> Column:
        if self.names.count(name) > 1:
            raise DataError(f"The data have several columns called {name!r}. Rename all but one.")
        return self.align(self._data[name], f"Column {name!r}")

    def align(self, values: Any, what: str) -> Column:
        """Values that must have one entry for each row. The first to come set the rows."""
        column = as_column(values, what)
        own = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
        if self.index is None:
            self.index = pd.RangeIndex(len(column)) if own is None else own
        if len(column) != len(self.index):
            raise DataError(f"{what} has {len(column)} rows, but the data have {len(self.index)}.")
        if own is not None and not own.equals(self.index) and set(own) == set(self.index):
            raise DataError(
                f"{what} has the data's index in another order, so it is unclear which row is "
                "which. Reindex it, or pass its .to_numpy() to match by position."
            )
        return column

    def rows(self) -> pd.Index:
        if self.index is None and self.names:
            self[self.names[0]]
        return pd.RangeIndex(0) if self.index is None else self.index

    def positions(self, subset: Any) -> np.ndarray:
        """The rows chosen by a Boolean mask, or by labels of the index."""
        index = self.rows()
        if isinstance(subset, slice):
            return np.arange(len(index))[
                index.slice_indexer(subset.start, subset.stop, subset.step)
            ]
        chosen = as_column(subset, "subset")
        if pd.api.types.infer_dtype(chosen) == "boolean":
            mask = self.align(subset, "subset").to_numpy(dtype=object, na_value=False)
            return np.flatnonzero(mask)
        if not (known := chosen.isin(index)).all():
            raise DataError(
                f"subset must be a Boolean mask or labels of the index; {chosen[~known].iloc[0]!r} "
                "is neither."
            )
        return index.get_indexer_for(chosen.drop_duplicates().tolist())


def as_column(values: Any, what: str) -> Column:
    library = type(values).__module__.split(".")[0]
    if library == "pyarrow":
        values = values.to_pandas(integer_object_nulls=True)
    elif library == "polars" and hasattr(values, "dtype"):
        values = _from_polars(values)
    elif library == "polars":
        values = values.to_numpy()
    if isinstance(values, pd.Series):
        is_plain = isinstance(values.index, pd.RangeIndex) and values.index.equals(
            pd.RangeIndex(len(values))
        )
        return values if is_plain else values.reset_index(drop=True)
    if not pd.api.types.is_list_like(values):
        values = [values]
    if isinstance(values, list) and values and isinstance(values[0], list | np.ndarray):
        values = pd.DataFrame(values)
    try:
        if getattr(values, "ndim", 1) == 2 and values.shape[1] != 1:
            return (
                np.ma.filled(values.astype(float), np.nan)
                if np.ma.isMA(values)
                else np.asarray(values)
            )
        if isinstance(values, pd.DataFrame):
            return values.iloc[:, 0].reset_index(drop=True)
        if isinstance(values, np.ndarray) and values.ndim == 2:
            values = values.ravel() if np.ma.isMA(values) else np.asarray(values).ravel()
        column = pd.Series(values, copy=False)
        # A None among whole numbers must not turn the level 2 into 2.0.
        has_none = isinstance(values, list) and column.dtype == float and column.hasnans
        return pd.Series(values, dtype=object) if has_none else column
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} is not a column of values: {error}") from error


def _from_polars(values: Any) -> Any:
    if values.dtype.is_numeric() and not values.null_count():
        return values.to_numpy()
    if type(values.dtype).__name__ == "Enum":
        return pd.Categorical(values.to_list(), categories=values.dtype.categories.to_list())
    return pd.Series(values.to_list(), dtype=object)
