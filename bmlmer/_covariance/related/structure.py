"""What the structures for related levels share.

The design's plain structure, with A = I on the levels that have rows, gives the working units and
the prior. A related factor's basis is then divided by √ā, so that āG has the prior of a plain
variance, and G is reported in A's own units.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Floats, Mask
from ..interface import Direction, Structure
from ..nodes import Nodes
from ..residuals.interface import Residual
from ..residuals.rows import WorkingRows
from ..terms import Terms
from .relatedness import Relatedness


def related_terms(terms: Terms, related: dict[int, Relatedness]) -> Terms:
    basis, n_levels = terms.basis.copy(), list(terms.n_levels)
    for factor, each in related.items():
        basis[terms.effects[factor]] /= np.sqrt(each.mean_variance)
        n_levels[factor] = len(each.matrix)
    return replace(terms, basis=basis, n_levels=tuple(n_levels), related=related)


class Related(Structure):
    # With one row a level nothing is left within the groups, but A tells the variances apart.
    fits_within = False

    def __init__(self, plain: Structure, terms: Terms, rows: WorkingRows, residual: Residual):
        self._plain, self.terms, self._rows, self.residual = plain, terms, rows, residual
        response = plain.coordinates.response._replace(log_weights=2 * np.log(rows.roots).sum())
        self.coordinates = replace(plain.coordinates, n_rows=len(rows.d), response=response)
        self.fits_exactly = plain.fits_exactly

    def mean_squares(self) -> Floats:
        return self._plain.mean_squares()

    @property
    def df_within(self) -> int:
        return self._plain.df_within

    @cached_property
    def weak_directions(self) -> list[Direction]:
        directions = []
        for each in self._plain.weak_directions:
            more = 0, self.terms.n_levels[each.factor] - len(each.seen)
            seen, trade = np.pad(each.seen, more), np.pad(each.trade, [more, (0, 0)])
            directions.append(replace(each, seen=seen, trade=trade))
        return directions

    def unidentified(self) -> Mask:
        """A that is a multiple of I tells nothing apart; any other is taken to."""
        if all(each.is_trivial for each in self.terms.related.values()):
            return self._plain.unidentified()
        return np.zeros(len(self.terms.entries) + 1, dtype=bool)

    def _draw_prior(self, nodes: Nodes, sd: Floats, rng: np.random.Generator) -> list[Floats]:
        return [
            sd[:, None, None] * self.terms.draw_effects(nodes.root, factor, rng)
            for factor in range(len(self.terms.n_levels))
        ]
