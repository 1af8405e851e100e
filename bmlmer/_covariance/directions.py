"""The directions of the ratio about which few levels inform."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._numerics.arrays import Floats, Mask
from .interface import Direction
from .terms import Terms

# A share of a length, below which it is rounding.
_TOLERANCE = 1e-8
#: With this many degrees of freedom, a variance has its moments, and hardly feels the prior.
ENOUGH_DF = 8
# How many of the levels that cannot see every effect are searched for what they miss.
_LEVELS_SAMPLED = 12


def weak_directions(
    terms: Terms, factor: int, z_roots: Floats, between: Floats, projections: Floats
) -> list[Direction]:
    """Find the weak directions of one factor, whose Z_i = Q_i R_i.

    `between` holds the directions of X that the factor spans, as orthonormal columns, and
    `projections` their Q_i'X_i, (levels, effects, directions).
    """
    if z_roots.shape[1] == 1 and np.count_nonzero(z_roots) - between.shape[1] >= ENOUGH_DF:
        return []  # the usual case, which needs no search
    found = []
    sizes = np.sqrt(np.einsum("nij,nij->n", z_roots, z_roots))
    for term, vector, effects, codimension in _candidates(terms, factor, z_roots):
        images = z_roots @ vector
        lengths = np.sqrt(np.einsum("ni,ni->n", images, images))
        seen = lengths > _TOLERANCE * sizes
        if np.count_nonzero(seen) - between.shape[1] >= ENOUGH_DF:
            continue
        reciprocals = seen / np.where(seen, lengths, 1)
        units = images * reciprocals[:, None]
        along = np.einsum("ni,nij->nj", units, projections)
        left_over = np.concatenate(projections - units[..., None] * along[:, None])
        _, spread, rotation = np.linalg.svd(left_over, full_matrices=False)
        spanned = rotation[spread < _TOLERANCE].T
        trade = reciprocals[:, None] * along @ spanned
        found.append(
            Direction(factor, term, vector, effects, codimension, seen, between @ spanned, trade)
        )
    return found


def _candidates(
    terms: Terms, factor: int, z_roots: Floats
) -> Iterator[tuple[int, Floats, Mask, int]]:
    """Each subset of a term's effects, and what a sample of the levels cannot see."""
    own, basis = terms.effects[factor], terms.part(terms.basis, factor)
    axes = np.linalg.inv(basis)
    axes /= np.linalg.norm(axes, axis=0)
    for term, block in enumerate(terms.blocks):
        members = np.flatnonzero((block.start <= own) & (own < block.stop))
        if not len(members):
            continue
        spans = [
            axes[:, subset]
            for size in range(1, len(members) + 1)
            for subset in combinations(members, size)
        ]
        if len(members) > 1:
            blind = np.flatnonzero(z_roots[..., members].any(axis=2).sum(1) < len(members))
            for level in blind[:: max(1, len(blind) // _LEVELS_SAMPLED)]:
                _, spread, rotation = np.linalg.svd(z_roots[level][:, members])
                unseen = rotation[spread <= _TOLERANCE * spread[0]]
                spans.append(np.eye(len(own))[:, members] @ unseen.T)
        for span in spans:
            vector = _typical(span)
            effects = np.zeros(terms.n_effects, dtype=bool)
            effects[own] = np.abs(basis @ vector) > _TOLERANCE * np.linalg.norm(basis, axis=1)
            yield term, vector, effects, len(members) - span.shape[1]


def _typical(span: Floats) -> Floats:
    """A unit vector among the columns, with weights that are in no simple proportion."""
    vector = span @ np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0])[: span.shape[1]]
    return vector / np.linalg.norm(vector)
