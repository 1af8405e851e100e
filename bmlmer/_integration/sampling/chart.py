"""Coordinates x for a node, in which its posterior is nearly normal.

A variance piles up against zero, and a covariance is squeezed as either of its variances shrinks.
So a term's ratio is written as Λ = (NUT)(NUT)', where N is the root of the noise from the terms
nested in it, U has the principal axes of a guess c, and T is lower triangular:

    T_jj = exp(x_jj),    T_ij = s_i Σ sinh(x_ik) T_kj/√(1 + c_k²) over j ≤ k < i,

with s = √(1 + T²) on the diagonal, which also stands for T_jj in that sum. Large effects in a
balanced design have an inverse Wishart posterior, and x then has Bartlett's independent entries of
T⁻¹. Small ones have no funnel, since s does not shrink.

Against the nodes' measure,
each term has the Jacobian 2^q Π_{i>j} (∂T_ij/∂x_ij)/T_ii. R's coordinates and the prior's own
follow those of the terms, as they are.

Two uncorrelated effects with nearly the same column, such as 1 and the year, are *collinear*: the
data fix only the sum of their variances, along a thin, bent ridge. Their coordinates are the logs
of that sum and of their ratio, in which the ridge is straight.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats, Mask, invert_plus_identity, log_diagonal, root_plus_identity
from ..._conditional.joint import Joint
from ..._structure.nodes import Nodes
from ..._structure.terms import Terms

# Beyond this the root is held still and its weight is zero, so that nothing overflows.
_LARGEST_LOG = 40.0
#: I + R_iΛR_i' loses as many digits as this has, so the integral stops here.
LARGEST_CONDITION = 1e13
# From this cosine between two columns on, the ridge between their variances is worth straightening.
_COLLINEAR_COSINE = 0.9
# A heavy tail has reached its power law where the ratio is e to twice this times its mode.
_FAR = 5.75


class Placed(NamedTuple):
    nodes: Nodes
    log_jacobian: Floats  # −inf out of reach
    #: The entries of (I + TT')⁻¹, each term's log|I + TT'|, a few more, and the other coordinates.
    features: Floats
    condition: Floats


@dataclass(frozen=True)
class Chart:
    joint: Joint
    rotation: Floats  # U
    centre: Floats  # log c
    others: Floats  # the guess at the coordinates that are not the terms'

    @classmethod
    def of(cls, joint: Joint) -> "Chart":
        terms = joint.structure.terms
        others = np.zeros(joint.dimensions - len(terms.entries))
        return cls(joint, np.eye(terms.n_effects), np.zeros(terms.n_effects), others)

    @property
    def terms(self) -> Terms:
        return self.joint.structure.terms

    @cached_property
    def diagonal(self) -> Mask:
        """Which coordinates are the logs of T's diagonal."""
        return np.array([i == j for i, j in self.terms.entries] + [False] * len(self.others))

    @cached_property
    def _collinear(self) -> list[tuple[int, int]]:
        """Pairs of coordinates."""
        terms = self.terms
        likeness = np.maximum(np.abs(terms.cosines), terms.likeness)
        noisy = [block for block, _ in terms.nested_noise]  # N has taken the ridge out of these
        lone = [x.start for x in terms.blocks if x.stop - x.start == 1 and x not in noisy]
        leaders: dict[int, int] = {}
        for i, j in combinations(lone, 2):
            if likeness[i, j] > _COLLINEAR_COSINE and i not in leaders:
                leaders.setdefault(j, i)
        position = terms.entries.index
        return [(position((i, i)), position((j, j))) for j, i in leaders.items()]

    @property
    def long_tails(self) -> Floats:
        """How far each coordinate's left and right tails may reach, beyond a normal's."""
        tails, priors = self.joint.tails, self.joint.prior.terms
        sizes, reach = [x.n_effects for x in priors], np.zeros((2, len(self.diagonal)))
        reach[0, self.diagonal] = np.repeat([1 / x.index_at_zero for x in priors], sizes)
        reach[1, self.diagonal] = np.repeat(tails.weak_terms / tails.decays, sizes)
        for first, second in self._collinear:
            reach[:, second] = 2 * reach[0, first]
        return reach

    def point(self, logs: Floats, others: Floats) -> Floats:
        """The coordinates of a diagonal T with these logs."""
        point = np.append(np.zeros(len(self.terms.entries)), others)
        point[self.diagonal] = logs
        for first, second in self._collinear:
            one, other = point[[first, second]]
            point[[first, second]] = np.logaddexp(2 * one, 2 * other) / 2, other - one
        return point

    @property
    def origin(self) -> Floats:
        return self.point(self.centre, self.others)

    def about(self, point: Floats) -> "Chart":
        """The chart that has this point at its origin."""
        point = self._separate_collinear(point[None])
        logs = np.minimum(point[:, self.diagonal].T, _LARGEST_LOG)
        chart = self.about_root(self.rotation @ self._triangle(point, logs)[0][..., 0])
        return replace(chart, others=point[0, len(self.terms.entries) :])

    def about_root(self, own_root: Floats) -> "Chart":
        """The chart that has this UT at its origin."""
        rotation, centre = np.eye(len(own_root)), np.log(np.abs(np.diag(own_root)) + 1e-100)
        for block in (each for each in self.terms.blocks if each.stop - each.start > 1):
            axes, lengths, _ = np.linalg.svd(own_root[block, block])
            # The sign of an axis is arbitrary; fixing it keeps the fit continuous in the data.
            signs = np.sign(np.sqrt(np.arange(2, len(axes) + 2)) @ axes)
            rotation[block, block], centre[block] = axes * signs, np.log(lengths + 1e-100)
        return replace(self, rotation=rotation, centre=centre)

    def place(self, points: Floats) -> Placed:
        terms, structure, n_entries = self.terms, self.joint.structure, len(self.terms.entries)
        others = np.clip(points[:, n_entries:], -_LARGEST_LOG, _LARGEST_LOG)
        residual, mixing = np.hsplit(others, [structure.residual.size])
        with np.errstate(all="ignore"):
            points = self._separate_collinear(points)
            logs, log_jacobian = self._held_in_reach(points[:, self.diagonal].T)
            triangle, log_stretch = self._triangle(points, logs)
            log_jacobian += log_stretch + len(self.centre) * np.log(2)
            root = np.tensordot(triangle, self.rotation, (0, 1)).transpose(1, 2, 0).copy()
            log_dets = np.array([2 * logs[x].sum(axis=0) for x in terms.blocks])
            for block, _ in terms.nested_noise:
                noise = root_plus_identity(terms.noise_excess(root, block, terms.nested_noise))
                root[:, block, block] = _product(noise, root[:, block, block])
                log_dets[terms.blocks.index(block)] += 2 * log_diagonal(noise)
            features = self._features(triangle)
            features += [*self._shares_beside_noise(features, triangle, root), *others.T]
            condition = structure.residual.condition_number(residual)
            if terms.blocks:
                largest = 1 + np.einsum("kij,kij->k", root, root)
                smallest = 1 / np.sum([features[k] for k in np.flatnonzero(self.diagonal)], axis=0)
                condition = condition * structure.condition_number(largest, smallest)
        lost = ~((condition < LARGEST_CONDITION) & np.isfinite(log_jacobian))
        lost |= (others != points[:, n_entries:]).any(axis=1)
        nodes = Nodes(root, log_dets.reshape(-1, len(points)).T, residual, mixing)
        matrix = np.array(features).T
        # Any harmless node may stand in for one that has no weight.
        root[lost], log_jacobian[lost] = np.eye(len(self.centre)), -np.inf
        for array in nodes.log_dets, others, matrix:
            array[lost] = 0
        return Placed(nodes, log_jacobian, matrix, condition)

    def _held_in_reach(self, logs: Floats) -> tuple[Floats, Floats]:
        """The logs of T's diagonal, (q, nodes), and the volume lost by holding them still.

        A variance whose highest moment converges slowly stands still from where its tail is a plain
        power, and the weight takes up that moment's growth.
        """
        held, log_volume = logs.copy(), np.zeros(logs.shape[1])
        for block, decay in zip(self.terms.blocks, self.joint.tails.decays, strict=True):
            if decay < 0.5 and block.stop - (i := block.start) == 1:
                held[i] = np.minimum(logs[i], max(self.centre[i], 0) + _FAR)
                log_volume -= 2 * decay * (logs[i] - held[i])
        log_volume[(held > _LARGEST_LOG).any(axis=0)] = -np.inf
        return np.minimum(held, _LARGEST_LOG), log_volume

    def _features(self, triangle: Floats) -> list[Floats]:
        shares, log_inflations = [], []
        for block in self.terms.blocks:
            matrix = np.einsum("ack,bck->abk", triangle[block, block], triangle[block, block])
            log_inflations.append(invert_plus_identity(matrix))
            shares += [matrix[i, j] for i in range(len(matrix)) for j in range(i + 1)]
        return shares + log_inflations

    def _shares_beside_noise(
        self, shares: list[Floats], triangle: Floats, root: Floats
    ) -> Iterator[Floats]:
        """Where factors nest, the rate is linear in (Ω + Λ)⁻¹, which is about (I + TT')⁻¹/Ω."""
        for block, _ in self.terms.nested_noise:
            own = np.square(triangle[block, block]).sum(axis=(0, 1)) + 1e-300
            whole = np.square(root[:, block, block]).sum(axis=(1, 2)) + 1e-300
            for i in range(block.start, block.stop):
                yield shares[self.terms.entries.index((i, i))] * own / whole

    def _separate_collinear(self, points: Floats) -> Floats:
        """From the logs of a pair's sum and ratio to each one's own: a shear, of volume 1."""
        points = points.copy() if self._collinear else points
        for first, second in reversed(self._collinear):
            shares = special.log_expit(np.outer(points[:, second], [-2, 2])) / 2
            points[:, [first, second]] = points[:, [first]] + shares
        return points

    def _triangle(self, points: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """T, (q, q, nodes), and the log of the product in the Jacobian."""
        q = len(self.centre)
        triangle, log_jacobian = np.zeros((q, q, len(points))), np.zeros(len(points))
        triangle[range(q), range(q)] = lengths = np.exp(logs)
        if len(self.terms.entries) == q:
            return triangle, log_jacobian
        log_sizes, log_units = np.log1p(lengths**2) / 2, np.logaddexp(0, 2 * self.centre) / 2
        sizes = np.exp(log_sizes)
        for k, (i, j) in enumerate(self.terms.entries):
            if i != j:
                angle = np.clip(points[:, k], -_LARGEST_LOG, _LARGEST_LOG)
                slope = sizes[i] * np.sinh(angle) / np.exp(log_units[j])
                triangle[i, :j] += slope * triangle[j, :j]
                triangle[i, j] += slope * sizes[j]
                log_scale = log_sizes[i] + log_sizes[j] - log_units[j]
                log_jacobian += log_scale + np.log(np.cosh(angle)) - logs[i]
        return triangle, log_jacobian


def _product(first: Floats, second: Floats) -> Floats:
    return first * second if first.shape[-1] == 1 else first @ second
