"""Any random terms, over residuals with any R, and on any of the rows.

The design's plain structure gives the working units, the error terms and the weak
directions, none of which depends on R. Only the sums that are decomposed do.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Floats, Mask
from ..interface import Direction, Structure
from ..nodes import Nodes
from ..several_factors.decomposed import Decomposed
from ..several_factors.decomposition import Decomposer, Decomposition
from ..several_factors.pattern import find_pattern
from ..several_factors.products import cross_products
from .interface import Residual
from .rows import WorkingRows
from .sums import SumsByKind


class WithResiduals(Decomposed):
    def __init__(self, plain: Structure, rows: WorkingRows, residual: Residual) -> None:
        """Rows without memberships make the model without its random terms."""
        self._plain, self.residual = plain, residual
        self.terms = plain.terms if rows.memberships else plain.terms.without_effects()
        response = plain.coordinates.response._replace(log_weights=2 * np.log(rows.roots).sum())
        self.coordinates = replace(plain.coordinates, n_rows=len(rows.d), response=response)
        self.fits_exactly, self.fits_within = plain.fits_exactly, plain.fits_within
        self.rounding = plain.rounding
        # Levels that meet count even where Z'Z has a zero, which R⁻¹ may fill.
        factors = [each.factor for each in rows.memberships]
        present = [
            each._replace(z=1.0 * ((each.z != 0) | (factors.count(each.factor) == 1)))
            for each in rows.memberships
        ]
        inverse, count = residual.inverse(rows.series_index), len(rows.d)
        first, second = inverse.first, inverse.second
        # Where a series crosses the groups, R⁻¹ also joins the levels of its pairs of rows.
        crossing = {x.factor for x in present if (x.levels[first] != x.levels[second]).any()}
        self.crossing = {*crossing, *self.terms.smooths}
        if crossing:
            present, count = [x.take(at) for at in (first, second) for x in present], len(first)
        meetings = cross_products(np.zeros((count, 1)), present, self.terms.n_levels)
        pattern = find_pattern(self.terms, meetings)
        self._decompose = Decomposer(self.terms, pattern, rows.d.shape[1])
        self._sums = SumsByKind(rows, inverse, pattern)

    @cached_property
    def floats(self) -> int:
        return self._floats(whole=True)

    def mean_squares(self) -> Floats:
        return self._plain.mean_squares()[: self.terms.n_effects, : self.terms.n_effects]

    @property
    def df_within(self) -> int:
        return self._plain.df_within

    @property
    def weak_directions(self) -> list[Direction]:
        return self._plain.weak_directions if self.terms.blocks else []

    def unidentified(self) -> Mask:
        return self._plain.unidentified()

    def _floats(self, whole: bool) -> int:
        return self._decompose.floats(whole=True) + self._sums.floats

    def _decomposition(self, nodes: Nodes, whole: bool) -> Decomposition:
        log_det, sums = self._sums(nodes.residual)
        decomposition = self._decompose(nodes.root, sums, whole)
        return decomposition._replace(log_det=decomposition.log_det + log_det)
