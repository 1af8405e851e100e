"""Coordinates x for a node, in which its posterior is nearly normal.

A variance piles up against zero, and a covariance is squeezed as either of its variances shrinks.
So a term's ratio is written as Λ = (kNT)(kNT)', where T is one of the `triangles`, N is the root of
the error term that its nested terms make, and k is the sd of the residuals' innovations over σ.
Neither N nor k has a Jacobian. R's coordinates and the prior's own follow those of the terms.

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

from ..._covariance.nodes import Nodes
from ..._covariance.terms import Terms
from ..._numerics.arrays import (
    Floats,
    Ints,
    Mask,
    invert_plus_identity,
    log_diagonal,
    root_plus_identity,
)
from ..conditional.joint import Joint
from .triangles import Bartlett, Separate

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


class _Ratio(NamedTuple):
    root: Floats
    log_dets: Floats
    log_jacobian: Floats
    shares: list[Floats]  # the entries of (I + TT')⁻¹
    log_inflations: list[Floats]  # each term's log|I + TT'|
    traces: list[Floats]  # of each term's TT'


@dataclass(frozen=True)
class Parameterisation:
    joint: Joint
    triangles: tuple[Bartlett | Separate, ...]  # one for each term
    others: Floats  # the guess at the coordinates that are not the terms'
    #: Other triangles, on whose axes the features are to be given.
    feature_axes: tuple[Bartlett | Separate, ...] = ()
    #: The share of any funnel in R's coordinates that is taken out.
    funnels: float = 1.0

    @classmethod
    def about_root(cls, joint: Joint, own_root: Floats, others: Floats) -> "Parameterisation":
        """The parameterisation that has this T at its origin."""
        triangles = tuple(
            Bartlett.about(own_root[x.block, x.block])
            if x.axes is None
            else Separate.about(own_root[x.block, x.block], x.axes)
            for x in joint.prior.terms
        )
        return cls(joint, triangles, others)

    def with_funnels(self, strength: float) -> "Parameterisation":
        return replace(self, funnels=strength)

    def sides(self, points: Floats) -> Ints:
        """Unlike those that lie side by side, it has one."""
        return np.zeros(len(points), dtype=int)

    @cached_property
    def centre(self) -> Floats:
        """The logs on the diagonal, at the origin."""
        return np.concatenate([[], *(np.diag(each.centre) for each in self.triangles)])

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
        nested = [block for block, _ in terms.nested_error]  # N has taken the ridge out of these
        lone = [x.start for x in terms.blocks if x.stop - x.start == 1 and x not in nested]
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
        """The origin, but with these logs on the diagonal."""
        own = (x.centre[np.tril_indices(len(x.centre))] for x in self.triangles)
        point = np.concatenate([*own, others])
        point[self.diagonal] = logs
        for first, second in self._collinear:
            one, other = point[[first, second]]
            point[[first, second]] = np.logaddexp(2 * one, 2 * other) / 2, other - one
        return point

    @property
    def origin(self) -> Floats:
        return self.point(self.centre, self.others)

    def about(self, point: Floats) -> "Parameterisation":
        """The parameterisation that has this point at its origin."""
        point = self._separate_collinear(point[None])
        logs, own_root = (
            np.minimum(point[:, self.diagonal].T, _LARGEST_LOG),
            np.zeros(self.terms.basis.shape),
        )
        for triangle, block, (root, _, _) in zip(
            self.triangles, self.terms.blocks, self._roots(point, logs), strict=True
        ):
            own_root[block, block] = triangle.in_working_units(root)[..., 0]
        others, residual = point[0, len(self.terms.entries) :].copy(), self.joint.structure.residual
        others[: residual.size] = residual.place(
            others[None, : residual.size], self.others, self.funnels
        )[0]
        return Parameterisation.about_root(self.joint, own_root, others)

    def place(self, points: Floats) -> Placed:
        """Turn points into nodes. Those beyond the reach of a double get no weight."""
        structure, given = self.joint.structure, points[:, len(self.terms.entries) :]
        others = np.clip(given, -_LARGEST_LOG, _LARGEST_LOG)
        is_lost = (others != given).any(axis=1)
        residual, mixing = np.hsplit(others, [structure.residual.size])
        with np.errstate(all="ignore"):
            residual[:], log_jacobian = structure.residual.place(
                residual, self.others, self.funnels
            )
            ratio = self._own_ratio(points, structure.residual.unit(residual))
            features = ratio.shares + ratio.log_inflations + self._nest(ratio) + list(others.T)
            condition = structure.residual.condition_number(residual) * self._condition(ratio)
            log_jacobian = ratio.log_jacobian + log_jacobian
        is_lost |= ~((condition < LARGEST_CONDITION) & np.isfinite(log_jacobian))
        matrix = np.array(features).T
        # Any harmless node may stand in for one that has no weight.
        ratio.root[is_lost], log_jacobian[is_lost] = np.eye(len(self.centre)), -np.inf
        for array in ratio.log_dets, others, matrix:
            array[is_lost] = 0
        nodes = Nodes(ratio.root, ratio.log_dets, residual, mixing)
        return Placed(nodes, log_jacobian, matrix, condition)

    def _own_ratio(self, points: Floats, unit: Floats | float) -> _Ratio:
        """Each term's kT, before the terms that are nested in it are allowed for."""
        terms, points = self.terms, self._separate_collinear(points)
        logs, log_jacobian = self._held_in_reach(points[:, self.diagonal].T)
        root = np.zeros((len(points), *terms.basis.shape))
        log_dets = np.zeros((len(points), len(terms.blocks)))
        log_jacobian += len(logs) * np.log(2)
        shares, log_inflations, traces = [], [], []
        for k, (own, log_det, log_stretch) in enumerate(self._roots(points, logs)):
            block, working = terms.blocks[k], self.triangles[k].in_working_units(own)
            own = self.feature_axes[k].on_own_axes(working) if self.feature_axes else own
            matrix = np.einsum("ack,bck->abk", own, own)
            root[:, block, block] = np.moveaxis(working * unit, 2, 0)
            log_dets[:, k] = log_det + 2 * len(own) * np.log(unit)
            log_jacobian += log_stretch
            traces.append(np.trace(matrix))
            log_inflations.append(invert_plus_identity(matrix))
            shares += [matrix[i, j] for i in range(len(own)) for j in range(i + 1)]
        return _Ratio(root, log_dets, log_jacobian, shares, log_inflations, traces)

    def _nest(self, ratio: _Ratio) -> list[Floats]:
        """Multiply the roots by N, in place, and give the features that this adds."""
        terms, root, features = self.terms, ratio.root, []
        for block, _ in terms.nested_error:
            error_root = root_plus_identity(terms.error_excess(root, block, terms.nested_error))
            root[:, block, block] = whole = _product(error_root, root[:, block, block])
            ratio.log_dets[:, (k := terms.blocks.index(block))] += 2 * log_diagonal(error_root)
            # Here the rate is linear in (Ω + Λ)⁻¹, which is about (I + TT')⁻¹/Ω.
            own = (ratio.traces[k] + 1e-300) / (np.einsum("kij,kij->k", whole, whole) + 1e-300)
            diagonal = (terms.entries.index((i, i)) for i in range(block.start, block.stop))
            features += [ratio.shares[entry] * own for entry in diagonal]
        return features

    def _condition(self, ratio: _Ratio) -> Floats | float:
        """About how much the random terms magnify rounding."""
        if not self.terms.blocks:
            return 1.0
        largest = 1 + np.einsum("kij,kij->k", ratio.root, ratio.root)
        smallest = 1 / np.sum([ratio.shares[k] for k in np.flatnonzero(self.diagonal)], axis=0)
        return self.joint.structure.condition_number(largest, smallest)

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

    def _separate_collinear(self, points: Floats) -> Floats:
        """Turn the logs of a pair's sum and ratio into each one's own, by a shear of volume 1."""
        points = points.copy() if self._collinear else points
        for first, second in reversed(self._collinear):
            shares = special.log_expit(np.outer(points[:, second], [-2, 2])) / 2
            points[:, [first, second]] = points[:, [first]] + shares
        return points

    def _roots(self, points: Floats, logs: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        for triangle, block in zip(self.triangles, self.terms.blocks, strict=True):
            own = [
                k
                for k, (i, j) in enumerate(self.terms.entries)
                if block.start <= j < i < block.stop
            ]
            yield triangle(logs[block], np.clip(points[:, own].T, -_LARGEST_LOG, _LARGEST_LOG))


def _product(first: Floats, second: Floats) -> Floats:
    return first * second if first.shape[-1] == 1 else first @ second
