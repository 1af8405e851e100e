"""Where, at each node, the integrand over u = log σ² has its mass.

The inverse gamma's part falls by shape (x + e⁻ˣ − 1) at x from its mode, and the other factors have
ceilings. Together these give a range that cannot miss any peak, however far a prior drags it. That
range is then narrowed, for as long as most of it is empty.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._numerics.arrays import Floats, Ints
from .interface import ScaleDensity

# A range is kept once this share of it holds mass.
_FULL = 0.6
# Each narrows a range up to eightfold, so these find any peak at a node that has weight.
_MOST_NARROWINGS = 8
# How far σ² may lie from the data's own estimate, in the log: eᵘ must not overflow.
_REACH = 200.0


class Bracket(NamedTuple):
    low: Floats
    high: Floats
    logs: Floats  # of the integrand at the Gauss-Legendre points between them, (order, nodes)


@cache
def gauss_legendre(order: int) -> tuple[Floats, Floats]:
    """The Gauss-Legendre rule on the unit interval."""
    points, weights = legendre.leggauss(order)
    return (points + 1) / 2, weights / 2


def find_bracket(
    shape: float, rate: Floats, densities: Sequence[ScaleDensity], order: int, depth: float
) -> Bracket:
    """The integrand is followed down by `depth` powers of e, and so is that of E[σ⁴]."""
    tilt, points = float(np.clip(shape - 1, 0, 2)), gauss_legendre(order)[0][:, None]

    def integrand(u: Floats, at: Ints | slice) -> Floats:
        logs = -shape * u - rate[at] * np.exp(-u)
        for factor in densities:
            logs += factor(u, at)
        return np.fmax(logs, -1e300)

    with np.errstate(all="ignore"):
        mode = np.log(rate / shape)
        least, most = mode - _REACH, mode + _REACH
        for low, high in (each.support for each in densities):
            least, most = np.maximum(least, low), np.minimum(most, high)
        is_empty, most = least >= most, np.maximum(least + 1e-12, most)
        height = integrand(np.clip(mode, least, most)[None], slice(None))[0]
        fall = depth + np.maximum(
            sum(x.ceiling for x in densities) - shape * (mode + 1) - height, 0
        )
        left, right = fall / shape, fall / (shape - tilt)
        low = np.clip(mode - np.log1p(left + np.sqrt(2 * left)), least, most - 1e-12)
        high = mode + np.log(shape / (shape - tilt)) + np.minimum(1 + right, _root_bound(right))
        high = np.clip(high, low + 1e-12, most)

        logs, at = integrand(low + (high - low) * points, slice(None)), np.arange(len(rate))
        own, edges = logs, np.concatenate([[0], points[:, 0], [1]])
        for _ in range(_MOST_NARROWINGS):
            tilted = own + tilt * (high - low)[at] * points
            first = np.argmax(own >= own.max(axis=0) - depth, axis=0)
            last = order - np.argmax((tilted >= tilted.max(axis=0) - depth)[::-1], axis=0)
            start, stop = edges[first], edges[last + 1]
            if not (is_loose := stop - start < _FULL).any():
                break
            at, width = at[is_loose], (high - low)[at[is_loose]]
            low[at], high[at] = low[at] + width * start[is_loose], low[at] + width * stop[is_loose]
            logs[:, at] = own = integrand(low[at] + (high - low)[at] * points, at)
    logs[:, is_empty] = -1e300
    return Bracket(low, np.maximum(high, low + 1e-12), logs)


def _root_bound(fall: Floats) -> Floats:
    """Just above the positive root of x + e⁻ˣ − 1 = fall."""
    return np.sqrt(2 * fall) + fall / 2
