"""The priors that measure a term against its error term Ω, through shares that are Beta(a, b).

Their log density is linear in a and b but for its normaliser, which empirical Bayes relies on.
"""

from abc import abstractmethod
from dataclasses import dataclass

from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats
from .interface import Statement, TermPrior


@dataclass(frozen=True)
class RelativePrior(TermPrior):
    a: float
    b: float

    @property
    def index_at_zero(self) -> float:
        return self.a

    @property
    def concentration(self) -> float:
        return self.a + self.b

    def log_density(self, nodes: Nodes) -> Floats:
        base, log_odds, log_inflation = self.statistics(nodes)
        kernel = base + self.a * log_odds - (self.a + self.b) * log_inflation
        return kernel - self.log_normaliser()[0]

    def statement(self, i: int, j: int) -> Statement:
        return Statement(f"beta({self.a:.4g}, {self.b:.4g}) on its share")

    @abstractmethod
    def statistics(self, nodes: Nodes) -> tuple[Floats | float, Floats, Floats]:
        """The part that is free of a and b, and the sums of logit δ and of −log(1 − δ)."""

    @abstractmethod
    def log_normaliser(self) -> tuple[float, Floats]:
        """The log of the normalising constant, and its gradient in a and b."""
