"""The inverses of many positive definite matrices, whose entries take few distinct values."""

import numpy as np

from .arrays import Floats, Ints

# Beyond this size, a call to LAPACK for each matrix is worth its overhead.
_SMALL = 14


def lower_inverse(values: Floats, places: Ints) -> tuple[Floats, Floats]:
    """For each row of `values`, the matrices `row[places]`, where `places` is (matrices, m, m).

    Returns their log determinants, (matrices, rows), which are inf where one is not definite; and
    their inverses' lower triangles, (matrices, entries, rows).
    """
    size = places.shape[1]
    i, j = np.tril_indices(size)
    if size <= _SMALL:
        lower = np.ascontiguousarray(values.T)[places[:, i, j].T]
        return _swept(lower, size), lower.swapaxes(0, 1)
    from scipy.linalg import lapack

    log_dets, entries = (
        np.empty((len(places), len(values))),
        np.zeros((len(values), len(places), len(i))),
    )
    for k, matrix in np.ndindex(entries.shape[:2]):
        root, failure = lapack.dpotrf(values[k].take(places[matrix]).T, clean=0, overwrite_a=1)
        log_dets[matrix, k] = np.inf if failure else 2 * np.log(root.diagonal()).sum()
        if not failure:
            entries[k, matrix] = lapack.dpotri(root, overwrite_c=1)[0].T.take(i * size + j)
    return log_dets, np.moveaxis(entries, 0, 2)


def _swept(lower: Floats, size: int) -> Floats:
    """Invert in place by the sweep operator (Goodnight 1979), and give the log determinants."""
    place = np.zeros((size, size), dtype=int)
    place[np.tril_indices(size)] = range(len(lower))
    place, determinants = np.maximum(place, place.T), np.ones(lower.shape[1:])
    for k in range(size):
        column = lower[place[k]]
        determinants *= np.maximum(column[k], 0)
        reciprocal = 1 / np.where(determinants > 0, column[k], np.inf)
        scaled = column * reciprocal
        for i in (i for i in range(size) if i != k):
            lower[place[i, 0] : place[i, i] + 1] -= scaled[i] * column[: i + 1]
        scaled[k] = -reciprocal
        lower[place[k]] = scaled
    lower *= -1
    return np.log(np.where(determinants > 0, determinants, np.inf))
