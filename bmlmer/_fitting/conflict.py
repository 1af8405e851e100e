"""Whether a conjugate prior could have foreseen the data, judged where the data put the ratio."""

import numpy as np
from scipy import special

from .._conjugate.conditional import AnyDesign, Hyperparameters
from .._conjugate.nodes import log_widening
from .._integration.sampling.mode import guess_own_root
from .methods import Fit
from .reduction import Reduction

# A conflict is plain when the prior gives data like these less than this probability…
_IMPLAUSIBLE = 1e-5
# …and, for σ², when it also moves the estimate by more than this factor.
_MATERIAL = 1.25


def prior_conflicts(reduction: Reduction, fit: Fit) -> list[str]:
    prior, structure = fit.posterior.conditioner.prior, reduction.structure
    if not (conjugate := prior.conjugate) or fit.on_bounds is not None:
        return []
    root = structure.terms.ratio_root(guess_own_root(structure)[None], structure.terms.nested_noise)
    data = AnyDesign(structure, Hyperparameters(prior.a, prior.b))
    given, df, p = data.condition(root), 2 * data.shape, len(conjugate.mean)
    variance, conflicts = given.rate[0] / data.shape, []

    # In units in which the prior's own covariance of β is σ² times its widening.
    gap = conjugate.root @ (given.mean[0] - conjugate.mean)
    ((_, (covariance,)),) = given.spread.covariances(conjugate.root)
    covariance = covariance + np.exp(log_widening(structure.terms, root)[0]) * np.eye(p)
    distance = gap @ np.linalg.solve(covariance, gap) / variance
    if p and special.fdtrc(p, df, distance / p) < _IMPLAUSIBLE:
        worth = "nu3" if getattr(fit.prior, "upsilon0", None) is None else "upsilon0"
        conflicts.append(
            "The prior conflicts with the data: the fixed effects lie far from beta0, which "
            f"biases them and inflates the variances. Set beta0 in the data's units, lower "
            f"{worth}, or use the default FlatPrior()."
        )

    expected, prior_df = conjugate.rate / conjugate.shape, 2 * conjugate.shape
    tail = min(
        special.fdtr(df, prior_df, variance / expected),
        special.fdtrc(df, prior_df, variance / expected),
    )
    shift = (prior_df * expected / variance + df) / (prior_df + df)
    if tail < _IMPLAUSIBLE and max(shift, 1 / shift) > _MATERIAL:
        conflicts.append(
            f"The prior conflicts with the data: it expects a residual variance near "
            f"{expected:.3g}, and the data have about {variance:.3g}. Set mu2 to one over the "
            "variance that you expect, lower nu2, or use the default FlatPrior()."
        )
    return conflicts
