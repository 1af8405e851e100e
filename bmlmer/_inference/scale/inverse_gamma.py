"""σ² = rate/G, with G ~ Gamma(shape): its law under any prior that is conjugate."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats, average
from ..._numerics.lookup import SMALLEST, gamma_tails
from ..._numerics.mixtures import TOLERANCE, rough_quantiles, sparsity
from ..._numerics.search import Rows, solve_increasing
from .binning import Binned
from .interface import Product, Scale, ScaleRule, signed_quantiles

# This share of a probability cannot change a double.
_NEGLIGIBLE = 1e-16
# So many gamma quantiles, in at least so many pairs with a node, measure a density to a tenth.
_GAMMA_POINTS, _LEAST_PAIRS = 233, 1500


@dataclass(frozen=True)
class InverseGamma(Scale):
    shape: float

    @classmethod
    def integrate(cls, shape: float, rate: Floats) -> tuple[Floats, Scale]:
        return special.gammaln(shape) - shape * np.log(rate), cls(rate[None], shape)

    @property
    def rate(self) -> Floats:
        return self.state[0]

    @cached_property
    def mean(self) -> Floats:
        return self.rate / (self.shape - 1 if self.shape > 1 else self.shape)

    @property
    def relative_variance(self) -> float:
        return 1 / (self.shape - 2) if self.shape > 2 else 0.0

    @property
    def root_moments(self) -> tuple[Floats, Floats]:
        half = special.poch(self.shape, -0.5) if self.shape > 0.5 else 1.0
        spread = 1 / (self.shape - 1) - half**2 if self.shape > 1 else 1.0
        return np.sqrt(self.rate) * half, self.rate * spread

    @property
    def log_centre(self) -> Floats:
        return np.log(self.rate) - special.digamma(self.shape)

    @property
    def log_sd(self) -> Floats:
        return np.full(self.rate.shape, (self.shape + 2) ** -0.5)

    @property
    def log_limits(self) -> tuple[Floats, Floats]:
        least, most = (
            special.gammaincinv(self.shape, 1e-13),
            special.gammainccinv(self.shape, 1e-13),
        )
        return np.log(self.rate / most), np.log(self.rate / least)

    @property
    def scale_rule(self) -> ScaleRule:
        shares = np.ones((self.rate.shape[-1], 1))
        return ScaleRule(shares, self.rate[..., None] / self.shape, 2 * self.shape)

    def draw(self, rng: np.random.Generator) -> Floats:
        return 1 / rng.standard_gamma(self.shape, len(self.rate)) * self.rate

    def log_quantiles(self, weights: Floats, log_factor: Floats, probabilities: Floats) -> Floats:
        log_scale = np.log(self.rate) + log_factor
        return log_inverse_gamma_quantiles(weights, log_scale, self.shape, probabilities)

    def times(self, weights: Floats, factor: Floats, roughly: bool) -> Product:
        return _InverseGammaProduct(weights, factor * self.rate, self.shape, roughly)


@dataclass(frozen=True)
class _InverseGammaProduct:
    weights: Floats
    scale: Floats
    shape: float
    roughly: bool

    @cached_property
    def _binned(self) -> Binned:
        return Binned.of(self.weights, self.scale, self.shape)

    def quantiles(self, probabilities: Floats) -> Floats:
        weights, scale = self._binned[:2] if self.roughly else (self.weights, self.scale)

        def log_quantiles(weights: Floats, log_scale: Floats, probabilities: Floats) -> Floats:
            return log_inverse_gamma_quantiles(
                weights, log_scale, self.shape, probabilities, exact=False
            )

        return signed_quantiles(weights, scale, probabilities, log_quantiles)

    def influence(self, quantiles: Floats, probabilities: Floats) -> Floats:
        (weights, scale, nearest), shape, x = self._binned, self.shape, quantiles[:, None]
        # The probability of lying further from zero than each quantile, on its side.
        gaps = np.log(np.abs(scale) / shape + 1e-300) - np.log(np.abs(x) + 1e-300)
        beyond = gamma_tails(shape, False, SMALLEST)[0](gaps) * (scale * x > 0) * np.sign(x)
        # The density from G itself may be a comb, if G is narrow beside the points' spacing.
        copies = -(-_LEAST_PAIRS // len(scale))
        draws = scale[:, None] / np.resize(_shuffled_quantiles(shape), (len(scale), copies))
        beyond *= sparsity(np.repeat(weights / copies, copies), draws.ravel(), probabilities)[
            :, None
        ]
        return beyond.take(nearest, axis=1)


@lru_cache(maxsize=8)
def _shuffled_quantiles(shape: float) -> Floats:
    """Quantiles that stand in for random draws, since golden-ratio steps spread them evenly."""
    ranks = np.arange(_GAMMA_POINTS) * round(0.618 * _GAMMA_POINTS) % _GAMMA_POINTS
    return special.gammaincinv(shape, (ranks + 0.5) / _GAMMA_POINTS)


def log_inverse_gamma_quantiles(
    weights: Floats,
    log_scale: Floats,
    shape: float,
    probabilities: Floats,
    exact: bool = True,
    from_above: bool = False,
) -> Floats:
    """The logs of the quantiles of scale/G, with G ~ Gamma(shape).

    For several quantities, the weights, the scales and the result have a row each.
    """
    upper = (probabilities > 0.5) != from_above
    tails = np.minimum(probabilities, 1 - probabilities)
    nodes = np.atleast_2d(weights).max(axis=0) > 1e-13 * tails.min()
    weights, log_scale = weights[..., nodes], log_scale[..., nodes]
    centre, below = log_scale - np.log(shape), np.where(upper, 1 - np.maximum(tails, 1e-15), tails)
    starts = rough_quantiles(weights, log_scale - special.digamma(shape), shape**-0.5, below)
    lowest, highest = centre.min(axis=-1) - 1e-6, centre.max(axis=-1) + 1e-6
    # The density of log G at its mode, from which it falls without cancellation.
    log_peak = shape * np.log(shape) - shape - special.gammaln(shape)
    sides = gamma_tails(
        shape, exact, min(_NEGLIGIBLE * tails.min(), SMALLEST) if exact else SMALLEST
    )

    def solve(target: float, is_upper: bool, start: Floats) -> Floats:
        side, sign = (sides[0], -1) if is_upper else (sides[1], 1)

        def residual(u: Floats, rows: Rows) -> tuple[Floats, Floats, Floats]:
            gap, own = np.minimum(centre[rows] - u[..., None], 50), weights[rows]
            excess, tail = np.expm1(gap), average(side(gap), own)
            density = np.exp(log_peak + shape * (gap - excess))
            first = average(density, own) / tail
            second = shape * average(density * excess, own) / tail - sign * first**2
            return sign * np.log(tail / target), first, second

        end = (special.gammaincinv if is_upper else special.gammainccinv)(shape, target)
        shift = np.log(shape / end)
        return solve_increasing(residual, start, lowest + shift, highest + shift, TOLERANCE)

    return np.transpose(list(map(solve, tails, upper, starts.T)))
