"""An even mixture of priors for one term. One choice among them serves all such terms of a model.

Effects that are small apart from one contrast suit a prior on orthonormal columns, and curves that
fan out suit one on the user's own. Each alone misses where the other is right, so the evidence
weighs them.
"""

from dataclasses import dataclass

import numpy as np

from ..._covariance.interface import Direction
from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats
from .interface import Statement, TermPrior


@dataclass(frozen=True)
class EvenMixture(TermPrior):
    components: tuple[TermPrior, ...]
    correlation_words: str

    @property
    def parts(self) -> tuple[TermPrior, ...]:
        return self.components

    @property
    def index_at_zero(self) -> float:
        return min(each.index_at_zero for each in self.components)

    def tail_index(self, direction: Direction) -> float:
        return min(each.tail_index(direction) for each in self.components)

    def log_density(self, nodes: Nodes) -> Floats:
        return np.array([each.log_density(nodes) for each in self.components])

    def draw(self, root: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        raise NotImplementedError("All terms must draw from the same part: see BoundPrior.parts.")

    def statement(self, i: int, j: int) -> Statement:
        return self.components[0].statement(i, j) if i == j else Statement(self.correlation_words)
