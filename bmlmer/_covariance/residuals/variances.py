"""A residual variance for each stratum: its rows have the sd σ exp(t), with Σ t = 0.

The coordinates are those of t on an orthonormal basis of that plane, and are standard normal.
"""

import numpy as np

from ..._numerics.arrays import LOG_2PI, Floats, Ints
from .interface import Inverse, Residual, SeriesIndex


class Variances(Residual):
    def __init__(self, strata: Ints, names: list[str]) -> None:
        """Without names there is one stratum."""
        self._names, self._shares = names, np.bincount(strata) / len(strata)
        from scipy import linalg  # It is slow to load, and most fits have no use for it.

        self._plane = linalg.helmert(len(self._shares))
        self.size = len(self._plane)
        self.prior_words = {"SD": "normal(0, 1) on its log ratio"} if self.size else {}

    @property
    def labels(self) -> list[str]:
        return [f"Residual[{name}]" for name in self._names] or ["Residual"]

    def log_sds(self, coordinates: Floats) -> Floats:
        """t, (nodes, strata)."""
        return coordinates[:, : len(self._plane)] @ self._plane

    def log_prior(self, coordinates: Floats) -> Floats:
        return -(coordinates**2 + LOG_2PI).sum(axis=1) / 2

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((size, self.size))

    def multipliers(self, coordinates: Floats) -> Floats:
        return np.exp(2 * self.log_sds(coordinates)).T

    def mean_variance(self, coordinates: Floats) -> Floats:
        return self._shares @ self.multipliers(coordinates)

    def condition_number(self, coordinates: Floats) -> Floats:
        return np.exp(-2 * self.log_sds(coordinates).min(axis=1))

    def covariance(self, coordinates: Floats, first: SeriesIndex, second: SeriesIndex) -> Floats:
        sds = np.exp(self.log_sds(coordinates))
        return sds[:, first.strata] * sds[:, second.strata]

    def inverse(self, rows: SeriesIndex) -> Inverse:
        each = np.arange(len(rows.strata))
        counts = np.bincount(rows.strata, minlength=len(self._shares))

        def at(coordinates: Floats) -> tuple[Floats, Floats]:
            logs = 2 * self.log_sds(coordinates)
            return logs @ counts, np.exp(-logs)

        return Inverse(each, each, rows.strata, len(counts), at)

    def draw(self, coordinates: Floats, rows: SeriesIndex, rng: np.random.Generator) -> Floats:
        return np.exp(self.log_sds(coordinates))[:, rows.strata] * super().draw(
            coordinates, rows, rng
        )
