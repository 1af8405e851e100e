"""Quantities that follow from the posterior: correlations, the ICC and R²."""

import numpy as np
from scipy import special

from .._arrays import Floats
from .._structure.terms import Terms
from .posterior import Posterior, RatioFunction


def variance_share(scales: Floats, effect: int) -> RatioFunction:
    """cΛ/(1 + Σ cΛ) for a lone effect: δ for c = 1, and the ICC for c = 1/(mean group size)."""

    def share(ratio_root: Floats) -> Floats:
        ratios = scales * np.diagonal(ratio_root, 0, 1, 2) ** 2
        return ratios[:, effect] / (1 + ratios.sum(axis=1))

    return share


def correlation(terms: Terms, i: int, j: int) -> RatioFunction:
    def function(ratio_root: Floats) -> Floats:
        rows = terms.basis[[i, j]] @ ratio_root
        rows /= np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-300)
        return np.clip(np.einsum("ka,ka->k", rows[:, 0], rows[:, 1]), -1, 1)

    return function


def group_covariance(terms: Terms, parameters: Floats) -> Floats:
    """The symmetric matrix σ²Λ, from a vector of the parameters."""
    matrix = np.zeros((terms.n_effects, terms.n_effects))
    rows, columns = np.transpose(terms.entries)
    matrix[rows, columns] = matrix[columns, rows] = parameters[-1 - len(rows) : -1]
    return matrix


def point_estimate(posterior: Posterior) -> Floats:
    """The means; or for a term that lacks one, its median variances and mean correlations."""
    terms, p, estimate = posterior.terms, posterior.coordinates.n_fixed, posterior.mean.copy()
    if np.isfinite(estimate).all():
        return estimate
    medians = posterior.quantiles(np.array([0.5]), range(len(estimate)))[:, 0]
    variances = np.diag(group_covariance(terms, medians))
    has_mean = np.isfinite(np.diag(group_covariance(terms, estimate)))
    for row, (i, j) in enumerate(terms.entries, p):
        if not all(
            has_mean[block].all() for block in terms.blocks if block.start <= i < block.stop
        ):
            mean = correlation(terms, i, j)(posterior.points.root) @ posterior.points.weights
            estimate[row] = np.sqrt(variances[i] * variances[j]) * (1 if i == j else mean)
    return np.where(np.isfinite(estimate), estimate, medians)


def log_evidence_without_groups(posterior: Posterior) -> float:
    """Under the same prior on β and σ², with Λ = 0."""
    log_evidence, _ = posterior.conditioner.profile(np.zeros_like(posterior.nodes.root[:1]))
    return float(log_evidence[0])


def median_variances(posterior: Posterior) -> tuple[float, float]:
    """The posterior medians of the group effects' variance in an average row, and of σ²."""
    terms, half = posterior.terms, np.array([0.5])
    moments = (
        terms.cosines * np.take(terms.n_levels, terms.factor_of) / posterior.coordinates.n_rows
    )
    group = posterior.variance_quantiles(lambda f: np.sum(moments @ f * f, axis=(1, 2)), half)
    return group[0], posterior.variance_quantiles(lambda f: np.ones(len(f)), half)[0]


def standard_deviations(posterior: Posterior) -> Floats:
    """The mean and sd of the root of each variance parameter's size, (parameters, 2)."""
    shape, (_, weights, _) = posterior.shape, posterior.points
    scales = np.abs(posterior.variance_means) / posterior.expected_variance(np.ones(1))
    # E[G^-1/2] and Var[G^-1/2] for G ~ Gamma(shape), where they exist.
    half = special.poch(shape, -0.5) if shape > 0.5 else 1.0
    spread = 1 / (shape - 1) - half**2 if shape > 1 else 1.0
    means = np.sqrt(scales) * half
    variances = ((means - (means @ weights)[:, None]) ** 2 + scales * spread) @ weights
    growth = posterior.tails.variance_growth()
    exists = [posterior.tails.exists(growth / 2), posterior.tails.exists(growth)]
    return np.where(exists, [means @ weights, np.sqrt(variances)], np.inf).T
