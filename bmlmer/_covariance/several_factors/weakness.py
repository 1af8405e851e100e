"""The weak directions of one factor among several, from its cross-products."""

import numpy as np

from ..._numerics.arrays import Floats, semidefinite_roots
from ..directions import ENOUGH_DF, weak_directions
from ..interface import Direction
from ..terms import Terms
from .products import Products

# A share of a sum of squares, below which it is rounding.
_TOLERANCE = 1e-11
# A variance component with this many more columns than X has is not examined.
_MANY_LEVELS = 200


def weak_directions_of(terms: Terms, products: Products, factor: int) -> list[Direction]:
    first, second, blocks = products.zz[factor, factor]
    zx = products.zd[factor][..., :-1]
    n, q, p = zx.shape
    if (first != second).any():
        if n > p + _MANY_LEVELS:
            return []
        square = np.zeros((n, n))
        square[first, second] = blocks[:, 0, 0]
        return [_of_overlapping_levels(terms, factor, square, zx[:, 0])]
    if q == 1 and len(first) - p >= ENOUGH_DF:
        return []
    squares = np.zeros((n, q, q))
    squares[first] = blocks
    z_roots, inverses = semidefinite_roots(squares)
    between = _spanned((projections := inverses @ zx).reshape(n * q, p))
    return weak_directions(terms, factor, z_roots, between, projections @ between)


def _of_overlapping_levels(terms: Terms, factor: int, square: Floats, zx: Floats) -> Direction:
    (root,), (inverse,) = semidefinite_roots(square[None])
    absorbed = _spanned(inverse @ zx)
    trade, redundant = inverse.T @ inverse @ zx @ absorbed, np.count_nonzero(~root.any(axis=1))
    effects, seen = terms.factor_of == factor, np.ones(len(square), dtype=bool)
    term = [block.start for block in terms.blocks].index(terms.effects[factor][0])
    return Direction(factor, term, np.ones(1), effects, 0, seen, absorbed, trade, int(redundant))


def _spanned(projections: Floats) -> Floats:
    """The directions of the orthonormal X that lose no length when they are projected."""
    values, vectors = np.linalg.eigh(projections.T @ projections)
    return vectors[:, values > 1 - _TOLERANCE]
