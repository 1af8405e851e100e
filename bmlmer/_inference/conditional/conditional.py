"""The posterior of β and σ² at each of some nodes.

Given σ², β is normal. A *component* is a node with one atom of its σ², and there anything linear
in β has a t distribution. Arrays over components have each node's atoms together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats, Ints, transpose
from ..._numerics.mixtures import student_variance
from ..scale.interface import Atoms, Scale
from .least_squares import Estimate
from .normal_update import Pull

# A variance that a prior takes down to this share of what it was has no digits left.
_CANCELLED = 1e-14


@dataclass(frozen=True)
class Conditional:
    nodes: Nodes
    estimate: Estimate
    scale: Scale
    pull: Pull | None = None
    gain: Floats | None = None  # the pull's G, (nodes, p, k)
    pulled: Floats | None = None  # the combinations that it acts on, (k, p)

    def take(self, at: Ints) -> "Conditional":
        parts = self.nodes[at], self.estimate.take(at), self.scale.take(at)
        if self.pull is None or self.gain is None:
            return Conditional(*parts)
        return Conditional(*parts, self.pull.take(at), self.gain[at], self.pulled)

    @cached_property
    def atoms(self) -> Atoms:
        return self.scale.atoms

    def by_component(self, weights: Floats) -> Floats:
        """The nodes' weights, shared among their atoms."""
        return _flat(weights[..., None] * self.atoms.shares)

    def by_node(self, values: Floats) -> Floats:
        """The components' values, averaged over each node's atoms."""
        shares = self.atoms.shares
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
        mean, atoms = self.estimate.mean, self.atoms.variance
        own = mean @ loadings.T if loadings.ndim == 2 else (loadings @ mean[..., None])[..., 0]
        location = (location + own)[..., None, :]
        variance = (variance + self.estimate.spread.variances(loadings))[..., None, :]
        if self.pull and self.gain is not None:
            through, shrinkage = transpose(loadings @ self.gain), self.pull.shrinkage(atoms)
            location = location - (shrinkage * self.pull.gaps[:, None]) @ through
            variance = np.maximum(variance - shrinkage @ through**2, _CANCELLED * variance)
        scale = np.sqrt(variance * atoms[..., None])
        location = np.broadcast_to(location, scale.shape)
        return _flat(np.moveaxis(location, -1, -3)), _flat(np.moveaxis(scale, -1, -3))

    def joint(self, loadings: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some components at a time: the combinations' means, and their covariance over σ²."""
        means, (m, n_atoms) = self.estimate.mean @ loadings.T, (len(loadings), self.n_atoms)
        for at, covariances in self.estimate.spread.covariances(loadings):
            mean, covariances = (
                np.repeat(means[..., at, None, :], n_atoms, -2),
                covariances[:, None],
            )
            if self.pull and self.gain is not None:
                through = (loadings @ self.gain[at])[:, None]
                pulled = through * self.pull.shrinkage(self.atoms.variance)[at, :, None]
                mean = mean - np.einsum("kjmi,ki->kjm", pulled, self.pull.gaps[at])
                covariances = covariances - pulled @ transpose(through)
            covariances = np.broadcast_to(covariances, (len(covariances), n_atoms, m, m))
            components = slice(at.start * n_atoms, at.stop * n_atoms)
            yield components, mean.reshape(*mean.shape[:-3], -1, m), covariances.reshape(-1, m, m)

    @property
    def n_atoms(self) -> int:
        return self.atoms.shares.shape[1]

    @property
    def squared_scales(self) -> Floats:
        """The atoms' σ², (..., components)."""
        return _flat(self.atoms.variance)

    @property
    def mean(self) -> Floats:
        """Of β at each node."""
        if self.pull is None or self.gain is None:
            return self.estimate.mean
        shrinkage = np.einsum(
            "kj,kji->ki", self.atoms.shares, self.pull.shrinkage(self.atoms.variance)
        )
        return self.estimate.mean - np.einsum("kpi,ki->kp", self.gain, shrinkage * self.pull.gaps)

    def covariance_within(self, weights: Floats) -> Floats:
        """That of β within a component, averaged with the nodes' weights."""
        shares, variance, df = self.atoms
        masses = weights[:, None] * shares * variance * student_variance(df)
        total = self.estimate.spread.average(masses.sum(axis=1))
        if self.pull and self.gain is not None:
            taken = np.einsum("kj,kji->ki", masses, self.pull.shrinkage(variance))
            total -= np.einsum("kpi,kqi->pq", self.gain * taken[:, None], self.gain, optimize=True)
        return total

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """One σ² and one β for each node."""
        variance = self.scale.draw(rng)
        noise = np.sqrt(variance)[:, None] * self.estimate.spread.draw(rng)
        coefficients = self.estimate.mean + noise
        if self.pull and self.gain is not None and self.pulled is not None:
            # A draw under the flat prior, moved by how far it lies from a draw of the prior.
            gaps = self.pull.gaps + np.einsum("ki,kij->kj", noise @ self.pulled.T, self.pull.axes)
            gaps += rng.standard_normal(gaps.shape)
            moves = self.pull.shrinkage(variance[:, None])[:, 0] * gaps
            coefficients -= np.einsum("kpi,ki->kp", self.gain, moves)
        return variance, coefficients


def _flat(by_atom: Floats) -> Floats:
    *leading, n_nodes, n_atoms = by_atom.shape
    return by_atom.reshape(*leading, n_nodes * n_atoms)
