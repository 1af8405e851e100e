"""The proposal, fitted to a pilot sample's weights w.

Each copula gets the quantiles and rank correlations of the points, weighted by w times its own
share in q there. That is one step of the EM algorithm for a mixture.
"""

import numpy as np

from ..._numerics.arrays import Floats
from .proposal import Copula, Proposal
from .sample import effective_size

# A few heavy points would collapse a copula onto them, so the weights are flattened, by this
# power, until they are worth this share of the points.
_FLATTENING, _LEAST_SHARE = 0.8, 0.05


def refitted(proposal: Proposal, points: Floats, weights: Floats) -> Proposal:
    copulas, shares = [], proposal.responsibilities(points)
    for copula, share in zip(proposal.copulas, shares, strict=True):
        own, least = weights * share, _LEAST_SHARE * share.sum()
        if np.count_nonzero(own > 1e-250) <= 2 * least:  # then there is nothing to learn from
            copulas.append(copula)
            continue
        power = 1.0
        while effective_size(flat := _unit(share * weights**power)) < least and power > 1e-3:
            power *= _FLATTENING
        copulas.append(Copula.matching(points, flat))
    return Proposal.of(copulas, shares @ weights)


def _unit(weights: Floats) -> Floats:
    return weights / weights.sum()
