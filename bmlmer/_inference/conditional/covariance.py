"""The covariance of β over σ², at each of some nodes.

With many columns, a p × p matrix for each node would not fit in memory. So it is only ever asked
for what is made of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats, Ints, cholesky, chunks, transpose, upper_root

#: How many numbers of p × p matrices may be held at once.
MATRIX_FLOATS = 2**20


class CoefficientCovariance(ABC):
    @abstractmethod
    def take(self, nodes: Ints) -> "CoefficientCovariance": ...

    @abstractmethod
    def variances(self, loadings: Floats) -> Floats:
        """(nodes, m), of m combinations: (m, p) for all nodes, or (nodes, m, p)."""

    @abstractmethod
    def covariances(self, loadings: Floats) -> Iterator[tuple[slice, Floats]]:
        """The covariances of m combinations, (nodes, m, m), for some nodes at a time."""

    @abstractmethod
    def times(self, loadings: Floats) -> Floats:
        """The covariances of m combinations with β itself, (nodes, m, p)."""

    def roots(self, loadings: Floats) -> Floats:
        """Upper triangular ones, of the combinations' covariances."""
        return np.concatenate([cholesky(each) for _, each in self.covariances(loadings)])

    @abstractmethod
    def average(self, weights: Floats) -> Floats:
        """The weighted sum over the nodes, (p, p)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Floats:
        """One normal vector for each node."""


@dataclass(frozen=True)
class RootCovariance(CoefficientCovariance):
    """By square roots, which are either kept or else computed again whenever they are needed."""

    n_fixed: int
    keys: Any  # for each node, the root itself or what `compute` makes it from
    compute: Callable[[Any], Floats] | None = None

    def take(self, nodes: Ints) -> CoefficientCovariance:
        return RootCovariance(self.n_fixed, self.keys[nodes], self.compute)

    def variances(self, loadings: Floats) -> Floats:
        result = np.empty((len(self.keys), loadings.shape[-2]))
        for nodes, roots in self._roots(loadings.shape[-2]):
            product = (loadings[nodes] if loadings.ndim == 3 else loadings) @ roots
            result[nodes] = np.einsum("kmj,kmj->km", product, product)
        return result

    def covariances(self, loadings: Floats) -> Iterator[tuple[slice, Floats]]:
        for nodes, roots in self._roots(len(loadings)):
            product = loadings @ roots
            yield nodes, product @ transpose(product)

    def times(self, loadings: Floats) -> Floats:
        return np.concatenate([loadings @ x @ transpose(x) for _, x in self._roots(len(loadings))])

    def roots(self, loadings: Floats) -> Floats:
        """The covariances' roots, by QR since a huge group variance leaves them near singular."""
        parts = (transpose(loadings @ roots) for _, roots in self._roots(len(loadings)))
        return np.concatenate([upper_root(each) for each in parts])

    def average(self, weights: Floats) -> Floats:
        total = np.zeros((self.n_fixed, self.n_fixed))
        for nodes, roots in self._roots():
            scaled = np.sqrt(weights[nodes, None, None]) * transpose(roots)
            stacked = scaled.reshape(len(roots) * self.n_fixed, self.n_fixed)
            total += stacked.T @ stacked
        return total

    def draw(self, rng: np.random.Generator) -> Floats:
        draws = rng.standard_normal((len(self.keys), self.n_fixed))
        for nodes, roots in self._roots():
            draws[nodes] = np.einsum("kij,kj->ki", roots, draws[nodes])
        return draws

    def _roots(self, n_rows: int = 0) -> Iterator[tuple[slice, Floats]]:
        width = self.n_fixed * max(self.n_fixed, n_rows)
        for nodes in chunks(len(self.keys), width, MATRIX_FLOATS):
            yield nodes, self.compute(self.keys[nodes]) if self.compute else self.keys[nodes]


@dataclass(frozen=True)
class LowRankCovariance(CoefficientCovariance):
    """I + G diag(c) G', where only c depends on the node."""

    loadings: Floats  # G, (p, rank)
    scales: Floats  # c, (nodes, rank)

    def take(self, nodes: Ints) -> CoefficientCovariance:
        return LowRankCovariance(self.loadings, self.scales[nodes])

    def variances(self, loadings: Floats) -> Floats:
        own, through = np.square(loadings).sum(axis=-1), np.square(loadings @ self.loadings)
        if loadings.ndim == 2:
            return own + self.scales @ through.T
        return own + (through @ self.scales[..., None])[..., 0]

    def covariances(self, loadings: Floats) -> Iterator[tuple[slice, Floats]]:
        own, through = loadings @ loadings.T, loadings @ self.loadings
        for nodes in chunks(len(self.scales), own.size + through.size, MATRIX_FLOATS):
            yield nodes, own + (through * self.scales[nodes, None]) @ through.T

    def times(self, loadings: Floats) -> Floats:
        return loadings + (loadings @ self.loadings * self.scales[:, None]) @ self.loadings.T

    def average(self, weights: Floats) -> Floats:
        through = (self.loadings * (weights @ self.scales)) @ self.loadings.T
        return weights.sum() * np.eye(len(through)) + through

    def draw(self, rng: np.random.Generator) -> Floats:
        through = (np.sqrt(self.scales) * rng.standard_normal(self.scales.shape)) @ self.loadings.T
        return through + rng.standard_normal(through.shape)
