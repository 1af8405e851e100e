"""A predictor of the formula, evaluated to checked numbers or levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._columns import suspect_text
from .._columns.dtypes import (
    as_labels,
    encode,
    find,
    is_missing,
    is_numeric,
    plain,
    refuse_times,
    to_numbers,
)
from .._columns.table import Column, as_column
from .._formula.column_names import Names, is_name
from .._formula.patsy_bridge import Declared, Expression, Levels
from .._messages import show
from ..errors import DataError, FormulaError


class Predictor:
    """Learns its kind and levels from the training rows, and holds new rows to them."""

    def __init__(self, code: str, names: Names, namespace: Mapping[str, Any]) -> None:
        self.code, self._names, self._expression = code, names, Expression(code, namespace)
        self._levels: pd.Index | None = None

    def column(self, columns: Mapping[str, Column]) -> Column:
        return self._evaluate(columns)[0]

    def learn(self, columns: Mapping[str, Column]) -> Floats | Levels:
        column, declared = self._evaluate(columns)
        if declared is None and is_numeric(column):
            return to_numbers(column, self.code)
        codes, levels = encode(column, self.code)
        if levels.dtype.kind in "fc":
            to_numbers(pd.Series(levels), self.code)
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if declared is None and (not is_categorical or suspect_text.looks_measured(levels)):
            refuse_times(column, self.code)
            suspect_text.refuse_numbers_as_text(levels, self.code)
        self._levels = as_labels(levels.tolist())
        if declared and declared.levels is not None:
            stated = self._stated_levels(declared.levels)
            # A contrast was written for all the stated levels; otherwise the unused ones go.
            unused = (find(stated, levels) < 0) & (declared.contrast is None)
            self._levels = stated[~unused]
            codes = self._positions(levels)[codes]
        return Levels(codes, self._levels, declared and declared.contrast)

    def apply(self, columns: Mapping[str, Column]) -> Floats | Levels:
        column = self.column(columns)
        if self._levels is None:
            return to_numbers(column, self.code)
        codes, levels = encode(column, self.code)
        return Levels(self._positions(levels)[codes], self._levels)

    def _stated_levels(self, levels: Any) -> pd.Index:
        stated = as_labels(as_column(levels, f"levels= in {self.code!r}").tolist())
        if not stated.is_unique or stated.hasnans:
            raise FormulaError(f"The levels in {self.code!r} must be distinct and not missing.")
        return stated

    def _positions(self, levels: pd.Index) -> np.ndarray:
        positions = find(levels, self._levels)
        if (positions < 0).any():
            raise DataError(
                f"{self.code!r} has no level {show(levels[positions < 0])}. Its levels in "
                f"the model are {show(self._levels, 10)}. Correct or remove those rows."
            )
        return positions

    def _evaluate(self, columns: Mapping[str, Column]) -> tuple[Column, Declared | None]:
        if is_name(self.code):
            return columns[self.code], None
        n_rows = len(next(iter(columns.values())))
        inputs = {name: columns[name] for name in self._names.values if name in columns}
        if self._names.multiplies:  # integers would wrap around in silence
            inputs |= {name: x.astype(float) for name, x in inputs.items() if x.dtype == np.int64}
        try:
            value = self._expression(inputs)
        except FormulaError:
            for name, column in inputs.items():
                if not is_numeric(column) and column.dtype.kind == "O":
                    suspect_text.refuse_numbers_as_text(encode(column, name)[1], name)
            raise
        declared = value if isinstance(value, Declared) else None
        value = declared.values if declared else value
        column = as_column(value, repr(self.code))
        if len(column) != n_rows:
            raise FormulaError(f"{self.code!r} gives {len(column):,} values for {n_rows:,} rows.")
        if (gaps := is_missing(column)).any():
            raise DataError(
                f"{self.code!r} is NaN or missing in {np.count_nonzero(gaps):,} rows whose own "
                "values are there, as from the log of a negative number. Correct or remove those "
                "rows, or make it a column of the data, where such rows are dropped."
            )
        return plain(column), declared
