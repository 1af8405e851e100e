"""The notes under a summary, for the reader of a report."""

from itertools import combinations

import numpy as np

from ..._covariance.residuals.interface import Residual
from ..._design.design import Design, Factor
from ..._fitting.estimates import listed_functions
from ..._fitting.methods import Fit
from ..._inference.posterior.smooths import effective_df
from ..._numerics.arrays import is_nested
from ...errors._wording import show


def summary_notes(fit: Fit, infinite: list[str], error: float) -> list[str]:
    reduction, notes = fit.reduction, []
    design, listed = reduction.design, listed_functions(reduction, by_level=True)
    if any(name.endswith(" ICC") for name in listed):
        has_delta = any(name.endswith(" delta") for name in listed)
        delta = " delta: their share of the variance of a group's mean." * has_delta
        notes.append(f"ICC: the groups' share of the total variance.{delta}")
    if "I2" in listed:
        parts = ", in all and for each level" * (len(listed) > 1)
        notes.append(f"I2: the true effects' share of a typical study's variance{parts}.")
    notes += _structure_notes(design, reduction.structure.residual)
    if design.smooths:
        counts = zip(design.smooths, effective_df(fit.posterior), strict=True)
        texts = ", ".join(f"{design.factors[k].name} {df:.1f}" for k, df in counts)
        notes.append(
            "A smooth's slope is that of its straight part, and its variance is the size of its "
            f"bends. Effective degrees of freedom, with that slope: {texts}."
        )
    notes += fit.prior._notes(reduction, fit.posterior.prior)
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
    notes += design.notes + fit.conflicts
    return notes + [note for note in (reduction.identification, fit.shortfall) if note]


def _structure_notes(design: Design, residual: Residual) -> list[str]:
    notes = ["The model has no random effects."] * (
        not design.factors and residual.is_identity and not design.has_known_errors
    )
    if design.factors and design.factors[0].is_component:
        notes.append(
            f"There is no random intercept for {design.group_name}: only the variance components."
        )
    simple = [each for each in design.groupings if len(each.rows) == 1 and each.z.any(axis=1).all()]
    if relations := [_relation(*pair) for pair in combinations(simple, 2)]:
        notes.append(f"Grouping: {'; '.join(relations)}.")
    for each in design.factors:
        if related := each.relatedness:
            notes.append(
                f"The levels of {each.name} are related. Its variances multiply cov, whose "
                f"diagonal averages {related.mean_variance:.3g} over the levels that have rows."
            )
    if design.has_known_errors:
        notes.append("The rows' standard errors are taken as known.")
    if residual.note:
        notes.append(residual.note)
    if design.weights is not None and not design.has_known_errors:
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
    partly = "partly " * (met < first.n_seen * second.n_seen)
    return f"{first.name} and {second.name} are {partly}crossed"
