"""Intervals for several combinations of β that hold together."""

import numpy as np

from .._arrays import Floats, cholesky, chunks
from .posterior import Posterior

# They leave an error of about 0.1 % of an interval's width.
_DRAWS = 2**17
#: So few draws lie beyond a smaller alpha that they cannot place its limits.
LEAST_ALPHA = 1e-3


def simultaneous_limits(
    posterior: Posterior, matrix: Floats, quantiles: Floats, alpha: float
) -> Floats:
    """`quantiles` has each row's lower limit, median and upper limit. All are widened alike."""
    loadings, given = posterior.coordinates.loadings(matrix), posterior.given
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(loadings / lengths, full_matrices=False)
    axes = axes[sizes > 1e-10 * sizes[0]]
    if len(axes) == 1:
        return quantiles

    rng = np.random.default_rng(0)
    counts = np.diff(np.floor(_DRAWS * np.cumsum(posterior.weights) + 0.5), prepend=0).astype(int)
    given, counts, parts = given.take(used := np.flatnonzero(counts)), counts[used], []
    for nodes, covariances in given.spread.covariances(axes):
        for root, mean, rate, count in zip(
            cholesky(covariances), given.mean[nodes], given.rate[nodes], counts[nodes], strict=True
        ):
            sd = np.sqrt(rate / rng.standard_gamma(posterior.shape, (count, 1)))
            parts.append(axes @ mean + sd * rng.standard_normal((count, len(axes))) @ root)
    draws, lower, median, upper = np.vstack(parts), *quantiles.T

    furthest, offset = np.empty(len(draws)), matrix @ posterior.coordinates.origin - median
    for part in chunks(len(draws), len(matrix), cells=2**20):
        gaps = draws[part] @ (axes @ loadings.T) + offset
        furthest[part] = np.maximum(gaps / (upper - median), gaps / (lower - median)).max(axis=1)
    return median[:, None] + max(1, np.quantile(furthest, 1 - alpha)) * (
        quantiles - median[:, None]
    )
