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
    distinct_rows,
    invert_plus_identity,
    semidefinite_roots,
    times_transpose,
)
from .pattern import Pattern

# The map is dense up to this many entries, and is not made at all from more products than that.
_DENSE_FLOATS, _MOST_FLOATS = 2**19, 2**25
# Levels whose A agree to this many decimals differ by rounding. A is about the identity.
_DECIMALS = 13


class FirstStage:
    @staticmethod
    def applies(pattern: Pattern, n_effects: int, n_fixed: int) -> bool:
        floats = 0
        for batch in pattern.stages[0]:
            blocks, m, width = batch.shape
            floats += blocks * m * (m + 1) // 2 * (width + n_fixed) ** 2
            # For many shared neighbours, a dense product is faster than any list.
            if m > n_effects or (batch.is_shared and blocks * width**2 > _DENSE_FLOATS):
                return False
        return floats <= _MOST_FLOATS

    def __init__(self, pattern: Pattern, panels: Floats, zd: Floats) -> None:
        stage, r = pattern.stages[0], zd.shape[1]
        first_slot, first_column = stage[-1].slots.stop, sum(batch.own.size for batch in stage)
        # One output holds what comes off Z'Z, then Z'D, then D'D.
        self._zd_start = pattern.n_slots + 1 - first_slot
        self._dd_start = self._zd_start + (pattern.n_columns + 1 - first_column) * r
        q = stage[0].own.shape[1]
        self._entries = i, j = np.tril_indices(q)
        own = [panels[batch.slots].reshape(batch.shape) for batch in stage]
        squares = np.concatenate([panel[..., :q] for panel in own])
        distinct, kinds = distinct_rows(squares.reshape(len(squares), -1).round(_DECIMALS))
        roots, inverses = semidefinite_roots(squares[distinct])
        self._counts, starts = np.bincount(kinds), np.cumsum([0, *map(len, own)])
        # Maps a flattened Λ to RΛR'; (q, q, q², kinds).
        self._sandwich = np.einsum("kac,kbd->abcdk", roots, roots).reshape(q, q, q * q, -1).copy()
        lengths, values, targets = [], [], []
        for batch, panel, start in zip(stage, own, starts, strict=False):
            inverse, table = inverses[kinds[start : start + len(panel)]], batch.neighbours
            multiply = np.multiply if q == 1 else np.matmul
            edge, rows = multiply(inverse, panel[..., q:]), multiply(inverse, zd[batch.own])
            # What each entry of that matrix multiplies, (levels, entries, places).
            products = [
                a[:, i, :, None] * b[:, j, None]
                + (a[:, j, :, None] * b[:, i, None] * (i > j)[:, None, None] if q > 1 else 0)
                for a, b in ((edge, edge), (edge, rows), (rows, rows))
            ]
            places = (
                pattern.slots(table[:, :, None], table[:, None]) - first_slot,
                self._zd_start + (table[:, :, None] - first_column) * r + np.arange(r),
                self._dd_start + np.arange(r * r).reshape(1, r, r),
            )
            flat = [
                np.broadcast_to(x[:, None], y.shape).reshape(len(panel) * len(i), -1)
                for x, y in zip(places, products, strict=True)
            ]
            targets.append(np.hstack(flat).ravel())
            values.append(np.hstack([x.reshape(len(flat[0]), -1) for x in products]).ravel())
            lengths.append(np.full(len(flat[0]), len(values[-1]) // len(flat[0])))
        length, value, target = (np.concatenate(each) for each in (lengths, values, targets))
        owners = (kinds[:, None] + len(distinct) * np.arange(len(i))).ravel()
        shape = len(distinct) * len(i), self._dd_start + r * r
        self._map: Any
        if shape[0] * shape[1] <= _DENSE_FLOATS:
            floats = np.repeat(owners, length) * shape[1] + target
            self._map = np.bincount(floats, value, shape[0] * shape[1]).reshape(shape)
        else:  # a product pools the levels of a kind, and needs no sort
            by_level = value, target, np.append(0, np.cumsum(length))
            pooling = sparse.csr_matrix((np.ones(len(owners)), (owners, np.arange(len(owners)))))
            self._map = pooling @ sparse.csr_matrix(by_level, (len(owners), shape[1]))
        self.floats = len(distinct) * q**3 + shape[1]

    def __call__(self, root: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The stage's part of log|V|, and what comes off Z'Z, Z'D and D'D, each flattened."""
        inverse = times_transpose(root).reshape(len(root), -1) @ self._sandwich
        log_det, (i, j) = invert_plus_identity(inverse) @ self._counts, self._entries
        shares = (i == j)[:, None, None] - inverse[i, j]
        off = np.asarray(shares.swapaxes(0, 1).reshape(len(root), -1) @ self._map)
        zz, zd, dd = np.split(off, [self._zd_start, self._dd_start], axis=1)
        return log_det, zz, zd, dd
