"""A linear model for the log of the residual sd: each row of another R is scaled by exp(h'γ).

h is the row of sigma_formula's columns, centred. γ is standard normal once those are orthonormal,
with H'H/N = I, and its coordinates come before the other R's.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from ..._numerics.arrays import LOG_2PI, Floats, chunks, distinct_rows
from .interface import Inverse, Residual, SeriesIndex, of_some


class LogLinear(Residual):
    def __init__(self, inner: Residual, rows: SeriesIndex, names: list[str]) -> None:
        assert rows.covariates is not None
        self._inner, self._k, self._centre = inner, len(names), rows.covariates.mean(axis=0)
        root = np.linalg.qr(rows.covariates - self._centre, mode="r") / np.sqrt(len(rows.times))
        #: From the coordinates to γ for the user's own columns.
        self._basis = np.linalg.inv(root * np.sign(np.diag(root))[:, None])
        self._names = [f"sigma[{name}]" for name in names]
        self._distinct, self._shares = rows.by_variance()
        self.size, self.memory, self.tail_index = (
            self._k + inner.size,
            inner.memory,
            inner.tail_index,
        )
        words = dict.fromkeys(self._names, "normal(0, 1) on orthonormal columns")
        self.prior_words, self.advice = inner.prior_words | words, inner.advice
        self.without_moments, self.is_unbounded = inner.without_moments, inner.is_unbounded
        self.note = (
            f"{inner.note} sigma: slopes of the log of the residual sd. The residual variance is "
            "that at the means of their columns."
        ).strip()

    def doubts(self, finer_factors: list[str]) -> list[str]:
        return self._inner.doubts(finer_factors)

    def in_own_units(self, residuals: Floats) -> Self:
        scaled = copy.copy(self)
        scaled._inner = self._inner.in_own_units(residuals)
        return scaled

    @property
    def labels(self) -> list[str]:
        return self._inner.labels

    @property
    def entries(self) -> list[tuple[int, int]]:
        return self._inner.entries

    @property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        def slope(j: int, coordinates: Floats) -> Floats:
            return coordinates[:, : self._k] @ self._basis[j]

        inner = {
            name: of_some(each, slice(self._k, None))
            for name, each in self._inner.functions.items()
        }
        return inner | {name: partial(slope, j) for j, name in enumerate(self._names)}

    @property
    def starts(self) -> Floats:
        return np.pad(self._inner.starts, [(0, 0), (self._k, 0)])

    def place(
        self, points: Floats, centre: Floats, funnels: float
    ) -> tuple[Floats, Floats | float]:
        inner, log_jacobian = self._inner.place(points[:, self._k :], centre[self._k :], funnels)
        return np.hstack([points[:, : self._k], inner]), log_jacobian

    def unit(self, coordinates: Floats) -> Floats | float:
        return self._inner.unit(coordinates[:, self._k :])

    def smoothed(self, coordinates: Floats) -> tuple[Floats, Floats | float]:
        inner, unit = self._inner.smoothed(coordinates[:, self._k :])
        return np.hstack([coordinates[:, : self._k], inner]), unit

    def log_prior(self, coordinates: Floats) -> Floats:
        own, inner = np.hsplit(coordinates, [self._k])
        return self._inner.log_prior(inner) - (own**2 + LOG_2PI).sum(axis=1) / 2

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        return np.hstack([rng.standard_normal((size, self._k)), self._inner.draw_prior(size, rng)])

    def multipliers(self, coordinates: Floats) -> Floats:
        return self._inner.multipliers(coordinates[:, self._k :])

    def mean_variance(self, coordinates: Floats) -> Floats:
        rows, means = self._distinct, np.empty(len(coordinates))
        columns = 2 * self._orthonormal(rows).T
        strata, first = np.unique(rows.strata, return_index=True)
        own, shares = rows.take(first), self._shares[:, None] * (rows.strata[:, None] == strata)
        for at in chunks(len(coordinates), len(shares)):
            scales = np.exp(coordinates[at, : self._k] @ columns) @ shares
            inner = self._inner.covariance(coordinates[at, self._k :], own, own)
            means[at] = (scales * inner).sum(axis=1)
        return means

    def condition_number(self, coordinates: Floats) -> Floats:
        own, inner = np.hsplit(coordinates, [self._k])
        reach = np.abs(self._orthonormal(self._distinct)).max(axis=0)
        return self._inner.condition_number(inner) * np.exp(np.abs(own) @ reach)

    def covariance(self, coordinates: Floats, first: SeriesIndex, second: SeriesIndex) -> Floats:
        inner = self._inner.covariance(coordinates[:, self._k :], first, second)
        return inner * self._sds(coordinates, first) * self._sds(coordinates, second)

    def inverse(self, rows: SeriesIndex) -> Inverse:
        inner, columns = self._inner.inverse(rows), self._orthonormal(rows)
        sums = columns[inner.first] + columns[inner.second]
        some, kinds = distinct_rows(np.column_stack([inner.kinds, sums]))

        def at(coordinates: Floats) -> tuple[Floats, Floats]:
            own, (log_det, c) = coordinates[:, : self._k], inner.at(coordinates[:, self._k :])
            log_det = log_det + 2 * own @ columns.sum(axis=0)
            return log_det, c[:, inner.kinds[some]] * np.exp(-own @ sums[some].T)

        return Inverse(inner.first, inner.second, kinds, len(some), at, floats=inner.floats)

    def draw(self, coordinates: Floats, rows: SeriesIndex, rng: np.random.Generator) -> Floats:
        return self._inner.draw(coordinates[:, self._k :], rows, rng) * self._sds(coordinates, rows)

    def _sds(self, coordinates: Floats, rows: SeriesIndex) -> Floats:
        return np.exp(np.tensordot(coordinates[:, : self._k], self._orthonormal(rows), (1, -1)))

    def _orthonormal(self, rows: SeriesIndex) -> Floats:
        """Rows without covariates stand at their means."""
        if rows.covariates is None:
            return np.zeros((*rows.times.shape, self._k))
        return (rows.covariates - self._centre) @ self._basis
