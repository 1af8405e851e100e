"""Before new rows are coded, make sure that they will be coded as the fitted rows were."""

import numpy as np

from ..._numerics.arrays import Floats
from ...errors import BMLMerError, DataWarning, FormulaError, warn
from ...errors._wording import quoted, show
from ..columns.dtypes import find
from ..columns.rows import Rows
from ..components import match_cells
from ..design import Aliasing, Design
from ..recipe import Recipe


def check_recipe(design: Design) -> None:
    """Once for each result: the formula must still give the fitted design."""
    if (recipe := design.recipe) is None:
        return
    if recipe.lost:
        raise FormulaError(
            f"{quoted(recipe.spelling.formula)} uses {show(recipe.lost)}, which a saved result "
            "cannot hold. To predict for new rows, define it before you load the result."
        )
    if (recipe.is_restored or _changeable(recipe)) and not _reproduces(design, recipe):
        raise _changed(recipe)


def check_rows(recipe: Recipe, predictors: list[str], rows: Rows) -> None:
    """Check that the coding of new rows does not depend on which of them come together."""
    for evaluation in recipe.codings.evaluations(predictors):
        if not evaluation.depends_on_other_rows(rows):
            continue
        if _changeable(recipe) and evaluation.has_changed():
            raise _changed(recipe)
        warn(
            f"{quoted(evaluation.code)} depends on the other rows, so new rows may not be coded "
            "as the fitted rows were. Use center() or standardize(), write the constant that you "
            "mean, or make the term a column of the data.",
            DataWarning,
        )


def check_unchanged(recipe: Recipe) -> None:
    """The caller's functions and objects must still give the fitted rows their values."""
    evaluations = recipe.codings.evaluations(list(recipe.specification.names))
    if _changeable(recipe) and any(each.has_changed() for each in evaluations):
        raise _changed(recipe)


def _changeable(recipe: Recipe) -> list[str]:
    return [name for name, value in recipe.namespace.items() if value is not np]


def _changed(recipe: Recipe) -> FormulaError:
    cause = "It is read otherwise now than when it was saved: fit it again."
    if changeable := _changeable(recipe):
        cause = f"One of {show(changeable)} has changed."
    return FormulaError(
        f"{quoted(recipe.spelling.formula)} no longer gives the design that was fitted, so it "
        f"cannot code new rows. {cause}"
    )


def _reproduces(design: Design, recipe: Recipe) -> bool:
    rows, specification = recipe.fitted, recipe.specification
    try:
        codings = recipe.codings
        same = _is_same(codings.fixed_matrix(rows), design.exog, design.fixed_aliasing)
        for k in set(codings.factor_of):
            factor, grouping = design.factors[k], codings.groupings[k]
            same &= _is_same(codings.effect_matrix(k, rows), factor.z, factor.aliasing)
            needed = set(specification.variables(list(grouping))) & set(recipe.row_wise)
            if grouping and needed <= rows.columns.keys():
                groups = codings.group(grouping, rows)
                same &= np.array_equal(
                    find(groups.labels, factor.labels)[groups.codes], factor.codes
                )
        for component in codings.components:
            (factor,) = (x for x in design.factors if x.is_component and x.name == component.name)
            cells = component.apply(rows, recipe.group_codes)
            found = match_cells(factor, cells, recipe.group_codes, design.group_labels)
            same &= len(found) == len(factor.rows) and all(
                np.array_equal(codes, fitted[0]) and _is_same(z, fitted[1], None)
                for (codes, z), fitted in zip(found, factor.rows, strict=True)
            )
    except BMLMerError:
        return False
    return same


def _is_same(matrix: Floats, fitted: Floats, aliasing: Aliasing | None) -> bool:
    if matrix.shape[1] != (len(aliasing.names) if aliasing else fitted.shape[1]):
        return False
    gaps = np.abs((matrix[:, aliasing.kept] if aliasing else matrix) - fitted)
    return bool((gaps <= 1e-9 * np.abs(fitted).max(axis=0)).all())
