"""The population's mean where it has smooths, whose coefficients are effects and follow β."""

import numpy as np

from ..._covariance.terms import Membership
from ..._numerics.arrays import Floats
from ..._numerics.mixtures import StudentMixture
from .effects import Targets, at_nodes, each_effect, mixture
from .posterior import Posterior


def with_smooths(posterior: Posterior, matrix: Floats) -> Targets:
    """Read rows that have the columns of X, and may then have those of each smooth."""
    terms, p = posterior.terms, posterior.coordinates.n_fixed
    places = [(k, level) for k in terms.smooths for level in range(terms.n_levels[k])]
    memberships = (
        Membership(k, np.full(len(matrix), level), column[:, None])
        for (k, level), column in zip(places, matrix[:, p:].T, strict=False)
    )
    return Targets(matrix[:, :p], tuple(memberships))


def draw_curve_coefficients(posterior: Posterior, size: int, rng: np.random.Generator) -> Floats:
    """Draw β and then each smooth's coefficients, a row for each draw."""
    draws = posterior.draw(size, rng, with_effects=bool(posterior.terms.smooths))
    fixed = draws.parameters[:, : posterior.coordinates.n_fixed]
    return np.hstack([fixed, *(draws.effects[k][..., 0] for k in posterior.terms.smooths)])


def curve_mixture(posterior: Posterior, matrix: Floats) -> StudentMixture:
    """The posterior of matrix @ the coefficients, with or without the smooths' columns."""
    if matrix.shape[1] == posterior.coordinates.n_fixed:
        return posterior.combinations(matrix)
    weights = posterior.component_weights
    return mixture(posterior, with_smooths(posterior, matrix), np.arange(len(weights)), weights)


def effective_df(posterior: Posterior) -> list[float]:
    """One for a smooth's slope, plus the shares of its prior variances that the data remove."""
    given, counts = posterior.given, []
    for k in posterior.terms.smooths:
        (effect,), targets = posterior.terms.effects[k], each_effect(posterior, k)
        scale = at_nodes(posterior.structure, given, targets.working(posterior))[1]
        ratio = posterior.terms.basis[effect, effect] ** 2 * given.nodes.variances[effect]
        left = scale**2 / given.squared_scales / np.maximum(ratio, 1e-300).repeat(given.n_scales)
        counts.append(1 + float(np.clip(1 - left, 0, 1).sum(axis=0) @ posterior.component_weights))
    return counts
