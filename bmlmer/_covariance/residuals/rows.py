"""The rows themselves in working units, for all that no sufficient statistic can give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, Ints
from ..coordinates import Coordinates
from ..terms import Membership, Terms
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
        coordinates: Coordinates,
        terms: Terms,
        endog: Floats,
        exog: Floats,
        memberships: Sequence[Membership],
        series_index: SeriesIndex,
        weights: Floats | None,
    ) -> "WorkingRows":
        roots = np.ones(len(endog)) if weights is None else np.sqrt(weights)
        d = np.column_stack([coordinates.loadings(exog), endog - exog @ coordinates.origin])
        working = map(terms.working, memberships)
        own = tuple(each._replace(z=each.z * roots[:, None]) for each in working)
        return cls(d * roots[:, None], own, series_index, roots)

    def least_squares_residuals(self) -> Floats:
        x, y = self.d[:, :-1], self.d[:, -1]
        return y - x @ np.linalg.lstsq(x, y, rcond=None)[0]

    def whitened(self, residual: Residual, coordinates: Floats) -> tuple["WorkingRows", Floats]:
        """Each row's innovation at each node, on a leading axis; and the log of its variance."""
        earlier = Neighbours.of(self.series_index, self.series_index, residual.memory, 0)
        slopes, variance = earlier.regression(
            residual, coordinates[:1] if residual.is_identity else coordinates
        )

        sds = np.sqrt(variance)[..., None]
        d = (self.d - np.einsum("nmk,mkj->nmj", slopes, self.d[earlier.rows])) / sds
        own = earlier.subtracted(self.memberships, self.memberships, slopes)
        memberships = tuple(each._replace(z=each.z / sds) for each in own)
        return self._replace(d=d, memberships=memberships), np.log(variance)

    def take(self, rows: Ints | slice) -> "WorkingRows":
        memberships = tuple(each.take(rows) for each in self.memberships)
        return WorkingRows(
            self.d[rows], memberships, self.series_index.take(rows), self.roots[rows]
        )
