"""Coordinates for the ratio in which its posterior is nearly normal."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import special

from .._arrays import Floats, Mask
from .._conjugate.nodes import Nodes, log_inflation
from .._structure.statistics import Statistics

# Beyond this the factor is held still and its weight is zero, so that nothing overflows.
_LARGEST_LOG = 40.0
# I + R_iΛR_i' loses as many digits as this has, so the integral stops here.
LARGEST_CONDITION = 1e13
_RIVAL_COSINE = 0.9


@dataclass(frozen=True)
class Chart:
    """Log-Cholesky coordinates, about the principal axes of a guess at the ratio.

    The prior does not care about the rotation. An entry below the diagonal is measured against
    the sizes of its row and column, which takes the funnel out of the posterior.

    Two uncorrelated effects with nearly the same column, such as 1 and the year, are *rivals*: the
    data fix only the sum of their variances, along a thin, bent ridge. Their coordinates are the
    logs of that sum and of their ratio, in which the ridge is straight.
    """

    blocks: tuple[slice, ...]
    entries: list[tuple[int, int]]
    rivals: list[tuple[int, int]]  # positions among the entries
    rotation: Floats
    centre: Floats  # the log of the factor's diagonal at the guess

    @classmethod
    def of(cls, statistics: Statistics) -> "Chart":
        q, entries = statistics.n_effects, statistics.entries
        cosines = np.einsum("nai,naj->ij", statistics.roots, statistics.roots) / statistics.n_groups
        lone = [block.start for block in statistics.blocks if block.stop - block.start == 1]
        leaders: dict[int, int] = {}
        for i, j in combinations(lone, 2):
            if abs(cosines[i, j]) > _RIVAL_COSINE and i not in leaders:
                leaders.setdefault(j, i)
        rivals = [(entries.index((i, i)), entries.index((j, j))) for j, i in leaders.items()]
        return cls(statistics.blocks, entries, rivals, np.eye(q), np.zeros(q))

    @property
    def diagonal(self) -> Mask:
        return np.array([i == j for i, j in self.entries])

    @property
    def long_tails(self) -> Floats:
        """How far each coordinate's left and right tails may reach, as a variance nears zero."""
        tails = np.array([1.0 * self.diagonal, np.zeros(len(self.entries))])
        tails[:, [second for _, second in self.rivals]] = 2
        return tails

    def point(self, logs: Floats) -> Floats:
        """The coordinates of the ratio with this log diagonal in its factor, and no correlation."""
        point = np.zeros(len(self.entries))
        point[self.diagonal] = logs
        for first, second in self.rivals:
            one, other = point[[first, second]]
            point[[first, second]] = np.logaddexp(2 * one, 2 * other) / 2, other - one
        return point

    @property
    def origin(self) -> Floats:
        return self.point(self.centre)

    def about(self, point: Floats) -> "Chart":
        """The chart that has this point at its origin."""
        factor = self._any_nodes(point[None]).factor[0]
        rotation, centre = np.zeros_like(self.rotation), np.zeros_like(self.centre)
        for block in self.blocks:
            axes, lengths, _ = np.linalg.svd(factor[block, block])
            # The sign of an axis is arbitrary; fixing it keeps the fit continuous in the data.
            signs = np.sign(np.sqrt(np.arange(2, len(axes) + 2)) @ axes)
            rotation[block, block], centre[block] = axes * signs, np.log(lengths + 1e-100)
        return replace(self, rotation=rotation, centre=centre)

    def nodes(self, points: Floats) -> Nodes:
        """The nodes at these coordinates; their volume is the Jacobian, or 0 if out of reach."""
        with np.errstate(all="ignore"):
            nodes = self._any_nodes(points)
            reached = (nodes.condition() < LARGEST_CONDITION) & np.isfinite(nodes.log_volume)
        factor = np.where(reached[:, None, None], nodes.factor, 0)
        return Nodes(factor, nodes.log_det, np.where(reached, nodes.log_volume, -np.inf))

    def _any_nodes(self, points: Floats) -> Nodes:
        q = len(self.rotation)
        points = points.copy()
        for first, second in reversed(self.rivals):  # a shear, which keeps volumes
            shares = special.log_expit(np.outer(points[:, second], [-2, 2])) / 2
            points[:, [first, second]] = points[:, [first]] + shares
        logs = points[:, self.diagonal]
        log_volume = np.where((logs < _LARGEST_LOG).all(axis=1), q * np.log(2), -np.inf)
        logs = np.minimum(logs, _LARGEST_LOG)
        log_sizes, log_units = np.logaddexp(0, 2 * logs) / 2, np.logaddexp(0, 2 * self.centre) / 2
        factor = np.zeros((len(points), q, q))
        for k, (i, j) in enumerate(self.entries):
            if i == j:
                factor[:, i, i] = np.exp(logs[:, i])
            else:
                log_scale = log_sizes[:, i] + log_sizes[:, j] - log_units[j]
                angle = np.clip(points[:, k], -_LARGEST_LOG, _LARGEST_LOG)
                factor[:, i, j] = np.exp(np.minimum(log_scale, _LARGEST_LOG)) * np.sinh(angle)
                log_volume += log_scale + np.log(np.cosh(angle)) + logs[:, j]
        for block in self.blocks:
            log_volume -= (block.stop - block.start - 1) * log_inflation(factor[:, block, block])
        return Nodes(self.rotation @ factor, 2 * logs.sum(axis=1), log_volume)
