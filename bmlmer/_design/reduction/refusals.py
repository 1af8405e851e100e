"""The designs that have no posterior, and the variances that the data leave to the prior."""

from itertools import compress

import numpy as np

from ..._covariance.interface import Structure
from ...errors import DataError
from ...errors._wording import show
from ..columns.dtypes import refuse_extreme_sizes
from ..design import Design, Factor


def refuse_degenerate(design: Design) -> None:
    for factor in design.groupings:
        _refuse_degenerate_factor(factor, design)
    if design.endog.min() == design.endog.max() and not design.has_known_errors:
        raise DataError(f"The response {design.endog_name!r} is constant: there is nothing to fit.")
    refuse_extreme_sizes(design.endog[:, None], [design.endog_name])
    refuse_extreme_sizes(design.exog, design.exog_names)


def _refuse_degenerate_factor(factor: Factor, design: Design) -> None:
    if factor.n_seen == 1:
        advice = " Leave out re_formula." * (design.has_components and not factor.is_component)
        raise DataError(
            f"{factor.name!r} has only one group, {show(factor.labels)}. A variance between "
            f"groups needs at least two.{advice}"
        )
    if (
        len(factor.labels) == len(design.endog)
        and len(factor.rows) == 1
        and not (design.has_known_errors or factor.relatedness)
    ):
        raise DataError(
            f"Every group of {factor.name!r} has only one row, so the group variance cannot be "
            "told from the residual variance. Is it the right grouping?"
        )
    if factor.is_intercept:
        return
    if not factor.z.any():
        raise DataError(
            f"No random effect is left for {factor.name!r}: {factor.effect_names} is empty or all "
            "zeros."
        )
    refuse_extreme_sizes(factor.z, factor.effect_names)


def refuse_uninformative(design: Design, structure: Structure) -> None:
    response = repr(design.endog_name)
    for direction in structure.weak_directions:
        factor = design.factors[direction.factor]
        if direction.df <= 0 and (len(factor.effect_names) == 1 or direction.seen.all()):
            effects = list(compress(design.effect_names, direction.effects))
            raise DataError(
                f"The fixed effects absorb the groups of {factor.name!r}: they can fit every "
                f"group's {show(effects)} effect exactly, so nothing is left to tell its variance. "
                "Remove the grouping or group-level columns from the fixed effects, or add groups."
            )
    if structure.fits_exactly and not design.has_known_errors:
        raise DataError(
            f"The fixed effects fit {response} exactly, so no variation is left within groups or "
            "between them. Is the response among the predictors?"
        )
    # Several effects can use up every row and still show σ², through their unlike Z_i.
    is_used_up = structure.fits_within and (
        structure.terms.n_effects == 1 or structure.df_within > 0
    )
    # Where each row is a level of its own, their relatedness tells the variances apart.
    is_used_up &= structure.df_within > 0 or not any(x.relatedness for x in design.factors)
    if is_used_up and design.factors and not design.has_known_errors:
        raise DataError(
            f"No variation is left within the groups of {show([x.name for x in design.factors])}: "
            f"what the model's terms leave of {response} there is zero, or too small beside the "
            "groups' differences to tell from rounding. So there is no residual variance to "
            "estimate. Check for repeated rows, or for a response that is measured once a group."
        )


def identification_notes(names: list[str], structure: Structure) -> list[str]:
    """Say what V cannot show, and which effects the fixed effects absorb."""
    is_open = structure.unidentified()
    if structure.residual.known_variance and is_open[-1]:  # what needs σ² to move is settled
        is_open[:] = False
    for direction in structure.weak_directions:
        if direction.df <= 0 and np.count_nonzero(direction.effects) == 1:
            is_open[:-1] |= [direction.effects[[i, j]].any() for i, j in structure.terms.entries]
    if not is_open.any():
        return []
    return [
        f"The data cannot identify {show(list(compress(names, is_open)), 11)} separately, so their "
        "posterior leans on the prior. Consider fewer random effects."
    ]
