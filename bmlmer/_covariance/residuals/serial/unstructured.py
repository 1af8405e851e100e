"""A free covariance over the visits, by its regressions (Pourahmadi 1999):

    e_v = Σ φ_vs e_s over the earlier visits + an innovation of sd exp(t_v),    Σ t_v = 0.

The coordinates are t's, as for strata, and then the φ. All are standard normal once each visit is
in units of its own least-squares residuals. The precision of the first k visits is a sum of k
squares, and any that a series missed are swept out of it.
"""

import numpy as np

from ...._numerics.arrays import Floats
from ....errors import DataError
from ....errors._wording import show
from ..interface import Inverse, SeriesIndex
from .base import Serial, SeriesNames, Times

#: They make 55 parameters, the most for which the accuracy has been checked.
MOST_VISITS = 10


class Unstructured(Serial):
    keyword, times, has_variance_by_visit = "us", Times.LABELS, True
    _leeway = 0.0
    mistaken_for = "For correlated random effects, write ({time} | {series})."

    def __init__(self, rows: SeriesIndex, names: SeriesNames) -> None:
        self._n = n = len(names.visits)
        if n > MOST_VISITS:
            raise DataError(
                f"us() takes up to {MOST_VISITS} visits, but {names.time!r} has {n:,}. For more, "
                "use ar1() or car1(), with variance_by= if need be."
            )
        super().__init__(rows, names)
        self.size, self.memory = n * (n + 1) // 2 - 1, n - 1
        self.prior_words = dict.fromkeys(["SD", "Corr"], "normal(0, 1) on regressions")
        self.note = f"The residuals of one {names.series} have a free covariance over {names.time}."
        self.advice = (
            f"{rows.series.max() + 1:,} series are few for a free covariance over {n} visits: "
            "ar1() with variance_by= has fewer parameters."
        )
        # Where fewer series than visits have a set of visits that none exceeds, their residuals
        # lie in a plane, onto which R can collapse at no cost to the other series.
        sets, counts = np.unique(np.bincount(rows.series, 2.0**rows.strata), return_counts=True)
        sets, sizes = sets.astype(int), [int(each).bit_count() for each in sets]
        is_largest = (sets[:, None] & sets == sets[:, None]).sum(axis=1) == 1
        self.is_unbounded = bool((is_largest & (counts < sizes)).any())

    def doubts(self, finer_factors: list[str]) -> list[str]:
        seen, doubts = np.zeros((self.rows.series.max() + 1, self._n)), []
        seen[self.rows.series, self.rows.strata] = 1
        apart = np.argwhere(np.triu(seen.T @ seen == 0))
        if pairs := [(self.names.visits[i], self.names.visits[j]) for i, j in apart]:
            doubts.append(
                f"No series has both visits of {show(pairs)}, so the data cannot tell their "
                "covariance, and it leans on the prior."
            )
        return doubts + [
            f"The data cannot tell the random effects of {name!r} from us(), which has any "
            "covariance within those groups already. Leave that bar term out."
            for name in finer_factors
        ]

    @property
    def entries(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(self._n) for j in range(i + 1)]

    def place(self, points: Floats, centre: Floats, funnels: float) -> tuple[Floats, Floats]:
        """A regression's slopes are as uncertain as its innovation is large."""
        shifts = funnels * self._log_ratios(points - centre[: self.size])
        shifts = shifts[:, np.tril_indices(self._n, -1)[0]]
        slopes, middle = points[:, self._n - 1 :], centre[self._n - 1 : self.size]
        return np.hstack(
            [points[:, : self._n - 1], middle + (slopes - middle) * np.exp(shifts)]
        ), shifts.sum(axis=1)

    def multipliers(self, coordinates: Floats) -> Floats:
        root = self._root(coordinates)
        return np.array(
            [np.einsum("ak,ak->k", root[i, : j + 1], root[j, : j + 1]) for i, j in self.entries]
        )

    def mean_variance(self, coordinates: Floats) -> Floats:
        return self._shares @ np.square(self._root(coordinates)).sum(axis=1)

    def condition_number(self, coordinates: Floats) -> Floats:
        return super().condition_number(coordinates) * (
            1 + np.square(coordinates[:, self._n - 1 :]).sum(axis=1)
        )

    def covariance(self, coordinates: Floats, first: SeriesIndex, second: SeriesIndex) -> Floats:
        root = self._root(coordinates)
        return np.einsum("iak,jak->kij", root, root)[:, first.strata, second.strata]

    def inverse(self, rows: SeriesIndex) -> Inverse:
        table = np.full((rows.series.max() + 1, self._n), -1)
        table[rows.series, rows.strata] = np.arange(len(rows.series))
        table = table[(table >= 0).any(axis=1)]
        keys, which, counts = np.unique(
            (table >= 0) @ 2 ** np.arange(self._n), return_inverse=True, return_counts=True
        )
        patterns = [np.flatnonzero(key >> np.arange(self._n) & 1) for key in keys]
        pairs_seen = [tuple(seen[x] for x in np.tril_indices(len(seen))) for seen in patterns]
        pairs, n_kinds = [], 0
        for k, (i, j) in enumerate(pairs_seen):
            own, kinds = table[which == k], n_kinds + np.arange(len(i))
            pairs.append(np.reshape(np.broadcast_arrays(own[:, i], own[:, j], kinds), (3, -1)))
            n_kinds += len(i)
        misses = [np.setdiff1d(np.arange(seen[-1]), seen) for seen in patterns]
        stops = np.cumsum([len(i) for i, _ in pairs_seen])
        doubling = np.concatenate([np.where(i == j, 1, 2) for i, j in pairs_seen])[:, None]

        def at(coordinates: Floats) -> tuple[Floats, Floats]:
            t = self.log_sds(coordinates).T
            whitening = self._contrasts(coordinates) * np.exp(-t)[:, None]
            leading = np.zeros((self._n, *whitening.shape))
            for v, row in enumerate(whitening):
                np.multiply(row[: v + 1, None], row[: v + 1], out=leading[v, : v + 1, : v + 1])
                leading[v, :v, :v] += leading[v - 1, :v, :v]
            log_dets, log_det, least = 2 * np.cumsum(t, axis=0), 0.0, np.exp(-2 * t) * 1e-14
            coefficients = np.empty((n_kinds, t.shape[1]))
            for own, seen, missed, (i, j), count in zip(
                np.split(coefficients, stops[:-1]),
                patterns,
                misses,
                pairs_seen,
                counts,
                strict=True,
            ):
                precision = leading[seen[-1]]
                own[:], columns = precision[i, j], precision[missed]
                log_det += count * log_dets[seen[-1]]
                for k, visit in enumerate(missed):
                    pivot = np.maximum(columns[k, visit], least[visit])
                    column = columns[k] / np.sqrt(pivot)
                    columns[k + 1 :] -= column[missed[k + 1 :], None] * column
                    own -= column[i] * column[j]
                    log_det += count * np.log(pivot)
            coefficients *= doubling
            return np.asarray(log_det), coefficients.T

        return Inverse(*np.hstack(pairs), n_kinds, at)  # type: ignore[call-arg]

    def draw(self, coordinates: Floats, rows: SeriesIndex, rng: np.random.Generator) -> Floats:
        innovations = rng.standard_normal((len(coordinates), self._n, rows.series.max() + 1))
        return (self._root(coordinates).transpose(2, 0, 1) @ innovations)[
            :, rows.strata, rows.series
        ]

    def _contrasts(self, coordinates: Floats) -> Floats:
        """I − Φ, which makes the innovations; (visits, visits, nodes)."""
        matrix = np.eye(self._n)[..., None].repeat(len(coordinates), axis=2)
        matrix[np.tril_indices(self._n, -1)] = -self._slopes(coordinates)
        return matrix

    def _slopes(self, coordinates: Floats) -> Floats:
        """The φ in the data's units, row by row; (pairs of visits, nodes)."""
        later, earlier = np.tril_indices(self._n, -1)
        units = np.exp(self._log_units[later] - self._log_units[earlier])[:, None]
        return np.multiply(coordinates[:, self._n - 1 :].T, units, order="C")

    def _root(self, coordinates: Floats) -> Floats:
        """The lower root of the covariance, in the same shape."""
        slopes, root = self._slopes(coordinates), np.zeros((self._n, self._n, len(coordinates)))
        for v, log_sd in enumerate(self.log_sds(coordinates).T):
            root[v, v], own = np.exp(log_sd), slopes[v * (v - 1) // 2 :][:v]
            root[v, :v] = np.einsum("sk,sak->ak", own, root[:v, :v])
        return root
