"""What several grouping factors yield at a node."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..._arrays import EPSILON, Floats, Ints, Mask, cholesky, chunks, log_diagonal
from ..coordinates import Response
from ..interface import Direction, Structure, mean_square
from ..nodes import Nodes
from ..terms import Membership, Terms, standardising_basis
from . import overlap
from .decomposition import Decomposer, Decomposition
from .inverse import SelectedInverse
from .pattern import find_pattern
from .products import Centred, cross_products
from .weakness import weak_directions_of

# Two ratios so large that only the ranks matter, while rounding does not matter yet.
_PROBES = np.array([1e8, 1e10])
# A smaller share of the total scatter is lost in the rounding of a difference.
_RESOLVED = 1e-13
# So many numbers for a stack of nodes stay in the processor's cache.
_CELLS = 2**17


class SeveralFactors(Structure):
    def __init__(
        self,
        centred: Centred,
        response: Response,
        memberships: Sequence[Membership],
        blocks: tuple[slice, ...],
        factor_of: Ints,
        n_levels: tuple[int, ...],
    ) -> None:
        """The memberships' z are weighted as the rows of `centred` are."""
        working, self.coordinates, self.fits_exactly = centred.standardise(response)
        q = len(factor_of)
        terms = Terms(blocks, factor_of, n_levels, np.zeros((q, q)), np.zeros((q, q)))
        for block in blocks:
            factor = factor_of[block.start]
            z = np.vstack([each.z for each in memberships if each.factor == factor])
            first = np.searchsorted(terms.effects[factor], block.start)
            z = z[:, first : first + block.stop - block.start]
            terms.basis[block, block] = standardising_basis(z, (slice(None),), n_levels[factor])
        self._products = products = cross_products(
            working, list(map(terms.working, memberships)), n_levels
        )
        for factor, effects in enumerate(terms.effects):
            terms.cosines[np.ix_(effects, effects)] = (
                self._squares(factor).sum(axis=0) / n_levels[factor]
            )
        self._tensor = overlap.squared_blocks(terms, products)
        noise, nested = (
            overlap.noise_coefficients(terms, products, self._tensor, x) for x in (False, True)
        )
        self.terms = replace(
            terms, likeness=overlap.likeness(self._tensor), noise=noise, nested_noise=nested
        )
        self._decompose = Decomposer(self.terms, products, find_pattern(self.terms, products))
        self._probe()

    def _probe(self) -> None:
        """As the ratio grows, log|V| + log|X'V⁻¹X| rises by the rank that Z adds to X."""
        roots = np.sqrt(_PROBES)[:, None, None] * np.eye(self.terms.n_effects)
        log_det, scatter = self.scatter(Nodes.at(self.terms, roots))
        total = self._products.dd[-1, -1]
        scatter[:, -1, -1] += total  # so that it is definite even if nothing is left of y
        triangles = cholesky(scatter)
        rise = np.diff(log_det + 2 * log_diagonal(triangles[:, :-1, :-1]))[0]
        rank = self.coordinates.n_fixed + round(rise / np.diff(np.log(_PROBES))[0])
        self._df_within = self.coordinates.n_rows - rank
        # What lies between the levels falls as 1/ratio, and what lies within them stays.
        nearer, further = triangles[:, -1, -1] ** 2 - total
        self._within = further - (nearer - further) / (_PROBES[1] / _PROBES[0] - 1)
        self.fits_within = bool(self._within < max(_RESOLVED * total, further / 1000))
        if not self.fits_within:  # the rate is what is left of the total, and has the power N/2
            self.rounding = EPSILON * total / self._within * self.coordinates.n_rows

    @property
    def df_within(self) -> int:
        return self._df_within

    @cached_property
    def cells(self) -> int:
        return self._decompose.cells(whole=False)

    def condition_number(self, largest: Floats, smallest: Floats) -> Floats:
        return 10 * largest  # S is a difference, of sums that have lost a digit already

    def mean_squares(self) -> Floats:
        result = 2 * np.eye(self.terms.n_effects)
        if self.fits_within or self.df_within <= 0:
            return result
        for factor, effects in enumerate(self.terms.effects):
            sizes = np.trace(self._squares(factor), 0, 1, 2) / len(effects)
            result[np.ix_(effects, effects)] = mean_square(
                self._products.zd[factor][..., -1], sizes
            )
        return result / (self._within / self.df_within)

    @cached_property
    def weak_directions(self) -> list[Direction]:
        factors = range(len(self.terms.n_levels))
        return [
            x for factor in factors for x in weak_directions_of(self.terms, self._products, factor)
        ]

    def unidentified(self) -> Mask:
        return overlap.unidentified(self.terms, self._tensor, self.coordinates.n_rows)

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
        draws = rng.standard_normal((len(sd), self._decompose.pattern.n_columns, 1))
        draws *= sd[:, None, None]
        for at, decomposition in self._decompositions(nodes):
            draws[at] = decomposition.effects(contrast[at, :, None], draws[at])
        return self._by_factor(draws[..., 0])

    def effects_given(
        self, nodes: Nodes, memberships: Sequence[Membership]
    ) -> tuple[Floats, Floats]:
        columns = np.hstack([self._decompose.columns(*each[:2]) for each in memberships]).T
        z = np.hstack([each.z for each in memberships]).T
        through = np.zeros((len(nodes), z.shape[1], self.coordinates.n_fixed + 1))
        variance = np.zeros(through.shape[:2])
        for at, decomposition in self._decompositions(nodes):
            effects = decomposition.effects()
            covariance = SelectedInverse(self._decompose.pattern, decomposition)
            for own, loading in zip(columns, z, strict=True):
                through[at] += effects[:, own] * loading[:, None]
            for i, j in combinations_with_replacement(range(len(z)), 2):
                rows = np.flatnonzero(weight := (1 + (i != j)) * z[i] * z[j])
                variance[at, rows] += weight[rows] * covariance(columns[i, rows], columns[j, rows])
        return through, np.maximum(variance, 0)

    def _decompositions(
        self, nodes: Nodes, whole: bool = True
    ) -> Iterator[tuple[slice, Decomposition]]:
        for at in chunks(len(nodes), self._decompose.cells(whole), _CELLS):
            yield at, self._decompose(nodes.root[at], whole)

    def _squares(self, factor: int) -> Floats:
        """Each level's own block of Z'Z."""
        first, second, blocks = self._products.zz[factor, factor]
        squares = np.zeros((len(self._products.zd[factor]), *blocks.shape[1:]))
        squares[first[first == second]] = blocks[first == second]
        return squares

    def _by_factor(self, values: Floats) -> list[Floats]:
        return [
            values[..., self._decompose.columns(factor, np.arange(n))]
            for factor, n in enumerate(self.terms.n_levels)
        ]
