"""A predictor of the formula, as checked numbers or levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.arrays import Floats, Ints
from ...errors import DataError, FormulaError
from ...errors._wording import quoted, show
from ..columns import suspect_text
from ..columns.dtypes import as_labels, encode, find, is_numeric, refuse_times, to_numbers
from ..columns.rows import Rows
from ..columns.table import Column, as_column
from ..formula.column_names import Names
from ..formula.patsy_bridge import Declared, Levels, contrast_rows, naming_its_level
from .evaluation import Interpreter, Value


class Predictor:
    """Learns its kind and levels from the fitted rows, and holds new rows to them."""

    def __init__(self, code: str, names: Names, namespace: Mapping[str, Any]) -> None:
        self.code, self.evaluation = code, Interpreter(code, names, namespace)
        self.levels: pd.Index | None = None
        #: Whether it has levels, other than the two of a bare truth.
        self.is_factor = False

    def learn(self, rows: Rows) -> Floats | Levels:
        value = self.evaluation.learn(rows)
        column, declared, _ = value
        if declared is None and is_numeric(column):
            return to_numbers(column, self.code)
        codes, levels = encode(self._labels(value), self.code)
        if levels.dtype.kind in "fc":
            to_numbers(pd.Series(levels), self.code)
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if declared is None and (not is_categorical or suspect_text.looks_measured(levels)):
            refuse_times(column, self.code)
            suspect_text.refuse_numbers_as_text(levels, self.code)
        self.levels = as_labels(levels.tolist())
        self.is_factor = declared is not None or column.dtype.kind != "b"
        if declared is None:
            return Levels(codes, self.levels)
        contrast = self._follow(declared, column.cat.categories if is_categorical else levels)
        return Levels(self._positions(levels)[codes], self.levels, contrast)

    def apply(self, rows: Rows, allow_new: bool = False) -> Floats | Levels:
        """With `allow_new`, a level that the fit has not seen gets the code −1."""
        value = self.evaluation.apply(rows)
        if self.levels is None:
            return to_numbers(value.column, self.code)
        codes, levels = encode(self._labels(value), self.code)
        positions = find(levels, self.levels) if allow_new else self._positions(levels)
        return Levels(positions[codes], self.levels)

    def labels(self, rows: Rows, learn: bool) -> Column:
        """The predictor as a grouping, in which numbers are labels too."""
        return self._labels((self.evaluation.learn if learn else self.evaluation.apply)(rows))

    def _labels(self, value: Value) -> Column:
        if value.is_rounded:
            raise DataError(
                f"{quoted(self.code)} makes integers beyond 64 bits, which cannot be kept apart as "
                "labels. To combine two columns, write a:b."
            )
        return value.column

    def _follow(self, declared: Declared, categories: pd.Index) -> Any:
        """Set the levels as C() asks, and return its contrast."""
        used, contrast = as_labels([]) if self.levels is None else self.levels, declared.contrast
        if declared.levels is not None:
            stated = as_labels(as_column(declared.levels, f"levels= in {self.code!r}").tolist())
            if not stated.is_unique or stated.hasnans:
                raise FormulaError(f"The levels in {self.code!r} must be distinct and not missing.")
            # A contrast was written for all the stated levels; otherwise the unused ones go.
            self.levels = stated[(find(stated, used) >= 0) | (contrast is not None)]
        elif len(categories) > len(used) and contrast_rows(contrast) == len(categories):
            self.levels = as_labels(categories.tolist())
        elif len(categories) > len(used):
            return naming_its_level(contrast, categories.tolist(), used.tolist(), self.code)
        return contrast

    def _positions(self, levels: pd.Index) -> Ints:
        positions = find(levels, self.levels)
        if (positions < 0).any():
            raise DataError(
                f"{quoted(self.code)} has no level {show(levels[positions < 0])}. Its levels in "
                f"the model are {show(self.levels, 10)}. Correct or remove those rows."
            )
        return np.asarray(positions)
