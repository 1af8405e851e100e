"""How the factors overlap: the error term Ω of the prior, and what V cannot tell apart.

Both come from sums of B ⊗ B over the blocks B of Z'Z.
"""

import numpy as np

from ..._numerics.arrays import Floats, Mask
from ..identifiability import moving_in_null_space, unit_moves
from ..terms import ErrorTerms, Terms
from .products import Products

# An eigenvalue of a matrix of cosines, below which it is rounding.
_SINGULAR = 1e-11
# An error term's coefficients are shares of one. Complete crossing leaves only rounding of them.
_NO_ERROR = 1e-10


def squared_blocks(terms: Terms, products: Products) -> Floats:
    """T, (q, q, q, q), for which Σ B Λ B' over all pairs of levels is Σ T[a, b, c, d] Λ[c, d]."""
    tensor = np.zeros((terms.n_effects,) * 4)
    for (f, g), meetings in products.zz.items():
        own, other = terms.effects[f], terms.effects[g]
        tensor[np.ix_(own, own, other, other)] = _squares(meetings.blocks)
    return tensor


def error_coefficients(
    terms: Terms, products: Products, tensor: Floats, nested_only: bool
) -> ErrorTerms:
    """Ω − I = Σ (B − B̄) Λ (B − B̄)'/(n − 1), over the terms with more levels."""
    spread, n_levels = np.zeros_like(tensor), terms.n_levels
    for (f, g), (_, finer, blocks) in products.zz.items():
        is_finer = n_levels[g] > n_levels[f] and {f, g}.isdisjoint(terms.smooths)
        if is_finer and not (nested_only and np.bincount(finer).max(initial=0) > 1):
            at = np.ix_(*[terms.effects[k] for k in (f, f, g, g)])
            flat = blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2])
            sums = np.array([np.bincount(finer, each, n_levels[g]) for each in flat.T]).T
            centred = tensor[at] - _squares(sums.reshape(-1, *blocks.shape[1:])) / n_levels[f]
            spread[at] = centred * (np.abs(centred).max() > _NO_ERROR * tensor[at].max())
            spread[at] /= n_levels[f] - 1
    finest_first = (terms.blocks[k] for k in terms.finest_first)
    maps = ((block, spread[block, block].transpose(2, 3, 0, 1)) for block in finest_first)
    return tuple((block, coefficients) for block, coefficients in maps if coefficients.any())


def likeness(tensor: Floats) -> Floats:
    """The root of the cosine between two effects' ZZ', which for one factor is their own cosine."""
    products = np.einsum("aacc->ac", tensor)
    lengths = np.sqrt(np.diag(products))
    return np.sqrt(products / lengths / lengths[:, None])


def unidentified(terms: Terms, tensor: Floats, n_rows: int) -> Mask:
    """Find the parameters that V cannot tell apart, from the changes in V that each makes."""
    moves = unit_moves(terms)
    flat = moves.reshape(len(moves), -1)
    products = np.full((len(moves) + 1,) * 2, float(n_rows))
    products[:-1, :-1] = flat @ tensor.reshape(flat.shape[1], -1) @ flat.T
    levels = np.take(terms.n_levels, terms.factor_of)
    products[-1, :-1] = products[:-1, -1] = np.einsum("kii,i->k", moves, levels)
    lengths = np.sqrt(np.maximum(np.diag(products), _SINGULAR * products.max()))
    values, vectors = np.linalg.eigh(products / lengths / lengths[:, None])
    if values[0] > _SINGULAR:
        return np.zeros(len(values), dtype=bool)
    return moving_in_null_space(
        terms, (vectors * np.sqrt(values * (values > _SINGULAR))).T * lengths
    )


def _squares(blocks: Floats) -> Floats:
    _, rows, columns = blocks.shape
    flat = blocks.reshape(len(blocks), rows * columns)
    return (flat.T @ flat).reshape(rows, columns, rows, columns).swapaxes(1, 2)
