"""Intervals for several combinations of β that hold together."""

import numpy as np

from ..._numerics.arrays import Floats, cholesky_where_definite, chunks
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
    cumulative = np.floor(_DRAWS * np.cumsum(posterior.component_weights) + 0.5)
    counts, df, parts = np.diff(cumulative, prepend=0).astype(int), given.scale_rule.df, []
    for at, means, covariances in given.joint(axes):
        roots, is_definite = cholesky_where_definite(covariances)
        chosen = np.repeat(np.arange(len(roots)), counts[at] * is_definite)
        chi = 1.0 if np.isinf(df) else rng.chisquare(df, len(chosen)) / df
        sd = np.sqrt(given.squared_scales[at][chosen] / chi)[:, None]
        noise = sd * rng.standard_normal((len(chosen), len(axes)))
        for part in chunks(len(chosen), len(axes) ** 2, floats=2**20):
            own = chosen[part]
            parts.append(means[own] + np.einsum("ki,kij->kj", noise[part], roots[own]))

    draws, lower, median, upper = np.vstack(parts), *quantiles.T

    furthest, offset = np.empty(len(draws)), matrix @ posterior.coordinates.origin - median
    for part in chunks(len(draws), len(matrix), floats=2**20):
        gaps = draws[part] @ (axes @ loadings.T) + offset
        furthest[part] = np.maximum(gaps / (upper - median), gaps / (lower - median)).max(axis=1)
    return median[:, None] + max(1, np.quantile(furthest, 1 - alpha)) * (
        quantiles - median[:, None]
    )
