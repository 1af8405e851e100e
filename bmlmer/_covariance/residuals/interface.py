"""All that is asked of R. By itself, this class is the usual R = I, which has no parameters.

R is that of the rows after each is multiplied by the root of its weight. Methods take a stack of
its unconstrained coordinates, (nodes, size).
"""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, Ints, distinct_rows


class SeriesIndex(NamedTuple):
    """All that R knows of some rows. Rows of different series are independent."""

    series: Ints  # negative for one that the fit has not seen
    times: Floats
    strata: Ints
    covariates: Floats | None = None  # the columns of sigma_formula, on a last axis
    places: Floats | None = None  # a spatial structure's coordinates, likewise

    @classmethod
    def apart(cls, n_rows: int) -> "SeriesIndex":
        return cls(np.arange(n_rows), np.zeros(n_rows), np.zeros(n_rows, dtype=int))

    @classmethod
    def joined(cls, *parts: "SeriesIndex") -> "SeriesIndex":
        return cls(*(None if x[0] is None else np.concatenate(x) for x in zip(*parts, strict=True)))  # type: ignore[arg-type]

    def take(self, rows: Any) -> "SeriesIndex":
        return SeriesIndex(*(None if each is None else each[rows] for each in self))  # type: ignore[arg-type]

    def by_variance(self) -> tuple["SeriesIndex", Floats]:
        """One row for each stratum and set of covariates, and its share of all the rows."""
        covariates = [] if self.covariates is None else [self.covariates]
        first, which = distinct_rows(np.column_stack([self.strata, *covariates]))
        return self.take(first), np.bincount(which) / len(which)

    def pairs(self) -> tuple["SeriesIndex", "SeriesIndex"]:
        """Two views that broadcast to every pair of the rows along the last axis."""
        whole = (slice(None),) * (self.series.ndim - 1)
        return self.take((*whole, slice(None), None)), self.take((*whole, None))


class Inverse(NamedTuple):
    """R⁻¹ = Σ c(kind) (e_i e_j' + e_j e_i')/2 over some pairs of rows. Only c varies by node."""

    first: Ints
    second: Ints
    kinds: Ints
    n_kinds: int
    #: From the coordinates to log|R|, (nodes,), and c, (nodes, kinds).
    at: Callable[[Floats], tuple[Floats, Floats]]
    #: A fixed multiplier of c for each pair.
    scales: Floats | float = 1.0
    #: What `at` computes for a node besides c, in the measure of a structure's floats.
    floats: int = 0


def of_some(function: Callable[[Floats], Floats], place: slice) -> Callable[[Floats], Floats]:
    """A function of some of the coordinates, as one of them all."""
    return lambda coordinates: function(coordinates[:, place])


class Residual:
    #: The number of coordinates.
    size = 0
    #: σ², if the errors are known.
    known_variance: float | None = None
    #: Given so many rows of its series on either side, a row is independent of the others.
    memory = 0
    #: The index of a tail of σ² that R opens, before σ²'s own prior adds to it.
    tail_index = np.inf
    #: Its prior in words: for each of `functions` by name, and for its "SD" and "Corr" rows.
    prior_words: dict[str, str] = {}  # noqa: RUF012
    #: Those of `functions` that have no mean.
    without_moments: Collection[str] = ()
    #: For the summary: what its parameters mean.
    note = ""
    #: What may help if the integration falls short, where that is the structure's doing.
    advice = ""
    #: Whether the rows' pattern alone shows that the likelihood has no maximum.
    is_unbounded = False

    @property
    def is_identity(self) -> bool:
        return not (self.size or self.memory)

    def in_own_units(self, residuals: Floats) -> "Residual":
        """With its prior scaled to the least-squares residuals of the fitted rows."""
        return self

    def doubts(self, finer_factors: list[str]) -> list[str]:
        """Say what the data cannot tell about it, given the factors that lie within its series."""
        return []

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
        """Where to look for a mode, a row each. In later ones, the last coordinate lets R stand
        in for a random term."""
        return np.zeros((1, self.size))

    def entry_name(self, i: int, j: int, kind: str = "Cov") -> str:
        return f"{self.labels[i]} Var" if i == j else f"{self.labels[j]} x {self.labels[i]} {kind}"

    def place(
        self, points: Floats, centre: Floats, funnels: float
    ) -> tuple[Floats, Floats | float]:
        """Its coordinates, from ones whose posterior is nearer normal; and the log Jacobian.

        The two are the same at the `centre`. Where some coordinates set the others' spread, the
        share `funnels` of that is taken out.
        """
        return points, 0.0

    def unit(self, coordinates: Floats) -> Floats | float:
        """The sd, over σ, that stays as it is where the data let σ trade with R."""
        return 1.0

    def smoothed(self, coordinates: Floats) -> tuple[Floats, Floats | float]:
        """Variables x and a unit u, such that a polynomial in x can follow the algebra of V/u²."""
        return coordinates, 1.0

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

    def covariance(self, coordinates: Floats, first: SeriesIndex, second: SeriesIndex) -> Floats:
        """Between pairs of rows that are taken to be of one series, (nodes, ...)."""
        return np.ones(
            (len(coordinates), *np.broadcast_shapes(first.times.shape, second.times.shape))
        )

    def inverse(self, rows: SeriesIndex) -> Inverse:
        each = np.arange(len(rows.series))
        return Inverse(each, each, 0 * each, 1, lambda x: (np.zeros(len(x)), np.ones((len(x), 1))))

    def draw(self, coordinates: Floats, rows: SeriesIndex, rng: np.random.Generator) -> Floats:
        """N(0, R) once at each node, (nodes, rows)."""
        return rng.standard_normal((len(coordinates), len(rows.series)))


class KnownErrors(Residual):
    """The weights are 1/se², and σ is one."""

    known_variance = 1.0

    @property
    def labels(self) -> list[str]:
        return []
