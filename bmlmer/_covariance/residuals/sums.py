"""Z'R⁻¹Z, Z'R⁻¹D and D'R⁻¹D at a node.

R⁻¹ is linear in the coefficients of a few kinds of pairs of rows. So the rows are summed once for
each kind, and a node costs one product with those sums, however long the series are.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ..._numerics.arrays import Floats, Ints, transpose
from ..several_factors.decomposition import Sums
from ..several_factors.pattern import Pattern
from .interface import Inverse
from .rows import WorkingRows

# The sums of D'D are kept while they hold no more numbers than this; beyond it, the rows serve.
_KEPT_FLOATS = 2**24
_CACHED_FLOATS = 2**20
# A product with a dense matrix is about this many times faster, for each entry.
_DENSE_SPEED = 10


class SumsByKind:
    def __init__(self, rows: WorkingRows, inverse: Inverse, pattern: Pattern) -> None:
        self._d, self._inverse, self._pattern = rows.d, inverse, pattern
        self._width, is_diagonal = rows.d.shape[1], inverse.first == inverse.second
        # Each pair in both directions, with half its coefficient in each.
        first = np.append(inverse.first, inverse.second[~is_diagonal])
        second = np.append(inverse.second, inverse.first[~is_diagonal])
        kinds = np.append(inverse.kinds, inverse.kinds[~is_diagonal])
        scales = np.broadcast_to(inverse.scales, is_diagonal.shape)
        halves = np.where(first == second, 1, 0.5) * np.append(scales, scales[~is_diagonal])
        self._directed = first, second, kinds, halves

        panels = sparse.csr_matrix((inverse.n_kinds, pattern.n_slots + 1))
        zd = sparse.csr_matrix((inverse.n_kinds, (pattern.n_columns + 1) * self._width))
        columns = list(_columns(rows, pattern))
        for (one, z), (other, other_z) in product(columns, repeat=2):
            slots = pattern.slots(one[first], other[second])
            values = halves * z[first] * other_z[second] * (slots < pattern.n_slots)
            panels += sparse.csr_matrix((values, (kinds, slots)), panels.shape)
        for one, z in columns:
            floats, which = np.unique(kinds * pattern.n_columns + one[first], return_inverse=True)
            summing = sparse.csr_matrix((halves * z[first], (which, second)), (len(floats), len(z)))
            kind, column = np.divmod(floats, pattern.n_columns)
            places = (
                kind.repeat(self._width),
                (column[:, None] * self._width + np.arange(self._width)).ravel(),
            )
            zd += sparse.csr_matrix(((summing @ rows.d).ravel(), places), zd.shape)
        self._maps = [_compact(panels.T.tocsr()), _compact(zd.T.tocsr())]
        # Where each pair is a kind of its own, as in one field, the rows are quicker too.
        is_kept = inverse.n_kinds * self._width**2 <= min(
            _KEPT_FLOATS, max(_CACHED_FLOATS, len(first) * self._width)
        )
        self._dd = _summed_squares(rows.d, inverse) if is_kept else None
        # Only their lower triangles are multiplied.
        rank = np.arange(self._width)
        later, earlier = np.maximum.outer(rank, rank), np.minimum.outer(rank, rank)
        self._places = later * (later + 1) // 2 + earlier
        dense = (inverse.n_kinds if is_kept else len(rows.d)) * self._width**2
        #: How many numbers a node computes, in the measure of a structure's floats.
        self.floats = (
            3 * inverse.n_kinds
            + inverse.floats
            + dense // _DENSE_SPEED**2
            + sum(
                each.nnz // 2 if sparse.issparse(each) else each.size // _DENSE_SPEED**2
                for each in self._maps
            )
        )

    def __call__(self, coordinates: Floats) -> tuple[Floats, Sums]:
        """The sums at these coordinates, after log|R|."""
        (log_det, c), shape = self._inverse.at(coordinates), (len(coordinates), -1, self._width)
        # With the nodes last in memory, as small levels are best eliminated.
        by_kind = np.ascontiguousarray(c.T)
        panels, zd = ((each @ by_kind).T for each in self._maps)
        if self._dd is None:
            dd = np.array(list(map(self._from_rows, c)))
        else:
            dd = (c @ self._dd).take(self._places, axis=1)
        return log_det, Sums(panels, zd.reshape(shape), dd.reshape(shape))

    def _from_rows(self, coefficients: Floats) -> Floats:
        first, second, kinds, halves = self._directed
        size, entries = len(self._d), coefficients.take(kinds) * halves
        if size**2 > _DENSE_SPEED * len(entries):
            return self._d.T @ (
                sparse.coo_matrix((entries, (first, second)), (size, size)) @ self._d
            )
        precision = np.bincount(first * size + second, entries, size**2).reshape(size, size)
        return self._d.T @ (precision @ self._d)


def _columns(rows: WorkingRows, pattern: Pattern) -> Iterator[tuple[Ints, Floats]]:
    """For each effect, each row's column of Z and its value there."""
    for factor, levels, z in rows.memberships:
        yield from zip(pattern.columns(factor, levels, z.shape[1]).T, z.T, strict=True)


def _compact(matrix: Any) -> Any:
    size = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if size <= _DENSE_SPEED * max(matrix.nnz, 100) else matrix


def _summed_squares(d: Floats, inverse: Inverse) -> Floats:
    """Σ (dᵢ dⱼ' + dⱼ dᵢ')/2 for each kind, by its lower triangle.

    Kinds with equally many pairs go together.
    """
    counts, order = np.bincount(inverse.kinds, minlength=inverse.n_kinds), np.argsort(inverse.kinds)
    sums, starts = np.zeros((len(counts), d.shape[1], d.shape[1])), np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 0]):
        pairs = order[starts[counts == count, None] + np.arange(count)]
        scaled = d[inverse.first[pairs]] * np.broadcast_to(inverse.scales, len(order))[pairs, None]
        sums[counts == count] = transpose(scaled) @ d[inverse.second[pairs]]
    return np.ascontiguousarray((sums + transpose(sums))[:, *np.tril_indices(d.shape[1])] / 2)
