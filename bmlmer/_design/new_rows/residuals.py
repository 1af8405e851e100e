"""The residuals of new rows: their weights or errors, and their series, times and strata."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._covariance.residuals.interface import SeriesIndex
from ..._covariance.residuals.serial import Times
from ..._covariance.terms import Membership
from ..._numerics.arrays import Floats, is_nested
from ...errors import DataError
from ...errors._wording import show
from ..columns.grouping import Grouping, match_groups
from ..columns.rows import Rows
from ..columns.table import Column, Table
from ..columns.weights import SE, WEIGHTS, read_errors, read_weights
from ..design import Design
from ..recipe import Recipe
from ..residuals import STRATA, RowOptions, crossed
from .request import RowRequest


def needs_visits(design: Design, request: RowRequest) -> bool:
    """Whether the variance of a new observation depends on its visit."""
    series = design.series
    return request.is_observation and series is not None and series.structure.has_variance_by_visit


def residual_columns(design: Design, request: RowRequest, table: Table) -> dict[str, Column]:
    """A single number stands for all rows, and is no column."""
    weights, se, strata = request.options
    if (weights if design.has_known_errors else se) is not None:
        right, wrong = ("se=", "weights=") if design.has_known_errors else ("weights=", "se=")
        raise DataError(f"For the rows of this model, give {right} and not {wrong}.")
    if strata is not None and not design.strata:
        raise DataError("variance_by= has no effect, since the model has one residual variance.")
    needs_strata = strata is None and (request.is_observation or request.with_series)
    if design.strata and needs_strata:
        names = design.strata.column_names
        if absent := [name for name in names if name not in table.names]:
            raise DataError(
                "The new rows' residual variance needs their stratum. Add the column "
                f"{show(absent)}, or pass variance_by= to get_prediction."
            )
        strata = names[0] if len(names) == 1 else crossed(table, names).to_numpy()
    own = (x if isinstance(x, str) or np.ndim(x) else None for x in (weights, se, strata))
    return RowOptions(*own).columns(table)


def new_variances(design: Design, options: RowOptions, rows: Rows) -> Floats | None:
    key, given = (SE, options.se) if design.has_known_errors else (WEIGHTS, options.weights)
    if given is None:
        return np.broadcast_to(1.0, rows.size) if design.weights is None else None
    column = rows.columns[key] if key in rows.columns else pd.Series([given])
    if design.has_known_errors:
        return np.broadcast_to(read_errors(column, may_be_zero=True) ** 2, rows.size)
    if not (weights := read_weights(column)).all():
        raise DataError("A new observation of weight 0 has no finite variance. Leave it out.")
    return np.broadcast_to(1 / weights, rows.size)


def new_series_index(
    design: Design,
    recipe: Recipe | None,
    request: RowRequest,
    rows: Rows,
    levels: Sequence[Membership],
    groups: Grouping | None,
) -> SeriesIndex | None:
    series, strata = design.series, design.strata
    if not design.has_varying_residuals or not (request.is_observation or request.with_series):
        return None
    times, codes = SeriesIndex.apart(rows.size)[1:3]
    own, places = np.full(rows.size, -1), None
    if strata:
        codes = strata.match(rows.columns[STRATA])
    if series and (request.with_series or needs_visits(design, request)):
        if recipe is None:
            raise DataError(f"{series.kind}() needs the new rows' times: pass them as a table.")
        if series.places is None:
            times = series.times_of(recipe.codings.time(rows).column)
        else:  # no new row has the number of a fitted one
            times, places = -1.0 - np.arange(rows.size), recipe.codings.places(rows)
        codes = series.strata_of(codes, times)
        if groups:
            own = match_groups(groups, series.labels)
            own = _where_foretold(design, SeriesIndex(own, times, codes), levels)
    if design.sigma_names and recipe is None:
        raise DataError("sigma_formula needs the new rows' columns: pass them as a table.")
    return SeriesIndex(
        own, times, codes, recipe.codings.sigma_matrix(rows) if recipe else None, places
    )


def _where_foretold(design: Design, new: SeriesIndex, levels: Sequence[Membership]) -> Floats:
    """Each row's series; or −1 if the row lies in other groups, or repeats a time that was seen."""
    fitted, series = design.series_index, design.series
    assert series is not None
    some_row = np.unique(fitted.series, return_index=True)[1][new.series]
    is_own = (new.series >= 0) & ~np.isin(
        new.series + 1j * new.times, fitted.series + 1j * fitted.times
    )
    for each in levels:
        # A series that lies within one group foretells nothing of a row in another.
        if (factor := design.factors[each.factor]).is_simple and is_nested(
            fitted.series, factor.codes
        ):
            is_own &= each.levels == factor.codes[some_row]
    gaps = (new.times - fitted.times[some_row])[is_own]
    if series.structure.times is Times.STEPS and (np.abs(gaps - np.rint(gaps)) > 1e-6).any():
        raise DataError(
            f"{series.kind}() moves in whole steps of {series.step:g} in {series.time_name!r}, and "
            "some new rows lie between them. For any times, fit car1()."
        )
    return np.where(is_own, new.series, -1)
