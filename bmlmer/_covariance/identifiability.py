"""The variance parameters that no amount of such data could tell apart.

The likelihood sees them through σ²V alone, which is linear in them: the parameters concerned are
those that move along the null space of that map.
"""

import numpy as np

from .._numerics.arrays import Floats, Mask
from .terms import Terms

# A singular value's share of the largest, below which it is rounding.
_TOLERANCE = 1e-7


def unit_moves(terms: Terms) -> Floats:
    """The change in the ratio from a unit step in each free entry, (entries, q, q)."""
    moves = np.zeros((len(terms.entries), terms.n_effects, terms.n_effects))
    for move, (i, j) in zip(moves, terms.entries, strict=True):
        move[i, j] = move[j, i] = 1
    return moves


def moving_in_null_space(terms: Terms, root: Floats) -> Mask:
    """`root` has the cross-products of the changes in V from each unit move, and then from σ²."""
    moving = np.zeros(len(root), dtype=bool)
    _, spread, rotation = np.linalg.svd(root)
    units = terms.basis / np.linalg.norm(terms.basis, axis=1, keepdims=True)
    for null in rotation[spread < _TOLERANCE * spread[0]]:
        change = units @ np.tensordot(null[:-1], unit_moves(terms), 1) @ units.T
        moving |= np.abs([*(change[entry] for entry in terms.entries), null[-1]]) > _TOLERANCE
    return moving
