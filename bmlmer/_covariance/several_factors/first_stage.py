"""A first factor whose levels do not meet each other, eliminated by a single matrix product.

Nothing has changed its panels [A B] or its rows E yet. With A = R'R and [B E] = R'P, each level
takes P'(I − (I + RΛR')⁻¹)P off the later stages, and only the small matrix in the middle depends on
the node. Levels with the same A are added up beforehand: in a balanced design, all of them.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._numerics.arrays import (
    Floats,
    Ints,
    distinct_rows,
    invert_plus_identity,
    semidefinite_roots,
    times_transpose,
)
from .pattern import Batch, Pattern

# The map is dense up to this many entries, and is not made at all from more products than that.
_DENSE_FLOATS, _MOST_FLOATS = 2**19, 2**25
# A dense matrix product does so many multiplications in the time that other work takes for one.
_PRODUCTS_PER_FLOAT = 100
# Levels whose A agree to this many decimals differ by rounding. A is about the identity.
_DECIMALS = 13


class _Piece(NamedTuple):
    """Some rows of the map: one for each entry of the small matrix, of a level or of a kind."""

    owners: Ints  # the map's rows that they are added to
    targets: Ints  # (rows, values)
    values: Floats


class FirstStage:
    @staticmethod
    def applies(pattern: Pattern, panels: Floats, n_effects: int, n_fixed: int) -> bool:
        floats = 0
        for batch in pattern.stages[0]:
            count, m, width = batch.shape
            if m > n_effects:
                return False
            if _is_wide(batch):
                blocks, count = count, len(_kinds(panels[batch.slots].reshape(batch.shape))[0])
                if count * (m + 1) > blocks:  # then a node's own dense product is as fast
                    return False
            floats += count * m * (m + 1) // 2 * (width + n_fixed) ** 2
        return floats <= _MOST_FLOATS

    def __init__(self, pattern: Pattern, panels: Floats, zd: Floats) -> None:
        stage, r, self._pattern = pattern.stages[0], zd.shape[1], pattern
        self._first_slot = stage[-1].slots.stop
        self._first_column = sum(batch.own.size for batch in stage)
        # One output holds what comes off Z'Z, then Z'D, then D'D.
        self._zd_start = pattern.n_slots + 1 - self._first_slot
        self._dd_start = self._zd_start + (pattern.n_columns + 1 - self._first_column) * r
        q = stage[0].own.shape[1]
        self._entries = np.tril_indices(q)
        own = [panels[batch.slots].reshape(batch.shape) for batch in stage]
        squares = np.concatenate([panel[..., :q] for panel in own])
        distinct, kinds = _kinds(squares)
        roots, self._inverses = semidefinite_roots(squares[distinct])
        self._counts, starts = np.bincount(kinds), np.cumsum([0, *map(len, own)])
        # Maps a flattened Λ to RΛR'; (q, q, q², kinds).
        self._sandwich = np.einsum("kac,kbd->abcdk", roots, roots).reshape(q, q, q * q, -1).copy()

        pieces = (
            piece
            for batch, panel, start in zip(stage, own, starts, strict=False)
            for piece in self._pieces(batch, panel, zd, kinds[start : start + len(panel)])
        )
        shape = len(distinct) * len(self._entries[0]), self._dd_start + r * r
        self.floats = len(distinct) * q**3 + shape[1]
        self._map: Any
        #: Where the output's places are among the map's columns, if it leaves some out.
        self._places: Ints | None = None
        if any(map(_is_wide, stage)) and shape[0] * shape[1] <= _MOST_FLOATS:
            kept, self._places = np.unique(_unmirrored(pattern, shape[1]), return_inverse=True)
            self._map = _dense_map(pieces, shape, kept)
            self.floats += self._map.size // _PRODUCTS_PER_FLOAT
        elif shape[0] * shape[1] <= _DENSE_FLOATS:
            self._map = _dense_map(pieces, shape, np.arange(shape[1]))
        else:
            self._map = _sparse_map(pieces, shape)

    def __call__(self, root: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The stage's part of log|V|, and what comes off Z'Z, Z'D and D'D, each flattened."""
        inverse = times_transpose(root).reshape(len(root), -1) @ self._sandwich
        log_det, (i, j) = invert_plus_identity(inverse) @ self._counts, self._entries
        shares = (i == j)[:, None, None] - inverse[i, j]
        off = np.asarray(shares.swapaxes(0, 1).reshape(len(root), -1) @ self._map)
        off = off if self._places is None else off.take(self._places, axis=1)
        zz, zd, dd = np.split(off, [self._zd_start, self._dd_start], axis=1)
        return log_det, zz, zd, dd

    def _pieces(self, batch: Batch, panel: Floats, zd: Floats, kinds: Ints) -> Iterator[_Piece]:
        q, r, table = panel.shape[1], zd.shape[1], batch.neighbours
        multiply, inverse = np.multiply if q == 1 else np.matmul, self._inverses[kinds]
        edge, rows = multiply(inverse, panel[..., q:]), multiply(inverse, zd[batch.own])
        pairs = (edge, edge), (edge, rows), (rows, rows)
        places = (
            self._pattern.slots(table[:, :, None], table[:, None]) - self._first_slot,
            self._zd_start + (table[:, :, None] - self._first_column) * r + np.arange(r),
            self._dd_start + np.arange(r * r).reshape(1, r, r),
        )

        def piece(own_kinds: Ints, products: list[Floats]) -> _Piece:
            entries = len(self._counts) * np.arange(len(self._entries[0]))
            owners = (own_kinds[:, None] + entries).ravel()
            targets = [
                np.broadcast_to(x[:, None], y.shape) for x, y in zip(places, products, strict=True)
            ]
            flat = ([x.reshape(len(owners), -1) for x in each] for each in (targets, products))
            return _Piece(owners, *map(np.hstack, flat))

        if _is_wide(batch):
            for kind in np.unique(kinds):
                at = kinds == kind
                yield piece(kinds[at][:1], [_summed_products(a[at], b[at]) for a, b in pairs])
        else:
            yield piece(kinds, [_products(a, b) for a, b in pairs])


