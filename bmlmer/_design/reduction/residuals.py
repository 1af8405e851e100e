"""The residuals' structure of a design, with what is refused and what the data leave open."""

from itertools import product

import numpy as np

from ..._covariance.residuals.by_level import ByLevel
from ..._covariance.residuals.interface import KnownErrors, Residual
from ..._covariance.residuals.log_linear import LogLinear
from ..._covariance.residuals.rows import WorkingRows
from ..._covariance.residuals.variances import Variances
from ..._numerics.arrays import Floats, is_nested
from ...errors import DataError
from ...errors._wording import distinct_texts, label_text, show
from ..columns.dtypes import as_labels, refuse_extreme_sizes
from ..design import Design
from ..residuals import Strata

# Rounded data may have this many ties in a stratum by chance.
_MOST_TIES = 4


def residual_of(design: Design) -> Residual:
    inner = _unscaled_residual(design)
    if (columns := design.sigma_columns) is None:
        return inner
    if design.has_known_errors:
        raise DataError(
            "Known errors fix each row's residual sd, so they cannot go with sigma_formula=."
        )
    refuse_extreme_sizes(columns, design.sigma_names)
    # Each stratum has an sd of its own already.
    codes = design.series_index.strata
    both = np.column_stack([codes[:, None] == np.unique(codes), columns - columns[0]])
    both /= np.maximum(np.linalg.norm(both, axis=0), 1e-300)
    if np.linalg.matrix_rank(both, 1e-9) < both.shape[1]:
        raise DataError(
            f"Of sigma_formula's columns {show(design.sigma_names)}, one is constant, or follows "
            "from the others and from the strata or visits that have variances of their own."
        )
    return LogLinear(inner, design.series_index, design.sigma_names)


def _unscaled_residual(design: Design) -> Residual:
    series, strata = design.series, design.strata
    if design.has_known_errors and series:
        raise DataError(f"se= gives each row's residual sd, so it cannot go with {series.kind}().")
    if design.error_correlations is not None:
        from ..._covariance.residuals.correlated_errors import CorrelatedErrors

        return CorrelatedErrors(design.series_index, *design.error_correlations)
    if not (series or strata):
        return KnownErrors() if design.has_known_errors else Residual()
    if not series:
        assert strata
        return Variances(strata.codes, distinct_texts(strata.labels))
    if series.is_split:
        return ByLevel(series.structure, design.series_index, series.names(strata))
    return series.structure(design.series_index, series.names(strata))


def in_words(design: Design) -> str:
    """Say how the model goes beyond, or falls short of, groups with independent residuals."""
    parts = ["known errors"] * design.has_known_errors
    parts += ["smooths"] * bool(design.smooths)
    parts += ["related levels"] * any(each.relatedness for each in design.factors)
    parts += ["correlated residuals"] * bool(design.series or design.error_correlations)
    parts += ["unequal residual variances"] * bool(design.strata or design.sigma_names)
    return " and ".join(parts or ["no random effects"] * (not design.factors))


def open_questions(design: Design, residual: Residual) -> list[str]:
    """Say what the data cannot tell about the residuals."""
    series, strata, notes = design.series, _strata_of(design), []
    if strata and (is_lone := np.bincount(strata.codes, minlength=len(strata.labels)) <= 1).any():
        notes.append(
            f"One row cannot tell the residual variance of {show(strata.labels[is_lone])}, so that "
            "leans on the prior."
        )
    finer = [x.name for x in design.groupings if series and is_nested(x.codes, series.codes)]
    return notes + residual.doubts(finer)


def _strata_of(design: Design) -> Strata | None:
    """The sets of rows that have a residual variance of their own."""
    if (series := design.series) and series.structure.has_variance_by_visit:
        if by := design.strata:
            labels = as_labels(list(product(by.labels.tolist(), series.visits.tolist())))
            return Strata(f"{by.name}:{series.time_name}", design.series_index.strata, labels)
        return Strata(series.time_name, series.visit_codes, series.visits)
    return design.strata


def exact_strata(design: Design, rows: WorkingRows, may_refuse: bool) -> list[str]:
    """Warn of a stratum or visit that has no residuals, or refuse it if that is no accident.

    Its likelihood grows without end as its variance shrinks, and only the prior holds it back.
    """
    series, notes = design.series, []
    if not (strata := _strata_of(design)):
        return []
    name, labels, codes = strata.name, strata.labels, strata.codes
    earlier = np.zeros((len(design.endog), 0))
    if series and strata is not design.strata:
        wide = np.full((len(series.labels), len(labels)), np.nan)
        wide[series.codes, codes] = design.endog
        earlier = wide[series.codes]
    for k, label in enumerate(labels):
        if not (own := codes == k).any():
            continue
        x, y = rows.d[own, :-1], (design.endog * rows.roots)[own]
        others = np.delete(earlier[own], k, axis=1) if earlier.size else earlier[own]
        others = others[:, ~np.isnan(others).all(axis=0)]
        df, cause = _exact_df(x, y), "the fixed effects fit it exactly"
        for j in range(others.shape[1] * (not df)):
            both = np.column_stack([x, others[:, : j + 1] * rows.roots[own, None]])
            is_seen = ~np.isnan(both).any(axis=1)
            if is_seen.any():
                df, cause = (
                    max(df, _exact_df(both[is_seen], y[is_seen])),
                    "other visits determine it",
                )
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
