"""A variance's mixture over very many points, gathered on a grid of far fewer."""

from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, Ints

# The grid's step in the log scale: at most this, and these shares of the sds of the gamma and of
# the scales. Sharing each point between two nodes then moves a limit by under 2e-4 of the interval.
_STEP, _OF_GAMMA, _OF_SCALES = 0.03, 0.3, 0.04
# Scales this many powers of e below the typical one are as good as zero, and share one node.
_DEPTH = 18.0


class Binned(NamedTuple):
    weights: Floats
    scale: Floats
    nearest: Ints  # each point's node

    @classmethod
    def of(cls, weights: Floats, scale: Floats, shape: float) -> "Binned":
        """Bin the distribution of scale/G, with G ~ Gamma(shape). Scales may take either sign."""
        logs = np.log(np.abs(scale) + 1e-300)
        logs = np.maximum(logs, logs @ weights - _DEPTH)
        sd = np.sqrt((logs - logs @ weights) ** 2 @ weights)
        step = min(_STEP, _OF_GAMMA / np.sqrt(shape), _OF_SCALES * max(sd, 0.3 / np.sqrt(shape)))
        lowest = logs.min()
        position = (logs - lowest) / step
        if (size := int(position.max()) + 2) > 8 * len(scale):
            return cls(weights, scale, np.arange(len(scale)))
        position += size * (scale < 0)
        below = position.astype(np.intp)
        position -= below
        masses = np.bincount(below, weights * (1 - position), 2 * size)
        masses[1:] += np.bincount(below, weights * position, 2 * size)[:-1]
        used = np.flatnonzero(masses)
        nearest = np.maximum(np.cumsum(masses > 0) - 1, 0)[below + (position > 0.5)]
        grid = np.exp(lowest + step * (used % size)) * np.where(used < size, 1, -1)
        return cls(masses[used], grid, nearest)
