"""The one pass over the rows: split D = [X y] into what lies within and between groups.

Each group's Z_i is factored as Q_i R_i. Its part of D is P_i = Q_i'D_i, and what is left over
is kept as a triangular square root. So no digits are squared away in a cross-product.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import EPSILON, Floats, Ints, Mask, chunks, is_ones, square_root

# A column counts as a copy of others if all but this share of its spread is theirs.
_ALIAS_TOLERANCE = 1e-10
# How many roundings a stored value may have been through, generously.
_ROUNDINGS = 16


@dataclass(frozen=True)
class Split:
    """D, centred where X can absorb the means: the columns here are those of D @ centring."""

    sizes: Ints  # (n,)
    z_roots: Floats  # R_i, (n, q, q)
    projections: Floats  # P_i, (n, q, p + 1)
    within: Floats  # the root of the scatter that Z leaves, (p + 1, p + 1)
    total: Floats  # the root of all the scatter
    centring: Floats
    noise: Floats  # the norm that rounding alone could give each column

    @property
    def varies_within(self) -> Mask:
        return np.linalg.norm(self.within, axis=0) > self.noise


def split_by_group(endog: Floats, exog: Floats, exog_re: Floats, codes: Ints) -> Split:
    columns = [*exog.T, endog]
    sizes = np.bincount(codes)
    constant = _constant_combination(exog)
    first_centred = np.flatnonzero(constant)[-1] + 1 if constant.any() else len(columns)
    means = np.zeros(len(columns))
    means[first_centred:] = [column.mean() for column in columns[first_centred:]]

    bases, norms, z_roots = _orthogonalise(exog_re, codes, sizes)
    # An intercept that Z has too needs no pass over the rows.
    shared = exog.shape[1] > 0 and is_ones(columns[0]) and is_ones(bases[0])
    slopes = np.zeros((len(bases), len(sizes), len(columns)))
    within, rest = np.zeros((len(columns), len(columns))), slice(int(shared), None)
    slopes[0, :, 0] = shared
    slopes[..., rest], within[rest, rest] = _regress(
        columns[rest], means[rest], bases, norms, codes
    )

    slopes *= norms[..., None]
    projections = slopes.swapaxes(0, 1)
    total = square_root(np.vstack([within, projections.reshape(-1, len(columns))]))
    spread = np.linalg.norm(total, axis=0)
    # The stored values are rounded at their own size, and a group's sum once for each row.
    noise = _ROUNDINGS * np.hypot(spread, means * np.sqrt(len(codes))) + sizes.max() * spread
    centring = np.eye(len(columns)) - np.outer(np.append(constant, 0), means)
    return Split(sizes, z_roots, projections, within, total, centring, EPSILON * noise)


def aliases(root: Floats, noise: Floats | None = None) -> dict[int, Floats]:
    """The columns that earlier ones already span, each with its combination that is zero.

    `root` is any matrix with the columns' cross-products.
    """
    size = root.shape[1]
    spread = np.linalg.norm(root, axis=0)
    noise = _ROUNDINGS * EPSILON * spread if noise is None else noise
    found = {}
    basis, combinations = np.zeros((size, len(root))), np.zeros((size, size))
    for j in range(size):
        residual, combination = root[:, j], np.zeros(size)
        combination[j] = 1
        for _ in range(2):  # Gram-Schmidt needs a second pass to be orthogonal
            overlap = basis[:j] @ residual
            residual = residual - overlap @ basis[:j]
            combination -= overlap @ combinations[:j]
        length = np.sqrt(residual @ residual)
        if length <= _ALIAS_TOLERANCE * spread[j] + np.abs(combination) @ noise:
            found[j] = combination
        else:
            basis[j], combinations[j] = residual / length, combination / length
    return found


def _regress(
    columns: list[Floats], means: Floats, bases: list[Floats], norms: Floats, codes: Ints
) -> tuple[Floats, Floats]:
    """Each centred column's slopes on the bases in each group, and the root of what is left."""
    slopes, terms = np.empty((*norms.shape, len(columns))), np.empty(len(codes))
    for basis, norm, slope in zip(bases, norms, slopes, strict=True):
        for j, column in enumerate(columns):
            np.subtract(column, means[j], out=terms)
            terms *= basis
            slope[:, j] = _divide(np.bincount(codes, terms), norm**2)
    del terms

    parts = []
    for rows in chunks(len(codes), len(columns), cells=max(2**16, 32 * len(columns) ** 2)):
        residuals = np.array([column[rows] for column in columns])
        residuals -= means[:, None]
        for basis, slope in zip(bases, slopes, strict=True):
            residuals -= np.multiply(slope.take(codes[rows], axis=0).T, basis[rows], order="C")
        parts.append(square_root(residuals.T))
    return slopes, parts[0] if len(parts) == 1 else square_root(np.vstack(parts))


def _constant_combination(exog: Floats) -> Floats:
    """The weights of columns that add up to one (an intercept, or leading dummies), or zeros."""
    weights = np.zeros(exog.shape[1])
    covered = np.zeros(len(exog), dtype=bool)
    for j, column in enumerate(exog.T):
        ones = column == 1
        if (ones & covered).any() or np.count_nonzero(ones) != np.count_nonzero(column):
            break
        covered |= ones
        if covered.all():
            weights[: j + 1] = 1
            return weights
    for j, column in enumerate(exog.T):
        if column[0] == column[-1] != 0 and (column == column[0]).all():
            weights[j] = 1 / column[0]
            break
    return weights


def _orthogonalise(
    exog_re: Floats, codes: Ints, sizes: Ints
) -> tuple[list[Floats], Floats, Floats]:
    """Gram-Schmidt in all groups at once: orthogonal columns, their norms by group, and R_i."""
    q = exog_re.shape[1]
    bases: list[Floats] = []
    norms, z_roots = np.zeros((q, len(sizes))), np.zeros((len(sizes), q, q))
    for b, column in enumerate(exog_re.T):
        norms[b] = np.sqrt(sizes if is_ones(column) else np.bincount(codes, column * column))
        if bases:
            noise = EPSILON * (_ROUNDINGS**2 + sizes) * norms[b]
            for a, basis in 2 * list(enumerate(bases)):
                slope = _divide(np.bincount(codes, basis * column), norms[a] ** 2)
                column = column - basis * slope[codes]
                z_roots[:, a, b] += slope * norms[a]
            norms[b] = np.sqrt(np.bincount(codes, column * column))
            # In a group with too few distinct rows, only rounding is left of this column.
            norms[b, norms[b] <= noise] = 0
        z_roots[:, b, b] = norms[b]
        bases.append(column)
    return bases, norms, z_roots


def _divide(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
