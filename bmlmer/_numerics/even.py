"""Draws that are spread evenly, for averages and quantiles that no formula gives."""

from typing import Any

import numpy as np
from scipy import special

from .arrays import Floats

# Later coordinates of a net are little better than random ones.
_DIMENSIONS = 16


class EvenGenerator(np.random.Generator):
    """Its first arrays of `size` rows take the columns of a scrambled Sobol net, in turn.

    Each row has the right distribution, but the rows are not independent.
    """

    def __init__(self, size: int, seed: int) -> None:
        from scipy.stats import qmc

        super().__init__(np.random.PCG64(seed))
        self._columns = qmc.Sobol(_DIMENSIONS, seed=seed).random(size) + 2.0**-31

    def random(self, size: Any) -> Floats:  # type: ignore[override]
        values = super().random(size)
        if len(values) == len(self._columns):
            rows = values.reshape(len(values), -1)
            taken, self._columns = np.hsplit(self._columns, [rows.shape[1]])
            rows[:, : taken.shape[1]] = taken
        return values

    def uniform(self, low: float, high: float, size: Any) -> Floats:  # type: ignore[override]
        return low + (high - low) * self.random(size)

    def standard_normal(self, size: Any) -> Floats:  # type: ignore[override]
        if not self._columns.size:
            return super().standard_normal(size)
        return special.ndtri(self.random(size))

    def standard_gamma(self, shape: float, size: Any) -> Floats:  # type: ignore[override]
        return special.gammaincinv(shape, self.random(size))
