"""Coordinates for the ratio in which its posterior is nearly normal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats, Mask, invert_plus_identity
from ..._conjugate.nodes import Nodes, log_inflation
from ..._conjugate.tails import Tails
from ..._structure.interface import Structure
from ..._structure.terms import Terms

# Beyond this the root is held still and its weight is zero, so that nothing overflows.
_LARGEST_LOG = 40.0
# I + R_iΛR_i' loses as many digits as this has, so the integral stops here.
LARGEST_CONDITION = 1e13
# From this cosine between two columns on, the ridge between their variances is worth straightening.
_COLLINEAR_COSINE = 0.9


# A heavy tail has reached its power law where the ratio is e to twice this times its mode.
_FAR = 5.75


class Placed(NamedTuple):
    """Nodes, with what else the chart knows of them."""

    nodes: Nodes
    #: The entries of (I + Λ*)⁻¹, each term's log|I + Λ*|, and a few more; (nodes, features).
    features: Floats
    condition: Floats


@dataclass(frozen=True)
class Chart:
    """Log-Cholesky coordinates, about the principal axes of a guess at the ratio.

    The prior does not care about the rotation. An entry below the diagonal is measured against
    the sizes of its row and column, which takes the funnel out of the posterior.

    A term is measured against the noise of the terms nested in it, as the data measure it. The
    prior counts crossed terms as noise too; where that differs, `place` converts.

    Two uncorrelated effects with nearly the same column, such as 1 and the year, are *collinear*:
    the data fix only the sum of their variances, along a thin, bent ridge. Their coordinates are
    the logs of that sum and of their ratio, in which the ridge is straight.
    """

    tails: Tails
    structure: Structure
    collinear: list[tuple[int, int]]  # positions among the entries
    rotation: Floats
    centre: Floats  # the log of the root's diagonal at the guess

    @classmethod
    def of(cls, structure: Structure, tails: Tails) -> "Chart":
        terms = structure.terms
        q, entries = terms.n_effects, terms.entries
        likeness = np.maximum(np.abs(terms.cosines), terms.likeness)
        noisy = [block for block, _ in terms.nested_noise]  # Ω has taken the ridge out of these
        lone = [x.start for x in terms.blocks if x.stop - x.start == 1 and x not in noisy]
        leaders: dict[int, int] = {}
        for i, j in combinations(lone, 2):
            if likeness[i, j] > _COLLINEAR_COSINE and i not in leaders:
                leaders.setdefault(j, i)
        collinear = [(entries.index((i, i)), entries.index((j, j))) for j, i in leaders.items()]
        return cls(tails, structure, collinear, np.eye(q), np.zeros(q))

    @property
    def terms(self) -> Terms:
        return self.structure.terms

    @cached_property
    def diagonal(self) -> Mask:
        return np.array([i == j for i, j in self.terms.entries])

    def long_tails(self, a: float) -> Floats:
        """How far each coordinate's left and right tails may reach, beyond a normal's."""
        reach = np.zeros((2, len(self.diagonal)))
        sizes = [block.stop - block.start for block in self.terms.blocks]
        reach[0, self.diagonal] = 1 / a  # as a variance nears zero
        reach[1, self.diagonal] = np.repeat(self.tails.weak_terms / self.tails.decays, sizes)
        reach[:, [second for _, second in self.collinear]] = 2 / a
        return reach

    def point(self, logs: Floats) -> Floats:
        """The coordinates of the ratio with this log diagonal in its root, and no correlation."""
        point = np.zeros(len(self.diagonal))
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
        point = self._separate_collinear(point[None])
        logs = np.minimum(point[:, self.diagonal].T, _LARGEST_LOG)
        return self.about_root(self.rotation @ self._lower_triangle(point, logs)[0][..., 0])

    def about_root(self, own_root: Floats) -> "Chart":
        """The chart that has this root, over its nested noise, at its origin."""
        rotation, centre = np.eye(len(own_root)), np.log(np.abs(np.diag(own_root)) + 1e-100)
        for block in (each for each in self.terms.blocks if each.stop - each.start > 1):
            axes, lengths, _ = np.linalg.svd(own_root[block, block])
            # The sign of an axis is arbitrary; fixing it keeps the fit continuous in the data.
            signs = np.sign(np.sqrt(np.arange(2, len(axes) + 2)) @ axes)
            rotation[block, block], centre[block] = axes * signs, np.log(lengths + 1e-100)
        return replace(self, rotation=rotation, centre=centre)

    def place(self, points: Floats) -> Placed:
        """The nodes at these coordinates; their volume is the Jacobian, or 0 if out of reach."""
        with np.errstate(all="ignore"):
            points = self._separate_collinear(points)
            logs, log_volume = self._held_in_reach(points[:, self.diagonal].T)
            triangle, log_jacobian = self._lower_triangle(points, logs)
            log_volume += log_jacobian + len(self.centre) * np.log(2)  # dΛ* has a 2 an effect
            features, own_root = (
                self._features(triangle),
                np.tensordot(triangle, self.rotation, (0, 1)),
            )
            log_inflations = features[len(self.diagonal) :]
            root = np.ascontiguousarray(own_root.transpose(1, 2, 0))
            root = self.terms.ratio_root(root, self.terms.nested_noise)
            log_inflations, log_changes = self._for_the_prior(root, log_inflations)
            # The rule's measure has |I + Λ*|^−(q−1) for each term.
            log_volume += [x.stop - x.start - 1 for x in self.terms.blocks] @ (
                log_changes / 2 - log_inflations
            )
            features = np.vstack([features, *self._shares_beside_noise(features, triangle, root)])
            largest = 1 + np.einsum("kij,kij->k", root, root)
            smallest = 1 / (self.diagonal @ features[: len(self.diagonal)])
            condition = self.structure.condition_number(largest, smallest)
            reached = (condition < LARGEST_CONDITION) & np.isfinite(log_volume)
        root[~reached], features[:, ~reached], log_volume[~reached] = 0, 0, -np.inf
        nodes = Nodes(
            root,
            2 * logs.sum(axis=0) + log_changes.sum(axis=0),
            log_inflations.sum(axis=0),
            log_volume,
        )
        return Placed(nodes, features.T, condition)

    def _for_the_prior(self, root: Floats, log_inflations: Floats) -> tuple[Floats, Floats]:
        """Each term's log|I + Λ*|, and log|Λ*| less the same of the chart's own matrix."""
        terms, log_changes = self.terms, np.zeros_like(log_inflations)
        log_inflations, root = (
            log_inflations.copy(),
            np.nan_to_num(root) if terms.crossed_noise else root,
        )
        whole, nested = (
            {block.start: x for block, x in each} for each in (terms.noise, terms.nested_noise)
        )
        for block, _ in terms.crossed_noise:
            k, noise = terms.blocks.index(block), terms.noise_root(root, block, whole[block.start])
            log_changes[k] = -_log_det(noise)
            if block.start in nested:
                log_changes[k] += _log_det(terms.noise_root(root, block, nested[block.start]))
            own = (
                root[:, block, block] / noise
                if noise.shape[1] == 1
                else np.linalg.solve(noise, root[:, block, block])
            )
            log_inflations[k] = log_inflation(own)
        return log_inflations, log_changes

    def _held_in_reach(self, logs: Floats) -> tuple[Floats, Floats]:
        """The logs of the root's diagonal, (q, nodes), and the volume lost by holding them still.

        A variance whose highest moment converges slowly stands still from where its tail is a plain
        power, and the weight takes up that moment's growth.
        """
        held, log_volume = logs.copy(), np.zeros(logs.shape[1])
        for block, decay in zip(self.terms.blocks, self.tails.decays, strict=True):
            if decay < 0.5 and block.stop - (i := block.start) == 1:
                held[i] = np.minimum(logs[i], max(self.centre[i], 0) + _FAR)
                log_volume -= 2 * decay * (logs[i] - held[i])
        log_volume[(held > _LARGEST_LOG).any(axis=0)] = -np.inf
        return np.minimum(held, _LARGEST_LOG), log_volume

    def _features(self, triangle: Floats) -> Floats:
        shares, log_inflations = [], []
        for block in self.terms.blocks:
            matrix = np.einsum("ack,bck->abk", triangle[block, block], triangle[block, block])
            log_inflations.append(invert_plus_identity(matrix))
            shares += [matrix[i, j] for i in range(len(matrix)) for j in range(i + 1)]
        return np.array(shares + log_inflations)

    def _shares_beside_noise(
        self, features: Floats, triangle: Floats, root: Floats
    ) -> Iterator[Floats]:
        """Where factors nest, the rate is linear in (Ω + Λ)⁻¹, which is about (I + Λ*)⁻¹/Ω."""
        for block, _ in self.terms.nested_noise:
            own, whole = triangle[block, block], root[:, block, block]
            inverse = (np.square(own).sum(axis=(0, 1)) + 1e-300) / (
                np.square(whole).sum(axis=(1, 2)) + 1e-300
            )
            yield from (
                features[self.terms.entries.index((i, i))] * inverse
                for i in range(block.start, block.stop)
            )

    def _separate_collinear(self, points: Floats) -> Floats:
        """From the logs of a pair's sum and ratio to each one's own: a shear, of volume 1."""
        points = points.copy() if self.collinear else points
        for first, second in reversed(self.collinear):
            shares = special.log_expit(np.outer(points[:, second], [-2, 2])) / 2
            points[:, [first, second]] = points[:, [first]] + shares
        return points

    def _lower_triangle(self, points: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """The root before its rotation, (q, q, nodes), and its lower entries' log Jacobian."""
        q = len(self.centre)
        triangle, log_jacobian = np.zeros((q, q, len(points))), np.zeros(len(points))
        triangle[range(q), range(q)] = lengths = np.exp(logs)
        if self.diagonal.all():
            return triangle, log_jacobian
        log_sizes, log_units = np.log1p(lengths**2) / 2, np.logaddexp(0, 2 * self.centre) / 2
        for k, (i, j) in enumerate(self.terms.entries):
            if i != j:
                log_scale = log_sizes[i] + log_sizes[j] - log_units[j]
                angle = np.clip(points[:, k], -_LARGEST_LOG, _LARGEST_LOG)
                triangle[i, j] = np.exp(np.minimum(log_scale, _LARGEST_LOG)) * np.sinh(angle)
                log_jacobian += log_scale + np.log(np.cosh(angle)) + logs[j]
        return triangle, log_jacobian


def _log_det(triangles: Floats) -> Floats:
    """Of the matrices that have these roots."""
    return 2 * np.log(np.diagonal(triangles, 0, 1, 2)).sum(axis=1)
