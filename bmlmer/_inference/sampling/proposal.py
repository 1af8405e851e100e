"""The density q from which importance sampling draws: a copula for each peak, and their mixture.

A variance near its boundary leaves a long, low shelf beside the peak, which no parametric marginal
follows. So a point is

    x_j = g_j((Ls)_j),

where s has independent scores, L is the root of a correlation matrix, and each g_j is a rising
spline through that coordinate's quantiles. Sobol points pass through this map smoothly, and so stay
evenly spread.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._numerics.arrays import LOG_2PI, Floats, Ints, log_sum_exp, normalised
from ..._numerics.mixtures import weighted_quantiles

# Normal scores, as far out as a pilot sample can tell the quantiles.
_KNOTS, _SPACING = np.linspace(-3, 3, 9, retstep=True)
# From one knot to the next, outward: the least change in a marginal's width, and that at the end.
_NARROWING, _WIDENING = 0.7, 1.5
# A fifth wider than the standard normal: the limits of the intervals need points in the tails.
_LOGISTIC_SCALE = 0.68
# A coordinate whose sd is well below this is too far from a boundary to have a long tail.
_NEAR_BOUNDARY = 0.35
# How much wider the right side of a coordinate with a long right tail starts out.
_STRETCH = 0.8
# Wider scores lose 7 % of the points' worth in each dimension. Beyond this many, they are normal.
_FEW_DIMENSIONS = 10
# A small peak holds the far limits of the intervals, so it gets at least this share of the points.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Copula:
    root: Floats  # L
    quantiles: Floats  # (knots, dimensions): each coordinate at the normal scores _KNOTS

    @classmethod
    def normal(cls, mean: Floats, covariance: Floats, tail_lengths: Floats) -> "Copula":
        """A normal copula, with each coordinate's two tails drawn out by `tail_lengths`."""
        sd = np.sqrt(np.diag(covariance))
        outward = np.maximum(np.outer(_KNOTS, [-1, 1]) - 1.5, 0) ** 2 * [-1, 1]
        tails = outward @ tail_lengths * np.minimum(sd / _NEAR_BOUNDARY, 1) ** 3 / 2
        # With few levels a variance's upper limit is the hardest number, so it gets more points.
        tails += np.outer(np.maximum(_KNOTS, 0), _STRETCH * sd * (tail_lengths[1] > 0))
        return cls(_correlation_root(covariance), mean + np.outer(_KNOTS, sd) + tails)

    @classmethod
    def matching(cls, points: Floats, weights: Floats) -> "Copula":
        """The one with a weighted sample's quantiles and rank correlations."""
        probabilities = special.ndtr(_KNOTS)
        quantiles = np.column_stack(
            [weighted_quantiles(weights, x, probabilities) for x in points.T]
        )
        scores = np.array(
            [np.interp(x, at, _KNOTS) for x, at in zip(points.T, quantiles.T, strict=True)]
        )
        # Going outward a marginal may narrow only gradually, whatever a few far points say.
        steps, middle = np.diff(quantiles, axis=0) + 1e-9, len(_KNOTS) // 2
        for side in steps[middle - 1 :], steps[middle::-1]:
            for k in range(1, len(side)):
                side[k] = np.maximum(side[k], _NARROWING * side[k - 1])
        heights = np.vstack([np.zeros(len(scores)), np.cumsum(steps, axis=0)])
        covariance = scores * weights @ scores.T + 1e-3 * np.eye(len(scores))
        return cls(_correlation_root(covariance), quantiles[middle] + heights - heights[middle])

    def transform(self, uniform: Floats) -> tuple[Floats, Floats]:
        """Map the unit cube's (dimensions, points) to points of that shape, and log densities."""
        is_wide = len(self.root) <= _FEW_DIMENSIONS
        own = (
            _LOGISTIC_SCALE * np.log(uniform / (1 - uniform)) if is_wide else special.ndtri(uniform)
        )
        steps, _ = self._spline
        position = (self.root @ own - _KNOTS[0]) / _SPACING + 1.5
        piece = np.clip(position.astype(np.intp), 0, steps.shape[1] - 2)
        position -= piece
        slope, bend, start = self._pieces(piece)
        change = bend * position
        return start + (slope + change / 2) * position, self._log_density(own, slope + change)

    def log_density(self, points: Floats) -> Floats:
        steps, middles = self._spline
        piece = np.array([np.searchsorted(*pair) for pair in zip(middles, points, strict=True)])
        piece = np.clip(piece - 1, 0, steps.shape[1] - 2)
        slope, bend, start = self._pieces(piece)
        final = np.sqrt(slope**2 + 2 * bend * (points - start))
        position = piece + 2 * (points - start) / (slope + final)
        own = np.linalg.solve(self.root, (position - 1.5) * _SPACING + _KNOTS[0])
        return self._log_density(own, final)

    @cached_property
    def _spline(self) -> tuple[Floats, Floats]:
        """Its slopes and values midway between the knots, (dimensions, pieces).

        It is quadratic between those. Past the last knot it widens, and then goes straight on.
        """
        inner = np.diff(self.quantiles, axis=0)
        steps = np.vstack([*[_WIDENING * inner[0]] * 2, inner, *[_WIDENING * inner[-1]] * 2]).T
        start = self.quantiles[0, :, None] - 2 * steps[:, :1]
        return steps, start + np.cumsum(steps, axis=1) - steps / 2

    def _pieces(self, piece: Ints) -> tuple[Floats, Floats, Floats]:
        steps, middles = self._spline
        at = piece + steps.shape[1] * np.arange(len(steps))[:, None]
        return (slope := steps.take(at)), steps.take(at + 1) - slope, middles.take(at)

    def _log_density(self, own: Floats, slopes: Floats) -> Floats:
        if len(self.root) <= _FEW_DIMENSIONS:
            size = np.abs(own) / _LOGISTIC_SCALE
            logs = -size - np.log((1 + np.exp(-size)) ** 2 * slopes * (_LOGISTIC_SCALE / _SPACING))
        else:
            logs = -(own**2 + LOG_2PI) / 2 - np.log(slopes / _SPACING)
        return logs.sum(axis=0) - np.log(np.diag(self.root)).sum()


