"""Standard deviations and correlations apart: Λ = L D C D L', where C is LKJ(η).

That law is Lewandowski, Kurowicka and Joe's (2009). Against the nodes' measure, a prior with
independent variances v has the density

    p(C) |C|^((q+1)/2) Π p(log vⱼ),    with p(C) ∝ |C|^(η−1).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._covariance.interface import Direction
from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats, log_diagonal, root_plus_identity
from .interface import Statement
from .relative import RelativePrior

# A direction's loading on an axis, below which it is rounding.
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Correlations:
    size: int
    eta: float

    def log_density(self, log_det: Floats) -> Floats:
        """The correlations' part of the density above, from log|C|."""
        normaliser = np.arange(self.size - 1, 0, -1) @ special.betaln(0.5, self._shapes)
        return (self.eta - 1 + (self.size + 1) / 2) * log_det - normaliser

    @property
    def index_at_one(self) -> float:
        """The probability that a correlation is within ε of ±1 falls as this power of ε."""
        return self.eta - 1 + self.size / 2

    def quantiles(self, probabilities: Floats) -> Floats:
        """The quantiles of any one correlation."""
        return 2 * special.betaincinv(self.index_at_one, self.index_at_one, probabilities) - 1

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Lower roots, from independent partial correlations."""
        root, left = np.zeros((size, self.size, self.size)), np.ones((size, self.size))
        for k, shape in enumerate(self._shapes):
            partial = 2 * rng.beta(shape, shape, (size, self.size - k - 1)) - 1
            root[:, k + 1 :, k] = partial * np.sqrt(left[:, k + 1 :])
            left[:, k + 1 :] *= 1 - partial**2
        return root + np.sqrt(left)[:, None] * np.eye(self.size)

    @property
    def _shapes(self) -> Floats:
        """The shape of the beta distribution of each column's partial correlations."""
        return self.index_at_one - np.arange(self.size - 1) / 2


@dataclass(frozen=True)
class LKJShares(RelativePrior):
    """L is the root of the error term Ω, and each D²/(1 + D²) is Beta(a, b)."""

    correlations: Correlations
    #: The orthonormal columns that this holds for, in terms of the working ones.
    columns: Floats

    @property
    def axes(self) -> Floats:
        return self.columns

    def tail_index(self, direction: Direction) -> float:
        """A direction across m axes needs m large variances, and correlations near ±1."""
        own = self.terms.effects[direction.factor]
        vector = direction.vector[(self.block.start <= own) & (own < self.block.stop)]
        effects = direction.effects[self.block]
        # A typical direction among the first few effects stands for the last of their axes.
        if effects[: self.n_effects - direction.codimension].all():
            return self.b
        crossed = int(np.count_nonzero(np.abs(vector @ self.axes) > _TOLERANCE))
        # The variances must also stand in that direction's proportions, to the root of their size.
        proportions = max(crossed - (self.n_effects - direction.codimension), 0)
        return self.b + (crossed - 1) * (self.b + self.correlations.index_at_one) + proportions / 2

    def statistics(self, nodes: Nodes) -> tuple[Floats | float, Floats, Floats]:
        root, log_det = self._standardised(nodes.root)
        variances = np.einsum("kij,kij->ik", root, root) + 1e-300
        log_odds = np.log(variances).sum(axis=0)
        log_det_of_c = np.minimum(nodes.log_dets[:, self.position] + log_det - log_odds, 0)
        return self.correlations.log_density(log_det_of_c), log_odds, np.log1p(variances).sum(0)

    def log_normaliser(self) -> tuple[float, Floats]:
        gradient = special.digamma([self.a, self.b]) - special.digamma(self.a + self.b)
        return self.n_effects * special.betaln(self.a, self.b), self.n_effects * gradient

    def draw(self, root: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        shape = len(root), self.n_effects, 1
        above, below = (np.maximum(rng.standard_gamma(x, shape), 1e-100) for x in (self.a, self.b))
        own = np.sqrt(above / below) * self.correlations.draw(len(root), rng)
        return self.axes @ self._error_root(root) @ own

    def statement(self, i: int, j: int) -> Statement:
        if i == j:
            return super().statement(i, j)
        return Statement(f"lkj({self.correlations.eta:g}), on orthonormal columns")

    def _standardised(self, root: Floats) -> tuple[Floats, Floats | float]:
        """A root of D C D, and what that step adds to the log determinant."""
        own = self.axes.T @ root[:, self.block, self.block]
        if not self._has_finer_terms:
            return own, 0.0
        error_root = self._error_root(root)
        return np.linalg.solve(error_root, own), -2 * log_diagonal(error_root)

    def _error_root(self, root: Floats) -> Floats:
        excess = self.terms.error_excess(root, self.block)
        return root_plus_identity(self.axes.T @ excess @ self.axes)

    @property
    def _has_finer_terms(self) -> bool:
        return any(block == self.block for block, _ in self.terms.error_terms)


@dataclass(frozen=True)
class LKJOwnColumns(LKJShares):
    """The same on the user's own columns, where L has the roots of Ω's diagonal.

    So each sd is measured against the standard error of one level's own estimate of that effect.
    """

    def tail_index(self, direction: Direction) -> float:
        """Of the directions that it stands for, that with the fewest effects is the cheapest."""
        extra = direction.effects[self.block].sum() - (self.n_effects - direction.codimension)
        return self.b + max(int(extra), 0) * (self.b + self.correlations.index_at_one + 0.5)

    def _standardised(self, root: Floats) -> tuple[Floats, Floats | float]:
        basis, errors = self.terms.basis[self.block, self.block], self._errors(root)
        log_det = 2 * (np.linalg.slogdet(basis)[1] - np.log(errors).sum(axis=1))
        return basis @ root[:, self.block, self.block] / errors[..., None], log_det

    def _error_root(self, root: Floats) -> Floats:
        return self._errors(root)[..., None] * np.eye(self.n_effects)

    def _errors(self, root: Floats) -> Floats:
        basis = self.terms.basis[self.block, self.block]
        variances = np.square(basis).sum(axis=1)[None]
        if self._has_finer_terms:
            excess = self.terms.error_excess(root, self.block)
            variances = variances + ((basis @ excess) * basis).sum(axis=2)
        return np.sqrt(variances)
