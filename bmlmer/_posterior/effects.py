"""The group effects, and anything linear in them and β.

Given β, σ² and Λ = LL', group i's effects are normal, with covariance σ²C_i and mean
G_i(P_i[y] − P_i[X]β), where C_i = L(I + L'R_i'R_iL)⁻¹L' and G_i = C_iR_i'. Averaging over β and
the nodes brings in the uncertainty of everything else.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, chunks, invert_plus_identity
from .posterior import Posterior

NEW_GROUP = -1


class Targets(NamedTuple):
    """The quantities xβ + zu, one a row, in the data's units; u belongs to the row's group."""

    x: Floats
    z: Floats
    groups: Ints

    def take(self, rows: slice | Ints) -> "Targets":
        return Targets(*(field[rows] for field in self))

    def working(self, posterior: Posterior) -> "Targets":
        statistics = posterior.statistics
        return Targets(statistics.loadings(self.x), self.z @ statistics.effect_basis, self.groups)


def effect_means(posterior: Posterior) -> Floats:
    """E[u_i], (n, q)."""
    statistics, nodes = posterior.statistics, posterior.weights > 1e-16
    factor, weights = posterior.nodes.factor[nodes], posterior.weights[nodes]
    contrast = np.column_stack([-posterior.given.mean[nodes], np.ones(len(weights))])
    means = np.empty((statistics.n_groups, statistics.n_effects))
    for groups in chunks(statistics.n_groups, len(weights) * statistics.n_effects):
        _, gain = _given_coefficients(
            factor, statistics.roots[groups], statistics.effect_basis[..., None]
        )
        residuals = contrast @ statistics.projections[groups].transpose(1, 2, 0)
        means[groups] = (weights @ (gain * residuals).sum(axis=1)).T
    return means


def effect_covariances(posterior: Posterior) -> Floats:
    """Cov[u_i], (n, q, q)."""
    statistics, given, weights = posterior.statistics, posterior.given, posterior.weights
    n, q, p = statistics.n_groups, statistics.n_effects, statistics.n_fixed
    factor, each = posterior.nodes.factor, statistics.effect_basis[..., None]
    covariances = np.empty((n, q, q))
    for groups in chunks(n, len(weights) * (p + 1), cells=2**18):
        own, gain = _given_coefficients(factor, statistics.roots[groups], each)
        fitted = _through(gain, statistics.projections[groups])
        means = fitted[..., p] - (fitted[..., :p] @ given.mean[..., None])[..., 0]
        deviations = means - (weights @ means)[:, None]
        through_beta = fitted[..., :p] @ given.spread
        within = own + np.einsum("akgj,bkgj->abkg", through_beta, through_beta)
        total = (weights * posterior.node_variance) @ within
        covariances[groups] = (total + weights @ (deviations[:, None] * deviations)).T
    finite = has_variance(posterior, each_effect(posterior)).reshape(n, q)
    return np.where(finite[:, :, None] & finite[:, None], covariances, np.inf)


def each_effect(posterior: Posterior) -> Targets:
    """Every group's effects, group by group."""
    n, q, columns = posterior.statistics.projections.shape
    x = np.broadcast_to(0.0, (n * q, columns - 1))
    return Targets(x, np.tile(np.eye(q), (n, 1)), np.repeat(np.arange(n), q))


def has_variance(posterior: Posterior, targets: Targets) -> np.ndarray:
    if posterior.tails.indices.min() > 1:
        return np.ones(len(targets.x), dtype=bool)
    return posterior.tails.exists(2 * posterior.tails.linear_growth(*targets.working(posterior)))


def student_parameters(
    posterior: Posterior, targets: Targets, nodes: Ints, extra: Floats | None
) -> tuple[Floats, Floats]:
    """The location and scale of each target's t distribution at some of the nodes.

    With `extra`, each becomes a new observation: it gains a residual, and the effects of a new
    group through these rows of Z.
    """
    statistics, given = posterior.statistics, posterior.given.take(nodes)
    factor = posterior.nodes.factor[nodes]
    x, z, groups = targets.working(posterior)
    location, variance = np.zeros((2, len(nodes), len(x)))
    remainder = x
    if z.any():
        roots = statistics.roots[groups] * (groups != NEW_GROUP)[:, None, None]
        own, gain = _given_coefficients(factor, roots, z.T[None])
        (borrowed,) = _through(gain, statistics.projections[groups])
        location, variance = borrowed[..., -1], np.maximum(own[0, 0], 0)
        remainder = x - borrowed[..., :-1]  # (nodes, targets, p)
    location = location + (remainder @ given.mean[..., None])[..., 0]
    through_beta = remainder @ given.spread
    variance += np.einsum("kmj,kmj->km", through_beta, through_beta)
    if extra is not None:
        loads = extra @ statistics.effect_basis @ factor
        variance += 1 + np.einsum("kmj,kmj->km", loads, loads)
    location += targets.x @ statistics.origin
    scale = np.sqrt(variance.T * (given.rate / posterior.shape))
    return location.T, scale


def _given_coefficients(factor: Floats, roots: Floats, z: Floats) -> tuple[Floats, Floats]:
    """zC_iz' and zG_i, for z with some rows of q entries for each group, or for all groups.

    The matrix axes come first, and then those of the nodes and the groups.
    """
    columns = np.ascontiguousarray(factor.transpose(2, 0, 1))
    images = columns @ np.ascontiguousarray(roots.transpose(1, 2, 0))[:, None]  # R_iL
    loads = columns @ z[:, None]  # zL
    inverse = _times_transpose(images.swapaxes(0, 1), images.swapaxes(0, 1))
    invert_plus_identity(inverse)
    solved = _times_transpose(loads, inverse)
    return _times_transpose(solved, loads), _times_transpose(solved, images)


def _times_transpose(first: Floats, second: Floats) -> Floats:
    product = first[:, None, 0] * second[:, 0]
    for k in range(1, first.shape[1]):
        product += first[:, None, k] * second[:, k]
    return product


def _through(gain: Floats, projections: Floats) -> Floats:
    """zG_iP_i, as (rows, nodes, groups, p + 1)."""
    return (gain.transpose(0, 3, 2, 1) @ projections).swapaxes(1, 2)
