"""Least squares with one effect a group, along the eigenvectors e of Z'MZ.

With t = Z'My along them, and c = Λ/(1 + Λe),

    log|V| + log|X'V⁻¹X| = Σ log(1 + Λe),    squares = within + Σ t²/(e (1 + Λe)),
    β ~ N(X'y − G(ct), σ²(I + G diag(c) G')),    G = X'Z.

No node needs a p × p matrix, and any number of responses share all but t.
"""

import numpy as np

from ..._covariance.nodes import Nodes
from ..._covariance.one_factor.eigen import Eigensystem, Projected
from ..._covariance.one_factor.statistics import Statistics
from ..._numerics.arrays import Floats, Ints
from .covariance import LowRankCovariance
from .least_squares import Estimate


class Diagonal:
    def __init__(self, eigen: Eigensystem, projected: Projected) -> None:
        self._eigen, self._projected = eigen, projected
        self._squares = projected.along**2 / np.where(eigen.values > 0, eigen.values, 1)

    @classmethod
    def of(cls, statistics: Statistics) -> "Diagonal":
        """Make the solver for the structure's own response."""
        eigen, within = Eigensystem(statistics), statistics.within
        by_group = statistics.projections[:, 0]
        least_squares = within[:, -1] @ within[:, :-1] + by_group[:, -1] @ by_group[:, :-1]
        return cls(eigen, eigen.project(by_group[:, -1], least_squares, within[-1, -1] ** 2))

    def take(self, responses: Ints) -> "Diagonal":
        return Diagonal(self._eigen, Projected(*(each[responses] for each in self._projected)))

    def profile(self, nodes: Nodes) -> tuple[Floats, Floats]:
        inflation = 1 + nodes.root[:, 0] ** 2 * self._eigen.values
        squares = np.expand_dims(self._projected.within, -1) + self._squares @ (1 / inflation).T
        return np.log(inflation) @ self._eigen.counts / 2, squares

    def estimate(self, nodes: Nodes) -> Estimate:
        ratio, (least_squares, along, _) = nodes.root[:, 0] ** 2, self._projected
        spread = LowRankCovariance(self._eigen.loadings, ratio / (1 + ratio * self._eigen.values))
        update = spread.scales @ (along[..., None] * self._eigen.loadings.T)
        return Estimate(*self.profile(nodes), least_squares[..., None, :] - update, spread)
