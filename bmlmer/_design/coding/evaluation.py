"""A predictor's code on some rows: what it is given, and how its value is matched to the rows."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.arrays import Ints
from ...errors import BMLMerError, DataError, FormulaError
from ...errors._wording import quoted, show
from ..columns import suspect_text
from ..columns.dtypes import as_labels, encode, find, is_missing, is_numeric, plain, to_numbers
from ..columns.rows import Rows
from ..columns.table import Column, as_column
from ..formula.column_names import Names, is_name
from ..formula.patsy_bridge import Declared
from .expression import Expression

# A sample of the fitted rows that is this small has another mean, range and order than all have.
_FEW_ROWS = 7
_NO_ROWS = pd.RangeIndex(0)


class Value(NamedTuple):
    column: Column
    declared: Declared | None = None  # by C()
    is_rounded: bool = False  # integers that overflow were replaced by floats


class Interpreter:
    """The first rows that it is given are the fitted ones."""

    def __init__(self, code: str, names: Names, namespace: Mapping[str, Any]) -> None:
        self.code, self._names = code, names
        self._expression = Expression(code, names.source, namespace)
        self._fitted = Rows({}, _NO_ROWS)
        self._fitted_value: Column | None = None  # kept unless the code is plainly row-wise

    @property
    def doubts(self) -> list[str]:
        return self._expression.doubts

    @property
    def is_fixed(self) -> bool:
        """Whether a row's value is plainly the same whichever rows were fitted."""
        return self._fitted_value is None and not self._expression.has_learnt

    def learn(self, rows: Rows) -> Value:
        value = self._evaluate(rows, learn=True)
        if not is_name(self.code):
            self._fitted = self._own(rows)
            if not self._expression.is_row_wise(self._fitted.columns):
                self._fitted_value = value.column.copy()
        return value

    def apply(self, rows: Rows) -> Value:
        return self._evaluate(self._as_fitted(rows))

    def has_changed(self) -> bool:
        """Whether the fitted rows now get other values, as when a function was redefined."""
        return self._fitted_value is not None and not self._gives(self._fitted, self._fitted_value)

    def depends_on_other_rows(self, rows: Rows) -> bool:
        if self._fitted_value is None:
            return False
        if self._depends_among_fitted_rows:
            return True
        try:
            rows = self._as_fitted(rows._replace(precise=()))
            values = _join(self._fitted_value, self._evaluate(rows).column)
            columns = {k: _join(x, rows.columns[k]) for k, x in self._fitted.columns.items()}
        except (BMLMerError, ValueError):  # `apply` will say what is wrong with these rows
            return False
        return not self._gives(Rows(columns, pd.RangeIndex(len(values))), values)

    @cached_property
    def _depends_among_fitted_rows(self) -> bool:
        value, size = self._fitted_value, self._fitted.size
        samples: list[Ints] = [np.arange(size)[:: max(1, size // _FEW_ROWS)][:0:-1]]
        if is_numeric(value):  # a cap at a quantile, say, shows only in the extremes
            order = np.argsort(np.asarray(value, dtype=float).reshape(size, -1)[:, 0])
            samples += [order[:2], order[-2:]]
        whole = Rows({"": value}, self._fitted.labels)
        return not all(
            self._gives(self._fitted.take(at), whole.take(at).columns[""]) for at in samples
        )

    def _gives(self, rows: Rows, expected: Column) -> bool:
        try:
            column = self._evaluate(rows).column
        except BMLMerError:
            return False
        if column.shape != expected.shape:
            return False
        if isinstance(column, np.ndarray) or "f" in (column.dtype.kind, expected.dtype.kind):
            ours, theirs = (np.asarray(each, dtype=float) for each in (column, expected))
            return bool((np.abs(ours - theirs) <= 1e-9 * np.abs(theirs).max(axis=0)).all())
        return bool((column.to_numpy(dtype=object) == expected.to_numpy(dtype=object)).all())

    def _own(self, rows: Rows) -> Rows:
        names = (name for name in self._names.values if name in rows.columns)
        return Rows({name: rows.columns[name] for name in names}, rows.labels)

    def _as_fitted(self, rows: Rows) -> Rows:
        """New rows in the fitted types, since o.cat.codes and dose > 0.1 depend on the type."""
        columns, labels, _ = self._own(rows)
        for name, fitted in self._fitted.columns.items():
            only_labels = self._names.column and isinstance(fitted.dtype, pd.CategoricalDtype)
            is_precise = name in rows.precise and fitted.dtype.kind == "f"
            if is_precise and isinstance(columns[name], pd.Series):
                columns[name] = columns[name].astype(float)
            elif isinstance(columns[name], pd.Series) and not only_labels:
                columns[name] = _recast(columns[name], fitted.dtype, name)
        return Rows(columns, labels)

    def _evaluate(self, rows: Rows, learn: bool = False) -> Value:
        if is_name(self.code):
            return Value(rows.columns[self.code])
        value, is_rounded = self._run(rows, learn)
        declared = value if isinstance(value, Declared) else None
        value = declared.values if declared else value
        if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(rows.labels):
            value = self._aligned(value, rows)
        column = as_column(value, quoted(self.code))
        if len(column) != rows.size:
            raise FormulaError(
                f"{quoted(self.code)} gives {len(column):,} values for {rows.size:,} rows."
            )
        if (gaps := is_missing(column)).any():
            for name, given in self._own(rows).columns.items():
                if given.dtype.kind == "f":  # one infinite value can spoil every row
                    to_numbers(given, name)
            raise DataError(
                f"{quoted(self.code)} is NaN or missing in {np.count_nonzero(gaps):,} rows whose "
                "own values are there, as from the log of a negative number. Correct or remove "
                "those rows, or make it a column of the data, where such rows are dropped."
            )
        return Value(column, declared, is_rounded)

    def _run(self, rows: Rows, learn: bool = False) -> tuple[Any, bool]:
        columns = self._own(rows).columns
        # Copies, so that a function which works in place cannot change them for the next term.
        inputs = {name: column.copy() for name, column in columns.items()}
        for column in inputs.values():
            if isinstance(column, pd.Series):
                column.index = rows.labels
        try:
            return self._expression(inputs, learn)
        except FormulaError:
            for name, column in columns.items():
                if not is_numeric(column) and column.dtype.kind == "O":
                    suspect_text.refuse_numbers_as_text(encode(column, name)[1], name)
            raise

    def _aligned(self, value: Any, rows: Rows) -> Any:
        """A value under another index goes by its labels, unless the code numbered it afresh."""
        if len(value) == rows.size:
            # Labels that no caller has show whether the value's index owes anything to ours.
            unlike = rows._replace(labels=pd.RangeIndex(-2 * rows.size, -rows.size))
            try:
                if self._run(unlike)[0].index.equals(value.index):
                    return value
            except FormulaError:
                pass
        if value.index.is_unique and rows.labels.is_unique and rows.labels.isin(value.index).all():
            return value.reindex(rows.labels)
        raise FormulaError(
            f"{quoted(self.code)} gives {len(value):,} values for {rows.size:,} rows, under an "
            "index that does not say which is which. Make it a column of the data."
        )


def _recast(column: pd.Series, dtype: Any, name: str) -> pd.Series:
    if isinstance(dtype, pd.CategoricalDtype):
        codes, levels = encode(column, name)
        positions = find(levels, dtype.categories)
        if (positions >= 0).all():
            return pd.Series(pd.Categorical.from_codes(positions[codes], dtype=dtype))
        if dtype.ordered:
            raise DataError(
                f"{name!r} has no level {show(levels[positions < 0])}. Its levels in the model "
                f"are {show(dtype.categories, 10)}. Correct or remove those rows."
            )
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = plain(pd.Series(as_labels(column.tolist())))
    if isinstance(dtype, pd.DatetimeTZDtype) and isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(dtype.tz)
    if column.dtype != dtype and column.dtype.kind in "iuf":
        is_whole = dtype.kind in "iu" and ((column % 1 == 0) & (column.abs() < 2**53)).all()
        if is_whole:
            return column.astype(np.int64)
        if dtype.kind == "f" and (column.dtype.kind != "f" or dtype.itemsize < 8):
            return column.astype(dtype)
    return column


def _join(first: Column, second: Column) -> Column:
    if isinstance(first, np.ndarray):
        return np.concatenate([first, second])
    return pd.concat([first, second], ignore_index=True)
