"""The one stage ahead of patsy: fetch the columns that the formula uses, and clean them.

A row goes if any of them is missing there, by position and before any transform sees it.
"""

import builtins
import copy
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Ints
from .._columns.dtypes import is_missing, plain
from .._columns.table import Column, Table
from .._formula.column_names import find_column, is_name, unknown_name
from .._formula.patsy_bridge import BUILTINS
from .._formula.specification import Specification
from ..errors import DataError, FormulaError

_ABSENT = object()
_ROW_WISE = (np.ndarray, pd.Series, pd.Categorical, list)


class Rows(NamedTuple):
    """Complete, plainly typed columns, and which of the table's rows they are."""

    columns: dict[str, Column]
    positions: Ints | slice
    n_missing: int


def gather(
    specification: Specification, table: Table, environment: Mapping[str, Any]
) -> tuple[dict[str, Column], dict[str, Any]]:
    """The formula's variables that have a value for each row, and the rest that it needs."""
    columns: dict[str, Column] = {}
    namespace: dict[str, Any] = {}
    variables = specification.variables(list(specification.names))
    for name in variables:
        if (column := find_column(name, table.names)) is not None:
            columns[name] = table[column]
    for code, names in specification.names.items():
        for name in names.called:
            namespace |= _function(name, code, table, environment)
        for name in names.values:
            value = environment.get(name, np if name == "np" else _ABSENT)
            if name in columns:
                if isinstance(value, ModuleType) and f"{name}." in code:
                    raise _clash(name, code, "module")
                continue
            is_column = isinstance(value, _ROW_WISE) and getattr(value, "ndim", 1) > 0
            if is_column and len(value) == len(table.rows()):
                columns[name] = table.align(value, f"The variable {name!r}")
            elif is_name(code) or (value is _ABSENT and not _is_builtin(name)):
                raise unknown_name(name, table.names)
            elif value is not _ABSENT:
                # Predictions must not change when the caller's list of knots does.
                is_mutable = isinstance(value, np.ndarray | list | dict)
                namespace[name] = copy.copy(value) if is_mutable else value
        if columns.keys().isdisjoint(names.values):
            if unknown := [name for name in names.values if name not in namespace]:
                raise unknown_name(unknown[0], table.names)
            raise FormulaError(f"{code!r} uses no column of the data. Make it one, and name that.")
    return columns, namespace


def _function(name: str, code: str, table: Table, environment: Mapping[str, Any]) -> dict[str, Any]:
    if name in table.names:
        raise _clash(name, code, "function")
    if callable(function := environment.get(name)):
        return {name: function}
    if _is_builtin(name):
        return {}
    advice = f"Did you mean np.{name}?" if hasattr(np, name) else "Define or import it first."
    raise FormulaError(f"{code!r} calls the unknown function {name!r}. {advice}")


def _clash(name: str, code: str, kind: str) -> FormulaError:
    return FormulaError(
        f"{code!r} uses {name} as a {kind}, but the data have a column called {name!r}, which "
        f"hides any {kind} of that name. Rename the column."
    )


def _is_builtin(name: str) -> bool:
    return name in BUILTINS or hasattr(builtins, name)


def complete_rows(columns: dict[str, Column], subset: Ints | None, missing: str) -> Rows:
    """Drop or refuse the rows with a missing value. The columns returned are our own copies."""
    if missing not in ("drop", "raise", "none"):
        raise DataError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    if subset is not None:
        columns = {name: take(column, subset) for name, column in columns.items()}
    gaps = {name: gap for name, column in columns.items() if (gap := is_missing(column)).any()}
    positions = slice(None) if subset is None else subset
    if not gaps:
        return Rows({name: plain(column.copy()) for name, column in columns.items()}, positions, 0)
    incomplete = np.logical_or.reduce(list(gaps.values()))
    counts = ", ".join(f"{np.count_nonzero(gap):,} in {name!r}" for name, gap in gaps.items())
    if missing != "drop":
        raise DataError(
            f"Values are missing: {counts}. Pass missing='drop' to leave out those rows."
        )
    kept = np.flatnonzero(~incomplete)
    columns = {name: plain(take(column, kept)) for name, column in columns.items()}
    return Rows(columns, kept if subset is None else subset[kept], len(incomplete) - len(kept))


def refuse_no_rows(rows: Rows, columns: dict[str, Column]) -> None:
    if all(len(column) for column in rows.columns.values()):
        return
    if not rows.n_missing:
        raise DataError("The data have no rows.")
    worst = max(columns, key=lambda name: is_missing(columns[name]).sum())
    raise DataError(f"No rows are left: each has a missing value, most often in {worst!r}.")


def take(column: Column, positions: Ints) -> Column:
    if isinstance(column, np.ndarray):
        return column[positions]
    return column.iloc[positions].reset_index(drop=True)
