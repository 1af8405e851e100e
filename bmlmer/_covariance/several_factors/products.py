"""The one pass over the rows: Z'Z between the levels that meet, Z'D and D'D, in working units."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._numerics.arrays import Floats, Ints, square_root
from ..centring import Centre, Totals
from ..coordinates import Coordinates, Response
from ..terms import Membership


class Meetings(NamedTuple):
    """The pairs of levels of two factors that share a row, and each pair's block of Z'Z."""

    first: Ints
    second: Ints
    blocks: Floats  # (pairs, the first's effects, the second's)

    def swapped(self) -> "Meetings":
        return Meetings(self.second, self.first, self.blocks.swapaxes(1, 2))


@dataclass(frozen=True)
class Products:
    zz: dict[tuple[int, int], Meetings]  # for each ordered pair of factors
    zd: list[Floats]  # for each factor, (levels, effects, p + 1)
    dd: Floats


class Centred(NamedTuple):
    """The rows of the centred D, each multiplied by the root of its weight."""

    rows: Floats
    totals: Totals

    @classmethod
    def of(cls, endog: Floats, exog: Floats, weights: Floats | None) -> "Centred":
        centre, rows = Centre.of(endog, exog, weights), np.empty((exog.shape[1] + 1, len(endog))).T
        rows[:, :-1], rows[:, -1] = exog, endog
        rows -= centre.means
        if weights is not None:
            rows *= np.sqrt(weights)[:, None]
        return cls(rows, Totals.of(square_root(rows), centre, int(np.sqrt(len(endog)))))

    def standardise(self, response: Response) -> tuple[Floats, Coordinates, bool]:
        """The working D, its coordinates, and whether X fits y exactly. X has full rank."""
        root, centring, _ = self.totals
        p = len(root) - 1
        change = np.eye(p + 1)
        change[:p, :p] = whitening = np.linalg.inv(root[:p, :p])
        change[:p, p] = -(least_squares := whitening @ root[:p, p])
        coordinates = Coordinates(
            n_rows=len(self.rows),
            origin=centring[:p, :p] @ least_squares - centring[:p, p],
            basis=centring[:p, :p] @ whitening,
            inverse_basis=root[:p, :p] @ (2 * np.eye(p) - centring[:p, :p]),
            between=np.zeros(p, dtype=bool),
            response=response,
        )
        return (
            self.rows @ change,
            coordinates,
            self.totals.is_rounding(abs(root[p, p]), least_squares),
        )


def cross_products(
    working: Floats, memberships: Sequence[Membership], n_levels: Sequence[int]
) -> Products:
    """The memberships are in working units, and weighted."""
    matrices, widths = [], []
    for factor, n in enumerate(n_levels):
        own = [each for each in memberships if each.factor == factor]
        q = own[0].z.shape[1]
        columns = np.hstack([each.levels[:, None] * q + np.arange(q) for each in own])
        starts = np.arange(0, columns.size + 1, columns.shape[1])
        values = np.hstack([each.z for each in own]).ravel()
        matrices.append(sparse.csr_matrix((values, columns.ravel(), starts), (len(working), n * q)))
        widths.append(q)
    transposes = [matrix.T.tocsr() for matrix in matrices]
    zz = {}
    for f, g in combinations_with_replacement(range(len(n_levels)), 2):
        product = (transposes[f] @ matrices[g]).tobsr((widths[f], widths[g]))
        first = np.repeat(np.arange(n_levels[f]), np.diff(product.indptr))
        zz[f, g] = Meetings(first, product.indices.astype(np.intp), product.data)
        zz[g, f] = zz[f, g].swapped()
    zd = [
        (each @ working).reshape(n, -1, working.shape[1])
        for each, n in zip(transposes, n_levels, strict=True)
    ]
    return Products(zz, zd, working.T @ working)
