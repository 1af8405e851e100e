"""Coordinates for the ratio in which its posterior is nearly normal."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import special

from .._arrays import Floats, Mask
from .._conjugate.nodes import Nodes, log_inflation
from .._structure.terms import Terms

# Beyond this the root is held still and its weight is zero, so that nothing overflows.
_LARGEST_LOG = 40.0
# I + R_iΛR_i' loses as many digits as this has, so the integral stops here.
LARGEST_CONDITION = 1e13
# From this cosine between two columns on, the ridge between their variances is worth straightening.
_COLLINEAR_COSINE = 0.9


@dataclass(frozen=True)
class Chart:
    """Log-Cholesky coordinates, about the principal axes of a guess at the ratio.

    The prior does not care about the rotation. An entry below the diagonal is measured against
    the sizes of its row and column, which takes the funnel out of the posterior.

    Two uncorrelated effects with nearly the same column, such as 1 and the year, are *collinear*:
    the data fix only the sum of their variances, along a thin, bent ridge. Their coordinates are
    the logs of that sum and of their ratio, in which the ridge is straight.
    """

    blocks: tuple[slice, ...]
    entries: list[tuple[int, int]]
    collinear: list[tuple[int, int]]  # positions among the entries
    rotation: Floats
    centre: Floats  # the log of the root's diagonal at the guess

    @classmethod
    def of(cls, terms: Terms) -> "Chart":
        q, entries = terms.n_effects, terms.entries
        lone = [block.start for block in terms.blocks if block.stop - block.start == 1]
        leaders: dict[int, int] = {}
        for i, j in combinations(lone, 2):
            if abs(terms.cosines[i, j]) > _COLLINEAR_COSINE and i not in leaders:
                leaders.setdefault(j, i)
        collinear = [(entries.index((i, i)), entries.index((j, j))) for j, i in leaders.items()]
        return cls(terms.blocks, entries, collinear, np.eye(q), np.zeros(q))

    @property
    def diagonal(self) -> Mask:
        return np.array([i == j for i, j in self.entries])

    @property
    def long_tails(self) -> Floats:
        """How far each coordinate's left and right tails may reach, as a variance nears zero."""
        tails = np.array([1.0 * self.diagonal, np.zeros(len(self.entries))])
        tails[:, [second for _, second in self.collinear]] = 2
        return tails

    def point(self, logs: Floats) -> Floats:
        """The coordinates of the ratio with this log diagonal in its root, and no correlation."""
        point = np.zeros(len(self.entries))
        point[self.diagonal] = logs
        for first, second in self.collinear:
            one, other = point[[first, second]]
            point[[first, second]] = np.logaddexp(2 * one, 2 * other) / 2, other - one
        return point

    @property
    def origin(self) -> Floats:
        return self.point(self.centre)

    def about(self, point: Floats) -> "Chart":
        """The chart that has this point at its origin."""
        ratio_root = self._any_nodes(point[None]).root[0]
        rotation, centre = np.zeros_like(self.rotation), np.zeros_like(self.centre)
        for block in self.blocks:
            axes, lengths, _ = np.linalg.svd(ratio_root[block, block])
            # The sign of an axis is arbitrary; fixing it keeps the fit continuous in the data.
            signs = np.sign(np.sqrt(np.arange(2, len(axes) + 2)) @ axes)
            rotation[block, block], centre[block] = axes * signs, np.log(lengths + 1e-100)
        return replace(self, rotation=rotation, centre=centre)

    def nodes(self, points: Floats) -> Nodes:
        """The nodes at these coordinates; their volume is the Jacobian, or 0 if out of reach."""
        with np.errstate(all="ignore"):
            nodes = self._any_nodes(points)
            reached = (nodes.condition() < LARGEST_CONDITION) & np.isfinite(nodes.log_volume)
        ratio_root = np.where(reached[:, None, None], nodes.root, 0)
        return Nodes(ratio_root, nodes.log_det, np.where(reached, nodes.log_volume, -np.inf))

    def _any_nodes(self, points: Floats) -> Nodes:
        points = self._separate_collinear(points)
        logs = points[:, self.diagonal]
        in_reach = (logs < _LARGEST_LOG).all(axis=1)
        logs = np.minimum(logs, _LARGEST_LOG)
        triangle, log_jacobian = self._lower_triangle(points, logs)
        # The rule's measure has |I + Λ*|^−(q−1) for each term, and dΛ* has a 2 for each effect.
        log_volume = np.where(in_reach, log_jacobian + len(self.centre) * np.log(2), -np.inf)
        for block in self.blocks:
            log_volume -= (block.stop - block.start - 1) * log_inflation(triangle[:, block, block])
        return Nodes(self.rotation @ triangle, 2 * logs.sum(axis=1), log_volume)

    def _separate_collinear(self, points: Floats) -> Floats:
        """From the logs of a pair's sum and ratio to each one's own: a shear, of volume 1."""
        points = points.copy()
        for first, second in reversed(self.collinear):
            shares = special.log_expit(np.outer(points[:, second], [-2, 2])) / 2
            points[:, [first, second]] = points[:, [first]] + shares
        return points

    def _lower_triangle(self, points: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """The root before its rotation, (nodes, q, q), and its lower entries' log Jacobian."""
        q = len(self.centre)
        log_sizes, log_units = np.logaddexp(0, 2 * logs) / 2, np.logaddexp(0, 2 * self.centre) / 2
        triangle, log_jacobian = np.zeros((len(points), q, q)), np.zeros(len(points))
        for k, (i, j) in enumerate(self.entries):
            if i == j:
                triangle[:, i, i] = np.exp(logs[:, i])
            else:
                log_scale = log_sizes[:, i] + log_sizes[:, j] - log_units[j]
                angle = np.clip(points[:, k], -_LARGEST_LOG, _LARGEST_LOG)
                triangle[:, i, j] = np.exp(np.minimum(log_scale, _LARGEST_LOG)) * np.sinh(angle)
                log_jacobian += log_scale + np.log(np.cosh(angle)) + logs[:, j]
        return triangle, log_jacobian
