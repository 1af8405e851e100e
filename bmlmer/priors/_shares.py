"""The prior on the groups' shares: δ ~ Beta(ν₁μ₁, ν₁(1 − μ₁)), or its form for several effects."""

from .._prior.matrix_beta import MatrixBeta
from .._prior.relative import RelativePrior
from .._reduction.reduction import Reduction

#: Outside these, the evidence's terms cancel or overflow in double precision.
NU1_RANGE = (1e-8, 1e8)
MU1_RANGE = (1e-8, 1 - 1e-8)


def term_priors(reduction: Reduction, a: float, b: float) -> tuple[RelativePrior, ...]:
    terms = reduction.terms
    return tuple(MatrixBeta(terms, k, a, b) for k in range(len(terms.blocks)))
