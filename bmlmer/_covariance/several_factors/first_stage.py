"""A first factor whose levels do not meet each other, eliminated by a single matrix product.

Nothing has changed its panels [A B] or its rows E yet. With A = R'R and [B E] = R'P, each level
takes P'(I − (I + RΛR')⁻¹)P off the later stages, and only the small matrix in the middle depends on
the node. Levels with the same A are added up beforehand: in a balanced design, all of them.
"""

from typing import Any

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
            floats += count * m * (m + 1) // 2 * (width + n_fixed) ** 2 * (1 + _is_wide(batch))
        return floats <= _MOST_FLOATS

    def __init__(self, pattern: Pattern, panels: Floats, zd: Floats) -> None:
        stage, r = pattern.stages[0], zd.shape[1]
        first_slot, first_column = stage[-1].slots.stop, sum(batch.own.size for batch in stage)
        # One output holds what comes off Z'Z, then Z'D, then D'D.
        self._zd_start = pattern.n_slots + 1 - first_slot
        self._dd_start = self._zd_start + (pattern.n_columns + 1 - first_column) * r
        q = stage[0].own.shape[1]
        self._entries, n_entries = np.tril_indices(q), q * (q + 1) // 2
        own = [panels[batch.slots].reshape(batch.shape) for batch in stage]
        squares = np.concatenate([panel[..., :q] for panel in own])
        distinct, kinds = _kinds(squares)
        roots, inverses = semidefinite_roots(squares[distinct])
        self._counts, starts = np.bincount(kinds), np.cumsum([0, *map(len, own)])
        # Maps a flattened Λ to RΛR'; (q, q, q², kinds).
        self._sandwich = np.einsum("kac,kbd->abcdk", roots, roots).reshape(q, q, q * q, -1).copy()
        lengths, values, targets, owners = [], [], [], []
        for batch, panel, start in zip(stage, own, starts, strict=False):
            own_kinds, table = kinds[start : start + len(panel)], batch.neighbours
            multiply, inverse = np.multiply if q == 1 else np.matmul, inverses[own_kinds]
            edge, rows = multiply(inverse, panel[..., q:]), multiply(inverse, zd[batch.own])
            pairs = (edge, edge), (edge, rows), (rows, rows)
            if _is_wide(batch):
                products = [_products_by_kind(*pair, own_kinds) for pair in pairs]
                own_kinds = np.unique(own_kinds)
            else:
                products = [_products_by_level(*pair) for pair in pairs]
            owners.append((own_kinds[:, None] + len(distinct) * np.arange(n_entries)).ravel())
            places = (
                pattern.slots(table[:, :, None], table[:, None]) - first_slot,
                self._zd_start + (table[:, :, None] - first_column) * r + np.arange(r),
                self._dd_start + np.arange(r * r).reshape(1, r, r),
            )
            flat = [
                np.broadcast_to(x[:, None], y.shape).reshape(len(owners[-1]), -1)
                for x, y in zip(places, products, strict=True)
            ]
            targets.append(np.hstack(flat).ravel())
            values.append(np.hstack([x.reshape(len(flat[0]), -1) for x in products]).ravel())
            lengths.append(np.full(len(flat[0]), len(values[-1]) // len(flat[0])))
        length, value, target, owner = map(np.concatenate, (lengths, values, targets, owners))
        shape = len(distinct) * n_entries, self._dd_start + r * r
        self._map: Any
        has_wide = any(map(_is_wide, stage))
        if shape[0] * shape[1] <= (_MOST_FLOATS if has_wide else _DENSE_FLOATS):
            floats = np.repeat(owner, length) * shape[1] + target
            self._map = np.bincount(floats, value, shape[0] * shape[1]).reshape(shape)
        else:  # a product pools the levels of a kind, and needs no sort
            by_level = value, target, np.append(0, np.cumsum(length))
            pooling = sparse.csr_matrix((np.ones(len(owner)), (owner, np.arange(len(owner)))))
            self._map = pooling @ sparse.csr_matrix(by_level, (len(owner), shape[1]))
        self.floats = len(distinct) * q**3 + shape[1]
        self._places: Ints | None = None
        if has_wide and isinstance(self._map, np.ndarray):
            kept, self._places = np.unique(_unmirrored(pattern, shape[1]), return_inverse=True)
            self._map = np.ascontiguousarray(self._map[:, kept])
            self.floats += self._map.size // _PRODUCTS_PER_FLOAT

    def __call__(self, root: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The stage's part of log|V|, and what comes off Z'Z, Z'D and D'D, each flattened."""
        inverse = times_transpose(root).reshape(len(root), -1) @ self._sandwich
        log_det, (i, j) = invert_plus_identity(inverse) @ self._counts, self._entries
        shares = (i == j)[:, None, None] - inverse[i, j]
        off = np.asarray(shares.swapaxes(0, 1).reshape(len(root), -1) @ self._map)
        off = off if self._places is None else off.take(self._places, axis=1)
        zz, zd, dd = np.split(off, [self._zd_start, self._dd_start], axis=1)
        return log_det, zz, zd, dd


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


def _products_by_level(a: Floats, b: Floats) -> Floats:
    """What each entry of the small matrix multiplies, (levels, entries, a's columns, b's)."""
    i, j = np.tril_indices(a.shape[1])
    mirrored = a[:, j, :, None] * b[:, i, None] * (i > j)[:, None, None] if len(i) > 1 else 0
    return a[:, i, :, None] * b[:, j, None] + mirrored


def _products_by_kind(a: Floats, b: Floats, kinds: Ints) -> Floats:
    """The same, added up over the levels of each kind."""
    (i, j), sums = np.tril_indices(a.shape[1]), []
    for kind in np.unique(kinds):
        every = np.tensordot(a[kinds == kind], b[kinds == kind], (0, 0)).swapaxes(1, 2)
        sums.append(every[i, j] + every[j, i] * (i > j)[:, None, None])
    return np.array(sums)
