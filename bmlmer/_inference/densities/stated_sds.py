"""Standard deviations in the data's own units: those of a term's effects, and σ.

An effect's variance is σ²v, where v is its entry of the ratio. So its prior is a factor of the
integral over u = log σ², with the density of log σ²v at u + log v.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._covariance.interface import Direction
from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats, Ints, log_diagonal
from ..scale.interface import ScaleDensity
from .distribution import SdDistribution
from .interface import Statement, TermPrior, VariancePrior
from .lkj import Correlations


@dataclass(frozen=True)
class StatedSds(TermPrior):
    """diag(sd) C diag(sd), in the user's own columns of Z."""

    laws: tuple[SdDistribution, ...]
    correlations: Correlations

    @property
    def is_relative(self) -> bool:
        return False

    @property
    def axes(self) -> Floats | None:
        return np.linalg.inv(self._basis) if self.n_effects > 1 else None

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.laws[0].limits
        return low / self._basis[0, 0] ** 2, high / self._basis[0, 0] ** 2

    @property
    def index_at_zero(self) -> float:
        return min(law.indices[1] for law in self.laws)

    def tail_index(self, direction: Direction) -> float:
        """Each variance that grows pays for it, and so do their correlations near ±1."""
        grown = np.flatnonzero(direction.effects[self.block])
        own = sum(self.laws[k].indices[0] for k in grown)
        return own + (len(grown) - 1) * self.correlations.index_at_one

    def log_density(self, nodes: Nodes) -> Floats:
        log_det = self._log_det(nodes) - self._log_variances(nodes).sum(axis=0)
        return self.correlations.log_density(np.minimum(log_det, 0))

    def densities(self, nodes: Nodes) -> list[ScaleDensity]:
        return list(map(_SdDensity, self.laws, self._log_variances(nodes)))

    def draw(self, root: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        sds = np.column_stack([law.draw(len(root), rng) for law in self.laws])
        own = (sds / np.sqrt(variance)[:, None])[..., None] * self.correlations.draw(len(root), rng)
        return np.linalg.inv(self._basis) @ own

    def statement(self, i: int, j: int) -> Statement:
        if i == j:
            return Statement(str(self.laws[i]), self.laws[i])
        return Statement(f"lkj({self.correlations.eta:g})", self.correlations)

    @property
    def _basis(self) -> Floats:
        return self.terms.basis[self.block, self.block]

    def _log_det(self, nodes: Nodes) -> Floats:
        return nodes.log_dets[:, self.position] + 2 * log_diagonal(self._basis)

    def _log_variances(self, nodes: Nodes) -> Floats:
        """The log of each variance over σ², (effects, nodes)."""
        if self.n_effects == 1:  # its root may have underflowed
            return self._log_det(nodes)[None]
        root = self._basis @ nodes.root[:, self.block, self.block]
        return np.log(np.einsum("kij,kij->ik", root, root) + 1e-300)


@dataclass(frozen=True)
class StatedSigma(VariancePrior):
    law: SdDistribution = field(kw_only=True)

    @property
    def is_proper(self) -> bool:
        return True

    @property
    def limits(self) -> tuple[float, float]:
        return self.law.limits

    @property
    def tail_index(self) -> float:
        return self.law.indices[0]

    def densities(self) -> list[ScaleDensity]:
        return [_SdDensity(self.law, np.zeros(()))]

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.law.draw(size, rng) ** 2

    def statement(self) -> Statement:
        return Statement(str(self.law), self.law)


@dataclass(frozen=True)
class _SdDensity:
    law: SdDistribution
    log_ratio: Floats  # of its variance to σ²: at each node, or at all

    def __call__(self, u: Floats, nodes: Ints | slice) -> Floats:
        return self.law.log_density(u + self.log_ratio[nodes] if self.log_ratio.ndim else u)

    @property
    def ceiling(self) -> float:
        return self.law.ceiling

    @property
    def support(self) -> tuple[Floats, Floats]:
        low, high = self.law.log_limits
        return low - self.log_ratio, high - self.log_ratio
