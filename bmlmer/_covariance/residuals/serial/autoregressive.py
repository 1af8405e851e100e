"""Serial correlation ρ^gap between the scaled residuals of a series, which is a Markov chain:

    eᵢ = φᵢ eᵢ₋₁ + an innovation of variance 1 − φᵢ²,    φᵢ = ρ^(the gap before row i).

So R⁻¹ has three pairs for each row, and rows with the same gap and strata share their kinds. ρ is
uniform, and has the last coordinate.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from ...._numerics.arrays import Floats, Ints
from ..interface import Inverse, SeriesIndex
from .base import Serial, SeriesNames, Times, log_logistic


class Markov(Serial):
    memory = 1
    _name: str
    _range: str

    def __init__(self, rows: SeriesIndex, names: SeriesNames) -> None:
        super().__init__(rows, names)
        self.note = (
            f"{self._name.split()[-1]}: the correlation of one {names.series}'s residuals that are "
            f"{names.step} apart in {names.time}."
        )
        self.size += 1
        self.prior_words = self.prior_words | {self._name: f"uniform({self._range})"}
        # As ρ nears one, σ² may grow without end, and only each series' first row resists.
        self.tail_index = 1 + rows.series.max() / 2
        _, _, gaps = _steps(rows)
        self._least_gap = gaps[gaps > 0].min(initial=1)

    @abstractmethod
    def _log_rho(self, x: Floats) -> Floats:
        """The log of |ρ|."""

    def _powers(self, x: Floats, gaps: Floats) -> Floats:
        """ρ^gap, with the nodes' axis first."""
        return np.exp(np.multiply.outer(self._log_rho(x), gaps))

    @property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        return {self._name: lambda coordinates: self._powers(coordinates[:, -1], np.ones(()))}

    def unit(self, coordinates: Floats) -> Floats:
        return np.sqrt(-np.expm1(2 * self._log_rho(coordinates[:, -1])))

    def condition_number(self, coordinates: Floats) -> Floats:
        innovation = -np.expm1(2 * self._least_gap * self._log_rho(coordinates[:, -1]))
        return super().condition_number(coordinates) / innovation

    def covariance(self, coordinates: Floats, first: SeriesIndex, second: SeriesIndex) -> Floats:
        correlation = self._powers(coordinates[:, -1], np.abs(first.times - second.times))
        return super().covariance(coordinates, first, second) * correlation

    def inverse(self, rows: SeriesIndex) -> Inverse:
        order, earlier, gaps = _steps(rows)
        distinct, gap_codes = np.unique(gaps, return_inverse=True)
        shape = len(distinct), len(self._shares), len(self._shares)
        codes = np.ravel_multi_index((gap_codes, rows.strata[order], rows.strata[earlier]), shape)
        classes, kinds, counts = np.unique(codes, return_inverse=True, return_counts=True)
        gap_of, own, before = np.unravel_index(classes, shape)
        gap, n, later = distinct[gap_of], len(classes), gaps > 0

        def at(coordinates: Floats) -> tuple[Floats, Floats]:
            x, t = coordinates[:, -1], self.log_sds(coordinates)
            innovation = np.where(gap > 0, -np.expm1(2 * np.outer(self._log_rho(x), gap)), 1)
            variance = innovation * np.exp(2 * t[:, own])
            slope = self._powers(x, gap) * np.exp(t[:, own] - t[:, before])
            coefficients = [1 / variance, -2 * slope / variance, slope**2 / variance]
            return np.log(variance) @ counts, np.hstack(coefficients)

        return Inverse(
            np.concatenate([order, order[later], earlier[later]]),
            np.concatenate([order, earlier[later], earlier[later]]),
            np.concatenate([kinds, n + kinds[later], 2 * n + kinds[later]]),
            3 * n,
            at,
        )

    def draw(self, coordinates: Floats, rows: SeriesIndex, rng: np.random.Generator) -> Floats:
        order, earlier, gaps = _steps(rows)
        draws = rng.standard_normal((len(coordinates), len(order)))
        # Each series' second row, then its third, and so on.
        at, goes_on = np.flatnonzero(gaps == 0), np.append(gaps[1:] > 0, False)
        while len(at := at[goes_on[at]] + 1):
            phi = self._powers(coordinates[:, -1], gaps[at])
            draws[:, order[at]] *= np.sqrt(1 - phi**2)
            draws[:, order[at]] += phi * draws[:, earlier[at]]
        return draws * np.exp(self.log_sds(coordinates))[:, rows.strata]

    def _starts(self, *values: float) -> Floats:
        return np.column_stack([np.zeros((len(values), self.size - 1)), values])


class AR1(Markov):
    """Whole steps, and ρ = tanh x."""

    keyword, times = "ar1", Times.STEPS
    _name, _range = "Residual AR1", "-1, 1"

    @property
    def starts(self) -> Floats:
        return self._starts(0.3, 1.4, 2.4)

    def log_prior(self, coordinates: Floats) -> Floats:
        x = 2 * coordinates[:, -1]
        return super().log_prior(coordinates[:, :-1]) + np.log(2) + log_logistic(x)

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        return np.column_stack([super().draw_prior(size, rng)[:, 1:], rng.logistic(0, 0.5, size)])

    def _log_rho(self, x: Floats) -> Floats:
        return np.log1p(-2 * special.expit(-2 * np.maximum(np.abs(x), 1e-15)))

    def _powers(self, x: Floats, gaps: Floats) -> Floats:
        is_negative = np.multiply.outer(x < 0, np.rint(gaps) % 2 == 1)
        return super()._powers(x, gaps) * (1 - 2 * is_negative)


class AR1H(AR1):
    keyword, has_variance_by_visit = "ar1h", True


class CAR1(Markov):
    """Any gaps, in units of their median, and ρ = expit x."""

    keyword, times = "car1", Times.DISTANCES
    _name, _range = "Residual CAR1", "0, 1"

    @property
    def starts(self) -> Floats:
        return self._starts(0.0, 2.0, 4.0)

    def log_prior(self, coordinates: Floats) -> Floats:
        return super().log_prior(coordinates[:, :-1]) + log_logistic(coordinates[:, -1])

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        return np.column_stack([super().draw_prior(size, rng)[:, 1:], rng.logistic(0, 1, size)])

    def _log_rho(self, x: Floats) -> Floats:
        return special.log_expit(x)


def _steps(rows: SeriesIndex) -> tuple[Ints, Ints, Floats]:
    """The rows in order, the row before each, and the gap to it. A first row is its own, at 0."""
    order = np.lexsort((rows.times, rows.series))
    is_first = np.diff(rows.series[order], prepend=-1) != 0
    earlier = np.where(is_first, order, np.roll(order, 1))
    # Rounded, so that gaps which differ by rounding alone share a kind.
    gaps = rows.times[order] - rows.times[earlier]
    mantissas, exponents = np.frexp(gaps)
    return order, earlier, np.ldexp(mantissas.round(11), exponents)
