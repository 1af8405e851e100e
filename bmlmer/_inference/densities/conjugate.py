"""The paper's prior on β: N(mean, σ²/(1 − δ) (root'root)⁻¹), in working units."""

from dataclasses import dataclass

import numpy as np

from ..._covariance.interface import Direction
from ..._covariance.nodes import Nodes
from ..._covariance.terms import Terms
from ..._numerics.arrays import (
    LOG_2PI,
    Floats,
    log_det_plus_identity,
    log_diagonal,
    times_transpose,
)
from .interface import Coefficients, Statement


@dataclass(frozen=True)
class ConjugateCoefficients(Coefficients):
    terms: Terms
    mean: Floats
    root: Floats  # upper triangular

    @property
    def n_flat(self) -> int:
        return 0

    @property
    def n_relative(self) -> int:
        return len(self.mean)

    def rows(self, nodes: Nodes) -> Floats:
        rows = np.column_stack([self.root, self.root @ self.mean])
        return np.exp(-log_widening(self.terms, nodes.root) / 2)[:, None, None] * rows

    def log_height(self, nodes: Nodes) -> Floats:
        widening = log_widening(self.terms, nodes.root)
        return log_diagonal(self.root) - len(self.mean) / 2 * (LOG_2PI + widening)

    def along(self, direction: Direction) -> tuple[Direction, float, float]:
        """This prior widens as the q-th root of the ratio, and pays for that in every direction."""
        absorbed, q = direction.absorbed.shape[1], len(direction.vector)
        return direction, direction.df + absorbed + (len(self.mean) - absorbed) / q, 0.5 / q

    def statement(self, column: int) -> Statement:
        return Statement("normal about beta0, in proportion to the residual sd")

    def draw(self, nodes: Nodes, variance: Floats, rng: np.random.Generator) -> Floats:
        sd = np.sqrt(variance) * np.exp(log_widening(self.terms, nodes.root) / 2)
        noise = np.linalg.solve(self.root, rng.standard_normal((len(self.mean), len(nodes))))
        return self.coordinates.origin + (self.mean + (sd * noise).T) @ self.coordinates.basis.T


def log_widening(terms: Terms, root: Floats) -> Floats:
    """−log(1 − δ), which is the log of 1 + Σ(|I + Λ|^(1/q) − 1) over the factors."""
    excess = np.zeros(len(root))
    for factor, effects in enumerate(terms.effects if root.size else ()):
        log_inflation = log_det_plus_identity(times_transpose(terms.part(root, factor)))
        excess += np.expm1(log_inflation / len(effects))
    return np.log1p(excess)
