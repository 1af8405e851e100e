"""A first guess at the ratio, from the finest term to the coarsest, by their mean squares."""

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats, root_plus_identity

# A variance that the mean squares put at or below zero starts at this share of its error term.
_LEAST_GUESS = 0.2


def guess_nodes(structure: Structure, residual: Floats | None = None) -> Nodes:
    terms = structure.terms
    root = terms.ratio_root(guess_own_root(structure)[None], terms.nested_error)
    return Nodes.at(terms, root, structure.residual.starts[:1] if residual is None else residual)


def guess_own_root(structure: Structure) -> Floats:
    """Guess the root of each term's ratio, over the error term that its nested terms make."""
    terms, squares = structure.terms, structure.mean_squares()
    own_root = np.zeros_like(squares)
    for block in (terms.blocks[k] for k in terms.finest_first):
        so_far = terms.ratio_root(own_root[None], terms.nested_error)
        (whole,) = terms.error_excess(so_far, block)
        (nested,) = root_plus_identity(terms.error_excess(so_far, block, terms.nested_error))
        excess = squares[block, block] - whole - np.eye(len(whole))
        values, vectors = np.linalg.eigh(np.linalg.solve(nested, np.linalg.solve(nested, excess).T))
        # The range keeps the guess where the integral can reach.
        values = np.maximum(values, max(_LEAST_GUESS, 1e-10 * values[-1]))
        own_root[block, block] = vectors * np.sqrt(values)
    return own_root
