"""The likelihood, for scripts that were written for MixedLM. The posterior does not use it."""

from typing import NamedTuple

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.nodes import Nodes
from ..._numerics.arrays import LOG_2PI, Floats, cholesky_where_definite, chunks
from . import derived
from .posterior import Posterior

# Of a central difference, in units of a root's row. Its error and the rounding are then both tiny.
_STEP = 1e-4
# The least and the most nodes that are tried as starts, and the floats that they may take.
_CANDIDATES, _FLOATS = (24, 512), 2**20
# One in so many of them counts as extreme.
_EXTREME = 24
# The far start lies so many times as far out as an extreme node.
_STRETCH = 3.0
# A start this far below the best, and one more for each coordinate, leads to no higher peak.
_DEPTH = 6.0
# A guard only: two or three are usual.
_MOST_ROUNDS = 12
# A climb ends with a round that gains less than the first, and has failed at a slope of the second.
_LAST_GAIN, _LEVEL = 1e-6, 0.02
# Two climbs that end this close have found one peak.
_SAME = 1e-4
# A loss above any that a step in the right direction could have.
_WALL = 1e4
# Beyond this, R leaves the log-likelihood too few digits for its slope.
_LARGEST_CONDITION = 1e8


def typical_log_likelihood(posterior: Posterior) -> float:
    """The log-likelihood at the posterior means, or at the medians of variances without one."""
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


class Maximum(NamedTuple):
    height: float
    is_reached: bool  # or else the likelihood has none, or still rose where the search had to stop


def maximum_log_likelihood(posterior: Posterior) -> Maximum:
    """Maximise the log-likelihood over β, σ², the ratio and R."""
    structure = posterior.structure
    if not structure.terms.n_effects + structure.residual.size:
        return Maximum(float(_profile(structure, posterior.nodes)[0]), True)
    peaks = [_climb(structure, start) for start in _starts(posterior)]
    height = max(peaks).height
    is_reached = any(x.is_reached and x.height > height - _SAME for x in peaks)
    return Maximum(height, is_reached and not structure.residual.is_unbounded)


def _starts(posterior: Posterior) -> list[Nodes]:
    """The best of many nodes, and the best where each term is least, or where R is most extreme.

    The likelihood can have a second peak there, which the prior may have left little mass.
    """
    structure, (nodes, weights, _) = posterior.structure, posterior.points
    count = int(np.clip(_FLOATS // structure.floats, *_CANDIDATES))
    chances = np.cumsum(np.sqrt(weights))
    nodes = nodes[np.searchsorted(chances, chances[-1] * (np.arange(count) + 0.5) / count)]
    heights, last = _profile(structure, nodes), nodes.residual[:, -1:].T
    best = [np.argmax(heights)]
    for values in [*nodes.log_dets.T, *-nodes.log_dets.T, *last, *-last]:
        extreme = np.argsort(values)[: count // _EXTREME]
        best.append(extreme[np.argmax(heights[extreme])])
    lowest = heights.max() - _DEPTH - posterior.joint.dimensions
    starts = [nodes[k : k + 1] for k in dict.fromkeys(best) if heights[k] >= lowest]
    if structure.residual.size > 1:
        far, height = _far_start(structure, nodes, starts[0])
        if height >= lowest:
            starts.append(far)
    return starts


def _far_start(structure: Structure, nodes: Nodes, best: Nodes) -> tuple[Nodes, float]:
    """The best point far beyond the nodes whose R is nearest to singular, as seen from the best.

    A variance of R may be best at zero, where its prior lets no node go.
    """
    nearest = np.argsort(-structure.residual.condition_number(nodes.residual))
    nodes = nodes[nearest[: 2 * len(nodes) // _EXTREME]]
    far = best.residual + _STRETCH * (nodes.residual - best.residual)
    nodes = Nodes.at(structure.terms, nodes.root, far)
    heights = _profile(structure, nodes)
    k = int(np.argmax(heights))
    return nodes[k : k + 1], heights[k]


def _climb(structure: Structure, node: Nodes) -> Maximum:
    """Each round renews the axes and the units, which a boundary needs."""
    (height,) = _profile(structure, node)
    for _ in range(_MOST_ROUNDS):
        node, gain, slope = _climb_once(structure, node, height)
        height += gain
        if gain < _LAST_GAIN:
            break
    return Maximum(float(height), slope < _LEVEL + 10 * structure.rounding / _STEP)


def _climb_once(structure: Structure, node: Nodes, current: float) -> tuple[Nodes, float, float]:
    """The node that is reached, the gain, and the steepest slope that is left.

    It goes over a triangular root, whose diagonal passes smoothly through a variance of zero.
    """
    from scipy import optimize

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
        losses = current - _profile(structure, nodes(point + steps))
        if not np.isfinite(losses).all():  # a wall that the line search can back away from
            return _WALL, np.zeros(len(point))
        ahead, behind = losses[1:].reshape(2, -1)
        return losses[0], (ahead - behind) / (2 * _STEP)

    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, point, jac=True, method="BFGS", options={"gtol": 1e-5})
    if found.fun >= _WALL:
        return node, 0.0, np.inf
    return nodes(found.x[None]), -found.fun, np.abs(found.jac).max()


def _profile(structure: Structure, nodes: Nodes) -> Floats:
    """The log-likelihood at each node's best β and σ², or −inf where rounding would decide it."""
    coordinates, residual, heights = structure.coordinates, structure.residual, []
    padding = residual.known_variance or 0.0  # known errors may leave no residual at all
    with np.errstate(all="ignore"):
        for at in chunks(len(nodes), (coordinates.n_fixed + 1) ** 2, floats=2**20):
            log_det, scatter = structure.scatter(nodes[at])
            scatter[:, -1, -1] += padding
            root, is_sound = cholesky_where_definite(scatter)
            is_sound &= residual.condition_number(nodes.residual[at]) < _LARGEST_CONDITION
            squares = root[:, -1, -1] ** 2 - padding
            variance = residual.known_variance or squares / coordinates.n_rows
            own = _height(structure, log_det, squares, variance)
            heights.append(np.where(is_sound & np.isfinite(own), own, -np.inf))
    return np.concatenate(heights)


def _height(
    structure: Structure, log_det: Floats, squares: Floats, variance: Floats | float
) -> Floats:
    coordinates = structure.coordinates
    deviance = coordinates.n_rows * (LOG_2PI + np.log(variance)) + log_det + squares / variance
    return (coordinates.response.log_weights - deviance) / 2
