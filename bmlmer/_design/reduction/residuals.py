"""The residuals' structure of a design, with what is refused and what the data leave open."""

import numpy as np

from ..._covariance.residuals.interface import KnownErrors, Residual
from ..._covariance.residuals.rows import WorkingRows
from ..._numerics.arrays import Floats, is_nested
from ...errors import DataError
from ...errors._wording import distinct_texts, label_text, show
from ..design import Design
from ..residuals import Series

# Rounded data may have this many ties in a stratum by chance.
_MOST_TIES = 4


def residual_of(design: Design) -> Residual:
    series, strata = design.series, design.strata
    if design.has_known_errors and series:
        raise DataError(f"se= gives each row's residual sd, so it cannot go with {series.kind}().")
    if not (series or strata):
        return KnownErrors() if design.has_known_errors else Residual()
    # They load scipy.linalg, which most fits have no use for.
    from ..._covariance.residuals.autoregressive import AR1, CAR1
    from ..._covariance.residuals.unstructured import MOST_VISITS, Unstructured
    from ..._covariance.residuals.variances import Variances

    names = distinct_texts(strata.labels) if strata else []
    if not series:
        return Variances(design.series_index.strata, names)
    for factor in design.factors:
        if len(factor.rows) > 1 or not is_nested(series.codes, factor.codes):
            raise DataError(
                f"The series of {series.name!r} cross the groups of {factor.name!r}. With "
                f"{series.kind}(), each series must lie within one group of every factor."
            )
    if series.kind != "us":
        return (AR1 if series.kind == "ar1" else CAR1)(design.series_index, names)
    if strata:
        raise DataError(
            "us() has one covariance for all series, with a variance for each visit, and does not "
            "go with variance_by=. Leave that out, or write ar1() or car1() for us()."
        )
    if len(series.visits) > MOST_VISITS:
        raise DataError(
            f"us() takes up to {MOST_VISITS} visits, but {series.time_name!r} has "
            f"{len(series.visits):,}. For more, use ar1() or car1(), with variance_by= if need be."
        )
    return Unstructured(design.series_index, distinct_texts(series.visits))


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
    if labels is not None and (is_lone := np.bincount(design.series_index.strata) == 1).any():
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


def exact_strata(design: Design, rows: WorkingRows, may_refuse: bool) -> list[str]:
    """Warn of a stratum or visit that has no residuals, or refuse it if that is no accident.

    Its likelihood grows without end as its variance shrinks, and only the prior holds it back.
    """
    series, notes = design.series, []
    is_free = series is not None and series.kind == "us"
    if not (source := series if is_free else design.strata):
        return []
    name, labels = (
        (source.time_name, source.visits)
        if isinstance(source, Series)
        else (source.name, source.labels)
    )
    codes, earlier = design.series_index.strata, np.zeros((len(design.endog), 0))
    if series and is_free:
        wide = np.full((len(series.labels), len(labels)), np.nan)
        wide[series.codes, codes] = design.endog
        earlier = wide[series.codes]
    for k, label in enumerate(labels):
        own = codes == k
        x, y = rows.d[own, :-1], (design.endog * rows.roots)[own]
        others = np.delete(earlier[own], k, axis=1) if is_free else earlier[own]
        df, cause = _exact_df(x, y), "the fixed effects fit it exactly"
        for j in range(others.shape[1] * (not df)):
            both = np.column_stack([x, others[:, : j + 1] * rows.roots[own, None]])
            is_seen = ~np.isnan(both).any(axis=1)
            df, cause = max(df, _exact_df(both[is_seen], y[is_seen])), "other visits determine it"
        problem = (
            f"{design.endog_name!r} has no variation left where {name} is {label_text(label)}: "
            f"{cause}, so the data cannot tell its residual variance."
        )
        if df > _MOST_TIES and may_refuse:
            raise DataError(f"{problem} Leave those rows out, as for the baseline of a change.")
        notes += [f"{problem} It leans on the prior."] * (df > 0)
    return notes


def _exact_df(x: Floats, y: Floats) -> int:
    """The residual degrees of freedom if x fits y exactly, and else 0."""
    lengths = np.linalg.norm(x, axis=0)
    x = x / np.where(lengths > 0, lengths, 1)
    slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-10)
    rounding = 1e-13 * (np.linalg.norm(y) + np.abs(slopes).sum())
    return len(y) - int(rank) if np.linalg.norm(y - x @ slopes) <= rounding else 0
