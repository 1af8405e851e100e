"""The one place where the data meet the prior: p(y, node), with β and σ² integrated out.

Least squares takes out β, and leaves a *kernel* that is free of σ²:

    p(y | node, σ²) = exp(height) (σ²)^(−shape) exp(−rate/σ²) × a factor from any stated prior on β.

Its rows are the height, the rate, and what a `NormalUpdate` needs. They are smooth
in the node and costly, so that a rule may interpolate them. The prior and the integral over σ²
then make a node's weight, and are cheap.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.nodes import Nodes
from ..._covariance.one_factor.eigen import Eigensystem
from ..._covariance.one_factor.structure import OneFactor
from ..._numerics.arrays import LOG_2PI, Floats, Ints, chunks, invert_upper, log_diagonal, transpose
from ..densities.interface import BoundPrior
from ..scale.integration import integrate_scale
from ..scale.interface import Scale, ScaleDensity
from .conditional import Conditional
from .covariance import MATRIX_FLOATS
from .diagonal import Diagonal
from .least_squares import Estimate, LeastSquares, Solver
from .normal_update import NormalUpdate
from .tails import Tails

# So many nodes' integrals over σ² stay in the processor's cache.
_AT_ONCE = 2**11
# An eigenproblem costs less than some hundred nodes' p × p matrices, up to this size or to 4p.
_SMALL_RANK = 64


class Weighed(NamedTuple):
    """Arrays have the nodes on their last axis."""

    kernel: Floats
    log_density: Floats
    scale: Scale

    def join(self, *others: "Weighed") -> "Weighed":
        parts = zip(*(each._arrays for each in (self, *others)), strict=True)
        return self._like(*(np.concatenate(each, axis=-1) for each in parts))

    def take(self, at: Ints) -> "Weighed":
        return self._like(*(each[..., at] for each in self._arrays))

    def overwritten(self, at: Ints, other: "Weighed") -> "Weighed":
        arrays = [each.copy() for each in self._arrays]
        for array, new in zip(arrays, other._arrays, strict=True):
            array[..., at] = new
        return self._like(*arrays)

    @property
    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        return self.kernel, self.log_density, self.scale.state

    def _like(self, kernel: Floats, log_density: Floats, state: Floats) -> "Weighed":
        return Weighed(kernel, log_density, self.scale.like(state))


class Restriction(NamedTuple):
    """loadings @ β = values; or with g, normal there, with g times its estimate's covariance."""

    loadings: Floats
    values: Floats
    g: float = 0.0


