"""New rows, coded as the fitted rows were, for prediction."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._covariance.residuals.interface import SeriesIndex
from ..._covariance.terms import NEW_LEVEL, Membership
from ..._numerics.arrays import Floats, Ints
from ...errors import BMLMerError, DataError
from ...errors._wording import show
from ..columns.grouping import Grouping, group_by, match_groups
from ..columns.rows import Rows, complete_rows
from ..columns.table import Column, Table
from ..components import match_cells
from ..design import Design
from ..formula.column_names import find_column, unknown_name
from ..from_arrays import as_matrix
from ..recipe import Recipe
from ..residuals import STRATA
from .columns import in_order, kept_columns
from .request import RowRequest
from .residuals import needs_visits, new_series_index, new_variances, residual_columns
from .verification import check_rows


class NewRows(NamedTuple):
    """The complete ones."""

    x: Floats
    memberships: tuple[Membership, ...]  # the levels are new unless they were asked for
    variances: Floats | None  # 1/weight or se²; None if the model has some, and these rows none
    series_index: SeriesIndex | None  # None where they do not matter
    positions: Ints | slice  # where they stand among all the rows
    labels: pd.Index
    labelled: bool
    #: Among themselves: their groups in each factor that counts, and their series if that does.
    groups: Mapping[int, Grouping] = {}
    series: Grouping | None = None

    def spread(self, values: Floats) -> Floats:
        """One entry for each of the caller's rows, with NaN for the incomplete ones."""
        result = np.full((len(self.labels), *values.shape[1:]), np.nan)
        result[self.positions] = values
        return result


def chosen_factors(
    design: Design, group_effects: Any, argument: str = "group_effects"
) -> list[int]:
    names = [factor.name for factor in design.groupings]
    if not (isinstance(group_effects, str) or pd.api.types.is_list_like(group_effects)):
        return list(range(len(names))) if group_effects else []
    wanted = [group_effects] if isinstance(group_effects, str) else list(group_effects)
    if unknown := [name for name in wanted if name not in names]:
        raise BMLMerError(
            f"{argument} has {show(unknown)}, but the grouping factors are {show(names, 30)}."
        )
    return [k for k, name in enumerate(names) if name in wanted]


def code_rows(design: Design, request: RowRequest) -> NewRows:
    if not request.own and request.groups is not None:
        raise BMLMerError("groups= has no effect unless group_effects=True.")
    if request.exog is None:
        return _fitted_rows(design, request)
    recipe = design.recipe if request.transform else None
    if design.smooths and not recipe:
        raise BMLMerError("A smooth needs the new rows' own columns: leave out transform=False.")
    table = Table(request.exog if recipe else {})
    factors = list(range(len(design.groupings))) if request.is_observation else request.own
    given = _given_columns(design, request, factors, table, recipe)
    given |= residual_columns(design, request, table)
    predictors = _needed_predictors(design, recipe, request, factors) if recipe else []
    if recipe:
        given |= _formula_columns(recipe, predictors, table)
    rows, positions, _ = complete_rows(Rows(given, table.rows()), None, "drop")

    x, memberships = np.zeros((0, len(design.exog_names))), []
    groups = {k: _groups(design, recipe, k, rows) for k in request.own if rows.size}
    series = None
    if rows.size:
        if recipe:
            check_rows(recipe, predictors, rows)
            x = recipe.codings.fixed_matrix(rows)
        else:
            x = as_matrix(rows.columns["exog="], None, "exog")
        x = kept_columns(x, design.exog, design.fixed_aliasing, "exog")
        for k in factors:
            memberships += _memberships(design, recipe, k, rows, groups.get(k))
        for k, z in zip(
            design.smooths, recipe.codings.smooth_columns(rows) if recipe else [], strict=True
        ):
            memberships += [
                Membership(k, np.full(len(z), j), x[:, None]) for j, x in enumerate(z.T)
            ]
    labelled = bool(recipe) or isinstance(request.exog, pd.Series | pd.DataFrame)
    variances = new_variances(design, request.options, rows)
    if rows.size and request.with_series and recipe and (serial := recipe.specification.serial):
        series = recipe.codings.group(serial.grouping, rows)
    series_index = (
        new_series_index(design, recipe, request, rows, memberships, series) if rows.size else None
    )
    return NewRows(
        x,
        tuple(memberships),
        variances,
        series_index,
        positions,
        table.rows(),
        labelled,
        groups,
        series,
    )


