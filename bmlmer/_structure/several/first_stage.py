"""A first factor with one effect, eliminated by a single matrix product.

Nothing has changed its panels yet. So each level takes the same numbers off the later stages at
every node, times Λ/(1 + Λa), where a is its size. Levels of one size are added up beforehand.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from .pattern import Pattern

# The map is dense up to this many entries, and is not made at all beyond that many.
_DENSE_CELLS, _MOST_CELLS = 2**19, 2**25


class FirstStage:
    @staticmethod
    def applies(pattern: Pattern, n_fixed: int) -> bool:
        cells = 0
        for batch in pattern.stages[0]:
            blocks, m, width = batch.shape
            cells += blocks * (width + n_fixed) ** 2
            # For many shared neighbours, a dense product is faster than any list.
            if m > 1 or (batch.is_shared and blocks * width**2 > _DENSE_CELLS):
                return False
        return cells <= _MOST_CELLS

    def __init__(self, pattern: Pattern, panels: Floats, zd: Floats) -> None:
        stage, r = pattern.stages[0], zd.shape[1]
        first_slot, first_column = stage[-1].slots.stop, sum(len(batch.own) for batch in stage)
        # One output holds what comes off Z'Z, then Z'D, then D'D.
        self._zd_start = pattern.n_slots + 1 - first_slot
        self._dd_start = self._zd_start + (pattern.n_columns + 1 - first_column) * r
        sizes, lengths, values, targets = [], [], [], []
        for batch in stage:
            panel, rows = panels[batch.slots].reshape(len(batch.own), -1), zd[batch.own[:, 0]]
            edge, table = panel[:, 1:], batch.neighbours
            products = (
                edge[:, :, None] * edge[:, None],
                edge[:, :, None] * rows[:, None],
                rows[:, :, None] * rows[:, None],
            )
            places = (
                pattern.slots(table[:, :, None], table[:, None]) - first_slot,
                self._zd_start + (table[:, :, None] - first_column) * r + np.arange(r),
                self._dd_start + np.arange(r * r).reshape(r, r),
            )
            flat = [
                np.broadcast_to(x, y.shape).reshape(len(panel), -1)
                for x, y in zip(places, products, strict=True)
            ]
            targets.append(np.hstack(flat).ravel())
            values.append(np.hstack([x.reshape(len(panel), -1) for x in products]).ravel())
            sizes.append(panel[:, 0])
            lengths.append(np.full(len(panel), len(values[-1]) // len(panel)))
        size, length, value, target = map(np.concatenate, (sizes, lengths, values, targets))

        self._sizes, kinds, self._counts = np.unique(size, return_inverse=True, return_counts=True)
        shape = len(self._sizes), self._dd_start + r * r
        self._map: Any
        if shape[0] * shape[1] <= _DENSE_CELLS:
            cells = np.repeat(kinds, length) * shape[1] + target
            self._map = np.bincount(cells, value, shape[0] * shape[1]).reshape(shape)
        else:
            self._sizes, self._counts = size, np.ones(len(size), dtype=int)
            self._map = sparse.csr_matrix(
                (value, target, np.append(0, np.cumsum(length))), (len(size), shape[1])
            )
        self.cells = len(self._sizes) + shape[1]

    def __call__(self, root: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The stage's part of log|V|, and what comes off Z'Z, Z'D and D'D, each flattened."""
        inflation = 1 + root[:, 0] ** 2 * self._sizes
        off = np.asarray(root[:, 0] ** 2 / inflation @ self._map)
        zz, zd, dd = np.split(off, [self._zd_start, self._dd_start], axis=1)
        return np.log(inflation) @ self._counts, zz, zd, dd
