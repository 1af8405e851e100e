"""The residuals' structure of a design, with what is refused and what the data leave open."""

import numpy as np

from .._arrays import is_nested
from .._design.design import Design
from .._messages import distinct_texts, show
from .._structure.residual.interface import KnownErrors, Residual
from ..errors import DataError


def residual_of(design: Design) -> Residual:
    series, strata = design.series, design.strata
    if design.has_known_errors and series:
        raise DataError(f"se= gives each row's residual sd, so it cannot go with {series.kind}().")
    if not (series or strata):
        return KnownErrors() if design.has_known_errors else Residual()
    # They load scipy.linalg, which most fits have no use for.
    from .._structure.residual.autoregressive import AR1, CAR1
    from .._structure.residual.unstructured import MOST_VISITS, Unstructured
    from .._structure.residual.variances import Variances

    names = distinct_texts(strata.labels) if strata else []
    if not series:
        return Variances(design.occasions.strata, names)
    for factor in design.factors:
        if len(factor.rows) > 1 or not is_nested(series.codes, factor.codes):
            raise DataError(
                f"The series of {series.name!r} cross the groups of {factor.name!r}. With "
                f"{series.kind}(), each series must lie within one group of every factor."
            )
    if series.kind != "us":
        return (AR1 if series.kind == "ar1" else CAR1)(design.occasions, names)
    if strata:
        raise DataError(
            "us() gives each visit a variance of its own already, and the data cannot tell those "
            "from variance_by's. Leave one of them out."
        )
    if len(series.visits) > MOST_VISITS:
        raise DataError(
            f"us() takes up to {MOST_VISITS} visits, but {series.time_name!r} has "
            f"{len(series.visits):,}. For more, use ar1() or car1(), with variance_by= if need be."
        )
    return Unstructured(design.occasions, distinct_texts(series.visits))


def in_words(design: Design) -> str:
    """Empty for independent residuals with one unknown variance."""
    parts = ["known errors"] * design.has_known_errors
    parts += ["correlated residuals"] * bool(design.series)
    return " and ".join(parts + ["unequal residual variances"] * bool(design.strata))


def open_questions(design: Design) -> list[str]:
    """What the data cannot tell about the residuals."""
    series, strata, notes = design.series, design.strata, []
    is_free = series is not None and series.kind == "us"
    labels = strata.labels if strata else series.visits if series and is_free else None
    if labels is not None and (is_lone := np.bincount(design.occasions.strata) == 1).any():
        notes.append(
            f"One row cannot tell the residual variance of {show(labels[is_lone])}, so that leans "
            "on the prior."
        )
    if series and is_free:
        seen = np.zeros((len(series.labels), len(series.visits)))
        seen[series.codes, series.visit_codes] = 1
        if apart := [
            tuple(series.visits[x].tolist()) for x in np.argwhere(np.triu(seen.T @ seen == 0))
        ]:
            notes.append(
                f"No series has both visits of {show(apart)}, so the data cannot tell their "
                "covariance, and it leans on the prior."
            )
        for factor in (x for x in design.factors if is_nested(x.codes, series.codes)):
            notes.append(
                f"The data cannot tell the random effects of {factor.name!r} from us(), which has "
                "any covariance within those groups already. Leave that bar term out."
            )
    return notes
