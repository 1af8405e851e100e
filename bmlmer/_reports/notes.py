"""The notes under a summary, for the reader of a report."""

from itertools import combinations

import numpy as np

from .._arrays import is_nested
from .._design.design import Design, Factor
from .._fitting.methods import Fit
from .._messages import show
from .._reduction.reduction import Reduction


def summary_notes(
    reduction: Reduction, fit: Fit, infinite: list[str], alpha: float, error: float
) -> list[str]:
    design = reduction.design
    notes = [f"CrI: limits of the {100 * (1 - alpha):.10g}% equal-tailed credible interval."]
    if design.has_intercepts_only:
        delta = " delta: their share of the variance of a group's mean." * (
            len(design.factors) == 1
        )
        notes.append(f"ICC: the groups' share of the total variance.{delta}")
    notes += _structure_notes(design)
    notes += fit.prior._notes(reduction)
    for name, side in (fit.on_bounds or {}).items():
        notes.append(f"{name} sits on its {side} bound, {getattr(fit.prior, name):g}.")
    if error:
        notes.append(
            f"Integration error: at most {100 * error:.2g}% of an interval's width (one "
            "standard error)."
        )
    if design.n_missing:
        notes.append(f"Dropped {design.n_missing:,} of the rows for missing values.")
    if design.n_weightless:
        notes.append(f"Dropped {design.n_weightless:,} of the rows for a weight of zero.")
    if infinite:
        notes.append(
            f"inf: with so few groups or rows, that moment of {show(infinite)} does not exist. "
            "The median and the interval do."
        )
    notes += design.notes + fit.conflicts(reduction)
    return notes + [note for note in (reduction.identification, fit.shortfall) if note]


def _structure_notes(design: Design) -> list[str]:
    notes = []
    if design.factors[0].is_component:
        notes.append(
            f"There is no random intercept for {design.group_name}: only the variance components."
        )
    simple = [each for each in design.factors if len(each.rows) == 1 and each.z.any(axis=1).all()]
    if relations := [_relation(*pair) for pair in combinations(simple, 2)]:
        notes.append(f"Grouping: {'; '.join(relations)}.")
    if design.weights is not None:
        mean = ", and the ICC is at the mean weight" * design.has_intercepts_only
        notes.append(f"Weighted: the residual variance is that of a row of weight 1{mean}.")
    return notes


def _relation(first: Factor, second: Factor) -> str:
    inside, around = is_nested(first.codes, second.codes), is_nested(second.codes, first.codes)
    if inside and around:
        return f"{first.name} and {second.name} have the same groups"
    if inside or around:
        inner, outer = (first, second) if inside else (second, first)
        return f"{inner.name} is nested in {outer.name}"
    met = len(np.unique(first.codes * len(second.labels) + second.codes))
    partly = "partly " * (met < len(first.labels) * len(second.labels))
    return f"{first.name} and {second.name} are {partly}crossed"
