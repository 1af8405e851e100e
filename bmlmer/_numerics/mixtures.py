"""Quantiles of the mixtures over nodes that every marginal posterior is."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .arrays import LOG_2PI, Floats, Ints, average, chunks
from .lookup import student_cdf
from .search import Rows, solve_increasing

#: Of a search for a quantile. Halley's last step cubes it.
TOLERANCE = 2e-4


def of_rows(weights: Floats, rows: Ints) -> Floats:
    return weights if weights.ndim == 1 else weights[rows]


def student_density(z: Floats, df: float) -> Floats:
    if np.isinf(df):
        return np.exp(-(z * z + LOG_2PI) / 2)
    log_peak = -special.betaln(df / 2, 0.5) - np.log(df) / 2
    return np.exp(log_peak - (df + 1) / 2 * np.log1p(z * z / df))


def student_variance(df: float) -> float:
    """Where it is infinite the tails overrule whatever is made of it, and so 1 stands in."""
    return 1 / (1 - 2 / df) if df > 2 else 1.0


@dataclass(frozen=True)
class StudentMixture:
    """Several quantities, each of which is a t in every component. With infinite df, a normal."""

    weights: Floats  # (components,), or (..., 1, components)
    location: Floats  # (..., quantities, components)
    scale: Floats
    df: float

    @property
    def mean(self) -> Floats:
        return average(self.location, self.weights)

    @property
    def variances(self) -> Floats:
        """Within each component."""
        return self.scale**2 * student_variance(self.df)

    @property
    def sd(self) -> Floats:
        if self.df <= 2:
            return np.full(self.location.shape[:-1], np.inf)
        between = (self.location - self.mean[..., None]) ** 2
        return np.sqrt(average(self.variances + between, self.weights))

    def component_cdfs(self, x: Floats) -> Floats:
        gap = x[..., None] - self.location
        limit = np.where(gap < 0, -np.inf, np.inf)
        z = np.divide(gap, self.scale, out=limit, where=self.scale > 0)
        return special.ndtr(z) if np.isinf(self.df) else special.stdtr(self.df, z)

    def cdf(self, x: Floats) -> Floats:
        return np.minimum(average(self.component_cdfs(x), self.weights), 1)

    def two_sided_tail(self, x: Floats) -> Floats:
        """Twice the smaller of the probabilities on either side of x."""
        side = np.where(x > self.mean, -1.0, 1.0)
        flipped = StudentMixture(self.weights, side[..., None] * self.location, self.scale, self.df)
        tail = flipped.cdf(side * x)
        return 2 * np.minimum(tail, 1 - tail)

    def quantiles(self, probabilities: Floats) -> Floats:
        """(..., quantities, probabilities)."""
        *shape, size = self.location.shape
        location, scale = self.location.reshape(-1, size), self.scale.reshape(-1, size)
        weights = self.weights
        if weights.ndim > 1:
            weights = np.broadcast_to(weights, self.location.shape).reshape(-1, size)
        result = np.repeat(self.mean.reshape(-1, 1), len(probabilities), axis=1)
        tails = np.minimum(probabilities, 1 - probabilities)
        standard = special.ndtri(tails) if np.isinf(self.df) else special.stdtrit(self.df, tails)
        # An upper quantile is solved as a lower one of the negated quantity.
        signs = np.where(probabilities > 0.5, -1.0, 1.0)
        largest = np.atleast_2d(weights).max(axis=0, initial=0)
        kept = largest > 1e-13 * tails.min()
        uncertain = np.flatnonzero(scale[:, np.argmax(largest)] > 0)
        for part in chunks(len(uncertain), len(tails) * size):
            rows = uncertain[part]
            offset = (location[rows] - result[rows, :1])[:, None, kept] * signs[:, None]
            # A quantity that the data fix has scales of rounding's size, and some are zero.
            own = scale[rows][:, kept]
            own = np.maximum(own, own.min(axis=1, keepdims=True, where=own > 0, initial=np.inf))
            lower = _lower_student_quantiles(
                of_rows(weights, np.repeat(rows, len(tails)))[..., kept],
                offset.reshape(-1, offset.shape[2]),
                np.repeat(own, len(tails), axis=0),
                self.df,
                np.tile(tails, len(rows)),
                np.tile(standard, len(rows)),
            )
            result[rows] += lower.reshape(len(rows), -1) * signs
        return result.reshape(*shape, len(probabilities))


def centred_student_quantiles(
    weights: Floats, scale: Floats, df: float, probabilities: Floats
) -> Floats:
    """Of a mixture of t distributions about zero. It is symmetric, so a root serves both tails."""
    tails, quantiles = np.minimum(probabilities, 1 - probabilities), np.zeros(len(probabilities))
    kept = weights > 1e-13 * tails.min()
    weights, scale = weights[kept], scale[kept]
    solved = {0.5: 0.0}
    for k, tail in enumerate(tails.round(15).tolist()):
        if tail not in solved:
            solved[tail] = _centred_student_quantile(weights, scale, df, tail)
        quantiles[k] = solved[tail]
    return np.copysign(quantiles, probabilities - 0.5)


def _centred_student_quantile(weights: Floats, scale: Floats, df: float, tail: float) -> float:
    """Halley's method on the log of the tail, in the log of the distance from zero."""
    log_scale, distribution = np.log(scale), student_cdf(df)

    def residual(u: Floats, _: Rows) -> tuple[Floats, Floats, Floats]:
        z = np.exp(u - log_scale)
        beyond, masses = distribution(-z) @ weights, student_density(z, df) * z * weights
        first = masses.sum() / beyond
        second = first - (df + 1) * (masses @ (1 / (1 + df / (z * z)))) / beyond + first**2
        return np.log(tail / beyond), first, second

    shift = np.log(-special.stdtrit(df, tail))
    limits = log_scale.min() + shift - 1e-6, log_scale.max() + shift + 1e-6
    return float(
        np.exp(solve_increasing(residual, weights @ log_scale + shift, *limits, TOLERANCE))
    )


