"""The variance parameters that no amount of such data could tell apart."""

import numpy as np

from .._arrays import Mask, square_root, transpose
from .._conjugate.tails import Direction
from .statistics import Statistics

_TOLERANCE = 1e-7


def unidentified(statistics: Statistics, weak: list[Direction]) -> Mask:
    """For each free entry of σ²Λ, and then σ², whether the data leave it to the prior.

    The likelihood sees them through σ²(I + R_iΛR_i') alone, which is linear in them: the
    parameters concerned are those that move along the null space of that map.
    """
    entries, roots, basis = statistics.entries, statistics.roots, statistics.effect_basis
    result = np.zeros(len(entries) + 1, dtype=bool)
    if statistics.n_effects > 1:
        q = statistics.n_effects
        moves = np.zeros((len(entries), q, q))
        for move, (i, j) in zip(moves, entries, strict=True):
            move[i, j] = move[j, i] = 1
        images = [(roots @ move @ transpose(roots)).ravel() for move in moves]
        # σ² alone shows in any row that Z does not span.
        images.append((np.abs(np.sign(roots)).max(axis=2, keepdims=True) * np.eye(q)).ravel())
        free_rows = np.sqrt(statistics.n_rows - statistics.rank_of_z) * np.eye(len(result))[-1]
        root = square_root(np.vstack([np.column_stack(images), free_rows]))
        _, spread, rotation = np.linalg.svd(root)
        units = basis / np.linalg.norm(basis, axis=1, keepdims=True)
        for null in rotation[spread < _TOLERANCE * spread[0]]:
            change = units @ np.tensordot(null[:-1], moves, 1) @ units.T
            result |= np.abs([*(change[entry] for entry in entries), null[-1]]) > _TOLERANCE
    for direction in weak:
        if direction.df <= 0 and np.count_nonzero(direction.effects) == 1:
            result[:-1] |= [direction.effects[[i, j]].any() for i, j in entries]
    return result
