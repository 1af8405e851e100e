"""The group effects, and anything linear in them and β.

Given β, σ² and Λ the effects are normal. Averaging over β and the nodes brings in the uncertainty
of everything else.
"""

from typing import NamedTuple

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.residuals.neighbours import Neighbours
from ..._covariance.residuals.rows import WorkingRows
from ..._covariance.terms import NEW_LEVEL, Membership
from ..._numerics.arrays import Floats, Ints, Mask, chunks
from ..._numerics.mixtures import StudentMixture
from ..conditional.conditional import Conditional
from .posterior import Posterior

# A node with less weight than this cannot move a mean.
_NEGLIGIBLE_WEIGHT = 1e-16


class Residuals(NamedTuple):
    """What their neighbours foretell of some rows' residuals, and for an observation the rest."""

    variances: Floats  # over σ², and before R: one over each row's weight
    is_observed: bool
    neighbours: Neighbours | None = None  # None for R = I
    fitted: WorkingRows | None = None  # the rows that those are among

    def take(self, rows: slice | Ints) -> "Residuals":
        neighbours = self.neighbours and self.neighbours.take(rows)
        return self._replace(variances=self.variances[rows], neighbours=neighbours)


class Targets(NamedTuple):
    """The quantities xβ + zu + e, one a row, in the data's units."""

    x: Floats
    memberships: tuple[Membership, ...] = ()
    residuals: Residuals | None = None

    def take(self, rows: slice | Ints) -> "Targets":
        memberships = tuple(each.take(rows) for each in self.memberships)
        return Targets(self.x[rows], memberships, self.residuals and self.residuals.take(rows))

    def working(self, posterior: Posterior) -> "Targets":
        memberships = tuple(map(posterior.terms.working, self.memberships))
        return Targets(posterior.coordinates.loadings(self.x), memberships, self.residuals)

    def value(self, coefficients: Floats, effects: list[Floats]) -> Floats:
        """xβ + zu, with zero for the effects of a new level. Draws come on a leading axis."""
        total = coefficients @ self.x.T
        for factor, levels, z in self.memberships:
            for j, loading in enumerate(z.T * (levels != NEW_LEVEL)):
                total += effects[factor][..., j].take(levels, axis=-1) * loading
        return total


def effect_means(posterior: Posterior) -> list[Floats]:
    """E[u], as (levels, effects) for each factor."""
    posterior = posterior.for_effects
    terms, nodes = posterior.terms, posterior.weights > _NEGLIGIBLE_WEIGHT
    weights = posterior.weights[nodes]
    contrast = np.column_stack([-posterior.given.mean[nodes], np.ones(len(weights))])
    means = posterior.structure.mean_effects(posterior.nodes[nodes], contrast, weights)
    return [each @ terms.part(terms.basis, factor).T for factor, each in enumerate(means)]


def effect_covariances(posterior: Posterior, factor: int) -> Floats:
    """Cov[u_i] for each level of a factor, (levels, effects, effects)."""
    n, q = posterior.terms.n_levels[factor], len(posterior.terms.effects[factor])
    each = each_effect(posterior, factor)
    covariances = variances(posterior, each).reshape(n, q, 1) * np.eye(q)
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    for i, j in zip(*np.tril_indices(q, -1), strict=True):
        # The sum of two standardised effects has the variance 2 + 2 × their correlation.
        z = np.eye(q)[[i, j]].sum(axis=0) / sds
        total = variances(posterior, Targets(each.x[:n], (Membership(factor, np.arange(n), z),)))
        covariances[:, i, j] = covariances[:, j, i] = (total / 2 - 1) * sds[:, i] * sds[:, j]
    finite = has_variance(posterior, each).reshape(n, q)
    return np.where(finite[:, :, None] & finite[:, None], covariances, np.inf)


def joint_covariance(posterior: Posterior, targets: Targets) -> Floats:
    """The covariance of some group effects, from the variances of their standardised sums."""
    sds, (first, second) = (
        np.sqrt(variances(posterior, targets)),
        np.tril_indices(len(targets.x), -1),
    )
    scaled = [each._replace(z=each.z / sds[:, None]) for each in targets.memberships]
    pairs = tuple(each.take(rows) for rows in (first, second) for each in scaled)
    sums = variances(posterior, Targets(targets.x[first], pairs))
    correlations, finite = np.eye(len(sds)), has_variance(posterior, targets)
    correlations[first, second] = correlations[second, first] = sums / 2 - 1
    return np.where(np.outer(finite, finite), correlations * np.outer(sds, sds), np.inf)


