"""The one pass over the rows: split D = [X y] into what lies within and between groups.

Each group's Z_i is factored as Q_i R_i. Its part of D is P_i = Q_i'D_i, and what is left over
is kept as a triangular square root. So no digits are squared away in a cross-product.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import EPSILON, Floats, Ints, Mask, chunks, is_ones, square_root
from ..centring import ROUNDINGS, Centre, Totals


@dataclass(frozen=True)
class Split:
    """The columns here are those of the centred D."""

    sizes: Ints  # (n,)
    z_roots: Floats  # R_i, (n, q, q)
    projections: Floats  # P_i, (n, q, p + 1)
    within: Floats  # the root of the scatter that Z leaves, (p + 1, p + 1)
    totals: Totals

    @property
    def varies_within(self) -> Mask:
        return np.linalg.norm(self.within, axis=0) > self.totals.rounding


@dataclass(frozen=True)
class _Groups:
    codes: Ints
    sizes: Ints
    weights: Floats | None

    def sum(self, values: Floats) -> Floats:
        return np.bincount(self.codes, values if self.weights is None else values * self.weights)


def split_by_group(
    endog: Floats, exog: Floats, exog_re: Floats, codes: Ints, weights: Floats | None
) -> Split:
    columns, centre = [*exog.T, endog], Centre.of(endog, exog, weights)
    groups = _Groups(codes, np.bincount(codes), weights)
    bases, norms, z_roots = _orthogonalise(exog_re, groups)
    # An intercept that Z has too needs no pass over the rows.
    shared = exog.shape[1] > 0 and is_ones(columns[0]) and is_ones(bases[0])
    slopes = np.zeros((len(bases), len(groups.sizes), len(columns)))
    within, rest = np.zeros((len(columns), len(columns))), slice(int(shared), None)
    slopes[0, :, 0] = shared
    slopes[..., rest], within[rest, rest] = _regress(
        columns[rest], centre.means[rest], bases, norms, groups
    )

    slopes *= norms[..., None]
    projections = slopes.swapaxes(0, 1)
    total = square_root(np.vstack([within, projections.reshape(-1, len(columns))]))
    totals = Totals.of(total, centre, groups.sizes.max())
    return Split(groups.sizes, z_roots, projections, within, totals)


def _regress(
    columns: list[Floats], means: Floats, bases: list[Floats], norms: Floats, groups: _Groups
) -> tuple[Floats, Floats]:
    """Each centred column's slopes on the bases in each group, and the root of what is left."""
    codes = groups.codes
    slopes, terms = np.empty((*norms.shape, len(columns))), np.empty(len(codes))
    for basis, norm, slope in zip(bases, norms, slopes, strict=True):
        for j, column in enumerate(columns):
            np.subtract(column, means[j], out=terms)
            terms *= basis
            slope[:, j] = _divide(groups.sum(terms), norm**2)
    del terms

    # A chunk's root is square, so a chunk must be far longer than wide to be worth taking.
    parts, floats = [], max(2**16, min(32 * len(columns) ** 2, 2**22))
    for rows in chunks(len(codes), len(columns), floats):
        residuals = np.array([column[rows] for column in columns])
        residuals -= means[:, None]
        for basis, slope in zip(bases, slopes, strict=True):
            residuals -= np.multiply(slope.take(codes[rows], axis=0).T, basis[rows], order="C")
        if groups.weights is not None:
            residuals *= np.sqrt(groups.weights[rows])
        parts.append(square_root(residuals.T))
    return slopes, parts[0] if len(parts) == 1 else square_root(np.vstack(parts))


def _orthogonalise(exog_re: Floats, groups: _Groups) -> tuple[list[Floats], Floats, Floats]:
    """Gram-Schmidt in all groups at once: orthogonal columns, their norms by group, and R_i."""
    q, codes, sizes = exog_re.shape[1], groups.codes, groups.sizes
    bases: list[Floats] = []
    norms, z_roots = np.zeros((q, len(sizes))), np.zeros((len(sizes), q, q))
    for b, column in enumerate(exog_re.T):
        counts = groups.weights is None and is_ones(column)
        norms[b] = np.sqrt(sizes if counts else groups.sum(column * column))
        if bases:
            rounding = EPSILON * (ROUNDINGS**2 + sizes) * norms[b]
            for a, basis in 2 * list(enumerate(bases)):
                slope = _divide(groups.sum(basis * column), norms[a] ** 2)
                column = column - basis * slope[codes]
                z_roots[:, a, b] += slope * norms[a]
            norms[b] = np.sqrt(groups.sum(column * column))
            # In a group with too few distinct rows, only rounding is left of this column.
            norms[b, norms[b] <= rounding] = 0
        z_roots[:, b, b] = norms[b]
        bases.append(column)
    return bases, norms, z_roots


def _divide(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
