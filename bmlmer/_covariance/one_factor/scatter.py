"""What one grouping factor yields at a node: log|V| and S = D'V⁻¹D, for V = I + Z(I⊗Λ)Z'.

    S = (within-group scatter) + Σ P_i'(I + R_iΛR_i')⁻¹P_i,    log|V| = Σ log|I + R_iΛR_i'|

These sums only add, so nothing cancels when Λ is large. Groups with the same R_i pool into one
term: for a random intercept, one term for each distinct group size.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..._numerics.arrays import Floats, Ints, chunks, invert_plus_identity, transpose
from .statistics import Statistics

# Batches of this many terms, times a few dozen nodes, stay in the processor's cache.
_BATCH = 1024
_AFFORDABLE_FLOATS = 2**25


class Scatter:
    def __init__(self, statistics: Statistics) -> None:
        self._within = statistics.within.T @ statistics.within
        n = len(statistics.sizes)
        flat = statistics.z_roots.reshape(n, -1)
        # Small integers sort in linear time, and for an intercept they leave the z_roots in order.
        sizes = statistics.sizes.astype(np.min_scalar_type(statistics.sizes.max()))
        by_size = np.argsort(sizes, kind="stable")
        order = by_size[np.lexsort(flat[by_size].T)]
        starts = np.flatnonzero(np.append(True, np.diff(flat[order], axis=0).any(axis=1)))
        counts = np.diff(np.append(starts, n))
        self._batches: list[_Summands]
        if (
            4 * len(starts) <= n
            or len(starts) * statistics.projections[0].size ** 2 <= _AFFORDABLE_FLOATS
        ):
            parts = chunks(len(starts), 1, _BATCH)
            self._batches = [
                _PooledTerms(statistics, order, starts[at], counts[at]) for at in parts
            ]
        else:
            self._batches = [_GroupTerms(statistics, order[at]) for at in chunks(n, 1, _BATCH)]

    @property
    def n_terms(self) -> int:
        return sum(len(terms.counts) for terms in self._batches)

    def __call__(self, ratio_root: Floats) -> tuple[Floats, Floats]:
        """log|V| and S at each node."""
        by_entry = np.ascontiguousarray(ratio_root.transpose(1, 2, 0))
        ratio = np.einsum("ack,bck->abk", by_entry, by_entry).reshape(-1, len(ratio_root)).T
        log_det = np.zeros(len(ratio_root))
        scatter = self._within[None].repeat(len(ratio_root), axis=0)
        for terms in self._batches:
            for nodes in chunks(len(ratio_root), len(terms.counts), floats=32 * _BATCH):
                inverse = ratio[nodes] @ terms.sandwich
                log_det[nodes] += invert_plus_identity(inverse) @ terms.counts
                scatter[nodes] += terms.total(inverse).reshape(-1, *self._within.shape)
        return log_det, scatter


class _Summands(ABC):
    """Some of the sums' terms, each with its R and its number of groups."""

    def __init__(self, z_roots: Floats, counts: Ints) -> None:
        self.counts, q = counts.astype(float), z_roots.shape[1]
        # Maps a flattened Λ to RΛR'; (q, q, q², terms).
        sandwich = np.einsum("kac,kbd->abcdk", z_roots, z_roots)
        self.sandwich = np.ascontiguousarray(sandwich.reshape(q, q, q * q, -1))

    @abstractmethod
    def total(self, inverse: Floats) -> Floats:
        """Σ P_i' M P_i at each node, for each term's M in (q, q, nodes, terms)."""


class _PooledTerms(_Summands):
    """Holds Σ P_i[a] ⊗ P_i[b] for each R, so that the sum is one matrix product."""

    def __init__(self, statistics: Statistics, order: Ints, starts: Ints, counts: Ints) -> None:
        super().__init__(statistics.z_roots[order[starts]], counts)
        _, q, columns = statistics.projections.shape
        products = np.empty((len(starts), q * columns, q * columns))
        for count in np.unique(counts):
            members = order[starts[counts == count, None] + np.arange(count)]
            stacked = statistics.projections.take(members, axis=0).reshape(len(members), count, -1)
            products[counts == count] = transpose(stacked) @ stacked
        products = products.reshape(-1, q, columns, q, columns).transpose(1, 3, 0, 2, 4)
        self._products = products.reshape(-1, columns**2)

    def total(self, inverse: Floats) -> Floats:
        return inverse.transpose(2, 0, 1, 3).reshape(inverse.shape[2], -1) @ self._products


class _GroupTerms(_Summands):
    """The sums group by group, where the products of many columns would not fit in memory."""

    def __init__(self, statistics: Statistics, groups: Ints) -> None:
        super().__init__(statistics.z_roots[groups], np.ones_like(groups))
        self._projections = statistics.projections[groups]

    def total(self, inverse: Floats) -> Floats:
        rows = self._projections.reshape(-1, self._projections.shape[2])
        by_node = inverse.transpose(2, 3, 0, 1)
        return np.array(
            [rows.T @ (each @ self._projections).reshape(rows.shape) for each in by_node]
        )
