"""Quantiles of the mixtures over nodes that every marginal posterior is."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, chunks
from .lookup import gamma_tails, student_cdf
from .search import solve_increasing

# Halley's last step cubes this.
_TOLERANCE = 2e-4


@dataclass(frozen=True)
class StudentMixture:
    """Several quantities, each of which has a Student t distribution at every node."""

    weights: Floats  # (nodes,)
    location: Floats  # (quantities, nodes)
    scale: Floats  # (quantities, nodes)
    df: float

    @property
    def mean(self) -> Floats:
        return self.location @ self.weights

    @property
    def sd(self) -> Floats:
        if self.df <= 2:
            return np.full(len(self.location), np.inf)
        within = self.scale**2 * (self.df / (self.df - 2))
        return np.sqrt((within + (self.location - self.mean[:, None]) ** 2) @ self.weights)

    def node_cdfs(self, x: Floats) -> Floats:
        gap = x[:, None] - self.location
        limit = np.where(gap < 0, -np.inf, np.inf)
        return special.stdtr(self.df, np.divide(gap, self.scale, out=limit, where=self.scale > 0))

    def cdf(self, x: Floats) -> Floats:
        return np.minimum(self.node_cdfs(x) @ self.weights, 1)

    def negated(self) -> "StudentMixture":
        return StudentMixture(self.weights, -self.location, self.scale, self.df)

    def two_sided_tail(self, x: Floats) -> Floats:
        """Twice the smaller of the probabilities on either side of x."""
        return np.minimum(2 * np.minimum(self.cdf(x), self.negated().cdf(-x)), 1)

    def quantiles(self, probabilities: Floats) -> Floats:
        """One row a quantity, one column a probability."""
        result = np.repeat(self.mean[:, None], len(probabilities), axis=1)
        tails = np.minimum(probabilities, 1 - probabilities)
        # An upper quantile is solved as a lower one of the negated quantity.
        signs = np.where(probabilities > 0.5, -1.0, 1.0)
        nodes = self.weights > 1e-13 * tails.min()
        uncertain = np.flatnonzero(self.scale[:, np.argmax(self.weights)] > 0)
        for part in chunks(len(uncertain), len(tails) * len(self.weights)):
            rows = uncertain[part]
            offset = (self.location[rows] - result[rows, :1])[:, None, nodes] * signs[:, None]
            lower = _lower_student_quantiles(
                self.weights[nodes],
                offset.reshape(-1, offset.shape[2]),
                np.repeat(self.scale[rows][:, nodes], len(tails), axis=0),
                self.df,
                np.tile(tails, len(rows)),
                np.tile(special.stdtrit(self.df, tails), len(rows)),
            )
            result[rows] += lower.reshape(len(rows), -1) * signs
        return result


def _lower_student_quantiles(
    weights: Floats, location: Floats, scale: Floats, df: float, tails: Floats, standard: Floats
) -> Floats:
    """Solved for asinh(x/unit), in which even tails that span many decades are nearly straight."""
    unit = np.exp(np.log(scale**2 + location**2) @ weights / 2)[:, None]
    location, scale = location / unit, scale / unit
    log_peak = -special.betaln(df / 2, 0.5) - np.log(df) / 2

    def residual(u: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
        x, width = np.sinh(u), scale[active]
        z = (x[:, None] - location[active]) / width
        density = np.exp(log_peak - (df + 1) / 2 * np.log1p(z * z / df)) / width
        cdf = student_cdf(df)(z) @ weights
        first = density @ weights / cdf
        second = -(df + 1) * (density * z / (width * (df + z * z))) @ weights / cdf - first**2
        return np.log(cdf / tails[active]), first * np.cosh(u), second * (1 + x * x) + first * x

    each = location + scale * standard[:, None]
    low, high = np.arcsinh(each.min(axis=1)) - 1e-6, np.arcsinh(each.max(axis=1)) + 1e-6
    start = np.arcsinh(standard)
    return unit[:, 0] * np.sinh(solve_increasing(residual, start, low, high, _TOLERANCE))


def inverse_gamma_quantiles(
    weights: Floats, scale: Floats, shape: float, probabilities: Floats
) -> Floats:
    """Of scale/G on sampled nodes, where scale may take either sign, as in a covariance."""
    result = np.zeros(len(probabilities))
    negative_mass = weights[scale < 0].sum()
    for sign, beyond in (-1, probabilities), (1, 1 - probabilities):
        nodes = (sign * scale > 0) & (weights > 0)
        mass = weights[nodes].sum()
        wanted = (beyond < mass) & (sign * (probabilities - negative_mass) > 0)
        if wanted.any():
            log_scale = np.log(sign * scale[nodes])
            shares = (weights[nodes] / mass, log_scale, shape, 1 - beyond[wanted] / mass)
            result[wanted] = sign * np.exp(log_inverse_gamma_quantiles(*shares, exact=False))
    return result


def log_inverse_gamma_quantiles(
    weights: Floats,
    log_scale: Floats,
    shape: float,
    probabilities: Floats,
    exact: bool = True,
    from_above: bool = False,
) -> Floats:
    """The logs of the quantiles of scale/G, with G ~ Gamma(shape)."""
    upper = (probabilities > 0.5) != from_above
    tails, signs = np.minimum(probabilities, 1 - probabilities), np.where(upper, -1.0, 1.0)
    # The density of log G at its mode, from which it falls without cancellation.
    log_peak = shape * np.log(shape) - shape - special.gammaln(shape)
    nodes = weights > 1e-13 * tails.min()
    weights, centre = weights[nodes], log_scale[nodes] - np.log(shape)

    sides = gamma_tails(shape, exact)

    def residual(u: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
        gap = np.minimum(centre - u[:, None], 50)
        excess, sign = np.expm1(gap), signs[active]
        tail = np.array(
            [sides[int(side > 0)](row) @ weights for side, row in zip(sign, gap, strict=True)]
        )
        density = np.exp(log_peak + shape * (gap - excess))
        first = density @ weights / tail
        second = shape * (density * excess) @ weights / tail - sign * first**2
        return sign * np.log(tail / tails[active]), first, second

    ends = np.where(upper, special.gammaincinv(shape, tails), special.gammainccinv(shape, tails))
    shift, below = np.log(shape / ends), np.where(upper, 1 - np.maximum(tails, 1e-15), tails)
    start = rough_log_quantiles(weights, log_scale[nodes], shape, below)
    low, high = centre.min() + shift - 1e-6, centre.max() + shift + 1e-6
    return solve_increasing(residual, start, low, high, _TOLERANCE)


def rough_log_quantiles(
    weights: Floats, log_scale: Floats, shape: float, probabilities: Floats
) -> Floats:
    """A start for `log_inverse_gamma_quantiles`, as if both sources of spread were normal."""
    between = weighted_quantiles(weights, log_scale, np.append(probabilities, 0.5))
    z = special.ndtri(probabilities)
    spread = np.hypot(between[:-1] - between[-1], z / np.sqrt(shape))
    return between[-1] - special.digamma(shape) + np.sign(z) * spread


def weighted_quantiles(weights: Floats, values: Floats, probabilities: Floats) -> Floats:
    order = np.argsort(values)
    return np.interp(probabilities, np.cumsum(weights[order]) - weights[order] / 2, values[order])
