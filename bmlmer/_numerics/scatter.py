"""What the random structure yields at a node: log|V| and S = D'V⁻¹D, for V = I + Z(I⊗Λ)Z'.

    S = (within-group scatter) + Σ P_i'(I + R_iΛR_i')⁻¹P_i,    log|V| = Σ log|I + R_iΛR_i'|

These sums only add, so nothing cancels when Λ is large. Groups with the same R_i pool into one
term: for a random intercept, one term for each distinct group size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .arrays import Floats, chunks, invert_plus_identity, transpose
from .statistics import Statistics

_POOL_CELLS = 2**21
_CACHED_CELLS = 2**25


class _Pool(NamedTuple):
    """Several distinct R, and the groups that have each."""

    counts: Floats  # (patterns,)
    sandwich: Floats  # maps a flattened Λ to RΛR', (q, q, q², patterns)
    products: Floats  # Σ P_i[a] ⊗ P_i[b], flattened, (q, q, patterns, (p + 1)²)


class Scatter:
    def __init__(self, statistics: Statistics) -> None:
        self._statistics = statistics
        self._within = statistics.within.T @ statistics.within
        flat = statistics.roots.reshape(statistics.n_groups, -1)
        self._order = np.lexsort(flat.T)
        changes = np.diff(flat[self._order], axis=0).any(axis=1)
        self._starts = np.flatnonzero(np.append(True, changes))
        self._counts = np.diff(np.append(self._starts, len(flat)))
        self._pattern_cells = statistics.projections[0].size ** 2
        affordable = len(self._starts) * self._pattern_cells <= _CACHED_CELLS
        self._cached = list(self._pools()) if affordable else None

    def __call__(self, factor: Floats) -> tuple[Floats, Floats]:
        """log|V| and S at each node."""
        q = self._statistics.n_effects
        ratio = (factor @ transpose(factor)).reshape(len(factor), q * q)
        log_det = np.zeros(len(factor))
        scatter = np.tile(self._within.ravel(), (len(factor), 1))
        for pool in self._cached or self._pools():
            for nodes in chunks(len(factor), len(pool.counts), cells=2**15):
                inverse = ratio[nodes] @ pool.sandwich
                log_det[nodes] += invert_plus_identity(inverse) @ pool.counts
                scatter[nodes] += (inverse @ pool.products).sum(axis=(0, 1))
        return log_det, scatter.reshape(len(factor), *self._within.shape)

    def _pools(self) -> Iterator[_Pool]:
        roots, projections = self._statistics.roots, self._statistics.projections
        _, q, columns = projections.shape
        width = max(self._pattern_cells, _POOL_CELLS // 1024)
        for patterns in chunks(len(self._starts), width, cells=_POOL_CELLS):
            starts, counts = self._starts[patterns], self._counts[patterns]
            products = np.empty((len(starts), q * columns, q * columns))
            for count in np.unique(counts):
                members = self._order[starts[counts == count, None] + np.arange(count)]
                stacked = projections.take(members, axis=0).reshape(len(members), count, -1)
                products[counts == count] = transpose(stacked) @ stacked
            products = products.reshape(-1, q, columns, q, columns).transpose(1, 3, 0, 2, 4)
            root = roots[self._order[starts]]
            sandwich = np.einsum("kac,kbd->abcdk", root, root).reshape(q, q, q * q, -1)
            yield _Pool(
                counts.astype(float),
                np.ascontiguousarray(sandwich),
                np.ascontiguousarray(products.reshape(q, q, len(starts), -1)),
            )
