"""The known matrix A of one factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Relatedness:
    matrix: Floats
    n_seen: int  # the first so many levels have rows

    @cached_property
    def mean_variance(self) -> float:
        """ā, the mean of the diagonal over the levels that have rows."""
        return float(np.diag(self.matrix)[: self.n_seen].mean())

    @cached_property
    def root(self) -> Floats:
        variances, axes = np.linalg.eigh(self.matrix)
        return axes * np.sqrt(np.maximum(variances, 0))
