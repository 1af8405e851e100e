"""Coordinates for the ratio in which its posterior is nearly normal, and a density to match."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from .arrays import Floats, transpose
from .mixtures import weighted_quantiles
from .nodes import Nodes, log_inflation

LogDensity = Callable[[Floats], Floats]

# Beyond this the factor is held still and its weight is zero, so that nothing overflows.
_LARGEST_LOG = 40.0
# The proposal's tails fall as a power of 1/_TAIL, so they outlast the posterior's exponential ones.
_TAIL = 0.05
_LEVELS = special.ndtr(np.linspace(-2.4, 2.4, 13))
_STEP = 0.02


@dataclass(frozen=True)
class Chart:
    """Log-Cholesky coordinates, about the principal axes of a guess at the ratio.

    The prior does not care about the rotation. An entry below the diagonal is measured against
    the sizes of its row and column, which takes the funnel out of the posterior.
    """

    blocks: tuple[slice, ...]
    entries: list[tuple[int, int]]
    rotation: Floats
    centre: Floats  # the log of the factor's diagonal at the guess

    @property
    def origin(self) -> Floats:
        return np.array([self.centre[i] if i == j else 0.0 for i, j in self.entries])

    def about(self, point: Floats) -> "Chart":
        """The chart that has this point at its origin."""
        factor = self.nodes(point[None]).factor[0]
        rotation, centre = np.zeros_like(self.rotation), np.zeros_like(self.centre)
        for block in self.blocks:
            axes, lengths, _ = np.linalg.svd(factor[block, block])
            # The sign of an axis is arbitrary; fixing it keeps the fit continuous in the data.
            signs = np.sign(np.sqrt(np.arange(2, len(axes) + 2)) @ axes)
            rotation[block, block], centre[block] = axes * signs, np.log(lengths + 1e-100)
        return Chart(self.blocks, self.entries, rotation, centre)

    def nodes(self, points: Floats) -> Nodes:
        """The nodes at these coordinates, with the Jacobian as their volume."""
        q = len(self.rotation)
        logs = points[:, [k for k, (i, j) in enumerate(self.entries) if i == j]]
        log_volume = np.where((logs < _LARGEST_LOG).all(axis=1), q * np.log(2), -np.inf)
        logs = np.minimum(logs, _LARGEST_LOG)
        log_sizes, log_units = np.logaddexp(0, 2 * logs) / 2, np.logaddexp(0, 2 * self.centre) / 2
        factor = np.zeros((len(points), q, q))
        for k, (i, j) in enumerate(self.entries):
            if i == j:
                factor[:, i, i] = np.exp(logs[:, i])
            else:
                log_scale = log_sizes[:, i] + log_sizes[:, j] - log_units[j]
                angle = np.clip(points[:, k], -_LARGEST_LOG, _LARGEST_LOG)
                factor[:, i, j] = np.exp(np.minimum(log_scale, _LARGEST_LOG)) * np.sinh(angle)
                log_volume += log_scale + np.log(np.cosh(angle)) + logs[:, j]
        for block in self.blocks:
            log_volume -= (block.stop - block.start - 1) * log_inflation(factor[:, block, block])
        return Nodes(self.rotation @ factor, 2 * logs.sum(axis=1), log_volume)


@dataclass(frozen=True)
class Proposal:
    """centre + root @ z, for independent z that have a scale of their own on either side.

    Each z is defined by its quantile function, so Sobol points map to it directly and smoothly.
    """

    centre: Floats
    root: Floats
    sides: Floats  # (2, dimensions): the left and right scales

    @classmethod
    def normal(cls, centre: Floats, root: Floats) -> "Proposal":
        """A little wider than the normal distribution with this mean and root of its covariance."""
        return cls(centre, root, np.full((2, len(centre)), 0.56))

    @classmethod
    def matching(cls, points: Floats, weights: Floats) -> "Proposal":
        """The proposal with a weighted sample's correlations and quantiles."""
        mean = weights @ points
        deviations = points - mean
        root = np.linalg.cholesky(deviations.T * weights @ deviations)
        whitened = np.linalg.solve(root, deviations.T)
        quantiles = [weighted_quantiles(weights, z, _LEVELS) for z in whitened]
        design = np.column_stack([np.ones(len(_LEVELS)), *_arms(_LEVELS)])
        fitted = np.linalg.lstsq(design, np.transpose(quantiles), rcond=None)[0]
        # A side that the sample shows as a cliff still needs a tail.
        sides = np.maximum(fitted[1:], 0.1 * fitted[1:].max(axis=0))
        return cls(mean + root @ fitted[0], root, 1.1 * sides)

    def transform(self, uniform: Floats) -> tuple[Floats, Floats]:
        """The points, and the log of the proposal's density at each."""
        (left, right), (lower, upper) = self.sides, _arms(uniform)
        slopes = left * uniform ** (-1 - _TAIL) + right * (1 - uniform) ** (-1 - _TAIL)
        log_density = -np.log(slopes).sum(axis=1) - np.linalg.slogdet(self.root)[1]
        return self.centre + (left * lower + right * upper) @ transpose(self.root), log_density


def _arms(uniform: Floats) -> tuple[Floats, Floats]:
    """The two halves of the generalised lambda distribution's quantile function."""
    return (1 - uniform**-_TAIL) / _TAIL, ((1 - uniform) ** -_TAIL - 1) / _TAIL


def find_mode(log_density: LogDensity, start: Floats) -> Floats:
    """Roughly: it only has to put the proposal in the right place."""
    level = log_density(start[None])[0]
    steps = _STEP / 10 * np.vstack([np.zeros(len(start)), np.eye(len(start)), -np.eye(len(start))])

    def loss(point: Floats) -> tuple[float, Floats]:
        losses = np.minimum(level - log_density(point + steps), 1e100)
        ahead, behind = losses[1:].reshape(2, -1)
        return losses[0], (ahead - behind) / (_STEP / 5)

    bounds = np.column_stack([start - 5, start + 5])
    options = {"gtol": 1e-3, "ftol": 1e-9, "maxiter": 40}
    return optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x


def laplace(log_density: LogDensity, point: Floats) -> Proposal:
    """The proposal with the curvature at a point near the mode."""
    size = len(point)
    rows, columns = np.tril_indices(size)
    first, second = _STEP * np.eye(size)[rows], _STEP * np.eye(size)[columns]
    corners = np.concatenate([first + second, -first - second, first - second, second - first])
    values = np.maximum(log_density(point + corners), -1e100).reshape(4, -1)
    curvature = np.zeros((size, size))
    curvature[rows, columns] = (values[2] + values[3] - values[0] - values[1]) / (4 * _STEP**2)
    precisions, axes = np.linalg.eigh(curvature)
    covariance = axes / np.clip(precisions, 0.05, 1e9) @ axes.T
    return Proposal.normal(point, np.linalg.cholesky(covariance))
