"""Intervals for several quantities that hold together."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._numerics.arrays import Floats, cholesky_where_definite, chunks
from .posterior import Posterior

# They leave an error of about 0.1 % of an interval's width.
_DRAWS = 2**17
#: So few draws lie beyond a smaller alpha that they cannot place its limits.
LEAST_ALPHA = 1e-3


def widened(quantiles: Floats, draws: Iterable[Floats], alpha: float) -> Floats:
    """`quantiles` has each row's lower limit, median and upper limit. All are widened alike."""
    (lower, median, upper), furthest = quantiles.T, [np.ones(0)]
    for part in draws:
        gaps = part - median
        furthest.append(
            np.fmax.reduce(np.maximum(gaps / (upper - median), gaps / (lower - median)), 1)
        )
    stretch = np.nanquantile(np.concatenate(furthest), 1 - alpha) if furthest[1:] else 1
    return median[:, None] + max(1, stretch) * (quantiles - median[:, None])


def combination_draws(posterior: Posterior, matrix: Floats) -> Iterator[Floats]:
    """Draws of matrix @ β, some at a time; or none if its rows are multiples of each other."""
    loadings, given = posterior.coordinates.loadings(matrix), posterior.given
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(loadings / lengths, full_matrices=False)
    axes = axes[sizes > 1e-10 * sizes[0]]
    if len(axes) == 1:
        return

    rng, origin = np.random.default_rng(0), matrix @ posterior.coordinates.origin
    cumulative = np.floor(_DRAWS * np.cumsum(posterior.component_weights) + 0.5)
    counts, df = np.diff(cumulative, prepend=0).astype(int), given.scale_rule.df
    rows = axes @ loadings.T
    for at, means, covariances in given.joint(axes):
        roots, is_definite = cholesky_where_definite(covariances)
        chosen = np.repeat(np.arange(len(roots)), counts[at] * is_definite)
        chi = 1.0 if np.isinf(df) else rng.chisquare(df, len(chosen)) / df
        sd = np.sqrt(given.squared_scales[at][chosen] / chi)[:, None]
        noise = sd * rng.standard_normal((len(chosen), len(axes)))
        for part in chunks(len(chosen), len(axes) ** 2 + len(matrix), floats=2**20):
            own = chosen[part]
            yield origin + (means[own] + np.einsum("ki,kij->kj", noise[part], roots[own])) @ rows