@dataclass(frozen=True)
class Joint:
    structure: Structure
    prior: BoundPrior
    solver: Solver
    #: Whether the integral over σ² must be as accurate as an exact rule.
    precise: bool = True
    #: With one, it gives weights alone.
    restriction: Restriction | None = None

    @classmethod
    def of(cls, structure: Structure, prior: BoundPrior, precise: bool = True) -> "Joint":
        return cls(structure, prior, LeastSquares(structure, prior.coefficients.rows), precise)

    def restricted(self, restriction: Restriction, prior: BoundPrior | None = None) -> "Joint":
        return replace(self, restriction=restriction, prior=prior or self.prior)

    @property
    def dimensions(self) -> int:
        """The number of coordinates in a node."""
        own = len(self.structure.terms.entries) + self.structure.residual.size
        return own + self.prior.coefficients.size

    @property
    def shape(self) -> float:
        coordinates = self.structure.coordinates
        count = coordinates.n_rows - coordinates.n_fixed + self.prior.coefficients.n_relative
        return (count + (len(self.restriction.loadings) if self.restriction else 0)) / 2

    @cached_property
    def tails(self) -> Tails:
        return Tails.of(self.structure, self.prior, self.shape)

    def evaluate(self, nodes: Nodes) -> Weighed:
        if self.restriction or len(self.prior.coefficients.loadings):
            # So few at a time that each node's p × p matrix is kept until it has been used.
            parts = chunks(len(nodes), self.structure.coordinates.n_fixed**2, MATRIX_FLOATS)
            kernels = [self.kernel(self.solver.estimate(nodes[at])) for at in parts]
            return self.weigh(nodes, np.concatenate(kernels, axis=-1))
        log_volume, squares = self.solver.profile(nodes)
        return self.weigh(nodes, np.stack(np.broadcast_arrays(-log_volume, squares / 2)))

    def condition(self, nodes: Nodes) -> tuple[Weighed, Conditional]:
        estimate = self.solver.estimate(nodes)
        kernel = self.kernel(estimate)
        update = self._update(nodes, kernel)
        weighed = self._weigh(nodes, kernel, update)
        if update is None:
            return weighed, Conditional(nodes, estimate, weighed.scale)
        loadings = self.prior.coefficients.loadings
        gain = transpose(estimate.spread.times(loadings)) @ update.axes
        return weighed, Conditional(nodes, estimate, weighed.scale, update, gain, loadings)

    def kernel(self, estimate: Estimate) -> Floats:
        """A few nodes at a time, since a restriction may have a thousand rows."""
        nodes = np.arange(len(estimate.log_volume))
        floats = len(self.restriction.loadings) ** 2 if self.restriction else 0
        if len(nodes) * floats <= MATRIX_FLOATS:
            return self._kernel(estimate)
        parts = (estimate.take(nodes[at]) for at in chunks(len(nodes), floats, MATRIX_FLOATS))
        return np.concatenate([self._kernel(each) for each in parts], axis=-1)

    def _kernel(self, estimate: Estimate) -> Floats:
        log_height, rate, stated = (
            -estimate.log_volume,
            estimate.squares / 2,
            self.prior.coefficients,
        )
        pinned, values, g = self.restriction or Restriction(stated.loadings[:0], stated.centres[:0])
        loadings, k = np.vstack([pinned, stated.loadings]), len(pinned)
        if not len(loadings):
            return np.stack(np.broadcast_arrays(log_height, rate))
        root, gaps = estimate.spread.roots(loadings), estimate.mean @ loadings.T
        gaps[..., :k] -= values[..., None, :]
        gaps[..., k:] -= stated.centres
        if k:
            scores = np.einsum("...ki,kij->...kj", gaps[..., :k], invert_upper(root[:, :k, :k]))
            log_height = log_height - log_diagonal(root[:, :k, :k]) - k / 2 * np.log1p(g)
            rate = rate + np.square(scores).sum(axis=-1) / (2 * (1 + g))
            gaps = gaps[..., k:] - np.einsum("...ki,kij->...kj", scores, root[:, :k, k:])
        return np.stack(np.broadcast_arrays(log_height, rate, *_rows(gaps, root[:, k:, k:])))

    def weigh(self, nodes: Nodes, kernel: Floats) -> Weighed:
        if len(nodes) <= _AT_ONCE:
            return self._weigh(nodes, kernel, self._update(nodes, kernel))
        parts = chunks(len(nodes), 1, _AT_ONCE)
        first, *others = (self.weigh(nodes[at], kernel[..., at]) for at in parts)
        return first.join(*others)

    def _weigh(self, nodes: Nodes, kernel: Floats, update: NormalUpdate | None) -> Weighed:
        prior, coordinates, variance = self.prior, self.structure.coordinates, self.prior.variance
        densities: list[ScaleDensity] = [*variance.densities(), *([update] if update else [])]
        log_prior = prior.coefficients.log_height(nodes) + variance.log_height
        log_prior = log_prior + self.structure.residual.log_prior(nodes.residual)
        log_prior = log_prior + prior.log_density_of_terms(nodes)
        for term in prior.terms:
            densities += term.densities(nodes)
        shape, rate = self.shape + variance.shape, kernel[1] + variance.rate
        log_mass, scale = integrate_scale(shape, rate, densities, variance.known, self.precise)
        count = 2 * self.shape - prior.coefficients.n_relative
        constant = (coordinates.response.log_weights - count * LOG_2PI) / 2
        return Weighed(kernel, constant + kernel[0] + log_prior + log_mass, scale)

    def _update(self, nodes: Nodes, kernel: Floats) -> NormalUpdate | None:
        if not (k := len(self.prior.coefficients.loadings)):
            return None
        root = np.tile(np.eye(k), (len(nodes), 1, 1))
        root[:, *np.triu_indices(k, 1)] = kernel[2 + 2 * k :].T
        root *= np.exp(kernel[2 + k : 2 + 2 * k]).T[..., None]
        return NormalUpdate.of(kernel[2 : 2 + k].T, root, self.prior.coefficients.precisions(nodes))


def quickest_joint(structure: Structure, prior: BoundPrior, precise: bool = True) -> Joint:
    """With one effect and a flat prior on β, an eigenproblem may replace each node's matrix."""
    joint, p = Joint.of(structure, prior, precise), structure.coordinates.n_fixed
    if (
        prior.coefficients.n_flat == p
        and isinstance(structure, OneFactor)
        and Eigensystem.rank_for(structure.statistics) <= max(_SMALL_RANK, 4 * p)
    ):
        return replace(joint, solver=Diagonal.of(structure.statistics))
    return joint


def _rows(gaps: Floats, root: Floats) -> list[Floats]:
    """The root as the logs of its diagonal and its rows over that, which may take any values."""
    diagonal = np.diagonal(root, 0, 1, 2)
    above = (root / diagonal[..., None])[:, *np.triu_indices(root.shape[1], 1)]
    return [*np.moveaxis(gaps, -1, 0), *np.log(np.abs(diagonal)).T, *above.T]
