"""All that is asked of R. By itself, this class is the usual R = I, which has no parameters.

R is that of the rows after each is multiplied by the root of its weight. Methods take a stack of
its unconstrained coordinates, (nodes, size).
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats


class Residual:
    #: The number of coordinates.
    size = 0
    #: σ², if the errors are known.
    known_variance: float | None = None

    @property
    def labels(self) -> list[str]:
        """One for each variance."""
        return ["Residual"]

    @property
    def entries(self) -> list[tuple[int, int]]:
        """The variances and covariances that are reported, as pairs of labels."""
        return [(k, k) for k in range(len(self.labels))]

    @property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        """Its parameters that are no variances, by name."""
        return {}

    @property
    def starts(self) -> Floats:
        """Where to look for a mode; a row each."""
        return np.zeros((1, self.size))

    def entry_name(self, i: int, j: int, kind: str = "Cov") -> str:
        return f"{self.labels[i]} Var" if i == j else f"{self.labels[j]} x {self.labels[i]} {kind}"

    def log_prior(self, coordinates: Floats) -> Floats:
        return np.zeros(len(coordinates))

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        return np.zeros((size, 0))

    def multipliers(self, coordinates: Floats) -> Floats:
        """Each of the entries over σ², (entries, nodes)."""
        return np.ones((len(self.entries), len(coordinates)))

    def mean_variance(self, coordinates: Floats) -> Floats:
        """The diagonal of R, averaged over the rows."""
        return np.ones(len(coordinates))

    def condition_number(self, coordinates: Floats) -> Floats:
        """About how much R magnifies rounding."""
        return np.ones(len(coordinates))
