"""One correlation ρ between all the rows of a series. Unlike an ICC, it may be negative.

ρ is uniform on (−1/(m − 1), 1), where m is the length of the longest series.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ...._numerics.arrays import Floats
from ..interface import SeriesIndex
from .base import SeriesNames, Times, log_logistic
from .by_pattern import ByPattern


class CompoundSymmetry(ByPattern):
    keyword, times = "cs", Times.LABELS

    def __init__(self, rows: SeriesIndex, names: SeriesNames) -> None:
        super().__init__(rows, names)
        self.size, self._least = self.size + 1, -1 / max(self._longest - 1, 1)
        self.prior_words = self.prior_words | {"Residual CS": f"uniform({self._least:.4g}, 1)"}
        self.note = f"CS: the correlation of any two of one {names.series}'s residuals."

    def doubts(self, finer_factors: list[str]) -> list[str]:
        return [
            f"The data can hardly tell an intercept for {name!r} from {self.keyword}(), which also "
            "correlates all of a series alike. Leave one of them out."
            for name in finer_factors
        ]

    @property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        return {"Residual CS": lambda x: self._correlations(x[:, -1:], np.ones(()))}

    def log_prior(self, coordinates: Floats) -> Floats:
        x = coordinates[:, -1]
        return super().log_prior(coordinates[:, :-1]) + log_logistic(x)

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        return np.column_stack([super().draw_prior(size, rng)[:, 1:], rng.logistic(size=size)])

    def condition_number(self, coordinates: Floats) -> Floats:
        return super().condition_number(coordinates) * (1 + np.exp(np.abs(coordinates[:, -1])))

    def _correlations(self, x: Floats, gaps: Floats) -> Floats:
        return 1 - np.multiply.outer((1 - self._least) * special.expit(-x[:, 0]), gaps != 0)


class CompoundSymmetryH(CompoundSymmetry):
    keyword, has_variance_by_visit = "csh", True
