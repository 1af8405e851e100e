"""Quantities that follow from the posterior: correlations, the ICC, R² and likelihoods."""

import numpy as np

from .._arrays import Floats, invert_plus_identity
from .._conjugate.conditional import LOG_2PI
from .._structure.statistics import Statistics
from .posterior import Posterior, RatioFunction


def group_share(scale: float) -> RatioFunction:
    """cΛ*/(1 + cΛ*) for one effect: δ for c = 1, and the ICC for c = 1/w."""

    def share(factor: Floats) -> Floats:
        ratio = scale * factor[:, 0, 0] ** 2
        return ratio / (1 + ratio)

    return share


def correlation(statistics: Statistics, i: int, j: int) -> RatioFunction:
    def function(factor: Floats) -> Floats:
        rows = statistics.effect_basis[[i, j]] @ factor
        rows /= np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-300)
        return np.clip(np.einsum("ka,ka->k", rows[:, 0], rows[:, 1]), -1, 1)

    return function


def group_covariance(statistics: Statistics, parameters: Floats) -> Floats:
    """The symmetric matrix σ²Λ, from a vector of the parameters."""
    matrix = np.zeros((statistics.n_effects, statistics.n_effects))
    rows, columns = np.transpose(statistics.entries)
    matrix[rows, columns] = matrix[columns, rows] = parameters[statistics.n_fixed : -1]
    return matrix


def log_likelihood(statistics: Statistics, parameters: Floats) -> float:
    """log p(y | β, σ²Λ, σ²)."""
    if not np.isfinite(parameters).all():
        return -np.inf
    variance, axes = parameters[-1], np.linalg.inv(statistics.effect_basis)
    ratio = axes @ group_covariance(statistics, parameters) @ axes.T / variance
    coefficients = statistics.inverse_basis @ (parameters[: statistics.n_fixed] - statistics.origin)
    contrast = np.append(-coefficients, 1)
    inverse = np.einsum("nai,ij,nbj->abn", statistics.roots, ratio, statistics.roots)
    log_det = invert_plus_identity(inverse).sum()
    residuals = statistics.projections @ contrast
    squares = np.sum((statistics.within @ contrast) ** 2)
    squares += np.einsum("na,abn,nb->", residuals, inverse, residuals)
    return -(statistics.n_rows * (LOG_2PI + np.log(variance)) + log_det + squares / variance) / 2


def log_evidence_without_groups(posterior: Posterior) -> float:
    """Under the same prior on β and σ², with Λ = 0."""
    log_evidence, _ = posterior.conditioner.profile(np.zeros_like(posterior.nodes.factor[:1]))
    return float(log_evidence[0])


def median_variances(posterior: Posterior) -> tuple[float, float]:
    """The posterior medians of the group effects' variance in an average row, and of σ²."""
    statistics, half = posterior.statistics, np.array([0.5])
    moments = np.einsum("nai,naj->ij", statistics.roots, statistics.roots) / statistics.n_rows
    group = posterior.variance_quantiles(lambda f: np.sum(moments @ f * f, axis=(1, 2)), half)
    return group[0], posterior.variance_quantiles(lambda f: np.ones(len(f)), half)[0]
