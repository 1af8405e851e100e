"""A residual given others of its series: for a forecast, for whitening, and for leaving it out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import (
    Floats,
    Ints,
    cholesky_where_definite,
    chunks,
    distinct_rows,
    invert_upper,
    transpose,
)
from ..terms import Membership
from .interface import Residual, SeriesIndex

# With more neighbours than this, the rows of a series share one decomposition.
_FEW = 10


class Neighbours(NamedTuple):
    """Some rows, each with the fitted rows that it is conditioned on."""

    own: SeriesIndex
    rows: Ints  # (their number, neighbours), padded with −1
    others: SeriesIndex  # of those rows

    @classmethod
    def none(cls, own: SeriesIndex) -> "Neighbours":
        rows = np.zeros((len(own.series), 0), dtype=int)
        return cls(own, rows, own.take(rows))

    @classmethod
    def of(cls, own: SeriesIndex, fitted: SeriesIndex, before: int, after: int) -> "Neighbours":
        """Up to so many on either side. A fitted row at the very same time is not among them."""
        if not before + after:
            return cls.none(own)
        order = np.lexsort((fitted.times, fitted.series))
        # Complex numbers sort by their real part first.
        keys, wanted = (fitted.series + 1j * fitted.times)[order], own.series + 1j * own.times
        start, stop = (np.searchsorted(keys, wanted, side)[:, None] for side in ("left", "right"))
        at = np.hstack([start - 1 - np.arange(before), stop + np.arange(after)])
        rows = np.where((at >= 0) & (at < len(order)), order.take(at, mode="clip"), -1)
        rows[fitted.series[rows] != own.series[:, None]] = -1
        rows = np.take_along_axis(rows, np.argsort(rows < 0, axis=1, kind="stable"), axis=1)
        rows = rows[:, (rows >= 0).any(axis=0)]
        return cls(own, rows, fitted.take(rows))

    def take(self, rows: Ints | slice) -> "Neighbours":
        return Neighbours(self.own.take(rows), self.rows[rows], self.others.take(rows))

    def subtracted(
        self, own: Sequence[Membership], fitted: Sequence[Membership], slopes: Floats
    ) -> tuple[Membership, ...]:
        """The rows' Z less `slopes` times their neighbours', which may lie in other levels."""
        memberships = []
        for mine, theirs in zip(own, (each.take(self.rows) for each in fitted), strict=True):
            is_same = (theirs.levels == mine.levels[:, None]) | (self.rows < 0)
            z = mine.z - np.einsum("nmk,mkj->nmj", slopes * is_same, theirs.z)
            memberships.append(mine._replace(z=z))
            for k in np.flatnonzero(~is_same.all(axis=0)):
                z = -(slopes[..., k] * ~is_same[:, k])[..., None] * theirs.z[:, k]
                levels = np.where(is_same[:, k], mine.levels, theirs.levels[:, k])
                memberships.append(Membership(mine.factor, levels, z))
        return tuple(memberships)

    def regression(self, residual: Residual, coordinates: Floats) -> tuple[Floats, Floats]:
        """The slopes on their residuals, (nodes, rows, neighbours), and the variance left."""
        if len(coordinates) > 1 and not residual.size:  # then all nodes are alike
            alike = self.regression(residual, coordinates[:1])
            return np.repeat(alike[0], len(coordinates), 0), np.repeat(
                alike[1], len(coordinates), 0
            )
        variance, k = residual.covariance(coordinates, self.own, self.own), self.rows.shape[1]
        if not k:
            return np.zeros((*variance.shape, 0)), variance
        # Most rows stand among their neighbours just as many others do.
        is_real = self.rows >= 0
        gaps = np.where(is_real, self.others.times - self.own.times[:, None], 0)
        keys = np.column_stack([self.own.strata, gaps, self.others.strata * is_real])
        for own_columns, columns in zip(self.own[3:], self.others[3:], strict=True):
            if own_columns is not None and columns is not None:
                theirs = (columns * is_real[..., None]).reshape(len(keys), -1)
                keys = np.hstack([keys, own_columns, theirs])
        first, which = distinct_rows(keys)
        distinct = self.take(first)
        solve = distinct._row_by_row if k <= _FEW else distinct._series_by_series
        slopes, explained = solve(residual, coordinates)
        return slopes[:, which], np.maximum(variance - explained[:, which], 1e-14 * variance)

    def _row_by_row(self, residual: Residual, coordinates: Floats) -> tuple[Floats, Floats]:
        """The slopes, and the variance that they explain."""
        (count, k), n_nodes = self.rows.shape, len(coordinates)
        slopes, explained = np.empty((n_nodes, count, k)), np.empty((n_nodes, count))
        for part in chunks(count, n_nodes * k * k, floats=2**20):
            (own, _, others), real = self.take(part), self.rows[part] >= 0
            among = residual.covariance(coordinates, *others.pairs())
            among = np.where(real[:, :, None] & real[:, None], among, np.eye(k))
            across = residual.covariance(coordinates, own.take(np.s_[:, None]), others)
            slopes[:, part] = np.linalg.solve(among, (across * real)[..., None])[..., 0]
            explained[:, part] = (slopes[:, part] * across).sum(axis=2)
        return slopes, explained

    def _series_by_series(self, residual: Residual, coordinates: Floats) -> tuple[Floats, Floats]:
        """The same, from one root for each series.

        With so long a memory, a row's neighbours are the first rows of its series, or all but one.
        """
        slopes, is_real = np.zeros((len(coordinates), *self.rows.shape)), self.rows >= 0
        explained = np.zeros(slopes.shape[:2])
        for series in np.unique(self.own.series[is_real.any(axis=1)]):
            rows = np.flatnonzero(self.own.series == series)
            i, j = np.nonzero(is_real[rows])
            _, some, place = np.unique(self.others.times[rows[i], j], True, True)
            members, is_used = (
                self.others.take((rows[i[some]], j[some])),
                np.zeros((len(some), len(rows)), bool),
            )
            is_used[place, i] = True
            is_reached = np.logical_or.accumulate(is_used[::-1])[::-1]
            skipped, skipping = np.nonzero(is_reached & ~is_used)
            is_reached[:, skipping] = True
            for at in chunks(len(coordinates), len(some) * (len(some) + len(rows)), floats=2**20):
                among = residual.covariance(coordinates[at], *members.pairs())
                root = invert_upper(cholesky_where_definite(among)[0])
                pairs = members.take(np.s_[:, None]), self.own.take(rows[None])
                across = residual.covariance(coordinates[at], *pairs)
                own = root @ (transpose(root) @ across * is_reached)
                columns = root @ transpose(root[:, skipped])
                shares = own[:, skipped, skipping] / columns[:, skipped, range(len(skipped))]
                own[..., skipping] -= columns * shares[:, None]
                slopes[at, rows[i], j], explained[at, rows] = (
                    own[:, place, i],
                    (own * across).sum(axis=1),
                )
        return slopes, explained
