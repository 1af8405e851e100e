"""A whole group at a time, in the few effects that its rows touch.

With whitened rows, let E = D − Z(CZ'D) on the set. Taking the set out lowers the scatter S by

    Δ = E'(I − ZCZ')⁻¹E = E'E + E'Z (I − CZ'Z)⁻¹C Z'E.

β, of covariance Σ, then does to Δ what the effects did to E'E. No matrix is as large as the set.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.residuals.rows import WorkingRows
from ..._numerics.arrays import Floats, Ints, chunks, transpose
from ..conditional.conditional import Conditional
from .sets import LEAST_SHARE, Given, Sets

# Sets are padded up to a power of this, so that unlike ones form few batches.
_PADDING = 1.3


class _LikeGroups(NamedTuple):
    positions: Ints  # among the sets that were asked for
    rows: Ints  # (sets, rows), padded with −1
    effects: Ints  # (sets, the effects that they touch), padded with −1


class WholeGroups(Sets):
    def __init__(self, structure: Structure, rows: WorkingRows, codes: Ints) -> None:
        super().__init__(structure, rows, codes)
        terms = structure.terms
        starts = np.cumsum(
            [0, *(n * len(x) for n, x in zip(terms.n_levels, terms.effects, strict=True))]
        )
        white, residual = rows, structure.residual
        if not residual.is_identity:  # a whitened row may touch its neighbours' levels too
            white = rows.whitened(residual, residual.starts[:1])[0]
        columns = [
            starts[factor] + levels * z.shape[-1] + j
            for factor, levels, z in white.memberships
            for j in range(z.shape[-1])
        ]
        self._n_effects = unit = max(starts[-1], 1)
        keys = codes * unit + np.reshape(columns, (len(columns), len(codes))).astype(int)
        touched, places = np.unique(keys, return_inverse=True)
        self._widths = np.bincount(touched // unit, minlength=len(self.sizes))
        #: Where each row's effects stand among those of its set, (effects, rows).
        self._places = places.reshape(keys.shape) - (np.cumsum(self._widths) - self._widths)[codes]
        self._touched, self._order = touched % unit, np.argsort(codes, kind="stable")

    def given(self, sets: Ints, conditional: Conditional) -> Given:
        batches, residual = list(self._batches(sets)), self.structure.residual
        n_nodes, n_scales, p = (
            len(conditional.nodes),
            conditional.n_scales,
            self.rows.d.shape[1] - 1,
        )
        log_det, distance = np.zeros((2, len(sets), n_nodes * n_scales))
        floats = (self._n_effects + len(self.codes) * (not residual.is_identity)) * (p + 1)
        floats += np.square(self._widths[sets] + p + 1).sum() * n_scales + self.structure.floats
        # Without a residual structure, the rows are the same at every node.
        products = [self._products(x, self.rows) for x in batches if residual.is_identity]
        for at in chunks(n_nodes, floats, floats=2**20):
            own = conditional.take(np.arange(n_nodes)[at])
            components = slice(at.start * n_scales, at.stop * n_scales)
            if not residual.is_identity:
                white, log_variances = self.rows.whitened(residual, own.nodes.residual)
                products = [self._products(batch, white) for batch in batches]
                sums = np.array([np.bincount(self.codes, row)[sets] for row in log_variances])
                log_det[:, components] = sums.repeat(n_scales, axis=0).T
            effects = self.structure.joint_effects(own.nodes)
            _, *parts = zip(*own.joint(np.eye(p)), strict=True)
            mean, covariance = (np.concatenate(each)[:, None] for each in parts)
            for batch, squares in zip(batches, products, strict=True):
                first, lowering = _take_out(squares, *effects(batch.effects))
                lowering = lowering.repeat(n_scales, axis=0)
                second, left = _take_out(lowering, mean[..., None], covariance)
                log_det[batch.positions, components] -= (first.repeat(n_scales, axis=0) + second).T
                distance[batch.positions, components] = left[..., 0, 0].T
        return Given(log_det, distance / conditional.squared_scales, np.zeros(()))

    def leverages(self, x: Floats) -> Floats:
        """The sum of a set's leverages, which bounds the largest and is near one in few sets."""
        sums = np.bincount(self.codes, np.einsum("ij,ij->i", x, x))
        for k in np.flatnonzero(sums > 0.5):
            sums[k] = np.linalg.eigvalsh(x[self.codes == k].T @ x[self.codes == k])[-1]
        return sums

    def _products(self, batch: _LikeGroups, white: WorkingRows) -> Floats:
        """[Z D]'[Z D] for each set."""
        (m, n), k = batch.rows.shape, batch.effects.shape[1]
        d = white.d[..., batch.rows, :]
        matrix = np.zeros((*d.shape[:-1], k + d.shape[-1]))
        matrix[..., k:], (down, along) = d, np.ogrid[:m, :n]
        loadings = (z[..., j] for _, _, z in white.memberships for j in range(z.shape[-1]))
        for places, z in zip(self._places, loadings, strict=True):
            matrix[..., down, along, places[batch.rows] * (batch.rows >= 0)] += z[..., batch.rows]
        matrix *= (batch.rows >= 0)[..., None]
        return transpose(matrix) @ matrix

    def _batches(self, sets: Ints) -> Iterator[_LikeGroups]:
        def table(values: Ints, lengths: Ints, chosen: Ints) -> Ints:
            steps = np.arange(lengths[chosen].max())
            listed = values.take((np.cumsum(lengths) - lengths)[chosen, None] + steps, mode="clip")
            return np.where(steps < lengths[chosen, None], listed, -1)

        rows, widths = (
            np.ceil(np.log1p(x[sets]) / np.log(_PADDING)) for x in (self.sizes, self._widths)
        )
        for shape in np.unique(shapes := rows * 1000 + widths):
            chosen = sets[positions := np.flatnonzero(shapes == shape)]
            yield _LikeGroups(
                positions,
                table(self._order, self.sizes, chosen),
                table(self._touched, self._widths, chosen),
            )


def _take_out(squares: Floats, through: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Eliminate the first k columns from some cross-products, giving a log determinant and Δ."""
    k = covariance.shape[-1]
    own, across = squares[..., :k, :k], squares[..., :k, k:]
    left = across - own @ through
    rest = squares[..., k:, k:] - transpose(through) @ left - transpose(across) @ through
    shares = np.eye(k) * (1 + LEAST_SHARE) - covariance @ own
    if k == 1:  # LAPACK would take several times as long
        shares = np.maximum(shares, LEAST_SHARE)
        return np.log(shares[..., 0, 0]), rest + transpose(left) * (covariance / shares * left)
    sign, log_det = np.linalg.slogdet(shares)
    shares[sign <= 0] = np.eye(k)
    lowering = rest + transpose(left) @ np.linalg.solve(shares, covariance @ left)
    return np.where(sign > 0, log_det, np.log(LEAST_SHARE)), lowering
