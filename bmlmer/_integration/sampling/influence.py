"""How much each node moves each cell of the table: its influence function.

To first order, an error in the nodes' weights moves a cell by the sum of those errors times the
influences. That gives every standard error without building a table for each scramble.
Each function here returns (cells of a row, nodes) for a row: its mean, its sd and its quantiles.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._special.lookup import SMALLEST, gamma_tails, student_cdf
from ..._special.mixtures import StudentMixture, weighted_quantiles
from .binning import Binned

# A density is measured over this share of the tail probability, on either side of its quantile.
_WINDOW = 0.4
# How many gamma quantiles there are, and how many pairs of one with a node, to measure a density.
_GAMMA_POINTS = 233
_LEAST_DRAWS = 1500


def of_coefficients(mixture: StudentMixture, rows: slice, table: Floats) -> Floats:
    """For several rows at once, on a leading axis."""
    location, scale, df = mixture.location[rows], mixture.scale[rows], mixture.df
    z = (table[:, 2:, None] - location[:, None]) / scale[:, None]
    log_peak = -special.betaln(df / 2, 0.5) - np.log(df) / 2
    density = np.exp(log_peak - (df + 1) / 2 * np.log1p(z * z / df)) / scale[:, None]
    quantiles = student_cdf(df)(z) / -(density @ mixture.weights)[..., None]
    moments = _moments(location, scale**2 * (df / max(df - 2, 1)), table[:, :1], table[:, 1:2])
    return np.concatenate([np.stack(moments, axis=1), quantiles], axis=1)


def of_variance(
    means: Floats, binned: Binned, shape: float, row: Floats, probabilities: Floats
) -> Floats:
    """Of a variance or covariance with these means at the nodes."""
    weights, scale, nearest = binned
    quantiles, below = row[2:, None], gamma_tails(shape, False, SMALLEST)[0]
    # The probability of lying further from zero than each quantile, on its side.
    gaps = np.log(np.abs(scale) / shape + 1e-300) - np.log(np.abs(quantiles) + 1e-300)
    beyond = below(gaps) * (scale * quantiles > 0) * np.sign(quantiles)
    # The density from G itself may be a comb, if G is narrow beside the points' spacing.
    draws = (scale[:, None] / _gamma_points(shape, len(scale))).ravel()
    copies = len(draws) // len(scale)
    beyond *= _sparsity(np.repeat(weights / copies, copies), draws, probabilities)[:, None]
    moments = _moments(means, means**2 / max(shape - 2, 1), *row[:2])
    return np.vstack([*moments, beyond.take(nearest, axis=1)])


def of_function(values: Floats, weights: Floats, row: Floats, probabilities: Floats) -> Floats:
    """Of a function of the ratio alone."""
    quantiles = (values > row[2:, None]) * _sparsity(weights, values, probabilities)[:, None]
    return np.vstack([*_moments(values, 0.0, *row[:2]), quantiles])


def _moments(means: Floats, variances: Floats | float, mean: Floats, sd: Floats) -> list[Floats]:
    """That a moment is infinite is known without error."""
    gaps = means - np.where(np.isinf(mean), 0, mean)
    if np.isinf(mean).any():
        gaps *= np.isfinite(mean)
    return [gaps, (gaps**2 + variances) / (2 * sd + 1e-300)]


def _sparsity(weights: Floats, values: Floats, probabilities: Floats) -> Floats:
    """One over the density at each quantile."""
    window = _WINDOW * np.minimum(np.minimum(probabilities, 1 - probabilities), 0.1)
    ends = weighted_quantiles(
        weights, values, np.append(probabilities + window, probabilities - window)
    )
    return (ends[: len(window)] - ends[len(window) :]) / (2 * window)


def _gamma_points(shape: float, n_nodes: int) -> Floats:
    """Some quantiles of the gamma for each node, which stand in for random draws."""
    copies = -(-_LEAST_DRAWS // n_nodes)
    return np.resize(_shuffled_quantiles(shape), (n_nodes, copies))


@lru_cache(maxsize=8)
def _shuffled_quantiles(shape: float) -> Floats:
    # Steps of the golden ratio spread any run of them evenly.
    ranks = np.arange(_GAMMA_POINTS) * round(0.618 * _GAMMA_POINTS) % _GAMMA_POINTS
    return special.gammaincinv(shape, (ranks + 0.5) / _GAMMA_POINTS)
