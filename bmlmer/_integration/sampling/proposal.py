"""The density from which importance sampling draws."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._special.mixtures import weighted_quantiles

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


@dataclass(frozen=True)
class Proposal:
    """A Gaussian copula with free marginals, driven by scores with heavier tails than the normal.

    A variance near its boundary leaves a long, low shelf beside the peak, which no parametric
    marginal follows. Sobol points pass through this map smoothly, and so stay evenly spread.
    """

    root: Floats  # of the copula's correlation matrix
    quantiles: Floats  # (knots, dimensions): each coordinate at the normal scores _KNOTS

    @classmethod
    def normal(cls, mean: Floats, covariance: Floats, tail_lengths: Floats) -> "Proposal":
        """With each coordinate's left and right tails drawn out by `tail_lengths`."""
        sd = np.sqrt(np.diag(covariance))
        outward = np.maximum(np.outer(_KNOTS, [-1, 1]) - 1.5, 0) ** 2 * [-1, 1]
        tails = outward @ tail_lengths * np.minimum(sd / _NEAR_BOUNDARY, 1) ** 3 / 2
        # With few levels a variance's upper limit is the hardest number, so it gets more points.
        tails += np.outer(np.maximum(_KNOTS, 0), _STRETCH * sd * (tail_lengths[1] > 0))
        return cls(_correlation_root(covariance), mean + np.outer(_KNOTS, sd) + tails)

    @classmethod
    def matching(cls, points: Floats, weights: Floats) -> "Proposal":
        """The proposal with a weighted sample's quantiles and rank correlations."""
        levels = special.ndtr(_KNOTS)
        quantiles = np.column_stack([weighted_quantiles(weights, x, levels) for x in points.T])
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
        """From (dimensions, points): the points, a row each, and the log of their density."""
        scores = self.root @ (_LOGISTIC_SCALE * np.log(uniform / (1 - uniform)))
        log_density = np.log(uniform * (1 - uniform) / _LOGISTIC_SCALE).sum(axis=0)
        log_density -= np.log(np.diag(self.root)).sum()
        # Each marginal is a quadratic spline along the line through the quantiles, so that it rises
        # smoothly. Past the last knot it widens for a while, and then goes straight on.
        steps = np.diff(self.quantiles, axis=0)
        steps = np.vstack(
            [
                _WIDENING * steps[0],
                _WIDENING * steps[0],
                steps,
                _WIDENING * steps[-1],
                _WIDENING * steps[-1],
            ]
        ).T
        middles = (
            self.quantiles[0, :, None] - 2 * steps[:, :1] + np.cumsum(steps, axis=1) - steps / 2
        )
        position = (scores - _KNOTS[0]) / _SPACING + 1.5
        piece = np.clip(position.astype(np.intp), 0, steps.shape[1] - 2)
        position -= piece
        piece += steps.shape[1] * np.arange(len(steps))[:, None]
        slope = steps.take(piece)
        change = (steps.take(piece + 1) - slope) * position
        points = middles.take(piece) + (slope + change / 2) * position
        return points.T, log_density - np.log((slope + change) / _SPACING).sum(axis=0)


def _correlation_root(covariance: Floats) -> Floats:
    return np.linalg.cholesky(covariance) / np.sqrt(np.diag(covariance))[:, None]
