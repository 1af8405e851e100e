"""The density from which importance sampling draws, and how it is first placed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Floats
from .._special.mixtures import weighted_quantiles
from .._special.search import climb

LogDensity = Callable[[Floats], Floats]

_KNOTS = np.linspace(-3, 3, 9)
_NARROWING = 0.7
# A fifth wider than the standard normal: the limits of the intervals need points in the tails.
_LOGISTIC_SCALE = 0.68
_STEP = 0.02


@dataclass(frozen=True)
class Proposal:
    """A Gaussian copula with free marginals, driven by scores with heavier tails than the normal.

    A variance near its boundary leaves a long, low shelf beside the peak, which no parametric
    marginal follows. Sobol points pass through this map smoothly, and so stay evenly spread.
    """

    root: Floats  # of the copula's correlation matrix
    quantiles: Floats  # (knots, dimensions): each coordinate at the normal scores _KNOTS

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
        """The points, and the log of the proposal's density at each."""
        from scipy import interpolate

        scores = _LOGISTIC_SCALE * special.logit(uniform) @ self.root.T
        log_density = np.log(uniform * (1 - uniform) / _LOGISTIC_SCALE).sum(axis=1)
        log_density -= np.log(np.diag(self.root)).sum()
        # Past the last knot each marginal goes on, and widens.
        reach = 200.0
        slopes = np.diff(self.quantiles, axis=0)[[0, -1]] / (_KNOTS[1] - _KNOTS[0])
        ends = self.quantiles[[0, -1]] + 2 * reach * slopes * [[-1], [1]]
        knots = np.concatenate([[_KNOTS[0] - reach], _KNOTS, [_KNOTS[-1] + reach]])
        points = np.empty_like(scores)
        for j, heights in enumerate(np.vstack([ends[0], self.quantiles, ends[1]]).T):
            marginal = interpolate.PchipInterpolator(knots, heights)
            points[:, j] = marginal(scores[:, j])
            log_density -= np.log(marginal(scores[:, j], 1))
        return points, log_density


def _correlation_root(covariance: Floats) -> Floats:
    return np.linalg.cholesky(covariance) / np.sqrt(np.diag(covariance))[:, None]


def find_mode(log_density: LogDensity, start: Floats) -> Floats:
    """Roughly: it only has to put the proposal in the right place."""
    level = log_density(start[None])[0]
    steps = _STEP / 10 * np.vstack([np.zeros(len(start)), np.eye(len(start)), -np.eye(len(start))])

    def loss(point: Floats) -> tuple[float, Floats]:
        losses = np.minimum(level - log_density(point + steps), 1e100)
        ahead, behind = losses[1:].reshape(2, -1)
        return losses[0], (ahead - behind) / (_STEP / 5)

    bounds = np.column_stack([start - 5, start + 5])
    return climb(loss, start, bounds, gtol=1e-3, ftol=1e-9, maxiter=40)[0]


def laplace(log_density: LogDensity, point: Floats, tail_lengths: Floats) -> Proposal:
    """The proposal with the curvature near the mode, and its two tails longer by `tail_lengths`."""
    size = len(point)
    rows, columns = np.tril_indices(size)
    first, second = _STEP * np.eye(size)[rows], _STEP * np.eye(size)[columns]
    corners = np.concatenate([first + second, -first - second, first - second, second - first])
    values = np.maximum(log_density(point + corners), -1e100).reshape(4, -1)
    curvature = np.zeros((size, size))
    curvature[rows, columns] = (values[2] + values[3] - values[0] - values[1]) / (4 * _STEP**2)
    precisions, axes = np.linalg.eigh(curvature)
    covariance = axes / np.clip(precisions, 0.05, 1e9) @ axes.T
    quantiles = point + np.outer(_KNOTS, np.sqrt(np.diag(covariance)))
    outward = np.maximum(np.outer(_KNOTS, [-1, 1]) - 1.5, 0) ** 2 * [-1, 1]
    quantiles += outward @ tail_lengths
    return Proposal(_correlation_root(covariance), quantiles)
