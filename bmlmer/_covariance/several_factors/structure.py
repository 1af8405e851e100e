"""Several grouping factors, or none, over independent residuals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._numerics.arrays import EPSILON, Floats, Ints, Mask, cholesky_where_definite, log_diagonal
from ..coordinates import Response
from ..interface import Direction, mean_square
from ..nodes import Nodes
from ..residuals.interface import Residual
from ..terms import Membership, Terms, standardising_basis
from . import overlap
from .decomposed import Decomposed
from .decomposition import Decomposer, Decomposition, Sums
from .pattern import find_pattern
from .products import Centred, cross_products
from .weakness import weak_directions_of

# Two ratios so large that only the ranks matter, while rounding does not matter yet.
_PROBES = np.array([1e8, 1e10])
# A smaller share of the total scatter is lost in the rounding of a difference.
_RESOLVED = 1e-13


class SeveralFactors(Decomposed):
    def __init__(
        self,
        centred: Centred,
        response: Response,
        memberships: Sequence[Membership],
        blocks: tuple[slice, ...],
        factor_of: Ints,
        n_levels: tuple[int, ...],
        n_units: int,
        residual: Residual,
        smooths: tuple[int, ...] = (),
    ) -> None:
        """The memberships' z are weighted as the rows of `centred` are."""
        working, self.coordinates, self.fits_exactly = centred.standardise(response)
        self.residual, q = residual, len(factor_of)
        terms = Terms(blocks, factor_of, n_levels, np.zeros((q, q)), np.zeros((q, q)), n_units)
        terms = replace(terms, smooths=smooths)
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
        error_terms, nested = (
            overlap.error_coefficients(terms, products, self._tensor, x) for x in (False, True)
        )
        self.terms = replace(
            terms,
            likeness=overlap.likeness(self._tensor),
            error_terms=error_terms,
            nested_error=nested,
        )
        self._sums = Sums.of(products, pattern := find_pattern(self.terms, products))
        self._decompose = Decomposer(self.terms, pattern, len(products.dd), self._sums)
        self._probe()

    def _probe(self) -> None:
        """As the ratio grows, log|V| + log|X'V⁻¹X| rises by the rank that Z adds to X."""
        total = self._products.dd[-1, -1]
        for probes in _PROBES, _PROBES / 1e3:  # the second pair, if rounding has spoilt the first
            roots = np.sqrt(probes)[:, None, None] * np.eye(self.terms.n_effects)
            log_det, scatter = self.scatter(Nodes.at(self.terms, roots))
            scatter[:, -1, -1] += total  # so that it is definite even if nothing is left of y
            triangles, is_definite = cholesky_where_definite(scatter)
            if is_definite.all() and np.isfinite(log_det).all():
                break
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
    def floats(self) -> int:
        return self._decompose.floats(whole=False)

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
        if not self.terms.blocks:
            return np.zeros(1, dtype=bool)
        return overlap.unidentified(self.terms, self._tensor, self.coordinates.n_rows)

    def _floats(self, whole: bool) -> int:
        return self._decompose.floats(whole)

    def _decomposition(self, nodes: Nodes, whole: bool) -> Decomposition:
        return self._decompose(nodes.root, self._sums, whole)

    def _squares(self, factor: int) -> Floats:
        """Each level's own block of Z'Z."""
        first, second, blocks = self._products.zz[factor, factor]
        squares = np.zeros((len(self._products.zd[factor]), *blocks.shape[1:]))
        squares[first[first == second]] = blocks[first == second]
        return squares
