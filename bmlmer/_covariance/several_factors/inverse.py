"""Entries of C, the effects' covariance over σ² given β, without ever forming all of it.

Given its neighbours, a block's effects are −T times theirs, plus noise that is its own. So the
entries in the decomposition's own slots follow from the last block back to the first (Takahashi,
Fagan and Chin 1973), and any other entry follows from those.
"""

import numpy as np

from ..._numerics.arrays import Floats, Ints, chunks, transpose
from .decomposition import Decomposition
from .pattern import Pattern


class SelectedInverse:
    def __init__(self, pattern: Pattern, decomposition: Decomposition) -> None:
        self._pattern, n_nodes = pattern, len(decomposition.log_det)
        self._entries, self._regressions = np.zeros((2, n_nodes, pattern.n_slots + 1))
        for step in reversed(decomposition.steps):
            batch, m = step.batch, step.batch.own.shape[1]
            own_root = step.back(np.broadcast_to(np.eye(m), step.triangle.shape))
            regression = own_root @ step.edge
            later = pattern.among_neighbours[batch.start]
            across = -regression @ self._entries.take(later, axis=1)
            own = own_root @ transpose(own_root) - across @ transpose(regression)
            for store, right in (self._entries, across), (self._regressions, regression):
                store[:, batch.slots] = np.concatenate([own, right], axis=3).reshape(n_nodes, -1)

    def __call__(self, first: Ints, second: Ints) -> Floats:
        """The inverse's entries for pairs of columns, (nodes, pairs)."""
        first, second = np.minimum(first, second), np.maximum(first, second)
        slots = self._pattern.slots(first, second)
        values = self._entries.take(slots, axis=1)
        absent = np.flatnonzero(slots == self._pattern.n_slots)
        # Each such pair becomes one for every neighbour, of which there may be thousands.
        for part in chunks(len(absent), 2**10 * len(values), floats=2**22):
            at = absent[part]
            owner, neighbours, edge_slots = self._pattern.edges(first[at])
            unit = self._pattern.n_columns
            pairs, which = np.unique(neighbours * unit + second[at][owner], return_inverse=True)
            terms = self._regressions[:, edge_slots] * self(*np.divmod(pairs, unit))[:, which]
            values[:, at] = [-np.bincount(owner, row, len(at)) for row in terms]
        return values
