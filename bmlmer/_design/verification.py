"""Before new rows are coded, make sure that the formula still gives the fitted design."""

import numpy as np

from .._arrays import Ints
from .._messages import show
from ..errors import BMLMerError, DataWarning, FormulaError, warn
from .design import Design
from .recipe import Recipe
from .variables import take

_FEW_ROWS = 7


def check_recipe(design: Design) -> bool:
    """False, after a warning, if a row's coding depends on the rows that come with it."""
    if (recipe := design.recipe) is None:
        return True
    if recipe.lost:
        raise FormulaError(
            f"{recipe.formula!r} uses {show(recipe.lost)}, which a saved result cannot hold. To "
            "predict for new rows, define it before you load the result."
        )
    rows = np.arange(len(design.endog))
    changeable = [name for name, value in recipe.namespace.items() if value is not np]
    if changeable and not _reproduces(design, recipe, rows):
        raise FormulaError(
            f"{recipe.formula!r} no longer gives the design that was fitted, so it cannot code new "
            f"rows. One of {show(changeable)} has changed."
        )
    if _reproduces(design, recipe, rows[:: max(1, len(rows) // _FEW_ROWS)][:0:-1]):
        return True
    warn(
        f"A term of {recipe.formula!r} depends on the other rows, as x - x.mean() does, so new "
        "rows are not coded as the training rows were. Use center() or standardize(), or make "
        "the term a column of the data.",
        DataWarning,
    )
    return False


def _reproduces(design: Design, recipe: Recipe, rows: Ints) -> bool:
    columns = {name: take(column, rows) for name, column in recipe.columns.items()}
    for build, fitted, aliasing in (
        (recipe.coder.fixed_matrix, design.exog[rows], design.fixed_aliasing),
        (recipe.coder.effect_matrix, design.exog_re[rows], design.effect_aliasing),
    ):
        try:
            matrix = build(columns, len(rows))
        except BMLMerError:
            return False
        if matrix.shape[1] != (len(aliasing.names) if aliasing else fitted.shape[1]):
            return False
        gaps = np.abs((matrix[:, aliasing.kept] if aliasing else matrix) - fitted)
        if (gaps > 1e-9 * np.abs(fitted).max(axis=0)).any():
            return False
    return True
