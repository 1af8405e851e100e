"""Rows of X that a question asks about, before the aliased columns are taken out."""

from dataclasses import dataclass, replace

import numpy as np

from ..._design.design import Aliasing, Design
from ..._design.new_rows.columns import column_sizes, needs_dropped_columns
from ..._numerics.arrays import EPSILON, Floats, Mask

# How many roundings an average of rows may have been through, generously.
_ROUNDINGS = 50


@dataclass(frozen=True)
class Combinations:
    matrix: Floats  # NaN in a row that does not exist
    error: Floats  # a bound on that of each entry
    aliasing: Aliasing | None
    sizes: Floats | None  # of the fitted columns, to judge the aliased ones by

    @classmethod
    def of(cls, design: Design, matrix: Floats, error: Floats | float = 0.0) -> "Combinations":
        sizes = column_sizes(design.exog) if design.fixed_aliasing else None
        error = error + _ROUNDINGS * EPSILON * np.abs(matrix)
        return cls(matrix, error, design.fixed_aliasing, sizes)

    def contrasted(self, coefficients: Floats) -> "Combinations":
        """Within each run of as many rows as the coefficients have columns."""
        shape = -1, coefficients.shape[1], self.matrix.shape[1]
        families, errors = self.matrix.reshape(shape), self.error.reshape(shape)
        matrix = coefficients @ np.nan_to_num(families)
        error = np.abs(coefficients) @ np.nan_to_num(errors)
        # Where the columns cancel, as the intercept does, they must do so exactly.
        matrix[np.abs(matrix) <= error] = 0
        matrix[(coefficients != 0) @ np.isnan(families)] = np.nan
        return replace(self, matrix=np.concatenate(matrix), error=np.concatenate(error))

    def estimable(self) -> tuple[Floats, Mask]:
        """The rows in the fitted columns, and which of them the data can estimate."""
        matrix = np.nan_to_num(self.matrix)
        known = np.asarray(~np.isnan(self.matrix).any(axis=1))
        if self.aliasing is None or self.sizes is None:
            return matrix, known
        fixed, smooths = np.hsplit(matrix, [len(self.aliasing.names)])
        known &= ~needs_dropped_columns(fixed, self.sizes, self.aliasing).any(axis=1)
        return np.hstack([fixed[:, self.aliasing.kept], smooths]), known
