"""The random terms: which effects may be correlated, and how they are scaled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats, Ints, root_plus_identity, square_root, times_transpose
from .related.relatedness import Relatedness

NEW_LEVEL = -1

ErrorTerms = tuple[tuple[slice, Floats], ...]


class Membership(NamedTuple):
    """Each row's level of one grouping factor, and its loadings on that level's effects."""

    factor: int
    levels: Ints  # NEW_LEVEL for one that the fit has not seen
    z: Floats  # (rows, the factor's effects)

    def take(self, rows: slice | Ints) -> "Membership":
        return Membership(self.factor, self.levels[rows], self.z[rows])


@dataclass(frozen=True)
class Terms:
    """The ratio is block diagonal over all q effects, with a block for each term."""

    blocks: tuple[slice, ...]
    factor_of: Ints  # each effect's grouping factor, (q,)
    n_levels: tuple[int, ...]  # of each factor
    basis: Floats  # effects in the data's units = basis @ working effects, (q, q)
    cosines: Floats  # Z'Z/n between the working effects of one factor, (q, q)
    #: Without factors, the series or else the rows, which then stand for the groups.
    n_units: int = 0
    #: For two effects of different factors, near 1 if they change V alike.
    likeness: Floats | float = 0.0
    #: For each term with finer terms, from the finest: the linear map from their ratio to Ω − I.
    error_terms: ErrorTerms = ()
    #: The same for the finer terms that are nested in it, whose effects the data cannot take out.
    nested_error: ErrorTerms = ()
    #: The factors whose levels are related.
    related: Mapping[int, Relatedness] = field(default_factory=dict)
    #: The factors whose levels are the columns of a smooth, and no groups.
    smooths: tuple[int, ...] = ()

    @cached_property
    def n_seen(self) -> tuple[int, ...]:
        """How many of each factor's levels have rows."""
        return tuple(
            self.related[k].n_seen if k in self.related else n for k, n in enumerate(self.n_levels)
        )

    def new_level_variance(self, factor: int) -> float:
        """What Λ is multiplied by for a level of which nothing is known."""
        return self.related[factor].mean_variance if factor in self.related else 1.0

    def draw_effects(self, root: Floats, factor: int, rng: np.random.Generator) -> Floats:
        """Draw a factor's effects over σ from their prior, (nodes, levels, effects)."""
        own = self.part(root, factor)
        scores = rng.standard_normal((len(root), self.n_levels[factor], own.shape[1]))
        if factor in self.related:
            scores = np.tensordot(scores, self.related[factor].root, (1, 1)).swapaxes(1, 2)
        return scores @ own.swapaxes(1, 2)

    @property
    def n_effects(self) -> int:
        return len(self.basis)

    @property
    def fewest_levels(self) -> int:
        """The n of the conjugate prior, and of the bounds of empirical Bayes."""
        return min(self.n_seen, default=self.n_units)

    @cached_property
    def effects(self) -> list[Ints]:
        """The positions of each factor's effects."""
        return [np.flatnonzero(self.factor_of == factor) for factor in range(len(self.n_levels))]

    @cached_property
    def entries(self) -> list[tuple[int, int]]:
        """The free entries of Λ, row by row through the lower triangle as in MixedLM."""
        return [
            (i, j)
            for block in self.blocks
            for i in range(block.start, block.stop)
            for j in range(block.start, i + 1)
        ]

    def without_effects(self) -> "Terms":
        nothing = np.zeros((0, 0))
        return Terms((), self.factor_of[:0], (), nothing, nothing, self.fewest_levels)

    def ratio_root(self, own_root: Floats, error_terms: ErrorTerms | None = None) -> Floats:
        """From roots of Λ*, which has the prior, to roots of the ratio Ω^½ Λ* Ω^½'.

        Ω is the error term, as in an analysis of variance: a school's mean carries its classes'
        effects as well as the residuals.
        """
        error_terms = self.error_terms if error_terms is None else error_terms
        root = own_root.copy() if error_terms else own_root
        for block, _ in error_terms:
            error_root = root_plus_identity(self.error_excess(root, block, error_terms))
            root[:, block, block] = error_root @ root[:, block, block]
        return root

    def error_excess(
        self, root: Floats, block: slice, error_terms: ErrorTerms | None = None
    ) -> Floats:
        """Ω − I; by default that of the prior."""
        error_terms = self.error_terms if error_terms is None else error_terms
        coefficients = next((x for own, x in error_terms if own == block), None)
        size = block.stop - block.start
        excess = np.zeros((len(root), size, size))
        for finer in self.blocks:
            if coefficients is not None and coefficients[finer, finer].any():
                ratio = times_transpose(root[:, finer, finer])
                excess += np.tensordot(ratio, coefficients[finer, finer], 2)
        return excess

    @cached_property
    def finest_first(self) -> list[int]:
        """The terms' positions, such that each one's error term comes from earlier ones."""
        levels = [self.n_seen[self.factor_of[block.start]] for block in self.blocks]
        return sorted(range(len(levels)), key=lambda k: -levels[k])

    @cached_property
    def crossed_error(self) -> ErrorTerms:
        """The part of `error_terms` that is not in `nested_error`."""
        nested = {block.start: coefficients for block, coefficients in self.nested_error}
        parts = ((block, each - nested.get(block.start, 0)) for block, each in self.error_terms)
        return tuple((block, part) for block, part in parts if part.any())

    def part(self, matrices: Floats, factor: int) -> Floats:
        """One factor's rows and columns of some q × q matrices."""
        effects = self.effects[factor]
        if effects[-1] - effects[0] == len(effects) - 1:
            return matrices[..., effects[0] : effects[-1] + 1, effects[0] : effects[-1] + 1]
        return matrices[..., effects[:, None], effects]

    def working(self, membership: Membership) -> Membership:
        return membership._replace(z=membership.z @ self.part(self.basis, membership.factor))


def standardising_basis(z: Floats, blocks: tuple[slice, ...], n_levels: int) -> Floats:
    """The block-diagonal B for which each term of ZB has cross-products `n_levels` times I."""
    basis = np.zeros((z.shape[1], z.shape[1]))
    for block in blocks:
        root = square_root(z[:, block])
        root *= np.sign(np.diag(root))[:, None]
        basis[block, block] = np.linalg.inv(root) * np.sqrt(n_levels)
    return basis
