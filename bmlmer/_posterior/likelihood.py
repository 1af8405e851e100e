"""The likelihood, for scripts that were written for MixedLM. The posterior does not use it."""

import numpy as np

from .._arrays import LOG_2PI, Floats, cholesky_where_definite, chunks
from .._special.search import climb
from .._structure.interface import Structure
from .._structure.nodes import Nodes
from . import derived
from .posterior import Posterior

# Of a central difference, in units of a root's row. Its error and the rounding are then both tiny.
_STEP = 1e-4
# The likelihood can have a second peak, as at a zero variance, so the climb starts from the best
# of this many nodes across the posterior.
_CANDIDATES = 24


def typical_log_likelihood(posterior: Posterior) -> float:
    """At the posterior means, or the medians of variances that have none."""
    structure, terms, coordinates = posterior.structure, posterior.terms, posterior.coordinates
    residual = posterior.typical_residual
    if np.isinf(variance := derived.mean_residual_variance(posterior)):
        variance = derived.median_variances(posterior)[1]
    variance /= structure.residual.mean_variance(residual)[0]
    axes = np.linalg.inv(terms.basis)
    ratio = axes @ derived.typical_covariance(posterior) @ axes.T / variance
    root = np.zeros_like(ratio)
    for block in terms.blocks:
        vectors, values, _ = np.linalg.svd(ratio[block, block])  # a mean of semi-definite matrices
        root[block, block] = vectors * np.sqrt(values)
    (log_det,), (scatter,) = structure.scatter(Nodes.at(terms, root[None], residual))
    contrast = np.append(-coordinates.working(posterior.mean[: coordinates.n_fixed]), 1)
    return np.float64(_height(structure, log_det, contrast @ scatter @ contrast, variance))


def maximum_log_likelihood(posterior: Posterior) -> float:
    """Over β, σ², the ratio and R."""
    levels = (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES
    nodes = posterior.nodes[np.searchsorted(np.cumsum(posterior.weights), levels)]
    heights = _profile(posterior.structure, nodes)
    node, height = nodes[np.argmax(heights, keepdims=True)], heights.max()
    while node.root.size + node.residual.size:
        node, gain = _climb_from(posterior.structure, node, height)
        height += gain
        if gain < 1e-7:  # each climb renews the axes and the units, which a boundary needs
            break
    return float(height)


def _climb_from(structure: Structure, node: Nodes, level: float) -> tuple[Nodes, float]:
    """Over a triangular root, whose diagonal passes smoothly through a variance of zero."""
    terms, (root,) = structure.terms, node.root
    axes, start = np.zeros_like(root), np.zeros(len(root))
    for block in terms.blocks:
        axes[block, block], start[block], _ = np.linalg.svd(root[block, block])
    units = np.hypot(1, start)
    rows, columns = np.array(terms.entries, dtype=int).reshape(-1, 2).T
    point = np.append(np.diag(start / units)[rows, columns], node.residual)
    steps = _STEP * np.vstack([np.zeros(len(point)), np.eye(len(point)), -np.eye(len(point))])

    def nodes(points: Floats) -> Nodes:
        triangles = np.zeros((len(points), *root.shape))
        triangles[:, rows, columns] = points[:, : len(rows)]
        return Nodes.at(terms, axes * units @ triangles, points[:, len(rows) :])

    def loss(point: Floats) -> tuple[float, Floats]:
        losses = np.minimum(level - _profile(structure, nodes(point + steps)), 1e100)
        ahead, behind = losses[1:].reshape(2, -1)
        return losses[0], (ahead - behind) / (2 * _STEP)

    bounds = np.column_stack([point - 10, point + 10])
    point, gain = climb(loss, point, bounds, gtol=1e-5, ftol=1e-10, maxiter=200)
    return nodes(point[None]), gain


def _profile(structure: Structure, nodes: Nodes) -> Floats:
    """The log-likelihood at each node's best β and σ²."""
    coordinates, heights = structure.coordinates, []
    for at in chunks(len(nodes), (coordinates.n_fixed + 1) ** 2, cells=2**20):
        log_det, scatter = structure.scatter(nodes[at])
        root, is_definite = cholesky_where_definite(scatter)
        squares = root[:, -1, -1] ** 2
        variance = structure.residual.known_variance or squares / coordinates.n_rows
        heights.append(
            np.where(is_definite, _height(structure, log_det, squares, variance), -np.inf)
        )
    return np.concatenate(heights)


def _height(
    structure: Structure, log_det: Floats, squares: Floats, variance: Floats | float
) -> Floats:
    coordinates = structure.coordinates
    deviance = coordinates.n_rows * (LOG_2PI + np.log(variance)) + log_det + squares / variance
    return (coordinates.response.log_weights - deviance) / 2
