"""σ² under a prior in the data's units: its log density at Gauss-Legendre points in u = log σ².

The state has each node's range of u, and then the log of the density of its place in that range.
The polynomial through those logs gives the distribution function, and the Gauss rule of the
density itself gives a few values of σ².
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import legendre

from ..._numerics.arrays import Floats, Ints, chunks
from ..._numerics.mixtures import TOLERANCE, rough_quantiles
from ..._numerics.search import solve_increasing
from .bracket import find_bracket, gauss_legendre
from .interface import Product, Scale, ScaleDensity, ScaleRule, signed_quantiles

# The points, the powers of e that they follow, and the rule. Measured against the inverse gamma,
# the first leaves 1e-4 of an interval's width, and the second 1e-6.
_ROUGH, _PRECISE = (20, 12.0, 4), (48, 28.0, 8)
# Below this shape the law is so skew that it takes twice the points and values.
_SKEW = 12
# A log density this far below its peak is as good as none, and would upset the polynomial.
_FLOOR = 500.0
# So many numbers stay in the processor's cache.
_CACHED_FLOATS = 2**14


@dataclass(frozen=True)
class Tabulated(Scale):
    n_scales: int

    @classmethod
    def integrate(
        cls, shape: float, rate: Floats, densities: Sequence[ScaleDensity], precise: bool
    ) -> tuple[Floats, Scale]:
        order, depth, n_scales = _PRECISE if precise else _ROUGH
        multiple = 2 if shape < _SKEW else 1
        low, high, logs = find_bracket(shape, rate, densities, multiple * order, depth)
        peak = logs.max(axis=0)
        logs = np.maximum(logs - peak, -_FLOOR)
        log_mass = np.log(gauss_legendre(len(logs))[1] @ np.exp(logs))
        scale = cls(np.vstack([low, high - low, logs - log_mass]), multiple * n_scales)
        return peak + log_mass + np.log(high - low), scale

    @cached_property
    def mean(self) -> Floats:
        return self._powers[1] * np.exp(self.log_centre)

    @cached_property
    def relative_variance(self) -> Floats:
        return np.maximum(self._powers[2] / self._powers[1] ** 2 - 1, 0)

    @property
    def root_moments(self) -> tuple[Floats, Floats]:
        (half, whole, _), unit = self._powers, np.exp(self.log_centre)
        return half * np.sqrt(unit), np.maximum(whole - half**2, 0) * unit

    @cached_property
    def log_centre(self) -> Floats:
        return self.state[0] + self.state[1] * self._place[0]

    @property
    def log_sd(self) -> Floats:
        return self.state[1] * self._place[1]

    @property
    def log_limits(self) -> tuple[Floats, Floats]:
        return self.state[0], self.state[0] + self.state[1]

    @property
    def roughness(self) -> Floats:
        """How far Simpson's rule through the polynomial is from Gauss's, which has the total 1."""
        return np.minimum(np.abs(self._table[1] - 1), 1)

    @property
    def scale_rule(self) -> ScaleRule:
        """A Gauss rule, from the density's orthogonal polynomials (Golub and Welsch 1969)."""
        (centre, sd), size = self._place, self.n_scales
        x, masses = (self._points[:, None] - centre) / sd, self._masses
        jacobi = np.zeros((len(sd), size + 1, size + 1))
        before, now = np.zeros(x.shape), np.ones(x.shape)
        for k in range(size):
            jacobi[:, k, k] = (masses * x * now**2).sum(axis=0)
            after = (x - jacobi[:, k, k]) * now - jacobi[:, k, k - 1] * before
            jacobi[:, k + 1, k] = length = np.sqrt((masses * after**2).sum(axis=0))
            before, now = now, after / np.maximum(length, 1e-6)
        places, vectors = np.linalg.eigh(jacobi[:, :size, :size])
        places = np.clip(centre[:, None] + sd[:, None] * places, 0, 1)
        variance = np.exp(self.state[0, :, None] + self.state[1, :, None] * places)
        return ScaleRule(vectors[:, 0] ** 2, variance, np.inf)

    def draw(self, rng: np.random.Generator) -> Floats:
        probabilities, nodes = rng.random(len(self.state[0])), np.arange(self.state.shape[1])

        def residual(u: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
            below, density = self.distribution(u, nodes[active])
            return below - probabilities[active], density, 0 * u

        return np.exp(solve_increasing(residual, self.log_centre, *self.log_limits, 1e-3))

    def log_quantiles(
        self,
        weights: Floats,
        log_factor: Floats,
        probabilities: Floats,
        tolerance: float = TOLERANCE,
    ) -> Floats:
        nodes = np.flatnonzero(weights > 1e-13 * min(probabilities.min(), 1 - probabilities.max()))
        weights, log_factor = weights[nodes], log_factor[nodes]
        # Rounding must not choose the side from which a median is approached.
        signs = np.where(probabilities > 0.5 + 1e-9, -1.0, 1.0)
        tails = np.minimum(probabilities, 1 - probabilities)

        def residual(x: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
            tail, slope = np.full(len(x), 1e-300), np.zeros(len(x))
            for at in chunks(len(nodes), len(x), _CACHED_FLOATS):
                below, density = self.distribution(x[:, None] - log_factor[at], nodes[at])
                tail += np.where(signs[active, None] > 0, below, 1 - below) @ weights[at]
                slope += density @ weights[at]
            return signs[active] * np.log(tail / tails[active]), slope / tail, 0 * x

        low, high = (each[nodes] + log_factor for each in self.log_limits)
        centres, sd = self.log_centre[nodes] + log_factor, self.log_sd[nodes] @ weights
        start = rough_quantiles(weights, centres, float(sd), probabilities)
        ones = np.ones(len(tails))
        return solve_increasing(residual, start, low.min() * ones, high.max() * ones, tolerance)

    def times(self, weights: Floats, factor: Floats, roughly: bool) -> Product:
        return _TabulatedProduct(self, weights, factor)

    def distribution(self, u: Floats, nodes: Ints) -> tuple[Floats, Floats]:
        """The probability below u and the density there, (..., these nodes), by Hermite's cubic."""
        table, n_cells = self._table[0], self._table[0].shape[1] - 1
        step = self.state[1].take(nodes) / n_cells
        place = (u - self.state[0].take(nodes)) / step
        # Over many nodes, a quantile lies beyond the range of most.
        inside = np.flatnonzero((place > -1e-9) & (place < n_cells + 1e-9))
        below, density, own = 1.0 * (place > 0), np.zeros(place.shape), inside % len(nodes)
        x = np.clip(place.take(inside), 0, n_cells * (1 - 1e-15))
        at = nodes.take(own) * (n_cells + 1) + (cell := x.astype(np.intp))
        x -= cell
        (start, first), (end, last) = (table.reshape(-1, 2).take(at + k, axis=0).T for k in (0, 1))
        cube = first + last - 2 * (rise := end - start)
        square, cube = rise - first - cube, cube * x
        below.put(inside, np.clip(start + x * (first + x * (square + cube)), 0, 1))
        density.put(inside, np.maximum(first + x * (2 * square + 3 * cube), 0) / step.take(own))
        return below, density

    @property
    def _points(self) -> Floats:
        return gauss_legendre(len(self.state) - 2)[0]

    @cached_property
    def _masses(self) -> Floats:
        return gauss_legendre(len(self.state) - 2)[1][:, None] * np.exp(self.state[2:])

    @cached_property
    def _place(self) -> tuple[Floats, Floats]:
        """The mean and sd of the place in the range."""
        mean = self._points @ self._masses
        return mean, np.sqrt(np.maximum(self._points**2 @ self._masses - mean**2, 1e-8))

    @cached_property
    def _powers(self) -> Floats:
        """The means of σ, σ² and σ⁴, each over its value at the mean of u."""
        powers = np.empty((3, self.state.shape[1]))
        for at in chunks(powers.shape[1], len(self._points)):
            gaps = (self._points[:, None] - self._place[0][at]) * (self.state[1, at] / 2)
            half = self._masses[:, at] * (root := np.exp(np.minimum(gaps, 100)))
            whole = half * root
            powers[:, at] = [x.sum(axis=0) for x in (half, whole, whole * root * root)]
        return powers

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The distribution function on an even grid with its slope per cell, (nodes, grid, 2); and
        its total before."""
        to_grid, count = _to_even_grid(len(self.state) - 2), self.state.shape[1]
        table, totals = np.zeros((count, (len(to_grid) + 1) // 2, 2)), np.empty(count)
        for at in chunks(count, len(to_grid)):
            known = self.state[2:, at]
            density = np.exp(np.minimum(to_grid @ known, known.max(axis=0) + 2))
            below = np.cumsum((density[:-1:2] + 4 * density[1::2] + density[2::2]) / 6, axis=0)
            totals[at] = total = below[-1] + 1e-300
            table[at, 1:, 0], table[at, :, 1] = (below / total).T, (density[::2] / total).T
        return table, totals / (table.shape[1] - 1)


@dataclass(frozen=True)
class _TabulatedProduct:
    scale: Tabulated
    weights: Floats
    factor: Floats

    def quantiles(self, probabilities: Floats) -> Floats:
        # Newton's last step squares this, which leaves far less than the points' own error.
        roughly = partial(self.scale.log_quantiles, tolerance=0.01)
        return signed_quantiles(self.weights, self.factor, probabilities, roughly)

    def influence(self, quantiles: Floats, probabilities: Floats) -> Floats:
        x, nodes = quantiles[:, None], np.arange(len(self.weights))
        beyond, slopes = np.empty((len(x), len(nodes))), np.full(len(x), 1e-300)
        for at in chunks(len(nodes), len(x), _CACHED_FLOATS):
            u = np.log(np.abs(x) + 1e-300) - np.log(np.abs(self.factor[at]) + 1e-300)
            below, density = self.scale.distribution(u, nodes[at])
            is_beside = self.factor[at] * x > 0
            beyond[:, at] = (1 - below) * is_beside
            slopes += (density * is_beside) @ self.weights[at]
        return beyond * (x / slopes[:, None])


@cache
def _to_coefficients(order: int) -> Floats:
    return np.linalg.inv(legendre.legvander(2 * gauss_legendre(order)[0] - 1, order - 1))


@cache
def _to_even_grid(order: int) -> Floats:
    """A cell has its two ends and its middle. High orders are for exact rules, and get more."""
    floats = order if order < _PRECISE[0] else 3 * order
    return legendre.legvander(np.linspace(-1, 1, 2 * floats + 1), order - 1) @ _to_coefficients(
        order
    )