def each_effect(posterior: Posterior, factor: int) -> Targets:
    """Every effect of a factor, level by level."""
    n, q = posterior.terms.n_levels[factor], len(posterior.terms.effects[factor])
    x = np.broadcast_to(0.0, (n * q, posterior.coordinates.n_fixed))
    return Targets(x, (Membership(factor, np.repeat(np.arange(n), q), np.tile(np.eye(q), (n, 1))),))


def has_variance(posterior: Posterior, targets: Targets) -> Mask:
    if posterior.tails.indices.min() > 1:
        return np.ones(len(targets.x), dtype=bool)
    x, memberships, _ = targets.working(posterior)
    return posterior.tails.exists(2 * posterior.tails.linear_growth(x, memberships))


def variances(posterior: Posterior, targets: Targets) -> Floats:
    """What the nodes sum to, which is finite even where the variance is not."""
    posterior = posterior.for_effects
    weights, result = posterior.component_weights, np.empty(len(targets.x))
    for rows in chunks(len(result), len(weights), floats=2**23):
        mixed = mixture(posterior, targets.take(rows), np.arange(len(weights)), weights)
        result[rows] = ((mixed.location - mixed.mean[:, None]) ** 2 + mixed.variances) @ weights
    return result


def means(posterior: Posterior, targets: Targets) -> Floats:
    """For targets with residuals. The others are linear in the effects' own means."""
    posterior = posterior.for_effects
    weights, result = posterior.component_weights, np.empty(len(targets.x))
    for rows in chunks(len(result), len(weights), floats=2**23):
        result[rows] = mixture(posterior, targets.take(rows), np.arange(len(weights)), weights).mean
    return result


def mixture(
    posterior: Posterior, targets: Targets, components: Ints, weights: Floats
) -> StudentMixture:
    """The targets' posterior, on some of its components with some weights."""
    working, n_scales = targets.working(posterior), posterior.given.n_scales
    nodes, position = np.unique(components // n_scales, return_inverse=True)
    location, scale = np.empty((2, len(targets.x), len(nodes) * n_scales))
    width = posterior.coordinates.n_fixed + posterior.terms.n_effects**2 + n_scales
    for part in chunks(len(nodes), len(targets.x) * width, floats=2**17):
        at = slice(part.start * n_scales, part.stop * n_scales)
        given = posterior.given.take(nodes[part])
        location[:, at], scale[:, at] = at_nodes(posterior.structure, given, working)
    if not np.array_equal(
        chosen := position * n_scales + components % n_scales, range(scale.shape[1])
    ):
        location, scale = location[:, chosen], scale[:, chosen]
    location += (targets.x @ posterior.coordinates.origin)[:, None]
    return StudentMixture(weights, location, scale, posterior.given.scale_rule.df)


def at_nodes(structure: Structure, given: Conditional, working: Targets) -> tuple[Floats, Floats]:
    """Each target's centre and scale in each component, but for the origin of β."""
    nodes, fitted = given.nodes, []
    location, variance = np.zeros((2, len(nodes), len(working.x)))
    remainder, memberships, residuals = working  # the first is what is left to β
    left: Floats | float = 1.0
    if residuals and residuals.neighbours:
        slopes, left = residuals.neighbours.regression(structure.residual, nodes.residual)
        if residuals.fitted and slopes.size:
            # A neighbour's residual is y − xβ − zu.
            near, rows = residuals.neighbours, residuals.fitted
            slopes *= np.sqrt(residuals.variances)[:, None]
            foretold = np.einsum("nmk,mkj->nmj", slopes, rows.d[near.rows])
            location, remainder = foretold[..., -1], remainder - foretold[..., :-1]
            memberships = near.subtracted(memberships, rows.memberships, slopes)
    if residuals and residuals.is_observed:
        variance += residuals.variances * left
    for factor, levels, z in memberships:
        is_new = levels == NEW_LEVEL
        if is_new.any():
            loads = (z * is_new[:, None]) @ structure.terms.part(nodes.root, factor)
            variance += np.square(loads).sum(axis=2) * structure.terms.new_level_variance(factor)
        if not is_new.all():
            fitted.append(Membership(factor, np.where(is_new, 0, levels), z * ~is_new[:, None]))
    if fitted:
        through, own = structure.effects_given(nodes, fitted)
        location, variance = location + through[..., -1], variance + own
        remainder = remainder - through[..., :-1]  # (nodes, targets, p)
    return given.linear(remainder, location, variance)
