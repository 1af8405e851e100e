"""The group effects, and anything linear in them and β.

Given β, σ² and Λ = LL', group i's effects are normal, with covariance σ²C_i and mean
G_i(P_i[y] − P_i[X]β), where C_i = L(I + L'R_i'R_iL)⁻¹L' and G_i = C_iR_i'. Averaging over β and
the nodes brings in the uncertainty of everything else.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, chunks, invert_plus_identity
from .mixtures import StudentMixture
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
    statistics, nodes = posterior.statistics, _weighty(posterior)
    factor, weights = posterior.nodes.factor[nodes], posterior.weights[nodes]
    contrast = np.column_stack([-posterior.given.mean[nodes], np.ones(len(nodes))])
    means = np.empty((statistics.n_groups, statistics.n_effects))
    for groups in chunks(statistics.n_groups, len(nodes)):
        _, gain = _given_coefficients(factor, statistics.roots[groups])
        residuals = contrast @ statistics.projections[groups].transpose(1, 2, 0)
        means[groups] = (weights @ (gain * residuals).sum(axis=1)).T
    return means @ statistics.effect_basis.T


def effect_covariances(posterior: Posterior) -> Floats:
    """Cov[u_i], (n, q, q)."""
    statistics, given, weights = posterior.statistics, posterior.given, posterior.weights
    n, q, p = statistics.n_groups, statistics.n_effects, statistics.n_fixed
    covariances = np.empty((n, q, q))
    for groups in chunks(n, len(weights) * (p + 1), cells=2**19):
        own, gain = _given_coefficients(posterior.nodes.factor, statistics.roots[groups])
        fitted = np.einsum("abkg,gbj->akgj", gain, statistics.projections[groups])
        means = fitted[..., p] - (fitted[..., :p] @ given.mean[..., None])[..., 0]
        deviations = means - (weights @ means)[:, None]
        through_beta = fitted[..., :p] @ given.spread
        within = own + np.einsum("akgj,bkgj->abkg", through_beta, through_beta)
        total = (weights * posterior.node_variance) @ within
        covariances[groups] = (total + weights @ (deviations[:, None] * deviations)).T
    covariances = statistics.effect_basis @ covariances @ statistics.effect_basis.T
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


def mixture(
    posterior: Posterior, targets: Targets, nodes: Ints, weights: Floats, extra: Floats | None
) -> StudentMixture:
    """The targets' posterior on some of the nodes.

    With `extra`, each becomes a new observation: it gains a residual, and the effects of a new
    group through these rows of Z.
    """
    statistics, given = posterior.statistics, posterior.given.take(nodes)
    factor = posterior.nodes.factor[nodes]
    x, z, groups = targets.working(posterior)
    seen = (groups != NEW_GROUP)[:, None, None]
    own, gain = _given_coefficients(factor, statistics.roots[groups] * seen)
    borrowed = np.einsum("ma,abkm->mkb", z, gain) @ statistics.projections[groups]
    remainder = (x[:, None] - borrowed[..., :-1]).swapaxes(0, 1)  # (nodes, targets, p)
    location = borrowed[..., -1] + (remainder @ given.mean[..., None])[..., 0].T
    through_beta = remainder @ given.spread
    variance = np.einsum("kmj,kmj->mk", through_beta, through_beta)
    variance += np.maximum(np.einsum("ma,abkm,mb->mk", z, own, z), 0)
    if extra is not None:
        variance += 1 + np.square(extra @ statistics.effect_basis @ factor).sum(axis=2).T
    location += (targets.x @ statistics.origin)[:, None]
    scale = np.sqrt(variance * given.rate / posterior.shape)
    return StudentMixture(weights, location, scale, 2 * posterior.shape)


def _weighty(posterior: Posterior) -> Ints:
    return np.flatnonzero(posterior.weights > 1e-16)


def _given_coefficients(factor: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """C_i and G_i, each (q, q, nodes, groups)."""
    images = factor.transpose(2, 0, 1)[None] @ roots.transpose(1, 2, 0)[:, None]  # R_iL
    inverse = np.einsum("iakg,ibkg->abkg", images, images)
    invert_plus_identity(inverse)
    half = np.einsum("kia,abkg->ibkg", factor, inverse)
    return np.einsum("ibkg,kjb->ijkg", half, factor), np.einsum("ibkg,jbkg->ijkg", half, images)