def _dense_map(pieces: Iterable[_Piece], shape: tuple[int, int], kept: Ints) -> Floats:
    matrix = np.zeros((shape[0], len(kept)))
    for owners, targets, values in pieces:
        rows, which = np.unique(owners, return_inverse=True)
        places = (which[:, None] * shape[1] + targets).ravel()
        sums = np.bincount(places, values.ravel(), len(rows) * shape[1])
        matrix[rows] += sums.reshape(len(rows), -1)[:, kept]
    return matrix


def _sparse_map(pieces: Iterable[_Piece], shape: tuple[int, int]) -> Any:
    """A product pools the levels of a kind, and needs no sort."""
    owners, targets, values = zip(*pieces, strict=True)
    lengths = np.concatenate([np.full(len(each), each.shape[1]) for each in values])
    owner, target, value = (np.concatenate(each, axis=None) for each in (owners, targets, values))
    by_level = value, target, np.append(0, np.cumsum(lengths))
    pooling = sparse.csr_matrix((np.ones(len(owner)), (owner, np.arange(len(owner)))))
    return pooling @ sparse.csr_matrix(by_level, (len(owner), shape[1]))


def _is_wide(batch: Batch) -> bool:
    """Whether its levels share so many neighbours that their products cannot be listed singly."""
    return batch.is_shared and batch.shape[0] * batch.shape[2] ** 2 > _DENSE_FLOATS


def _unmirrored(pattern: Pattern, size: int) -> Ints:
    """For each place of the output, the first that has the same value, as Z'Z is symmetric."""
    places, first_slot = np.arange(size), pattern.stages[0][-1].slots.stop
    for batch in filter(_is_wide, pattern.stages[0]):
        slots = pattern.slots(batch.neighbours.T, batch.neighbours)
        has_both = np.maximum(slots, slots.T) < pattern.n_slots
        places[slots[has_both] - first_slot] = np.minimum(slots, slots.T)[has_both] - first_slot
    return places


def _kinds(panels: Floats) -> tuple[Ints, Ints]:
    """One level for each distinct A, and which of those each level has."""
    squares = panels[..., : panels.shape[1]]
    return distinct_rows(squares.reshape(len(squares), -1).round(_DECIMALS))


def _products(a: Floats, b: Floats) -> Floats:
    """What each entry of the small matrix multiplies, (levels, entries, a's columns, b's)."""
    i, j = np.tril_indices(a.shape[1])
    mirrored = a[:, j, :, None] * b[:, i, None] * (i > j)[:, None, None] if len(i) > 1 else 0
    return a[:, i, :, None] * b[:, j, None] + mirrored


def _summed_products(a: Floats, b: Floats) -> Floats:
    """The same, added up over the levels, as if they were one."""
    (i, j), every = np.tril_indices(a.shape[1]), np.tensordot(a, b, (0, 0)).swapaxes(1, 2)
    return (every[i, j] + every[j, i] * (i > j)[:, None, None])[None]
