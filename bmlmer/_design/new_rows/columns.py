"""The columns of new rows' matrices, matched to those that were fitted."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.arrays import Floats, Mask
from ...errors import DataError, DataWarning, warn
from ...errors._wording import show
from ..columns.table import Table, column_names
from ..design import Aliasing

# A share of a row's size, above which it breaks a relation that held in the fitted rows.
_TOLERANCE = 1e-7


def in_order(
    matrix: Any, names: list[str], given: list[str] | None, aliasing: Aliasing | None, what: str
) -> Any:
    """A table's columns by name where it has the names, and a flat array as one row.

    `given` are the names that the fitted table had, if they are not the model's.
    """
    everything = aliasing.names if aliasing else names
    if (own := column_names(matrix)) is not None:
        table = Table(matrix)
        matrix = pd.DataFrame({name: table[name] for name in own})
    if isinstance(matrix, pd.Series) and len(everything) > 1:
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame):
        labelled = matrix.rename(columns=str)
        for wanted in [given] * bool(given) + [everything, names]:
            if set(wanted or ()) <= set(labelled.columns):
                return labelled[wanted]
        wanted = given or names
        # Columns without names of their own, on either side, can only go by position.
        are_named = any(isinstance(name, str) for name in matrix.columns) and not all(
            re.fullmatch(r"const|x(_re)?\d+|Group", name) for name in wanted
        )
        if are_named or set(wanted) & set(labelled.columns):
            absent = [name for name in wanted if name not in labelled]
            raise DataError(f"{what} lacks the column {show(absent)}.")
    elif np.ndim(matrix) == 1 and len(everything) > 1:
        return np.asarray(matrix)[None]
    return matrix


def kept_columns(matrix: Floats, fitted: Floats, aliasing: Aliasing | None, what: str) -> Floats:
    if matrix.shape[1] == fitted.shape[1]:
        return matrix
    if aliasing is None or matrix.shape[1] != len(aliasing.names):
        raise DataError(
            f"{what} has {matrix.shape[1]} columns, but the model has {fitted.shape[1]}."
        )
    if (broken := needs_dropped_columns(matrix, column_sizes(fitted), aliasing)).any():
        names = [aliasing.names[aliasing.dropped[k]] for k in np.flatnonzero(broken.any(axis=0))]
        warn(
            f"The predictions for {np.count_nonzero(broken.any(axis=1)):,} rows take the effect "
            f"of {show(names)} to be zero, although the data could not estimate it.",
            DataWarning,
        )
    return matrix[:, aliasing.kept]


def column_sizes(fitted: Floats) -> Floats:
    return np.maximum(fitted.max(axis=0), -fitted.min(axis=0))


def needs_dropped_columns(matrix: Floats, fitted_sizes: Floats, aliasing: Aliasing) -> Mask:
    """For each row and dropped column, whether the row cannot be estimated without it."""
    sizes = np.abs(matrix)
    sizes[:, aliasing.kept] += fitted_sizes
    relations = aliasing.relations.T
    return np.asarray(np.abs(matrix @ relations) > _TOLERANCE * sizes @ np.abs(relations))
