"""Array types, and the few array routines that numpy lacks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# numpy's own annotations lose track of the element type in most arithmetic, so these only name it.
Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
# Below this many rows, QR is as quick as testing whether Cholesky would do.
_MANY_ROWS = 2000
# Up to this many columns, one product at a time is twice as fast as BLAS's symmetric one.
_FEW_COLUMNS = 6
# From this many columns on, it pays to load the routines that know a matrix to be triangular.
_MANY_COLUMNS = 100
# Above this many small matrices, LAPACK's overhead for each outweighs that of a loop in Python.
_MANY_MATRICES = 100


def chunks(length: int, width: int, cells: int = 2**16) -> Iterator[slice]:
    """Slices of ``range(length)`` that hold about `cells` numbers, at `width` numbers an item."""
    step = max(1, cells // max(1, width))
    return (slice(start, start + step) for start in range(0, length, step))


def transpose(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def square_root(rows: Floats) -> Floats:
    """The square upper-triangular R with R'R = rows'rows, as accurately as QR gives it."""
    size = rows.shape[1]
    if len(rows) > _MANY_ROWS:
        # Cholesky is several times faster, and as good while no column is nearly another's.
        products = _cross_products(rows)
        lengths = np.sqrt(np.diag(products))
        units = np.where(lengths > 0, lengths, 1)
        correlations = products / units / units[:, None] + np.diag(lengths == 0)
        if np.linalg.eigvalsh(correlations).min(initial=1) > 1e-2:
            return np.linalg.cholesky(correlations).T * lengths
    return upper_root(
        np.vstack([rows, np.zeros((size - len(rows), size))]) if len(rows) < size else rows
    )


def _cross_products(rows: Floats) -> Floats:
    if rows.shape[1] > _FEW_COLUMNS or not rows.flags.f_contiguous:
        return rows.T @ rows
    return (rows.T[:, None] @ rows)[:, 0]


def upper_root(matrices: Floats) -> Floats:
    """The R of each matrix's QR decomposition."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def log_sum_exp(logs: Floats) -> Floats:
    """Over the last axis; scipy's logsumexp costs more than a small fit can afford."""
    peak = logs.max(axis=-1)
    return peak + np.log(np.exp(logs - peak[..., None]).sum(axis=-1))


def invert_plus_identity(matrices: Floats) -> Floats:
    """Replace each positive semi-definite M by (I + M)⁻¹, and return log|I + M|.

    The two matrix axes come first, so that every step works on whole arrays: for millions of
    2 × 2 matrices that is many times faster than LAPACK.
    """
    size = len(matrices)
    determinant: Floats = np.ones(())
    for k in range(size):
        # Rounding must not take a pivot of I + M below one.
        pivot = np.maximum(matrices[k, k], 0.0)
        pivot += 1
        determinant = determinant * pivot
        reciprocal = np.reciprocal(pivot, out=pivot)
        others = [i for i in range(size) if i != k]
        column = {i: matrices[max(i, k), min(i, k)] for i in others}
        scaled = {i: column[i] * reciprocal for i in others}
        for i in others:
            for j in (j for j in others if j <= i):
                matrices[i, j] -= scaled[i] * column[j]
        for i in others:
            column[i][...] = scaled[i]
        np.negative(reciprocal, out=matrices[k, k])
    # Sweeping every pivot leaves minus the inverse, in the lower triangle.
    for i in range(size):
        matrices[i, : i + 1] *= -1
        matrices[:i, i] = matrices[i, :i]
    return np.log(determinant)


def is_ones(column: Floats) -> bool:
    # A broadcast column has one value, however long it is.
    return bool(column[0] == 1 and (column.strides == (0,) or (column == 1).all()))


def cholesky(matrices: Floats) -> Floats:
    """Upper roots of a stack. In a far tail, rounding can leave one not quite definite."""
    if matrices.shape[-1] == 1:
        return np.sqrt(np.maximum(matrices, 1e-300))
    if matrices.shape[-1] <= _FEW_COLUMNS and len(matrices) > _MANY_MATRICES:
        roots = _cholesky_of_all(matrices)
        if (np.diagonal(roots, axis1=1, axis2=2) > 0).all():
            return roots
    ridge = 1e-15
    while True:
        try:
            return transpose(np.linalg.cholesky(matrices))
        except np.linalg.LinAlgError:
            if ridge > 1e3:
                raise
            if len(matrices) > 1:
                return np.concatenate([cholesky(half) for half in np.array_split(matrices, 2)])
            diagonal = np.abs(np.diag(matrices[0]))
            matrices = matrices + np.diag(ridge * (diagonal + ridge * diagonal.max()))
            ridge *= 10


def _cholesky_of_all(matrices: Floats) -> Floats:
    """Row by row in all of them at once. One that is not definite gets NaN on its diagonal."""
    lower, roots = matrices.T, np.zeros(matrices.shape[::-1])
    with np.errstate(all="ignore"):
        for i in range(len(roots)):
            row = lower[i, i:] - (roots[:i, i, None] * roots[:i, i:]).sum(axis=0)
            roots[i, i:] = row / np.sqrt(row[0])
    return roots.transpose(2, 0, 1)


def invert_upper(matrices: Floats) -> Floats:
    """Of a stack of upper triangular matrices."""
    if (size := matrices.shape[-1]) <= _FEW_COLUMNS and len(matrices) > _MANY_MATRICES:
        # Back substitution in all of them at once, where LAPACK would take one at a time.
        upper, inverse = matrices.transpose(1, 2, 0), np.zeros((size, size, len(matrices)))
        for i in reversed(range(size)):
            inverse[i] = -(upper[i, i + 1 :, None] * inverse[i + 1 :]).sum(axis=0)
            inverse[i, i] = 1
            inverse[i] /= upper[i, i]
        return np.ascontiguousarray(inverse.transpose(2, 0, 1))
    if size < _MANY_COLUMNS:
        return np.linalg.inv(matrices)
    from scipy.linalg import lapack

    return np.array([lapack.dtrtri(matrix)[0] for matrix in matrices])


def is_nested(inner: Ints, values: Floats) -> bool:
    """Whether the values, a column or a matrix, are constant within each of `inner`'s levels."""
    some_row = np.zeros(inner.max() + 1, dtype=np.intp)
    some_row[inner] = np.arange(len(inner))
    return bool((values == values[some_row[inner]]).all())
