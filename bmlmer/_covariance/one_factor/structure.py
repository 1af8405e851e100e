"""One grouping factor: V is block diagonal, so everything is done group by group.

With Λ = LL', group i's effects have C_i = L(I + L'R_i'R_iL)⁻¹L', and their mean is G_i = C_iR_i'
times the projection P_i of the residuals.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._numerics.arrays import (
    Floats,
    Ints,
    Mask,
    chunks,
    invert_plus_identity,
    square_root,
    transpose,
)
from ..directions import weak_directions
from ..identifiability import moving_in_null_space, unit_moves
from ..interface import Direction, JointEffects, Structure, mean_square
from ..nodes import Nodes
from ..residuals.interface import Residual
from ..terms import Membership
from .scatter import Scatter
from .statistics import Statistics


class OneFactor(Structure):
    def __init__(self, statistics: Statistics, residual: Residual) -> None:
        self.statistics, self.residual = statistics, residual
        self.terms, self.coordinates = statistics.terms, statistics.coordinates
        self.fits_exactly, self.fits_within = statistics.fits_exactly, statistics.fits_within
        self._z_roots, self._projections = statistics.z_roots, statistics.projections

    @cached_property
    def floats(self) -> int:
        q, columns = self.terms.n_effects, self.coordinates.n_fixed + 1
        return self._scatter.n_terms * q**2 + columns**2

    def condition_number(self, largest: Floats, smallest: Floats) -> Floats:
        return largest / smallest

    def mean_squares(self) -> Floats:
        residuals, within = self._projections[..., -1], self.statistics.within[-1, -1] ** 2
        if self.fits_within or self.df_within <= 0:
            return 2 * np.eye(self.terms.n_effects)
        sums = np.einsum("nij,ni->nj", self._z_roots, residuals)
        sizes = np.einsum("nij,nij->n", self._z_roots, self._z_roots) / self.terms.n_effects
        return mean_square(sums, sizes) / (within / self.df_within)

    @property
    def df_within(self) -> int:
        return self._free_rows - int(np.count_nonzero(~self.coordinates.between))

    @cached_property
    def weak_directions(self) -> list[Direction]:
        between = self.coordinates.between
        projections = self._projections[..., :-1][..., between]
        axes = np.eye(len(between))[:, between]
        return weak_directions(self.terms, 0, self._z_roots, axes, projections)

    def unidentified(self) -> Mask:
        z_roots, q = self._z_roots, self.terms.n_effects
        if q == 1:
            return np.zeros(2, dtype=bool)
        images = [(z_roots @ move @ transpose(z_roots)).ravel() for move in unit_moves(self.terms)]
        # σ² alone shows in any row that Z does not span.
        images.append((np.abs(np.sign(z_roots)).max(axis=2, keepdims=True) * np.eye(q)).ravel())
        outside = np.sqrt(self._free_rows) * np.eye(len(images))[-1]
        root = square_root(np.vstack([np.column_stack(images), outside]))
        return moving_in_null_space(self.terms, root)

    def scatter(self, nodes: Nodes) -> tuple[Floats, Floats]:
        return self._scatter(nodes.root)

    def mean_effects(self, nodes: Nodes, contrast: Floats, weights: Floats) -> list[Floats]:
        n, q, _ = self._z_roots.shape
        means = np.empty((n, q))
        for groups in chunks(n, len(weights) * q):
            _, gain = _variance_and_gain(nodes.root, self._z_roots[groups], np.eye(q)[..., None])
            residuals = contrast @ self._projections[groups].transpose(1, 2, 0)
            means[groups] = (weights @ (gain * residuals).sum(axis=1)).T
        return [means]

    def draw_effects(
        self, nodes: Nodes, contrast: Floats, sd: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        n, q, _ = self._z_roots.shape
        nodes, draws = nodes.repeated(len(sd)), np.empty((len(sd), n, q))
        for at in chunks(len(sd), n * q * q):
            # A draw from the prior, moved by what the data add to a draw of the data from it.
            prior, noise = rng.standard_normal((2, q, len(sd[at]), n)) * sd[at, None]
            prior = np.einsum("kij,jkn->ikn", nodes.root[at], prior)
            residuals = contrast[at] @ self._projections.transpose(1, 2, 0)
            residuals -= np.einsum("nij,jkn->ikn", self._z_roots, prior) + noise
            _, gain = _variance_and_gain(nodes.root[at], self._z_roots, np.eye(q)[..., None])
            draws[at] = (prior + (gain * residuals).sum(axis=1)).transpose(1, 2, 0)
        return [draws]

    def effects_given(
        self, nodes: Nodes, memberships: Sequence[Membership]
    ) -> tuple[Floats, Floats]:
        """A row's memberships lie in different groups, whose effects are independent."""
        through, variance = 0.0, 0.0
        for _, groups, z in memberships:
            own, gain = _variance_and_gain(nodes.root, self._z_roots[groups], z.T[None])
            through += (gain[0].transpose(2, 1, 0) @ self._projections[groups]).swapaxes(0, 1)
            variance += own[0, 0]
        return np.asarray(through), np.maximum(variance, 0)

    def joint_effects(self, nodes: Nodes) -> JointEffects:
        q = self.terms.n_effects

        def of_sets(effects: Ints) -> tuple[Floats, Floats]:
            groups, group = np.unique(effects // q, return_inverse=True)
            group, effect = group.reshape(effects.shape), effects % q
            z_roots, projections = self._z_roots[groups], self._projections[groups]
            variance, gain = _variance_and_gain(nodes.root, z_roots, np.eye(q)[..., None])
            through = gain.transpose(3, 0, 2, 1) @ projections[:, None]
            covariance = variance[effect[..., None], effect[:, None], :, group[..., None]]
            covariance[(group[..., None] != group[:, None]) | (effects < 0)[..., None]] = 0
            return np.moveaxis(through[group, effect], 2, 0), np.moveaxis(covariance, 3, 0)

        return of_sets

    @cached_property
    def _scatter(self) -> Scatter:
        return Scatter(self.statistics)

    @property
    def _free_rows(self) -> int:
        """The rows less the rank of Z."""
        return self.coordinates.n_rows - int(np.count_nonzero(self._z_roots.any(axis=2)))


def _variance_and_gain(ratio_root: Floats, z_roots: Floats, z: Floats) -> tuple[Floats, Floats]:
    """zC_iz' and zG_i, for z with some rows of q entries for each group, or for all groups.

    The matrix axes come first, and then those of the nodes and the groups.
    """
    columns = np.ascontiguousarray(ratio_root.transpose(2, 0, 1))
    images = columns @ np.ascontiguousarray(z_roots.transpose(1, 2, 0))[:, None]  # R_iL
    loads = columns @ z[:, None]  # zL
    inverse = _times_transpose(images.swapaxes(0, 1), images.swapaxes(0, 1))
    invert_plus_identity(inverse)
    solved = _times_transpose(loads, inverse)
    return _times_transpose(solved, loads), _times_transpose(solved, images)


def _times_transpose(first: Floats, second: Floats) -> Floats:
    product = first[:, None, 0] * second[:, 0]
    for k in range(1, first.shape[1]):
        product += first[:, None, k] * second[:, k]
    return product
