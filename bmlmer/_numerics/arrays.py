"""Array types, and the few array routines that numpy lacks."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

# numpy's own annotations lose track of the element type in most arithmetic, so these only name it.
Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
LOG_2PI = float(np.log(2 * np.pi))

# Below this many rows, QR is as quick as testing whether Cholesky would do.
_MANY_ROWS = 2000
# Up to this many columns, one product at a time is twice as fast as BLAS or LAPACK.
_FEW_COLUMNS = 6
# From this many columns on, it pays to load the routines that know a matrix to be triangular.
_MANY_COLUMNS = 100
# From this many small matrices on, a row of all of them at a time is faster than LAPACK.
_MANY_MATRICES = 100
# An eigenvalue's share of the largest, below which it is rounding.
_SINGULAR = 1e-11


def chunks(length: int, width: int, floats: int = 2**16) -> Iterator[slice]:
    """Slices of ``range(length)`` that hold about `floats` numbers, at `width` numbers an item."""
    step = max(1, floats // max(1, width))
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
    size = min(matrices.shape[-2:])
    # numpy's own way to clear the lower triangle takes longer than a small decomposition.
    packed = transpose(np.linalg.qr(matrices, mode="raw")[0])[..., :size, :]
    return np.where(_is_upper(size, matrices.shape[-1]), packed, 0.0)


@lru_cache(maxsize=16)
def _is_upper(n_rows: int, n_columns: int) -> Mask:
    return np.arange(n_rows)[:, None] <= np.arange(n_columns)


def log_sum_exp(logs: Floats) -> Floats:
    """Sum over the last axis; scipy's logsumexp costs more than a small fit can afford."""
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


def times_transpose(matrices: Floats) -> Floats:
    """MM' for each of a stack."""
    if matrices.shape[-1] > _FEW_COLUMNS:
        return matrices @ transpose(matrices)
    by_entry = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    return np.einsum("ack,bck->abk", by_entry, by_entry).transpose(2, 0, 1)


def root_plus_identity(matrices: Floats) -> Floats:
    """The lower root of I + M, for each positive semi-definite M of a stack."""
    root = np.tril(matrices).transpose(1, 2, 0).copy()
    for k in range(len(root)):
        root[k:, k] -= (root[k:, :k] * root[k, :k]).sum(axis=1)
        # Rounding must not take a pivot of I + M below one.
        root[k, k] = np.sqrt(1 + np.maximum(root[k, k], 0))
        root[k + 1 :, k] /= root[k, k]
    return root.transpose(2, 0, 1)


def log_det_plus_identity(matrices: Floats) -> Floats:
    """log|I + M|, for each positive semi-definite M of a stack."""
    if matrices.shape[-1] == 1:
        return np.log1p(matrices[:, 0, 0])
    return 2 * log_diagonal(root_plus_identity(matrices))


def is_ones(column: Floats) -> bool:
    # A broadcast column has one value, however long it is.
    return bool(column[0] == 1 and (column.strides == (0,) or (column == 1).all()))


def cholesky(matrices: Floats) -> Floats:
    """The upper roots of a stack of positive definite matrices, or a LinAlgError."""
    return transpose(np.linalg.cholesky(matrices))


def cholesky_where_definite(matrices: Floats) -> tuple[Floats, Mask]:
    """The same, and which of them are definite. The others get the identity as a placeholder.

    In a far tail, rounding can leave a matrix indefinite. Its node must then get no weight.
    """
    if (size := matrices.shape[-1]) <= _FEW_COLUMNS and len(matrices) > _MANY_MATRICES * (size - 1):
        return _cholesky_by_rows(matrices)
    with suppress(np.linalg.LinAlgError):
        if np.isfinite((roots := cholesky(matrices))[:, -1:, -1:]).all():
            return roots, np.ones(len(matrices), dtype=bool)
    if len(matrices) == 1:
        return np.eye(matrices.shape[-1])[None], np.zeros(1, dtype=bool)
    halves = map(cholesky_where_definite, np.array_split(matrices, 2))
    roots, is_definite = map(np.concatenate, zip(*halves, strict=True))
    return roots, is_definite


def _cholesky_by_rows(matrices: Floats) -> tuple[Floats, Mask]:
    upper, is_definite = matrices.transpose(1, 2, 0).copy(), np.ones(len(matrices), dtype=bool)
    with np.errstate(all="ignore"):
        for i, row in enumerate(upper):
            row[i:] -= np.einsum("ak,abk->bk", upper[:i, i], upper[:i, i:])
            is_definite &= (row[i] > 0) & (row[i] < np.inf)
            row[:i], row[i:] = 0, row[i:] / np.sqrt(row[i])
    upper[..., ~is_definite] = np.eye(len(upper))[..., None]
    return upper.transpose(2, 0, 1), is_definite


def log_diagonal(triangles: Floats) -> Floats:
    """The log of each triangular matrix's absolute determinant."""
    return np.log(np.abs(np.diagonal(triangles, 0, -2, -1))).sum(axis=-1)


def invert_upper(matrices: Floats) -> Floats:
    """Invert a stack of upper triangular matrices."""
    size = matrices.shape[-1]
    if size < _MANY_COLUMNS and len(matrices) > _MANY_MATRICES:
        upper, inverse = np.moveaxis(matrices, 0, -1).copy(), np.zeros((size, size, len(matrices)))
        for i in reversed(range(size)):
            later = slice(i + 1, None)
            inverse[i, i] = 1 / upper[i, i]
            inverse[i, later] = np.einsum(
                "ak,abk->bk", upper[i, later] * -inverse[i, i], inverse[later, later]
            )
        return np.moveaxis(inverse, -1, 0).copy()
    if size < _MANY_COLUMNS:
        return np.linalg.inv(matrices)
    from scipy.linalg import lapack

    return np.array([lapack.dtrtri(matrix)[0] for matrix in matrices])


def normalised(logs: Floats) -> tuple[Floats, Floats]:
    """Weights that add up to one along the last axis, and the log of their total before."""
    peak = logs.max(axis=-1, keepdims=True)
    weights = np.exp(logs - peak)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (peak + np.log(total))[..., 0]


def thinned(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """Up to so many positions, with new weights: the heavy ones, and an even sample of others."""
    chances = np.minimum(weights * most, 1)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    weights = weights[kept] / chances[kept]
    return kept, weights / weights.sum()


def average(values: Floats, weights: Floats) -> Floats:
    """Over the last axis. The weights are the same for all rows, or have leading axes too."""
    return values @ weights if weights.ndim == 1 else np.einsum("...k,...k->...", values, weights)


def is_nested(inner: Ints, values: Floats) -> bool:
    """Whether the values, a column or a matrix, are constant within each of `inner`'s levels."""
    some_row = np.zeros(inner.max() + 1, dtype=np.intp)
    some_row[inner] = np.arange(len(inner))
    return bool((values == values[some_row[inner]]).all())


def distinct_rows(keys: Floats) -> tuple[Ints, Ints]:
    """One of each, and which of those each row is. Several times faster than numpy's own."""
    order = np.lexsort(keys.T)
    is_new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
    which = np.empty(len(order), dtype=int)
    which[order] = np.cumsum(is_new) - 1
    return order[is_new], which


def semidefinite_roots(squares: Floats) -> tuple[Floats, Floats]:
    """R with R'R = each square, and the generalised inverse of R'."""
    values, vectors = np.linalg.eigh(squares)
    kept = values > _SINGULAR * values[:, -1:]
    lengths = np.sqrt(np.where(kept, values, 1))[..., None]
    rows = transpose(vectors) * kept[..., None]
    return rows * lengths, rows / lengths
