"""The likelihood, for scripts that were written for MixedLM. The posterior does not use it."""

import numpy as np

from .._arrays import Floats, cholesky, chunks
from .._conjugate.conditional import LOG_2PI
from .._special.search import climb
from .._structure.interface import Structure
from .derived import group_covariance
from .posterior import Posterior

# Of a central difference, in units of a root's row. Its error and the rounding are then both tiny.
_STEP = 1e-4
# The likelihood can have a second peak, as at a zero variance, so the climb starts from the best
# of this many nodes across the posterior.
_CANDIDATES = 24


def log_likelihood(structure: Structure, parameters: Floats) -> float:
    """log p(y | β, σ²Λ, σ²)."""
    terms, coordinates = structure.terms, structure.coordinates
    variance, axes = parameters[-1], np.linalg.inv(terms.basis)
    ratio = axes @ group_covariance(terms, parameters) @ axes.T / variance
    ratio_root = np.zeros_like(ratio)
    for block in terms.blocks:
        values, vectors = np.linalg.eigh(ratio[block, block])
        ratio_root[block, block] = vectors * np.sqrt(np.maximum(values, 0))
    (log_det,), (scatter,) = structure.scatter(ratio_root[None])
    contrast = np.append(-coordinates.working(parameters[: coordinates.n_fixed]), 1)
    squares = contrast @ scatter @ contrast
    deviance = coordinates.n_rows * (LOG_2PI + np.log(variance)) + log_det + squares / variance
    return (coordinates.response.log_weights - deviance) / 2


def maximum_log_likelihood(posterior: Posterior) -> float:
    """Over β, σ² and the ratio."""
    levels = (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES
    roots = posterior.nodes.root[np.searchsorted(np.cumsum(posterior.weights), levels)]
    heights = _profile(posterior.structure, roots)
    root, height = roots[np.argmax(heights)], heights.max()
    while True:
        root, gain = _climb_from(posterior.structure, root, height)
        height += gain
        if gain < 1e-7:  # each climb renews the axes and the units, which a boundary needs
            return float(height)


def _climb_from(structure: Structure, root: Floats, level: float) -> tuple[Floats, float]:
    """Over a triangular root, whose diagonal passes smoothly through a variance of zero."""
    axes, start = np.zeros_like(root), np.zeros(len(root))
    for block in structure.terms.blocks:
        axes[block, block], start[block], _ = np.linalg.svd(root[block, block])
    units, (rows, columns) = np.hypot(1, start), np.transpose(structure.terms.entries)
    steps = _STEP * np.vstack([np.zeros(len(rows)), np.eye(len(rows)), -np.eye(len(rows))])

    def roots(points: Floats) -> Floats:
        triangles = np.zeros((len(points), *root.shape))
        triangles[:, rows, columns] = points
        return axes * units @ triangles

    def loss(point: Floats) -> tuple[float, Floats]:
        losses = level - _profile(structure, roots(point + steps))
        ahead, behind = losses[1:].reshape(2, -1)
        return losses[0], (ahead - behind) / (2 * _STEP)

    point = np.diag(start / units)[rows, columns]
    bounds = np.column_stack([point - 10, point + 10])
    point, gain = climb(loss, point, bounds, gtol=1e-5, ftol=1e-10, maxiter=200)
    return roots(point[None])[0], gain


def _profile(structure: Structure, ratio_root: Floats) -> Floats:
    """The log-likelihood at each node's best β and σ²."""
    coordinates, heights = structure.coordinates, []
    for nodes in chunks(len(ratio_root), (coordinates.n_fixed + 1) ** 2, cells=2**20):
        log_det, scatter = structure.scatter(ratio_root[nodes])
        variance = cholesky(scatter)[:, -1, -1] ** 2 / coordinates.n_rows
        deviance = coordinates.n_rows * (LOG_2PI + np.log(variance) + 1) + log_det
        heights.append((coordinates.response.log_weights - deviance) / 2)
    return np.concatenate(heights)
