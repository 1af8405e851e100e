"""Intervals for several combinations of β that hold together."""

import numpy as np

from ..._numerics.arrays import Floats, cholesky_where_definite, chunks
from .posterior import Posterior
from .smooths import draw_curve_coefficients

# They leave an error of about 0.1 % of an interval's width.
_DRAWS = 2**17
# With a smooth each draw needs the algebra of a node, and the error is about 0.3 %.
_DRAWS_OF_CURVES = 2**14
#: So few draws lie beyond a smaller alpha that they cannot place its limits.
LEAST_ALPHA = 1e-3


def simultaneous_limits(
    posterior: Posterior, matrix: Floats, quantiles: Floats, alpha: float
) -> Floats:
    """`quantiles` has each row's lower limit, median and upper limit. All are widened alike."""
    if matrix.shape[1] > posterior.coordinates.n_fixed:
        draws = draw_curve_coefficients(posterior, _DRAWS_OF_CURVES, np.random.default_rng(0))
        return _widened(quantiles, draws, matrix, np.zeros(len(matrix)), alpha)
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

    origin = matrix @ posterior.coordinates.origin
    return _widened(quantiles, np.vstack(parts), loadings @ axes.T, origin, alpha)


def _widened(
    quantiles: Floats, draws: Floats, rows: Floats, origin: Floats, alpha: float
) -> Floats:
    (lower, median, upper), furthest = quantiles.T, np.empty(len(draws))
    for part in chunks(len(draws), len(rows), floats=2**20):
        gaps = draws[part] @ rows.T + (origin - median)
        furthest[part] = np.maximum(gaps / (upper - median), gaps / (lower - median)).max(axis=1)
    stretch = max(1, np.quantile(furthest, 1 - alpha))
    return median[:, None] + stretch * (quantiles - median[:, None])
