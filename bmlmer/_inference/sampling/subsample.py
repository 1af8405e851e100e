"""A few of a sample's points, with weights that let them stand for all.

β and the group effects need the exact algebra at each node, but they change slowly with the ratio.
So a few nodes integrate them well, once the weights are calibrated: tilted, so that some simple
functions h of the node, the *controls*, get the means that they have in the whole sample:

    Σ wᵢ′ h(θᵢ) = Σ wⱼ h(θⱼ),    with wᵢ′ as near as can be to wᵢ over its chance of being chosen.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats, Ints
from ..conditional.joint import Joint
from ..conditional.tails import Tails
from ..posterior.posterior import Points
from .sample import Sample, term_sizes

# With fewer, the weights must be tilted so far that they lose more than the controls gain.
_NODES_PER_CONTROL = 2.5
# Controls that are nearly each other's are matched only to about this many of their sds.
_RIDGE = 1e-5
# With more variance parameters, the products of their features are too many to be controls.
_FEW_DIMENSIONS = 6
# A control this many sds out belongs to a point with no weight, and must not overflow.
_LARGEST = 1e4
# No weight is multiplied by more than this, or one far node could carry a control alone.
_LARGEST_FACTOR = 5.0
# A guard only: three or four steps are usual.
_MOST_STEPS = 30


class Subsample(NamedTuple):
    points: Ints
    chances: Floats  # with which each was chosen


def everything(size: int) -> Subsample:
    return Subsample(np.arange(size), np.ones(size))


def choose(guide: Floats, sample: Sample, tails: Tails, count: int, offset: float) -> Subsample:
    """About `count` points, with chances in proportion to `guide`, spread evenly over the ratio."""
    n_entries = len(tails.terms.entries)
    order = sample.features[:, n_entries : n_entries + max(1, len(tails.terms.blocks))].sum(axis=1)
    chances = np.minimum(guide * (count / guide.sum()), 1)
    for _ in range(3):  # what the certain points cannot take up goes to the others
        chances = np.minimum(chances * (count / chances.sum()), 1)
    ranked = np.argsort(order)
    crossings = np.diff(np.floor(np.cumsum(chances[ranked]) + offset), prepend=0)
    points = np.sort(ranked[crossings > 0])
    return Subsample(points, chances[points])


def controls(joint: Joint, features: Floats, points: Points, n_nodes: int) -> Floats:
    """As many standardised functions as so many nodes can match, (functions, points)."""

    (nodes, weights, scale), tails = points, joint.tails

    def standardised(values: Floats) -> Floats:
        values = values - (values @ weights)[:, None]
        values *= 1 / (np.sqrt(values**2 @ weights)[:, None] + 1e-150)
        np.clip(values, -_LARGEST, _LARGEST, out=values)
        values -= (values @ weights)[:, None]
        return values

    sizes, n_entries = term_sizes(nodes, tails), len(tails.terms.entries)
    linear = standardised(np.ascontiguousarray(features.T))
    # The variance of a coefficient grows as a term's size, and its quantiles follow their log.
    grows = sizes * scale.mean if tails.is_scale_heavy else sizes
    (spread,) = standardised(np.log(grows.sum(axis=0) if n_entries else scale.mean)[None])
    others = [*(sizes * scale.mean)[tails.highest_orders > 0], spread, square := spread * spread]
    others[:0] = [scale.mean] * bool(tails.is_scale_heavy and tails.indices[0] > 1)
    if joint.dimensions <= _FEW_DIMENSIONS:
        own = [*linear[:n_entries], *linear[len(linear) + n_entries - joint.dimensions :]]
        others += [own[i] * own[j] for i in range(len(own)) for j in range(i + 1)]
    others += [square * spread, square * square]
    room = max(1, int(n_nodes / _NODES_PER_CONTROL) - len(linear))
    return np.vstack([linear, standardised(np.array(others[:room]))])


def calibrate(weights: Floats, chosen_controls: Floats) -> Floats:
    """The nearest weights under which the controls have the mean zero (Deville and Särndal 1992).

    Each is multiplied by a logistic function of its controls, so that no far node can be blown up.
    """
    matrix = np.vstack([np.ones(len(weights)), chosen_controls])
    first, offset = np.eye(len(matrix))[0], -np.log(_LARGEST_FACTOR - 1)

    def loss(tilt: Floats) -> float:
        total = _LARGEST_FACTOR * np.logaddexp(0, tilt @ matrix + offset) @ weights
        return float(total - tilt[0] + _RIDGE * tilt @ tilt / 2)

    tilt = np.zeros(len(matrix))
    current = loss(tilt)
    for _ in range(_MOST_STEPS):
        shares = special.expit(tilt @ matrix + offset)
        calibrated = _LARGEST_FACTOR * shares * weights
        slope = matrix @ calibrated - first + _RIDGE * tilt
        curvature = (matrix * (calibrated * (1 - shares))) @ matrix.T + _RIDGE * np.eye(len(tilt))
        step = np.linalg.solve(curvature, slope)
        if step @ slope < 1e-11:
            break
        while (lower := loss(tilt - step)) > current + 1e-13:
            step /= 2
        tilt, current = tilt - step, lower
    return calibrated / calibrated.sum()


def regress(chosen_controls: Floats, weights: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Centred values' slopes on the controls, and their residuals when each node is left out."""
    centred = chosen_controls - (chosen_controls @ weights)[:, None]
    moments = (centred * weights) @ centred.T + _RIDGE * np.eye(len(centred))
    influence = np.linalg.inv(moments) @ (centred * weights)
    leverage = (influence * centred).sum(axis=0) + weights
    slopes = values @ influence.T
    return slopes, (values - slopes @ centred) / np.maximum(1 - leverage, 0.05)
