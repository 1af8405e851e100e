"""What any structure yields from a block Cholesky decomposition at each node."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from ..._numerics.arrays import Floats, Ints, chunks, transpose
from ..interface import JointEffects, Structure
from ..nodes import Nodes
from ..terms import Membership
from .decomposition import Decomposer, Decomposition
from .inverse import SelectedInverse

# So many numbers for a stack of nodes stay in the processor's cache.
_FLOATS = 2**18
# Fewer nodes than this in a stack spend their time in Python, unless they are very large.
_LEAST_NODES, _MOST_FLOATS = 128, 2**22
# Rows with more columns of Z than the first may be better served by all of C, since each pair of
# them costs as much as the second number of its entries.
_FEW_COLUMNS, _PAIR_COST = 8, 100


class Decomposed(Structure):
    # S is a difference, which at this ratio has lost nine digits.
    reach = 21.0
    _decompose: Decomposer

    @abstractmethod
    def _decomposition(self, nodes: Nodes, whole: bool) -> Decomposition:
        """Unless it is to be whole, it need give no more than log|V| and S."""

    @abstractmethod
    def _floats(self, whole: bool) -> int:
        """How many numbers a node needs at once."""

    def condition_number(self, largest: Floats, smallest: Floats) -> Floats:
        return 10 * largest  # S is a difference, of sums that have lost a digit already

    def scatter(self, nodes: Nodes) -> tuple[Floats, Floats]:
        parts = [each[:2] for _, each in self._decompositions(nodes, whole=False)]
        log_det, scatter = map(np.concatenate, zip(*parts, strict=True))
        return log_det, scatter

    def mean_effects(self, nodes: Nodes, contrast: Floats, weights: Floats) -> list[Floats]:
        total = np.zeros(self._decompose.pattern.n_columns)
        for at, decomposition in self._decompositions(nodes):
            total += weights[at] @ decomposition.effects(contrast[at, :, None])[..., 0]
        return self._by_factor(total)

    def draw_effects(
        self, nodes: Nodes, contrast: Floats, sd: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        draws = rng.standard_normal((len(sd), self._decompose.pattern.n_columns)) * sd[:, None]
        # Views with a column for each of a node's draws.
        own, contrast = (
            transpose(x.reshape(len(nodes), len(sd) // len(nodes), -1)) for x in (draws, contrast)
        )
        for at, decomposition in self._decompositions(nodes):
            own[at] = decomposition.effects(contrast[at], own[at])
        return self._by_factor(draws)

    def effects_given(
        self, nodes: Nodes, memberships: Sequence[Membership]
    ) -> tuple[Floats, Floats]:
        columns = np.hstack([self._decompose.columns(*each[:2]) for each in memberships]).T
        z = np.moveaxis(np.concatenate([each.z for each in memberships], axis=-1), -1, 0)
        through = np.zeros((len(nodes), z.shape[-1], self.coordinates.n_fixed + 1))
        variance = np.zeros(through.shape[:2])
        for at, decomposition in self._decompositions(nodes):
            effects = decomposition.effects()
            loadings = z[:, at] if z.ndim == 3 else z[:, None]
            if _PAIR_COST * len(z) ** 2 > decomposition.n_columns**2 and len(z) > _FEW_COLUMNS:
                through[at], variance[at] = _densely(decomposition, effects, columns, loadings)
                continue
            covariance = SelectedInverse(self._decompose.pattern, decomposition)
            for own, loading in zip(columns, loadings, strict=True):
                through[at] += effects[:, own] * loading[..., None]
            for i, j in combinations_with_replacement(range(len(z)), 2):
                weight = (1 + (i != j)) * loadings[i] * loadings[j]
                rows = np.flatnonzero(weight.any(axis=0))
                variance[at, rows] += weight[:, rows] * covariance(
                    columns[i, rows], columns[j, rows]
                )
        return through, np.maximum(variance, 0)

    def joint_effects(self, nodes: Nodes) -> JointEffects:
        decomposition, pattern = self._decomposition(nodes, whole=True), self._decompose.pattern
        columns = np.concatenate(
            [np.zeros(0, int), *self._by_factor(np.arange(pattern.n_columns))], None
        )
        inverse, through = SelectedInverse(pattern, decomposition), decomposition.effects()

        def of_sets(effects: Ints) -> tuple[Floats, Floats]:
            own, real = columns[effects], effects >= 0
            covariance = np.zeros((len(nodes), *effects.shape, effects.shape[1]))
            if effects.size:
                k, i, j = np.nonzero(np.tril(real[:, :, None] & real[:, None]))
                covariance[:, k, i, j] = covariance[:, k, j, i] = inverse(own[k, i], own[k, j])
            return through[:, own], covariance

        return of_sets

    def _decompositions(
        self, nodes: Nodes, whole: bool = True
    ) -> Iterator[tuple[slice, Decomposition]]:
        floats = self._floats(whole)
        for at in chunks(
            len(nodes), floats, min(max(_FLOATS, _LEAST_NODES * floats), _MOST_FLOATS)
        ):
            yield at, self._decomposition(nodes[at], whole)

    def _by_factor(self, values: Floats) -> list[Floats]:
        return [
            values[..., self._decompose.columns(factor, np.arange(n))]
            for factor, n in enumerate(self.terms.n_levels)
        ]


def _densely(
    decomposition: Decomposition, effects: Floats, columns: Ints, loadings: Floats
) -> tuple[Floats, Floats]:
    """zCZ'D and zCz', through a whole root of C."""
    (n_nodes, size, width), rows = effects.shape, np.arange(columns.shape[1])
    z = np.zeros((len(rows), size, loadings.shape[1]))
    for own, loading in zip(columns, loadings, strict=True):
        z[rows, own] += loading.T
    z = np.ascontiguousarray(np.moveaxis(z, 2, 0))
    root = decomposition.effects(np.zeros((n_nodes, width, size)), np.eye(size)[None])
    return z @ effects, np.square(z @ root).sum(axis=2)
