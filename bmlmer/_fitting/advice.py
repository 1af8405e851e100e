"""What to tell the user when a sampled fit misses its tolerance."""

import numpy as np

from .._design.design import Design
from .._design.reduction.reduction import Reduction
from .._inference.posterior.posterior import Posterior
from .._inference.sampling.qmc import Sampling
from .._numerics.arrays import is_nested
from ..errors._wording import show
from .estimates import Estimates

# So many points take minutes.
_FEASIBLE = 2**23


def missed_tolerance(reduction: Reduction, posterior: Posterior, sampling: Sampling) -> str | None:
    """The parameters at fault, and what may help in this model."""
    if not posterior.error or posterior.error <= posterior.tolerance:
        return None
    estimates = Estimates(reduction, posterior)
    count = len(estimates.parameters) + len(reduction.structure.residual.functions)
    table, errors = (each.iloc[:count] for each in (estimates.table(0.05), estimates.errors(0.05)))
    shares = errors.div((table["upper"] - table["lower"]).clip(1e-150), axis=0)
    worst = shares.max(axis=1).sort_values(ascending=False)
    names = show(list(worst.index[worst > posterior.tolerance]), 4) or "the log evidence"
    n_points = len(posterior.points.weights)
    sentences = [
        f"The integration error is {posterior.error:.2g} after {n_points:,} points, above the "
        f"tolerance of {posterior.tolerance:g}, in {names}."
    ]
    if shares[["lower", "median", "upper"]].max(axis=None) <= posterior.tolerance:
        sentences.append("The medians and intervals are within it.")
    # It falls no more slowly than the root of their number.
    needed = 2 ** np.ceil(np.log2(n_points * (posterior.error / posterior.tolerance) ** 2))
    if sampling.max_points < needed <= _FEASIBLE:
        sentences.append(f"Raise max_points to {needed:.0f}, or change the model.")
    elif 2 * n_points > sampling.max_points:
        sentences.append("Raise max_points or the tolerance, or change the model.")
    return " ".join([*sentences, reduction.structure.residual.advice or _advice(reduction.design)])


def _advice(design: Design) -> str:
    series = design.series
    rivals = [
        f"the effects of {factor.name!r}"
        for factor in design.groupings
        if not series or is_nested(factor.codes, series.codes)
    ]
    rivals += [f"{series.kind}()"] if series else []
    rivals += [f"the variances by {design.strata.name!r}"] if design.strata else []
    if len(rivals) > 1 and (series or design.strata):
        return f"Leave out one of these, which can explain the same variation: {', '.join(rivals)}."
    if design.factors:
        return "Simplify the random effects, or state a prior for their sds with Priors(sd=)."
    return "Merge the strata that have few rows." if design.strata else "Accept a wider tolerance."
