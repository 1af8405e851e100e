"""New rows, coded as the training rows were, for prediction."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._columns.grouping import group_by, match_groups
from .._columns.table import Column, Table
from .._formula.column_names import find_column, unknown_name
from .._messages import show
from .._posterior.effects import Targets
from .._structure.terms import NEW_LEVEL, Membership
from ..errors import BMLMerError, DataError, DataWarning, warn
from .design import Aliasing, Design
from .from_arrays import as_matrix
from .recipe import Recipe
from .variables import complete_rows


class Request(NamedTuple):
    """The caller's arguments, and how much of the design they must supply."""

    exog: Any
    transform: bool
    groups: Any
    exog_re: Any
    needs_effects: bool
    needs_groups: bool


class NewRows(NamedTuple):
    targets: Targets  # the complete rows; Z is zero and the groups are new unless asked for
    positions: Ints | slice  # where they stand among all the rows
    index: pd.Index
    labelled: bool

    def spread(self, values: Floats) -> Floats:
        """One entry for each of the caller's rows, with NaN for the incomplete ones."""
        result = np.full((len(self.index), *values.shape[1:]), np.nan)
        result[self.positions] = values
        return result


def code_rows(design: Design, request: Request) -> NewRows:
    if not request.needs_groups and request.groups is not None:
        raise BMLMerError("groups= has no effect unless group_effects=True.")
    if request.exog is None:
        if request.groups is not None or request.exog_re is not None:
            raise BMLMerError("groups= and exog_re= describe new rows, so they need exog too.")
        index = pd.RangeIndex(len(design.endog)) if design.index is None else design.index
        return NewRows(
            Targets(design.exog, (Membership(0, design.codes, design.exog_re),)),
            slice(None),
            index,
            False,
        )

    recipe = design.recipe if request.transform else None
    table = Table(request.exog if recipe else {})
    given = _given_columns(design, request, table, recipe)
    predictors = _needed_predictors(recipe, request, given) if recipe else []
    if recipe:
        given |= _formula_columns(recipe, predictors, table)
    rows = complete_rows(given, None, "drop")
    columns, index = rows.columns, table.rows()
    n_rows = len(index) - rows.n_missing

    x = np.zeros((n_rows, len(design.exog_names)))
    z = np.full((n_rows, len(design.effect_names)), float(design.is_random_intercept))
    groups = np.full(n_rows, NEW_LEVEL)
    if n_rows:
        if recipe:
            x = recipe.coder.fixed_matrix(columns, n_rows)
        else:
            x = as_matrix(columns["exog="], None, "exog")
        x = _kept_columns(x, design.exog, design.fixed_aliasing, "exog")
        if "exog_re=" in columns:
            z = as_matrix(columns["exog_re="], None, "exog_re")
        elif recipe and request.needs_effects:
            z = recipe.coder.effect_matrix(columns, n_rows)
        z = _kept_columns(z, design.exog_re, design.effect_aliasing, "exog_re")
        if "groups=" in columns:
            groups = match_groups(group_by({"groups": columns["groups="]}), design.group_labels)
        elif recipe and request.needs_groups:
            groups = match_groups(recipe.coder.grouping(columns), design.group_labels)
    labelled = bool(recipe) or isinstance(request.exog, pd.Series | pd.DataFrame)
    return NewRows(Targets(x, (Membership(0, groups, z),)), rows.positions, index, labelled)


def _given_columns(
    design: Design, request: Request, table: Table, recipe: Recipe | None
) -> dict[str, Column]:
    """The arguments that come as arrays, under keys that no formula's variable can have."""
    columns = {}
    if not recipe:
        exog = _in_order(request.exog, design.exog_names, design.fixed_aliasing, "exog")
        columns["exog="] = table.align(exog, "exog")
    if request.needs_effects and request.exog_re is not None:
        exog_re = _in_order(request.exog_re, design.effect_names, design.effect_aliasing, "exog_re")
        columns["exog_re="] = table.align(exog_re, "exog_re")
    elif request.needs_effects and not recipe and not design.is_random_intercept:
        raise DataError("The model has random slopes, so the new rows need exog_re= too.")
    if request.groups is not None:
        columns["groups="] = table.align(request.groups, "groups")
    elif request.needs_groups and not (recipe and recipe.specification.grouping):
        raise DataError("group_effects=True needs the new rows' groups: pass groups=.")
    return columns


def _in_order(matrix: Any, names: list[str], aliasing: Aliasing | None, what: str) -> Any:
    """A frame's columns by name where it has the names, and a flat array as one row."""
    everything = aliasing.names if aliasing else names
    if isinstance(matrix, pd.Series) and len(everything) > 1:
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame):
        labelled = matrix.rename(columns=str)
        for wanted in everything, names:
            if set(wanted) <= set(labelled.columns):
                return labelled[wanted]
        if set(names) & set(labelled.columns):
            raise DataError(
                f"{what} lacks the column {show([n for n in names if n not in labelled])}."
            )
    elif np.ndim(matrix) == 1 and len(everything) > 1:
        return np.asarray(matrix)[None]
    return matrix


def _needed_predictors(recipe: Recipe, request: Request, given: dict[str, Column]) -> list[str]:
    specification = recipe.specification
    predictors = specification.fixed_predictors
    if request.needs_effects and "exog_re=" not in given:
        predictors += specification.effect_predictors
    if request.needs_groups and "groups=" not in given:
        predictors += specification.grouping
    return predictors


def _formula_columns(recipe: Recipe, predictors: list[str], table: Table) -> dict[str, Column]:
    columns = {}
    for name in (
        name for name in recipe.specification.variables(predictors) if name in recipe.row_wise
    ):
        if (column := find_column(name, table.names)) is None:
            raise unknown_name(name, table.names)
        columns[name] = table[column]
    return columns


def _kept_columns(matrix: Floats, fitted: Floats, aliasing: Aliasing | None, what: str) -> Floats:
    if matrix.shape[1] == fitted.shape[1]:
        return matrix
    if aliasing is None or matrix.shape[1] != len(aliasing.names):
        raise DataError(
            f"{what} has {matrix.shape[1]} columns, but the model has {fitted.shape[1]}."
        )
    sizes = np.abs(matrix)
    sizes[:, aliasing.kept] += np.maximum(fitted.max(axis=0), -fitted.min(axis=0))
    broken = np.abs(matrix @ aliasing.relations.T) > 1e-7 * sizes @ np.abs(aliasing.relations.T)
    if broken.any():
        names = [aliasing.names[aliasing.dropped[k]] for k in np.flatnonzero(broken.any(axis=0))]
        warn(
            f"The predictions for {np.count_nonzero(broken.any(axis=1)):,} rows take the effect "
            f"of {show(names)} to be zero, although the data could not estimate it.",
            DataWarning,
        )
    return matrix[:, aliasing.kept]