def _lower_student_quantiles(
    weights: Floats, location: Floats, scale: Floats, df: float, tails: Floats, standard: Floats
) -> Floats:
    """Solved for asinh(x/unit), in which even tails that span many decades are nearly straight."""
    unit = np.exp(average(np.log(scale**2 + location**2), weights) / 2)[:, None]
    location, scale = location / unit, scale / unit

    def residual(u: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
        x, width, own = np.sinh(u), scale[active], of_rows(weights, active)
        z = (x[:, None] - location[active]) / width
        density = student_density(z, df) / width
        cdf = average(student_cdf(df)(z), own)
        first = average(density, own) / cdf
        slope = -(1 + 1 / df) * average(density * z / (width * (1 + z * z / df)), own)
        second = slope / cdf - first**2
        return np.log(cdf / tails[active]), first * np.cosh(u), second * (1 + x * x) + first * x

    each = location + scale * standard[:, None]
    low, high = np.arcsinh(each.min(axis=1)) - 1e-6, np.arcsinh(each.max(axis=1)) + 1e-6
    start = np.arcsinh(standard)
    return unit[:, 0] * np.sinh(solve_increasing(residual, start, low, high, TOLERANCE))


def rough_quantiles(weights: Floats, centres: Floats, sd: float, probabilities: Floats) -> Floats:
    """Guess the quantiles of a mixture of like components, as if all its spread were normal."""
    between = weighted_quantiles(weights, centres, np.append(probabilities, 0.5))
    z, median = special.ndtri(probabilities), between[..., -1:]
    return median + np.sign(z) * np.hypot(between[..., :-1] - median, z * sd)


def weighted_quantiles(weights: Floats, values: Floats, probabilities: Floats) -> Floats:
    """The quantiles of weighted values, along the last axis."""
    if values.ndim > 1:
        rows = zip(weights, values, strict=True)
        return np.array([weighted_quantiles(*row, probabilities) for row in rows])
    order = np.argsort(values)
    weights = weights[order]
    return np.interp(probabilities, np.cumsum(weights) - weights / 2, values[order])


def quantiles_and_sparsity(
    weights: Floats, values: Floats, probabilities: Floats, reach: float = 0.4
) -> tuple[Floats, Floats]:
    """The second is one over the density at each quantile, from two more on either side of it.

    They lie that share of its tail away. Further ones are steadier, and overstate a heavy tail's.
    """
    window = reach * np.minimum(np.minimum(probabilities, 1 - probabilities), 0.1)
    levels = np.concatenate([probabilities, probabilities + window, probabilities - window])
    quantiles, above, below = np.split(weighted_quantiles(weights, values, levels), 3)
    return quantiles, (above - below) / (2 * window)


def sparsity(weights: Floats, values: Floats, probabilities: Floats) -> Floats:
    return quantiles_and_sparsity(weights, values, probabilities)[1]
