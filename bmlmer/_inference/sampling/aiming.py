"""A proposal for a hard posterior, aimed at the numbers that are hardest to get.

A cell with the influence ψ is integrated best by points with the density p|ψ|. For a variance's
upper limit or its sd, that lies far out in a tail. So the target is p√(Σ λψ²), where λ grows with
the error that each cell has so far, and a mixture is fitted to it on those points.
"""

from collections.abc import Iterator

import numpy as np

from ..._numerics.arrays import Floats, Mask, thinned
from ..._numerics.mixtures import sparsity, weighted_quantiles
from ..conditional.joint import Joint
from ..posterior.posterior import Points
from .mixture import Alternating, Mixture
from .sample import Sample

# The target nowhere falls below this share of its mean times p, for the sake of the evidence.
_FLOOR = 0.22
# λ is this power of the variance of a cell.
_URGENCY = 1.5
# So many of the points serve, chosen by the root of their weights.
_MOST_POINTS = 2**15
# To explore, p is raised to this power, as far as this depth below its usual height.
_TEMPERING, _DEPTH = 0.85, 15
_LEVELS = np.array([0.025, 0.5, 0.975])


def aimed_mixture(
    joint: Joint, sample: Sample, points: Points, log_density: Floats, explores: bool, is_kept: bool
) -> Mixture | Alternating:
    """One that `explores` is wider, to find the arms along which some variance nears zero.

    `is_kept` says that the new points will stand beside these.
    """
    roots = np.sqrt(points.weights)
    kept, weights = thinned(roots / roots.sum(), _MOST_POINTS)
    weights *= roots[kept] / (weights @ roots[kept])
    need, heights = np.zeros(len(kept)), (log_density + sample.log_jacobian)[kept]
    for each in _influences(joint, Points(points.nodes[kept], weights, points.scale.take(kept))):
        need += (each**2 @ (weights * points.weights[kept])) ** _URGENCY @ each**2
    stress = np.hypot(_FLOOR, np.sqrt(need) / (np.sqrt(need) @ weights + 1e-300))
    if explores:
        stress *= np.exp((_TEMPERING - 1) * np.maximum(heights - weights @ heights, -_DEPTH))
    # One heavy point must not draw the whole proposal to itself.
    target = np.minimum(weights * stress / (weights @ stress), cap := len(kept) ** -0.5)

    def fitted(used: Mask) -> Mixture:
        log_target = heights[used] + np.log(stress[used])
        return Mixture.fitted(
            sample.points[kept[used]], target[used] / target[used].sum(), log_target
        )

    if not is_kept:
        return fitted(np.ones(len(kept), dtype=bool))
    # A mixture is too high at the points that it was fitted to, and would take weight off them. So
    # each half of the sample gets one from the other half, and from the heavy points of both.
    return Alternating(tuple(fitted((kept % 2 != half) | (target == cap)) for half in (0, 1)))


def least_variance(joint: Joint, points: Points) -> float:
    """That of one point in the hardest cell, in squared widths, if it is aimed perfectly."""
    sizes = ((np.abs(each) @ points.weights).max() for each in _influences(joint, points))
    return float(max(sizes, default=0) ** 2)


def _influences(joint: Joint, points: Points) -> Iterator[Floats]:
    """Each point's influence on the variances' quantiles and sds, in intervals' widths."""
    nodes, weights, scale = points
    # A rough draw of σ² at each point serves here, for the whole of its law.
    noise = np.random.default_rng(0).standard_normal(len(nodes))
    variances = joint.structure.multipliers(nodes) * scale.mean * np.exp(scale.log_sd * noise)
    residual = joint.structure.residual
    others = [each(nodes.residual) for each in residual.functions.values()]
    has_sd = list(joint.tails.exists(2 * joint.tails.variance_growth()))
    has_sd += [name not in residual.without_moments for name in residual.functions]
    for values, exists in zip([*variances, *others], has_sd, strict=True):
        limits = weighted_quantiles(weights, values, _LEVELS)
        if not (width := limits[-1] - limits[0]) > 1e-11 * abs(limits[1]):
            continue
        slopes = sparsity(weights, values, _LEVELS)[:, None] / width
        yield ((values > limits[:, None]) - (1 - _LEVELS[:, None])) * slopes
        if exists:
            squares = np.minimum(np.abs(values - values @ weights) / width, 1e30) ** 2
            yield (squares[None] - squares @ weights) / (2 * np.sqrt(squares @ weights))
