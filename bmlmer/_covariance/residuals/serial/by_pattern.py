"""A structure that states its correlations alone. R⁻¹ and the draws follow from those.

Series that were seen at the same gaps and strata share one matrix, which is inverted once a node.
"""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ...._numerics.arrays import Floats, Ints, cholesky_where_definite, distinct_rows
from ...._numerics.inverses import lower_inverse
from ....errors import DataError
from ..interface import Inverse, SeriesIndex
from .base import Serial, SeriesNames


class ByPattern(Serial):
    #: The most rows in one series.
    _limit = 60

    def __init__(self, rows: SeriesIndex, names: SeriesNames) -> None:
        super().__init__(rows, names)
        self._longest = int(np.bincount(rows.series).max())
        # A forecast depends on every row of its series.
        self._n_scales, self.memory = self.size, self._longest
        if self._longest > self._limit:
            raise DataError(
                f"{self.keyword}() takes series of up to {self._limit} rows, but one of "
                f"{names.series!r} has {self._longest:,}. Split it, or use ar1() or a bar term."
            )
        # As the correlations near one, σ² may grow without end, and only the series' means resist.
        self.tail_index = 1 + rows.series.max() / 2

    @abstractmethod
    def _correlations(self, x: Floats, gaps: Floats) -> Floats:
        """From its own coordinates, those at these gaps, with the nodes' axis first."""

    def _gaps(self, first: SeriesIndex, second: SeriesIndex) -> Floats:
        return np.abs(first.times - second.times)

    def covariance(self, coordinates: Floats, first: SeriesIndex, second: SeriesIndex) -> Floats:
        correlations = self._correlations(
            coordinates[:, self._n_scales :], self._gaps(first, second)
        )
        return super().covariance(coordinates, first, second) * correlations

    def inverse(self, rows: SeriesIndex) -> Inverse:
        patterns, pairs, n_kinds = list(self._patterns(rows)), [], 0
        for members, which, _ in patterns:
            i, j = np.tril_indices(members.shape[1])
            kinds = n_kinds + which[:, None] * len(i) + np.arange(len(i))
            pairs.append(np.reshape([members[:, i], members[:, j], kinds], (3, -1)))
            n_kinds += (which.max() + 1) * len(i)

        # Most gaps occur many times, and all are known before any node is.
        gaps = [np.unique(self._gaps(*x.pairs()), return_inverse=True) for *_, x in patterns]

        def at(coordinates: Floats) -> tuple[Floats, Floats]:
            log_det, coefficients, t = np.zeros(len(coordinates)), [], self.log_sds(coordinates)
            for (members, which, shapes), (distinct, places) in zip(patterns, gaps, strict=True):
                m, counts = members.shape[1], np.bincount(which)
                correlations = self._correlations(coordinates[:, self._n_scales :], distinct)
                own, entries = lower_inverse(correlations, places.reshape(-1, m, m))
                (i, j), logs = np.tril_indices(m), t.T[shapes.strata]
                log_det += counts @ (own + 2 * logs.sum(axis=1))
                if self._n_scales:
                    entries *= (scales := np.exp(-logs))[:, i] * scales[:, j]
                entries *= np.where(i == j, 1, 2)[:, None]
                coefficients.append(entries.reshape(-1, len(coordinates)))
            return log_det, np.vstack(coefficients).T

        floats = sum(
            x.times.size * (m := x.times.shape[1]) * min(m, 20 + m // 10) // 20
            for *_, x in patterns
        )
        first, second, kinds = np.hstack(pairs)
        return Inverse(first, second, kinds, n_kinds, at, floats=floats)

    def draw(self, coordinates: Floats, rows: SeriesIndex, rng: np.random.Generator) -> Floats:
        draws = rng.standard_normal((len(coordinates), len(rows.series)))
        for members, which, shapes in self._patterns(rows):
            roots, is_definite = self._roots(coordinates, shapes)
            if not is_definite.all():
                roots[~is_definite] = self._singular_roots(coordinates[~is_definite], shapes)
            for k, root in enumerate(roots.swapaxes(0, 1)):
                draws[:, members[which == k]] = draws[:, members[which == k]] @ root.swapaxes(1, 2)
        return draws

    def _roots(self, coordinates: Floats, shapes: SeriesIndex) -> tuple[Floats, Floats]:
        """Each pattern's lower root, (nodes, patterns, rows, rows), and where all exist."""
        down, along = shapes.pairs()
        matrices = self.covariance(coordinates, down, along)
        roots, is_definite = cholesky_where_definite(matrices.reshape(-1, *matrices.shape[2:]))
        lower = roots.swapaxes(1, 2).reshape(matrices.shape)
        return lower, np.asarray(is_definite.reshape(matrices.shape[:2]).all(axis=1))

    def _singular_roots(self, coordinates: Floats, shapes: SeriesIndex) -> Floats:
        """New rows may repeat a place, or make a series too long for a negative correlation."""
        values, vectors = np.linalg.eigh(self.covariance(coordinates, *shapes.pairs()))
        if (values[..., 0] < -1e-8 * values[..., -1]).any():
            raise DataError(
                f"A series of {shapes.times.shape[1]} rows is longer than any that was fitted, and "
                f"{self.keyword}()'s negative correlations cannot hold among so many."
            )
        return vectors * np.sqrt(np.abs(values))[..., None, :]

    def _patterns(self, rows: SeriesIndex) -> Iterator[tuple[Ints, Ints, SeriesIndex]]:
        """For each length: the series' rows, each series' pattern, and one series of each."""
        order, lengths = np.lexsort((rows.times, rows.series)), np.bincount(rows.series)
        for length in np.unique(lengths[lengths > 0]):
            members = order[(np.cumsum(lengths) - lengths)[lengths == length, None] + range(length)]
            where = rows.times if rows.places is None else rows.places
            gaps = (where[members] - where[members[:, :1]]).reshape(len(members), -1)
            first, which = distinct_rows(np.hstack([gaps, rows.strata[members]]))
            yield members, which, rows.take(members[first])
