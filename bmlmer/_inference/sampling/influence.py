"""Rough influences of the points on a variance's limits and moments, to steer the sampling by.

They take σ² to be lognormal at each point, and so cost far less than those behind the reported
errors. All are in widths of the 95 % interval.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.mixtures import quantiles_and_sparsity
from ..conditional.joint import Joint
from ..posterior.posterior import Points

_LIMITS = np.array([0.025, 0.975])
# The logistic function of this times z is within 0.01 of the normal distribution function.
_LOGISTIC_SLOPE = 1.7
# The sd of the log of what a point fixes.
_FIXED = 1e-9


class Lognormal(NamedTuple):
    """A parameter at each point. Its sign is that of its median."""

    median: Floats
    log_sd: Floats | float
    n_moments: int  # of its mean and its sd, how many the posterior has


def parameters(joint: Joint, points: Points) -> Iterator[Lognormal]:
    """The variances, and then R's other parameters."""
    (nodes, _, scale), tails, residual = points, joint.tails, joint.structure.residual
    counts = 1 * tails.exists(tails.variance_growth()) + tails.exists(2 * tails.variance_growth())
    median, log_sd = np.exp(scale.log_centre), np.maximum(scale.log_sd, _FIXED)
    for multiplier, count in zip(joint.structure.multipliers(nodes), counts, strict=True):
        yield Lognormal(multiplier * median, log_sd, count)
    for name, function in residual.functions.items():
        yield Lognormal(
            function(nodes.residual), _FIXED, 2 * (name not in residual.without_moments)
        )


class Interval(NamedTuple):
    limits: Floats
    sparsity: Floats  # one over the density at each

    @classmethod
    def of(cls, parameter: Lognormal, weights: Floats, scores: Floats) -> "Interval":
        """With a standard normal score for each point."""
        draws = parameter.median * np.exp(parameter.log_sd * scores)
        return cls(*quantiles_and_sparsity(weights, draws, _LIMITS, reach=0.25))

    @property
    def width(self) -> float:
        return float(self.limits[1] - self.limits[0])

    @property
    def is_point(self) -> bool:
        return not self.width > 1e-11 * abs(self.limits[1])

    def influences(self, parameter: Lognormal, weights: Floats) -> Floats:
        """Centred, on the two limits and on the highest moment that exists; (cells, points)."""
        (median, log_sd, n_moments), limits = parameter, self.limits[:, None]
        gaps = np.log(np.abs(median) + 1e-300) - np.log(np.abs(limits) + 1e-300)
        odds = np.exp(np.clip(-_LOGISTIC_SLOPE / log_sd * gaps, -40, 40))
        cells = list((median * limits > 0) / (1 + odds) * (self.sparsity / self.width)[:, None])
        scaled = np.clip(median / self.width, -1e30, 1e30)
        if n_moments == 2:
            squares = (scaled - scaled @ weights) ** 2 + (scaled * log_sd) ** 2
            cells.append(squares / (2 * np.sqrt(squares @ weights)))
        elif n_moments:
            cells.append(scaled)
        return np.array([each - each @ weights for each in cells])