def _fitted_rows(design: Design, request: RowRequest) -> NewRows:
    if request.groups is not None or request.exog_re is not None:
        raise BMLMerError("groups= and exog_re= describe new rows, so they need exog too.")
    index = pd.RangeIndex(len(design.endog)) if design.index is None else design.index
    if any(isinstance(each, str) for each in request.options):
        raise BMLMerError("An argument names a column of the new rows, so it needs exog too.")
    table = Table(pd.DataFrame(index=index))
    rows = Rows(
        residual_columns(design, request._replace(is_observation=False, with_series=False), table),
        index,
    )
    variances = new_variances(design, request.options, rows)
    if variances is None and design.weights is not None:
        variances = 1 / design.weights
    series_index = design.series_index if design.has_varying_residuals else None
    if series_index and design.strata and STRATA in rows.columns:
        strata = design.strata.match(rows.columns[STRATA])
        strata = design.series.strata_of(strata, series_index.times) if design.series else strata
        series_index = series_index._replace(strata=strata)
    own = [*request.own, *design.smooths]
    memberships = tuple(
        each if each.factor in own else each._replace(levels=np.full(len(index), NEW_LEVEL))
        for each in design.memberships
        if request.is_observation or each.factor in own
    )
    return NewRows(design.exog, memberships, variances, series_index, slice(None), index, False)


def _groups(design: Design, recipe: Recipe | None, k: int, rows: Rows) -> Grouping:
    """A component's levels lie within MixedLM's groups."""
    if recipe is None or "groups=" in rows.columns:
        return group_by({"groups": rows.columns["groups="]})
    return recipe.codings.group(recipe.codings.groupings[k * design.factors[k].is_simple], rows)


def _memberships(
    design: Design, recipe: Recipe | None, k: int, rows: Rows, groups: Grouping | None
) -> list[Membership]:
    factor = design.factors[k]
    known = design.group_labels if factor.is_component else factor.labels
    levels = match_groups(groups, known) if groups else np.full(rows.size, NEW_LEVEL)
    if factor.is_component and recipe:
        (component,) = (each for each in recipe.codings.components if each.name == factor.name)
        matched = match_cells(factor, component.apply(rows, levels), levels, known)
        return [Membership(k, *each) for each in matched]
    if "exog_re=" in rows.columns:
        z = as_matrix(rows.columns["exog_re="], None, "exog_re")
    else:
        z = recipe.codings.effect_matrix(k, rows) if recipe else np.ones((rows.size, 1))
    return [Membership(k, levels, kept_columns(z, factor.z, factor.aliasing, "exog_re"))]


def _given_columns(
    design: Design, request: RowRequest, factors: list[int], table: Table, recipe: Recipe | None
) -> dict[str, Column]:
    """The arguments that come as arrays, under keys that no formula's variable can have."""
    columns = {}
    has_bars = len(design.groupings) > 1 and not design.has_components
    if has_bars and (request.groups is not None or request.exog_re is not None):
        raise BMLMerError("With several grouping factors, give their columns in exog itself.")
    if not recipe:
        if factors and (has_bars or design.factors[factors[-1]].is_component):
            raise BMLMerError(
                "A matrix of fixed effects does not say which groups or components the new rows "
                "belong to. Use a model with a formula, and pass the rows as a table."
            )
        names, own = design.exog_names, design.given_names.get("exog")
        exog = in_order(request.exog, names, own, design.fixed_aliasing, "exog")
        columns["exog="] = table.align(exog, "exog")
    if factors and request.exog_re is not None:
        names, own = design.factors[0].effect_names, design.given_names.get("exog_re")
        exog_re = in_order(request.exog_re, names, own, design.factors[0].aliasing, "exog_re")
        columns["exog_re="] = table.align(exog_re, "exog_re")
    elif factors and not recipe and not design.factors[0].is_intercept:
        raise DataError("The model has random slopes, so the new rows need exog_re= too.")
    if request.groups is not None:
        columns["groups="] = table.align(request.groups, "groups")
    elif request.own and not (recipe and recipe.codings.groupings[0]):
        raise DataError("group_effects=True needs the new rows' groups: pass groups=.")
    return columns


def _needed_predictors(
    design: Design, recipe: Recipe, request: RowRequest, factors: list[int]
) -> list[str]:
    specification, codings = recipe.specification, recipe.codings
    predictors = specification.fixed_predictors
    for k in factors:
        if is_component := design.factors[k].is_component:
            terms = specification.components[design.factors[k].name]
            predictors += [code for term in terms for code in term]
        elif request.exog_re is None:
            predictors += [code for coding in codings.of_factor(k) for code in coding.predictors]
        if k in request.own and request.groups is None:
            predictors += codings.groupings[0 if is_component else k]
    if design.series and (request.with_series or needs_visits(design, request)):
        predictors += specification.serial_predictors[: None if request.with_series else 1]
    return predictors + specification.sigma_predictors * (
        request.is_observation or request.with_series
    )


def _formula_columns(recipe: Recipe, predictors: list[str], table: Table) -> dict[str, Column]:
    columns = {}
    for name in recipe.specification.variables(predictors):
        if name in recipe.row_wise:
            if (column := find_column(name, table.names)) is None:
                raise unknown_name(name, table.names)
            columns[name] = table[column]
    return columns
