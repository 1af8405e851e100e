"""Quantiles of the mixtures over nodes that every marginal posterior is."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, chunks
from .lookup import SMALLEST, gamma_tails, student_cdf
from .search import solve_increasing

# Halley's last step cubes this.
_TOLERANCE = 2e-4
# This share of a probability cannot change a double.
_NEGLIGIBLE = 1e-16


def average(values: Floats, weights: Floats) -> Floats:
    """Over the last axis. The weights are the same for all rows, or each row has its own."""
    return values @ weights if weights.ndim == 1 else np.einsum("...k,...k->...", values, weights)


def _rows(weights: Floats, rows: Ints) -> Floats:
    return weights if weights.ndim == 1 else weights[rows]


@dataclass(frozen=True)
class StudentMixture:
    """Several quantities, each of which has a Student t distribution at every node."""

    weights: Floats  # (nodes,), or (quantities, nodes)
    location: Floats  # (quantities, nodes)
    scale: Floats  # (quantities, nodes)
    df: float

    @property
    def mean(self) -> Floats:
        return average(self.location, self.weights)

    @property
    def sd(self) -> Floats:
        if self.df <= 2:
            return np.full(len(self.location), np.inf)
        within = self.scale**2 * (self.df / (self.df - 2))
        return np.sqrt(average(within + (self.location - self.mean[:, None]) ** 2, self.weights))

    def node_cdfs(self, x: Floats) -> Floats:
        gap = x[:, None] - self.location
        limit = np.where(gap < 0, -np.inf, np.inf)
        return special.stdtr(self.df, np.divide(gap, self.scale, out=limit, where=self.scale > 0))

    def cdf(self, x: Floats) -> Floats:
        return np.minimum(average(self.node_cdfs(x), self.weights), 1)

    def two_sided_tail(self, x: Floats) -> Floats:
        """Twice the smaller of the probabilities on either side of x."""
        side = np.where(x > self.mean, -1.0, 1.0)
        flipped = StudentMixture(self.weights, side[:, None] * self.location, self.scale, self.df)
        tail = flipped.cdf(side * x)
        return 2 * np.minimum(tail, 1 - tail)

    def quantiles(self, probabilities: Floats) -> Floats:
        """One row a quantity, one column a probability."""
        result = np.repeat(self.mean[:, None], len(probabilities), axis=1)
        tails = np.minimum(probabilities, 1 - probabilities)
        # An upper quantile is solved as a lower one of the negated quantity.
        signs = np.where(probabilities > 0.5, -1.0, 1.0)
        largest = np.atleast_2d(self.weights).max(axis=0, initial=0)
        nodes = largest > 1e-13 * tails.min()
        uncertain = np.flatnonzero(self.scale[:, np.argmax(largest)] > 0)
        for part in chunks(len(uncertain), len(tails) * len(largest)):
            rows = uncertain[part]
            offset = (self.location[rows] - result[rows, :1])[:, None, nodes] * signs[:, None]
            lower = _lower_student_quantiles(
                _rows(self.weights, np.repeat(rows, len(tails)))[..., nodes],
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
    unit = np.exp(average(np.log(scale**2 + location**2), weights) / 2)[:, None]
    location, scale = location / unit, scale / unit
    log_peak = -special.betaln(df / 2, 0.5) - np.log(df) / 2

    def residual(u: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
        x, width, own = np.sinh(u), scale[active], _rows(weights, active)
        z = (x[:, None] - location[active]) / width
        density = np.exp(log_peak - (df + 1) / 2 * np.log1p(z * z / df)) / width
        cdf = average(student_cdf(df)(z), own)
        first = average(density, own) / cdf
        second = -(df + 1) * average(density * z / (width * (df + z * z)), own) / cdf - first**2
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
    """The logs of the quantiles of scale/G, with G ~ Gamma(shape).

    For several quantities, the weights, the scales and the result have a row each.
    """
    upper = (probabilities > 0.5) != from_above
    tails = np.minimum(probabilities, 1 - probabilities)
    nodes = np.atleast_2d(weights).max(axis=0) > 1e-13 * tails.min()
    weights, log_scale = weights[..., nodes], log_scale[..., nodes]
    centre = np.atleast_2d(log_scale - np.log(shape))
    # One search for each quantity and probability.
    row, column = np.divmod(np.arange(len(centre) * len(tails)), len(tails))
    # The density of log G at its mode, from which it falls without cancellation.
    log_peak = shape * np.log(shape) - shape - special.gammaln(shape)
    sides = gamma_tails(
        shape, exact, min(_NEGLIGIBLE * tails.min(), SMALLEST) if exact else SMALLEST
    )

    def residual(u: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
        gap = np.minimum(centre[row[active]] - u[:, None], 50)
        is_upper, own = upper[column[active]], _rows(weights, row[active])
        excess, sign, tail = np.expm1(gap), np.where(is_upper, -1.0, 1.0), np.empty_like(gap)
        tail[is_upper], tail[~is_upper] = sides[0](gap[is_upper]), sides[1](gap[~is_upper])
        tail = average(tail, own)
        density = np.exp(log_peak + shape * (gap - excess))
        first = average(density, own) / tail
        second = shape * average(density * excess, own) / tail - sign * first**2
        return sign * np.log(tail / tails[column[active]]), first, second

    ends = np.where(upper, special.gammaincinv(shape, tails), special.gammainccinv(shape, tails))
    shift, below = np.log(shape / ends), np.where(upper, 1 - np.maximum(tails, 1e-15), tails)
    start = rough_log_quantiles(weights, log_scale, shape, below)
    low = centre.min(axis=1)[row] + shift[column] - 1e-6
    high = centre.max(axis=1)[row] + shift[column] + 1e-6
    return solve_increasing(residual, start.ravel(), low, high, _TOLERANCE).reshape(start.shape)


def rough_log_quantiles(
    weights: Floats, log_scale: Floats, shape: float, probabilities: Floats
) -> Floats:
    """A start for `log_inverse_gamma_quantiles`, as if both sources of spread were normal."""
    between = weighted_quantiles(weights, log_scale, np.append(probabilities, 0.5))
    z = special.ndtri(probabilities)
    median = between[..., -1:]
    spread = np.hypot(between[..., :-1] - median, z / np.sqrt(shape))
    return median - special.digamma(shape) + np.sign(z) * spread


def weighted_quantiles(weights: Floats, values: Floats, probabilities: Floats) -> Floats:
    """Along the last axis."""
    if values.ndim > 1:
        rows = zip(weights, values, strict=True)
        return np.array([weighted_quantiles(*row, probabilities) for row in rows])
    order = np.argsort(values)
    weights = weights[order]
    return np.interp(probabilities, np.cumsum(weights) - weights / 2, values[order])
