"""The posterior of β and σ² at each of some nodes.

Given σ², β is normal. A *component* is a node with one value of σ², and there anything linear
in β has a t distribution. Arrays over components have each node's values together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats, Ints, transpose
from ..._numerics.mixtures import student_variance
from ..scale.interface import Scale, ScaleRule
from .least_squares import Estimate
from .normal_update import NormalUpdate

# A variance that a prior takes down to this share of what it was has no digits left.
_CANCELLED = 1e-14


@dataclass(frozen=True)
class Conditional:
    nodes: Nodes
    estimate: Estimate
    scale: Scale
    update: NormalUpdate | None = None
    gain: Floats | None = None  # the normal update's G, (nodes, p, k)
    updated: Floats | None = None  # the combinations that it acts on, (k, p)

    def take(self, at: Ints) -> "Conditional":
        parts = self.nodes[at], self.estimate.take(at), self.scale.take(at)
        if self.update is None or self.gain is None:
            return Conditional(*parts)
        return Conditional(*parts, self.update.take(at), self.gain[at], self.updated)

    @cached_property
    def scale_rule(self) -> ScaleRule:
        return self.scale.scale_rule

    def by_component(self, weights: Floats) -> Floats:
        """The nodes' weights, shared among their values of σ²."""
        return _flat(weights[..., None] * self.scale_rule.shares)

    def by_node(self, values: Floats) -> Floats:
        """The components' values, averaged over each node's values of σ²."""
        shares = self.scale_rule.shares
        if shares.shape[1] == 1:
            return values
        return np.einsum(
            "...kj,kj->...k", values.reshape(*values.shape[:-1], *shares.shape), shares
        )

    def linear(
        self, loadings: Floats, location: Floats | float = 0.0, variance: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """The centre and the scale of m combinations of β, (..., m, components).

        The loadings are (m, p), or (nodes, m, p). Each combination may have a further normal term,
        with this `location` and this `variance` over σ², (nodes, m).
        """
        mean, scale_rule = self.estimate.mean, self.scale_rule.variance
        own = mean @ loadings.T if loadings.ndim == 2 else (loadings @ mean[..., None])[..., 0]
        location = (location + own)[..., None, :]
        variance = (variance + self.estimate.spread.variances(loadings))[..., None, :]
        if self.update and self.gain is not None:
            through, shrinkage = transpose(loadings @ self.gain), self.update.shrinkage(scale_rule)
            location = location - (shrinkage * self.update.gaps[:, None]) @ through
            variance = np.maximum(variance - shrinkage @ through**2, _CANCELLED * variance)
        scale = np.sqrt(variance * scale_rule[..., None])
        location = np.broadcast_to(location, scale.shape)
        return _flat(np.moveaxis(location, -1, -3)), _flat(np.moveaxis(scale, -1, -3))

    def joint(self, loadings: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some components at a time: the combinations' means, and their covariance over σ²."""
        means, (m, n_scales) = self.estimate.mean @ loadings.T, (len(loadings), self.n_scales)
        for at, covariances in self.estimate.spread.covariances(loadings):
            mean, covariances = (
                np.repeat(means[..., at, None, :], n_scales, -2),
                covariances[:, None],
            )
            if self.update and self.gain is not None:
                through = (loadings @ self.gain[at])[:, None]
                updated = through * self.update.shrinkage(self.scale_rule.variance)[at, :, None]
                mean = mean - np.einsum("kjmi,ki->kjm", updated, self.update.gaps[at])
                covariances = covariances - updated @ transpose(through)
            covariances = np.broadcast_to(covariances, (len(covariances), n_scales, m, m))
            components = slice(at.start * n_scales, at.stop * n_scales)
            yield components, mean.reshape(*mean.shape[:-3], -1, m), covariances.reshape(-1, m, m)

    @property
    def n_scales(self) -> int:
        return self.scale_rule.shares.shape[1]

    @property
    def squared_scales(self) -> Floats:
        """The values of σ², (..., components)."""
        return _flat(self.scale_rule.variance)

    @property
    def mean(self) -> Floats:
        """The mean of β at each node."""
        if self.update is None or self.gain is None:
            return self.estimate.mean
        shrinkage = np.einsum(
            "kj,kji->ki", self.scale_rule.shares, self.update.shrinkage(self.scale_rule.variance)
        )
        return self.estimate.mean - np.einsum("kpi,ki->kp", self.gain, shrinkage * self.update.gaps)

    def covariance_within(self, weights: Floats) -> Floats:
        """The covariance of β within a component, averaged with the nodes' weights."""
        shares, variance, df = self.scale_rule
        masses = weights[:, None] * shares * variance * student_variance(df)
        total = self.estimate.spread.average(masses.sum(axis=1))
        if self.update and self.gain is not None:
            taken = np.einsum("kj,kji->ki", masses, self.update.shrinkage(variance))
            total -= np.einsum("kpi,kqi->pq", self.gain * taken[:, None], self.gain, optimize=True)
        return total

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """One σ² and one β for each node."""
        variance = self.scale.draw(rng)
        noise = np.sqrt(variance)[:, None] * self.estimate.spread.draw(rng)
        coefficients = self.estimate.mean + noise
        if self.update and self.gain is not None and self.updated is not None:
            # A draw under the flat prior, moved by how far it lies from a draw of the prior.
            gaps = self.update.gaps + np.einsum(
                "ki,kij->kj", noise @ self.updated.T, self.update.axes
            )
            gaps += rng.standard_normal(gaps.shape)
            moves = self.update.shrinkage(variance[:, None])[:, 0] * gaps
            coefficients -= np.einsum("kpi,ki->kp", self.gain, moves)
        return variance, coefficients


def _flat(by_scale: Floats) -> Floats:
    *leading, n_nodes, n_scales = by_scale.shape
    return by_scale.reshape(*leading, n_nodes * n_scales)
