"""The random terms: which effects may be correlated, and how they are scaled."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints

NEW_LEVEL = -1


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

    @property
    def n_effects(self) -> int:
        return len(self.basis)

    @property
    def fewest_levels(self) -> int:
        """The n of the conjugate prior, and of the bounds of empirical Bayes."""
        return min(self.n_levels)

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

    def part(self, matrices: Floats, factor: int) -> Floats:
        """One factor's rows and columns of some q × q matrices."""
        effects = self.effects[factor]
        return matrices[..., effects[:, None], effects]

    def working(self, membership: Membership) -> Membership:
        return membership._replace(z=membership.z @ self.part(self.basis, membership.factor))
