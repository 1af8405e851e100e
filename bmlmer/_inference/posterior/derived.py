"""Quantities that follow from the posterior: correlations, the ICC and R²."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.nodes import NodeFunction, Nodes, Share, WithoutMoments
from ..._covariance.residuals.interface import Residual, SeriesIndex
from ..._covariance.terms import Membership, Terms
from ..._numerics.arrays import Floats, chunks
from .posterior import Posterior

# Beyond this, the few exact nodes serve for a mean in place of all the points.
_MANY_FLOATS = 2**26


def variance_share(structure: Structure, scales: Floats, effect: int) -> Share:
    """A lone effect's cΛ, over that of all and the mean residual variance.

    It is δ for c = 1, and the ICC for c = 1/(mean group size).
    """
    others = scales * (np.arange(len(scales)) != effect)
    return Share(
        lambda nodes: scales[effect] * nodes.variances[effect],
        lambda nodes: residual_variance(structure, nodes) + others @ nodes.variances,
    )


def correlation(terms: Terms, i: int, j: int) -> NodeFunction:
    def function(nodes: Nodes) -> Floats:
        first, second = np.tensordot(terms.basis[[i, j]], nodes.root, (1, 1))
        product, *squares = (
            np.einsum("ka,ka->k", *pair) for pair in [(first, second), (first,) * 2, (second,) * 2]
        )
        return np.clip(product / np.maximum(np.prod(np.sqrt(squares), axis=0), 1e-300), -1, 1)

    return function


def residual_correlations(residual: Residual) -> dict[str, NodeFunction]:
    """By name."""

    def correlation(rows: list[int], nodes: Nodes) -> Floats:
        product, first, second = (nodes.of_residual(residual.multipliers)[k] for k in rows)
        return product / np.sqrt(first * second)

    place = residual.entries.index
    return {
        residual.entry_name(i, j, "Corr"): partial(
            correlation, [*map(place, [(i, j), (i, i), (j, j)])]
        )
        for i, j in residual.entries
        if i != j
    }


def residual_functions(residual: Residual) -> dict[str, NodeFunction]:
    """R's parameters that are no variances, as functions of the node."""

    def of_nodes(function: Callable[[Floats], Floats]) -> NodeFunction:
        return lambda nodes: function(nodes.residual)

    return {
        name: WithoutMoments(of_nodes(each)) if name in residual.without_moments else of_nodes(each)
        for name, each in residual.functions.items()
    }


def symmetric(entries: list[tuple[int, int]], values: Floats) -> Floats:
    """The matrix that has the first values at these entries."""
    size = max((i + 1 for i, _ in entries), default=0)
    matrix = np.zeros((size, size))
    for (i, j), value in zip(entries, values, strict=False):
        matrix[i, j] = matrix[j, i] = value
    return matrix


def group_covariance(posterior: Posterior, parameters: Floats) -> Floats:
    """σ²Λ, from a vector of the parameters."""
    return symmetric(posterior.terms.entries, parameters[posterior.coordinates.n_fixed :])


def typical_covariance(posterior: Posterior) -> Floats:
    """The mean of σ²Λ; or for a term that has none, its median variances and mean correlations."""
    terms, (nodes, weights, _) = posterior.terms, posterior.points
    covariance = group_covariance(posterior, posterior.mean)
    for block in (x for x in terms.blocks if not np.isfinite(covariance[x, x]).all()):
        medians = posterior.quantiles(np.array([0.5]), range(len(posterior.mean)))[:, 0]
        sds = np.sqrt(np.diag(group_covariance(posterior, medians)))
        for i, j in (each for each in terms.entries if block.start <= each[0] < block.stop):
            mean = correlation(terms, i, j)(nodes) @ weights
            covariance[i, j] = covariance[j, i] = sds[i] * sds[j] * mean
    return covariance


def residual_variance(structure: Structure, nodes: Nodes) -> Floats:
    """The residual variance over σ², averaged over the rows."""
    return nodes.of_residual(structure.residual.mean_variance)


def group_variance(terms: Terms, memberships: Sequence[Membership]) -> NodeFunction:
    """What new groups add to a row's variance, over σ², averaged over some rows."""
    moments = np.zeros(terms.basis.shape)
    for factor, _, z in (terms.working(x) for x in memberships if x.factor not in terms.smooths):
        at = np.ix_(terms.effects[factor], terms.effects[factor])
        moments[at] += z.T @ z / len(z) * terms.new_level_variance(factor)
    return lambda nodes: np.sum(moments @ nodes.root * nodes.root, axis=(1, 2))


def observation_variance(
    structure: Structure, memberships: Sequence[Membership], index: SeriesIndex
) -> NodeFunction:
    """That, plus the residual variance of a row of weight 1."""
    between = group_variance(structure.terms, memberships)
    index, shares = index.by_variance()

    def function(nodes: Nodes) -> Floats:
        return between(nodes) + structure.residual.covariance(nodes.residual, index, index) @ shares

    return function


def mean_residual_variance(posterior: Posterior) -> float:
    if len(posterior.structure.residual.entries) == 1 and not posterior.structure.residual.size:
        return posterior.mean[-1]
    nodes, weights, scale = posterior.points
    mean = (residual_variance(posterior.structure, nodes) * scale.mean) @ weights
    return mean if posterior.tails.indices[0] > 1 else np.inf


def median_variances(posterior: Posterior) -> tuple[float, float]:
    """The posterior medians of the group effects' and the residual variance, in an average row."""
    terms, half = posterior.terms, np.array([0.5])
    counts = np.take(terms.n_seen, terms.factor_of) * ~np.isin(terms.factor_of, terms.smooths)
    moments = terms.cosines * counts / posterior.coordinates.n_rows

    def between(nodes: Nodes) -> Floats:
        return np.sum(moments @ nodes.root * nodes.root, axis=(1, 2))

    group = posterior.variance_quantiles(between, half)[0] if counts.any() else 0.0
    within = posterior.variance_quantiles(partial(residual_variance, posterior.structure), half)
    return group, within[0]


def standard_deviations(posterior: Posterior) -> Floats:
    """The mean and sd of the root of each variance parameter's size, (parameters, 2)."""
    (_, weights, scale), sizes = posterior.points, np.abs(posterior.multipliers)
    root_mean, root_variance = scale.root_moments
    means = np.sqrt(sizes) * root_mean
    variances = ((means - (means @ weights)[:, None]) ** 2 + sizes * root_variance) @ weights
    growth = posterior.tails.variance_growth()
    exists = [posterior.tails.exists(growth / 2), posterior.tails.exists(growth)]
    return np.where(exists, [means @ weights, np.sqrt(variances)], np.inf).T


def residual_covariance(posterior: Posterior, series_index: SeriesIndex) -> Floats:
    """The mean of σ²R between some visits of one series."""
    (nodes, weights, scale), size = posterior.points, len(series_index.times)
    if len(nodes) * size**2 > _MANY_FLOATS:
        nodes, weights, scale = posterior.nodes, posterior.weights, posterior.given.scale
    down, along = series_index.pairs()
    total, masses = np.zeros((size, size)), weights * scale.mean
    for at in chunks(len(nodes), size**2):
        covariances = posterior.structure.residual.covariance(nodes.residual[at], down, along)
        total += np.tensordot(masses[at], covariances, 1)
    return total if posterior.tails.indices[0] > 1 else total + np.inf
