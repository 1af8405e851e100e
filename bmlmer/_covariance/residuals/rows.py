"""The rows themselves in working units, for all that no sufficient statistic can give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, Ints
from ..interface import Structure
from ..terms import Membership
from .interface import Residual, SeriesIndex
from .neighbours import Neighbours


class WorkingRows(NamedTuple):
    """Each is multiplied by the root of its weight."""

    d: Floats  # [X y]
    memberships: tuple[Membership, ...]
    series_index: SeriesIndex
    roots: Floats  # of the weights

    @classmethod
    def of(
        cls,
        structure: Structure,
        endog: Floats,
        exog: Floats,
        memberships: Sequence[Membership],
        series_index: SeriesIndex,
        weights: Floats | None,
    ) -> "WorkingRows":
        coordinates = structure.coordinates
        roots = np.ones(len(endog)) if weights is None else np.sqrt(weights)
        d = np.column_stack([coordinates.loadings(exog), endog - exog @ coordinates.origin])
        working = map(structure.terms.working, memberships)
        own = tuple(each._replace(z=each.z * roots[:, None]) for each in working)
        return cls(d * roots[:, None], own, series_index, roots)

    def least_squares_residuals(self) -> Floats:
        x, y = self.d[:, :-1], self.d[:, -1]
        return y - x @ np.linalg.lstsq(x, y, rcond=None)[0]

    def whitened(self, residual: Residual, coordinates: Floats) -> tuple["WorkingRows", Floats]:
        """Each row's innovation at each node, on a leading axis; and the log of its variance."""
        earlier = Neighbours.of(self.series_index, self.series_index, residual.memory, 0)
        slopes, variance = earlier.regression(
            residual, coordinates if residual.size else coordinates[:1]
        )

        def innovations(values: Floats) -> Floats:
            expected = np.einsum("nmk,mkj->nmj", slopes, values[earlier.rows])
            return (values - expected) / np.sqrt(variance)[..., None]

        memberships = tuple(each._replace(z=innovations(each.z)) for each in self.memberships)
        return self._replace(d=innovations(self.d), memberships=memberships), np.log(variance)

    def take(self, rows: Ints | slice) -> "WorkingRows":
        memberships = tuple(each.take(rows) for each in self.memberships)
        return WorkingRows(
            self.d[rows], memberships, self.series_index.take(rows), self.roots[rows]
        )