@dataclass(frozen=True)
class Proposal:
    copulas: list[Copula]
    shares: Floats

    @classmethod
    def of(cls, copulas: list[Copula], masses: Floats) -> "Proposal":
        shares = np.maximum(masses, _LEAST_SHARE) if len(copulas) > 1 else np.ones(1)
        return cls(copulas, shares / shares.sum())

    @property
    def dimensions(self) -> int:
        """The size of its unit cube. With several copulas, the first coordinate chooses one."""
        return len(self.copulas[0].root) + (len(self.copulas) > 1)

    def transform(self, uniform: Floats) -> tuple[Floats, Floats]:
        """Map the unit cube's (dimensions, points) to points, a row each, and their log density."""
        if len(self.copulas) == 1:
            points, log_density = self.copulas[0].transform(uniform)
            return points.T, log_density
        chosen = np.searchsorted(np.cumsum(self.shares[:-1]), uniform[0])
        points = np.empty_like(uniform[1:])
        for k, copula in enumerate(self.copulas):
            points[:, chosen == k] = copula.transform(uniform[1:, chosen == k])[0]
        return points.T, self.log_density(points.T)

    def log_density(self, points: Floats) -> Floats:
        return log_sum_exp(self._log_parts(points))

    def responsibilities(self, points: Floats) -> Floats:
        """Each copula's share in the density at each point, (copulas, points)."""
        if len(self.copulas) == 1:
            return np.ones((1, len(points)))
        return normalised(self._log_parts(points))[0].T

    def _log_parts(self, points: Floats) -> Floats:
        return np.transpose([x.log_density(points.T) for x in self.copulas]) + np.log(self.shares)


def _correlation_root(covariance: Floats) -> Floats:
    return np.linalg.cholesky(covariance) / np.sqrt(np.diag(covariance))[:, None]
