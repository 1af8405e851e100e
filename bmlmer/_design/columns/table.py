"""The caller's table, whatever its kind, read one column at a time and by position."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataError
from ...errors._wording import show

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
            data = _with_scalars_repeated(data)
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
        if name in self._repeated:
            raise DataError(f"The data have several columns called {name!r}. Rename all but one.")
        values = self._data[name]
        if isinstance(values, _Scalar):
            values = [values.value] * len(self.rows())
        return self.align(values, f"Column {name!r}")

    @cached_property
    def _repeated(self) -> set[Any]:
        return {name for name, count in Counter(self.names).items() if count > 1}

    def are_names(self, given: Any) -> bool:
        """Whether this is a list of columns, and not a value for each row."""
        is_short = isinstance(given, list | tuple) and 0 < len(given) != len(self.rows())
        return is_short and all(isinstance(name, str) and name in self.names for name in given)

    def frame(self, names: Any) -> pd.DataFrame | None:
        """Many columns at once, where the table is pandas' and their names are unambiguous."""
        is_simple = isinstance(self._data, pd.DataFrame) and self._data.columns.is_unique
        return self._data.loc[:, list(names)] if is_simple else None

    def align(self, values: Any, what: str) -> Column:
        """Values that must have one entry for each row. The first to come set the rows."""
        column = as_column(values, what)
        own = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
        if self.index is None:
            self.index = pd.RangeIndex(len(column)) if own is None else own
        if len(column) != len(self.index):
            raise DataError(f"{what} has {len(column)} rows, but the data have {len(self.index)}.")
        if own is not None and not own.equals(self.index):
            _refuse_other_labels(own, self.index, what)
        return column

    def rows(self) -> pd.Index:
        if self.index is None and self.names:
            columns = (name for name in self.names if not isinstance(self._data[name], _Scalar))
            self[next(columns)]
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


def _refuse_other_labels(own: pd.Index, index: pd.Index, what: str) -> None:
    """Rows go by position only where one side has no labels, and none could be taken for one."""
    labels, known = set(own), set(index)
    if labels == known:
        problem = "has the data's index in another order"
    elif labels & known or not any(x.equals(pd.RangeIndex(len(x))) for x in (own, index)):
        strangers = [label for label in own if label not in known]
        problem = f"has other labels than the data's index, such as {show(strangers or own, 3)}"
    else:
        return
    raise DataError(
        f"{what} {problem}, so it is unclear which row is which. Reindex it, or pass its "
        ".to_numpy() to match by position."
    )


class _Scalar(NamedTuple):
    """One value for every row, as in a dict that is given to pandas.DataFrame."""

    value: Any


def _with_scalars_repeated(data: Mapping[Any, Any]) -> Mapping[Any, Any]:
    if not isinstance(data, dict):  # it may read its columns only when they are asked for
        return data
    scalars = [name for name, values in data.items() if not pd.api.types.is_list_like(values)]
    if len(scalars) == len(data):
        return data
    return data | {name: _Scalar(data[name]) for name in scalars}


def as_column(values: Any, what: str) -> Column:
    library = type(values).__module__.split(".")[0]
    try:
        if library == "pyarrow":
            values = values.to_pandas(integer_object_nulls=True)
        elif library == "polars":
            values = _from_polars(values) if hasattr(values, "dtype") else values.to_numpy()
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if isinstance(values, pd.Series):
            return _by_position(_from_arrow_dictionary(values))
        return _from_array(values if pd.api.types.is_list_like(values) else [values])
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} is not a column of values: {error}") from error


def column_names(values: Any) -> list[Any] | None:
    """Of a table that is not pandas'; None for anything without names."""
    try:
        return None if isinstance(values, pd.Series | pd.DataFrame) else Table(values).names
    except DataError:
        return None


def _by_position(values: pd.Series) -> pd.Series:
    index = values.index
    is_plain = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return values if is_plain else values.reset_index(drop=True)


def _from_array(values: Any) -> Column:
    if isinstance(values, list) and values and isinstance(values[0], list | np.ndarray):
        values = pd.DataFrame(values)
    if getattr(values, "ndim", 1) == 2 and values.shape[1] != 1:
        is_masked = np.ma.isMA(values)
        return np.ma.filled(values.astype(float), np.nan) if is_masked else np.asarray(values)
    if getattr(values, "ndim", 1) == 2:
        values = values.ravel() if np.ma.isMA(values) else np.asarray(values).ravel()
    if np.ma.isMA(values) and values.dtype.kind in "iu":
        values = values.tolist()
    column = pd.Series(values, copy=False)
    # A None or a float among whole numbers must not turn 2 into 2.0, nor round long ids.
    is_widened = isinstance(values, list | tuple) and column.dtype == float
    if is_widened and not (column.abs() < 2**53).all():
        return pd.Series(values, dtype=object)
    return column


def _from_arrow_dictionary(values: pd.Series) -> pd.Series:
    if hasattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered"):
        return values.array.__arrow_array__().to_pandas()
    return values


def _from_polars(values: Any) -> Any:
    dtype, kind = values.dtype, type(values.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(values.to_list(), dtype.categories.to_list(), ordered=True)
    # Python's own times end at the microsecond.
    if kind == "Datetime" and dtype.time_zone:
        return pd.Series(values.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if kind == "Time" and (values.dt.nanosecond() % 1000).sum():
        return pd.to_timedelta(values.to_physical().to_list())
    is_whole = dtype.is_integer() and "128" not in kind and not values.null_count()
    if is_whole or dtype.is_float() or kind in ("Datetime", "Duration"):
        return values.to_numpy()
    return pd.Series(values.to_list(), dtype=object)
