"""A residual variance for each stratum: its rows have the sd σ exp(t), with Σ t = 0.

The coordinates are those of t on an orthonormal basis of that plane, and are standard normal. That
would overrule strata whose sds differ a hundredfold, so their prior is centred nearer the data.
"""

import copy
from typing import Self

import numpy as np

from ..._numerics.arrays import LOG_2PI, Floats, Ints
from .interface import Inverse, Residual, SeriesIndex

#: Each is a coordinate of the integral.
MOST_STRATA = 30
# Residuals that are this small a share of the largest stratum's are rounding.
_ROUNDING = 1e-13


class Variances(Residual):
    #: In logs, how far a stratum's spread may lie from the others' before its prior follows it.
    _leeway = 1.0

    def __init__(self, strata: Ints, names: list[str]) -> None:
        """Without names there is one stratum."""
        self._names, self._shares = names, np.bincount(strata, minlength=len(names)) / len(strata)
        from scipy import linalg  # It is slow to load, and most fits have no use for it.

        self._plane = linalg.helmert(len(self._shares))
        self.size, self._strata = len(self._plane), strata
        self._log_units = np.zeros(len(self._shares))
        self.prior_words = {"SD": "normal(0, 1) on its log ratio"} if self.size else {}

    @property
    def labels(self) -> list[str]:
        return [f"Residual[{name}]" for name in self._names] or ["Residual"]

    def in_own_units(self, residuals: Floats) -> Self:
        counts = np.bincount(self._strata, minlength=len(self._shares))
        spreads = np.sqrt(
            np.bincount(self._strata, residuals**2, len(counts)) / np.maximum(counts, 1)
        )
        scaled, logs = copy.copy(self), np.zeros(len(counts))
        # A stratum that the fixed effects fit exactly has no units to show.
        if (shows := (spreads > _ROUNDING * spreads.max()) & (counts > 1)).any():
            logs[shows] = np.log(spreads[shows]) - np.log(spreads[shows]).mean()
        logs -= np.clip(logs, -self._leeway, self._leeway)
        scaled._log_units = logs - logs.mean()
        return scaled

    def log_sds(self, coordinates: Floats) -> Floats:
        """t, (nodes, strata)."""
        return self._log_ratios(coordinates) + self._log_units

    def _log_ratios(self, coordinates: Floats) -> Floats:
        """Each stratum's log sd in its own units."""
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
        return np.exp(-2 * self._log_ratios(coordinates).min(axis=1))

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
