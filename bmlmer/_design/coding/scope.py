"""What each name in a formula stands for: a column, or one of the caller's objects."""

import builtins
import copy
import math
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ...errors import FormulaError
from ...errors._wording import quoted
from ..columns.table import Column, Table
from ..formula.column_names import Names, find_column, is_name, unknown_name
from ..formula.patsy_bridge import BUILTINS
from ..formula.r_syntax import advice_on_function
from ..formula.specification import Specification
from .r_functions import R_CONSTANTS, R_FUNCTIONS

_ABSENT = object()
_ROW_WISE = (np.ndarray, pd.Series, pd.Categorical, list)
# What a star import leaves under the names of R's functions, and no formula can mean.
_NAMESAKES = (np.poly, *(getattr(math, name) for name in R_FUNCTIONS if hasattr(math, name)))


def gather(
    specification: Specification, table: Table, environment: Mapping[str, Any]
) -> tuple[dict[str, Column], dict[str, Any]]:
    """The formula's variables that have a value for each row, and the rest that it needs."""
    columns: dict[str, Column] = {}
    namespace: dict[str, Any] = {}
    for name in specification.variables(list(specification.names)):
        if (column := find_column(name, table.names)) is not None:
            columns[name] = table[column]
    for code, names in specification.names.items():
        for name in names.called:
            if not _is_provided(name, code, table, environment):
                advice = advice_on_function(name, names.source, specification.response)
                shown = name.replace("as_", "as.", 1) if name not in code else name
                raise FormulaError(f"{quoted(code)} calls the unknown function {shown!r}. {advice}")
            if _is_callers_function(name, environment):
                namespace[name] = environment[name]
        for name in names.values:
            value = environment.get(name, np if name == "np" else _ABSENT)
            if name in columns:
                if isinstance(value, ModuleType) and f"{name}." in names.source:
                    raise _clash(name, code, "module")
                continue
            is_column = isinstance(value, _ROW_WISE) and getattr(value, "ndim", 1) > 0
            if is_column and len(value) == len(table.rows()):
                columns[name] = table.align(value, f"The variable {name!r}")
            elif is_name(code) or (value is _ABSENT and not _is_builtin(name)):
                raise unknown_name(_as_written(name, code), table.names)
            elif value is not _ABSENT:
                # Predictions must not change when the caller's list of knots does.
                namespace[name] = _own_copy(value)
        if columns.keys().isdisjoint(names.values):
            raise _without_column(code, names, namespace, table)
    return columns, namespace


def _own_copy(value: Any) -> Any:
    """Of data. A function or an object of the caller's own class is watched for changes instead."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | set):
        return value.copy()
    if isinstance(value, dict):
        value = copy.copy(value)
        value.update({key: _own_copy(each) for key, each in value.items()})
    return type(value)(map(_own_copy, value)) if type(value) in (list, tuple) else value


def _is_provided(name: str, code: str, table: Table, environment: Mapping[str, Any]) -> bool:
    if name in table.names and name not in R_FUNCTIONS:
        raise _clash(name, code, "function")
    return _is_callers_function(name, environment) or name in R_FUNCTIONS or _is_builtin(name)


def _is_callers_function(name: str, environment: Mapping[str, Any]) -> bool:
    function = environment.get(name)
    is_namesake = name in R_FUNCTIONS and any(function is each for each in _NAMESAKES)
    return callable(function) and not is_namesake


def _is_builtin(name: str) -> bool:
    return name in BUILTINS or name in R_CONSTANTS or hasattr(builtins, name)


def _as_written(name: str, code: str) -> str:
    """Python sees Sepal in a mistyped Sepal.Lenght, but the user meant it all as one name."""
    dotted = re.search(rf"(?<![\w.]){re.escape(name)}\.[\w.]++(?!\()", code)
    return dotted[0] if dotted else name


def _without_column(code: str, names: Names, namespace: dict[str, Any], table: Table) -> Exception:
    if unknown := [name for name in names.values if name not in namespace]:
        return unknown_name(_as_written(unknown[0], code), table.names)
    return FormulaError(f"{quoted(code)} uses no column of the data. Make it one, and name that.")


def _clash(name: str, code: str, kind: str) -> FormulaError:
    return FormulaError(
        f"{quoted(code)} uses {name} as a {kind}, but the data have a column called {name!r}, "
        f"which hides any {kind} of that name. Rename the column."
    )
