"""Known errors that are correlated, as where the trials in a meta-analysis share a control group.

The weights hold their variances, and R is their correlation matrix. Its blocks are the series, and
each row is a stratum of its own, by which its entries are looked up.
"""

from collections.abc import Iterator

import numpy as np

from ..._numerics.arrays import Floats, Ints, log_diagonal
from ...errors import DataError
from .interface import Inverse, KnownErrors, SeriesIndex

#: Each row's normalised residual costs the cube of its block's size.
LARGEST_BLOCK = 500


def blocks_of(n_rows: int, first: Ints, second: Ints) -> SeriesIndex:
    """Rows that no chain of correlations joins are in different blocks."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    graph = sparse.coo_matrix((np.ones(len(first)), (first, second)), (n_rows, n_rows))
    rows = np.arange(n_rows)
    return SeriesIndex(connected_components(graph, directed=False)[1].astype(int), 1.0 * rows, rows)


class CorrelatedErrors(KnownErrors):
    note = "The errors' correlations are taken as known too."

    def __init__(self, rows: SeriesIndex, first: Ints, second: Ints, values: Floats) -> None:
        """The correlations that are not zero come with `first` above `second`."""
        self._n_rows, self.memory = len(rows.series), np.bincount(rows.series).max() - 1
        order = np.argsort(keys := first.astype(np.int64) * self._n_rows + second)
        self._keys, self._values = keys[order], values[order]
        if self.memory >= LARGEST_BLOCK:
            raise DataError(
                f"error_cov joins {self.memory + 1:,} rows in one block, and the limit is "
                f"{LARGEST_BLOCK}. Are entries that should be zero only nearly so?"
            )
        for block, matrices in self._blocks(rows):
            if (is_singular := np.linalg.eigvalsh(matrices)[:, 0] < 1e-10).any():
                raise DataError(
                    "error_cov is not positive definite in the block of the rows that are used at "
                    f"the positions {block[is_singular][0][:8].tolist()}."
                )

    def covariance(self, coordinates: Floats, first: SeriesIndex, second: SeriesIndex) -> Floats:
        values = self._between(first.strata, second.strata)
        return np.repeat(values[None], len(coordinates), axis=0)

    def inverse(self, rows: SeriesIndex) -> Inverse:
        pairs, log_det = [], 0.0
        for block, matrices in self._blocks(rows):
            i, j = np.tril_indices(block.shape[1])
            entries = np.linalg.inv(matrices)[:, i, j] * np.where(i == j, 1, 2)
            pairs.append((block[:, i].ravel(), block[:, j].ravel(), entries.ravel()))
            log_det += 2 * log_diagonal(np.linalg.cholesky(matrices)).sum()
        first, second, scales = map(np.concatenate, zip(*pairs, strict=True))

        def at(coordinates: Floats) -> tuple[Floats, Floats]:
            return np.full(len(coordinates), log_det), np.ones((len(coordinates), 1))

        return Inverse(first, second, 0 * first, 1, at, scales)

    def draw(self, coordinates: Floats, rows: SeriesIndex, rng: np.random.Generator) -> Floats:
        draws = super().draw(coordinates, rows, rng)
        for block, matrices in self._blocks(rows):
            draws[:, block] = np.einsum(
                "bij,nbj->nbi", np.linalg.cholesky(matrices), draws[:, block]
            )
        return draws

    def _blocks(self, rows: SeriesIndex) -> Iterator[tuple[Ints, Floats]]:
        """For each size of block, the rows, (blocks, size), and their correlation matrices."""
        order, sizes = np.argsort(rows.series, kind="stable"), np.bincount(rows.series)
        for size in np.unique(sizes[sizes > 0]):
            block = order[(np.cumsum(sizes) - sizes)[sizes == size, None] + np.arange(size)]
            yield block, self._between(rows.strata[block][..., None], rows.strata[block][:, None])

    def _between(self, first: Ints, second: Ints) -> Floats:
        keys = np.maximum(first, second).astype(np.int64) * self._n_rows + np.minimum(first, second)
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[at] == keys, self._values[at], 1.0 * (first == second))
