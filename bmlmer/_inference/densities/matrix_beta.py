"""The matrix beta prior of the second kind, for a term's Λ* = Ω^(−1/2) Λ Ω^(−1/2)':

    |Λ*|^(a−1) |I + Λ*|^−(a+b+q−1) / B_q(a + (q−1)/2, b + (q−1)/2).

For q = 1 it says that δ = Λ*/(1 + Λ*) is Beta(a, b).
"""

from functools import cached_property

import numpy as np
from scipy import special

from ..._covariance.interface import Direction
from ..._covariance.nodes import Nodes
from ..._numerics.arrays import (
    Floats,
    log_det_plus_identity,
    root_plus_identity,
    times_transpose,
    transpose,
)
from .interface import Statement
from .relative import RelativePrior


class MatrixBeta(RelativePrior):
    def tail_index(self, direction: Direction) -> float:
        """A special direction is harder to hit than a typical one."""
        return self.b + direction.codimension / 2

    def statement(self, i: int, j: int) -> Statement:
        if self.n_effects == 1:
            return super().statement(i, j)
        return Statement(f"matrix beta({self.a:.4g}, {self.b:.4g}) on shares")

    def statistics(self, nodes: Nodes) -> tuple[Floats | float, Floats, Floats]:
        excess = self.terms.error_excess(nodes.root, self.block)
        log_error = log_det_plus_identity(excess) if excess.any() else 0.0
        ratio = times_transpose(nodes.root[:, self.block, self.block])
        log_odds = nodes.log_dets[:, self.position] - log_error
        log_inflation = log_det_plus_identity(excess + ratio) - log_error
        return (self.n_effects - 1) * (log_odds / 2 - log_inflation), log_odds, log_inflation

    def log_normaliser(self) -> tuple[float, Floats]:
        return self._normaliser

    @cached_property
    def _normaliser(self) -> tuple[float, Floats]:
        a, b, j = self.a, self.b, np.arange(self.n_effects) / 2
        total = a + b + j + j[-1]
        # Through betaln, so that large shapes do not cancel.
        logs = (
            special.betaln(a + j, b + j) + special.gammaln(a + b + 2 * j) - special.gammaln(total)
        )
        gradient = special.digamma([a + j, b + j]) - special.digamma(total)
        return np.sum(logs + j * np.log(np.pi)), gradient.sum(axis=1)

    def draw(self, root: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        """A Wishart over a Wishart, each by Bartlett's decomposition."""
        size, q = len(root), self.n_effects

        def bartlett(shape: float) -> Floats:
            squares = rng.chisquare(2 * shape + np.arange(q)[::-1], (size, q))
            diagonal = np.sqrt(np.maximum(squares, 1e-100))[:, None] * np.eye(q)
            return np.tril(rng.standard_normal((size, q, q)), -1) + diagonal

        above, below = bartlett(self.a), bartlett(self.b)
        error_root = root_plus_identity(self.terms.error_excess(root, self.block))
        return error_root @ np.linalg.solve(transpose(below), above)
