"""The prior on the groups' shares: δ ~ Beta(ν₁μ₁, ν₁(1 − μ₁)), and its forms for a term."""

import numpy as np

from .._design.reduction.reduction import Reduction
from .._inference.densities.even_mixture import EvenMixture
from .._inference.densities.interface import BoundPrior, TermPrior
from .._inference.densities.lkj import Correlations, LKJOwnColumns, LKJShares
from .._inference.densities.matrix_beta import MatrixBeta
from .._inference.densities.relative import RelativePrior
from .._numerics.arrays import Floats

#: Outside these, the evidence's terms cancel or overflow in double precision.
NU1_RANGE = (1e-8, 1e8)
MU1_RANGE = (1e-8, 1 - 1e-8)
LKJ_RANGE = (1e-3, 1e6)
# A share of a column's length, below which it is rounding.
_TOLERANCE = 1e-9


def term_priors(
    reduction: Reduction, lkj: float | None, a: float, b: float
) -> tuple[RelativePrior, ...]:
    terms = reduction.terms
    return tuple(
        LKJShares(terms, k, a, b, Correlations(size, lkj), _axes(reduction, block))
        if lkj is not None and (size := block.stop - block.start) > 1
        else MatrixBeta(terms, k, a, b)
        for k, block in enumerate(terms.blocks)
    )


def mixture_prior(reduction: Reduction, position: int, a: float, b: float) -> TermPrior:
    """LKJ(1) on orthonormal columns or on the user's own, each with the probability one half."""
    terms, block = reduction.terms, reduction.terms.blocks[position]
    common = terms, position, a, b, Correlations(block.stop - block.start, 1)
    own_axes = np.linalg.inv(terms.basis[block, block])
    halves = LKJShares(*common, _axes(reduction, block)), LKJOwnColumns(*common, own_axes)
    return EvenMixture(terms, position, halves, "lkj(1), on orthonormal or on its own columns")


def cost_notes(reduction: Reduction, prior: BoundPrior) -> list[str]:
    """Say where the matrix beta's effect on σ² and on small variances is worth knowing of."""
    sizes = [x.n_effects for x in prior.terms if isinstance(x, MatrixBeta) and x.n_effects > 1]
    cost, is_known = sum(size**2 for size in sizes), reduction.design.has_known_errors
    if not sizes or (max(sizes) < 3 and (is_known or cost <= reduction.structure.df_within / 10)):
        return []
    costs = f"costs the residual variance up to {cost} degrees of freedom, and " * (not is_known)
    other = "lkj=1" if max(sizes) < 3 else 'FlatPrior(correlated="mixture")'
    return [f"This prior {costs}holds small variances away from 0. Compare {other}."]


def _axes(reduction: Reduction, block: slice) -> Floats:
    """Gram-Schmidt in the columns' order, but with the constant first if they span it."""
    design, basis = reduction.design, reduction.terms.basis[block, block]
    factor = design.factor_of[block.start]
    first = np.count_nonzero(design.factor_of[: block.start] == factor)
    z = design.factors[factor].z[:, first : first + len(basis)]
    if not np.ptp(z[:, 0]):
        return np.eye(len(basis))
    constant = np.linalg.lstsq(z @ basis, np.ones(len(z)), rcond=None)[0]
    if np.abs(z @ (basis @ constant) - 1).max() > _TOLERANCE**0.5:
        return np.eye(len(basis))
    parts = np.abs(basis @ constant) * np.abs(z).max(axis=0)
    others = np.delete(np.linalg.inv(basis), np.argmax(parts > _TOLERANCE), axis=1)
    return np.linalg.qr(np.column_stack([constant, others]))[0]
