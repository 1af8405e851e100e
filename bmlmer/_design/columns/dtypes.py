"""One column's values: which are missing, their plain type, and their numbers or levels."""

import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._numerics.arrays import Floats, Ints, Mask
from ...errors import DataError
from ...errors._wording import show
from . import suspect_text
from .table import Column

#: Within this range no variance of a variance can overflow.
LARGEST = 1e40
# A count of this many cells costs less than setting up a hash table.
_NARROW_RANGE = 10_000
_SIMPLE = {"boolean": "b", "integer": "i", "floating": "f"}
_TIMES = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")


def is_missing(column: Column) -> Mask:
    if isinstance(column, np.ndarray):
        return pd.isna(column).any(axis=1)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return np.isnan(column.values)
    if column.dtype.kind == "f":  # nullable floats can hold NaN beside NA
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return np.asarray(pd.isna(column.array))


def plain(column: Column) -> Column:
    """A column without missing values, with its numbers as bool, int64 or float64 if they fit."""
    if isinstance(column, np.ndarray):
        return column
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if dtype in (np.float64, np.int64, np.bool_) or _has_text(column):
        return column
    kind = dtype.kind
    if kind not in "biufcmM" or dtype == np.longdouble:
        column = column.astype(object)
        kind = _SIMPLE.get(types.infer_dtype(column), "O") if kind != "f" else "O"
        if kind == "O" and types.infer_dtype(column) not in _TIMES and _all_real(column):
            column = pd.Series([_float_if_it_fits(value) for value in column], dtype=object)
            kind = "f" if all(isinstance(value, float) for value in column) else "O"
    if (
        kind in "iu"
        and len(column)
        and not -(2**63) <= int(column.min()) <= int(column.max()) < 2**63
    ):
        return column.astype(object)
    target = {"b": bool, "i": np.int64, "u": np.int64, "f": float}.get(kind)
    return pd.Series(column.to_numpy(dtype=target)) if target else column


def _has_text(column: pd.Series) -> bool:
    """Judge by the first value alone, which spares a pass over a column of labels."""
    if column.dtype == object:
        return len(column) > 0 and isinstance(column.iat[0], str)
    return isinstance(column.dtype, pd.StringDtype)


def _float_if_it_fits(value: Any) -> Any:
    """A number that a float would round stays as it is: as an id it must not meet its neighbour."""
    if not abs(value) < 2**53:
        return value
    is_short = isinstance(value, Decimal) and Decimal(f"{float(value):.15g}") == value
    return float(value) if is_short or float(value) == value else value


def unboxed(column: Column) -> Column:
    """Plain numbers or truths that are stored as objects, as a None among them forces."""
    is_boxed = isinstance(column, pd.Series) and column.dtype == object and not _has_text(column)
    return plain(column) if is_boxed and types.infer_dtype(column) in _SIMPLE else column


def _all_real(column: pd.Series) -> bool:
    return all(isinstance(value, numbers.Real | Decimal) for value in column)


def is_numeric(column: Column) -> bool:
    if isinstance(column, np.ndarray) or column.dtype.kind in "iufc":
        return True
    return column.dtype == object and _all_real(column)


def refuse_times(column: pd.Series, name: str) -> None:
    if column.dtype.kind in "mM" or (not _has_text(column) and types.infer_dtype(column) in _TIMES):
        raise DataError(
            f"{name!r} holds dates or durations. Convert it to a number, such as days since the "
            f"start, or write C({name}) to make each value a level."
        )


def to_numbers(column: Column, name: str) -> Floats:
    """Finite floats, or an error that says what the column holds instead."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    column = plain(column.astype(object) if is_categorical else column)
    if column.dtype.kind == "c":
        raise DataError(f"{name!r} must hold real numbers, but is complex.")
    if isinstance(column, np.ndarray):
        if column.dtype.kind not in "biuf":
            parts = [to_numbers(pd.Series(part), name) for part in column.T]
            return np.column_stack(parts) if parts else np.empty(column.shape)
    elif column.dtype != bool and not is_numeric(column):
        refuse_times(column, name)
        levels = encode(column, name)[1]
        suspect_text.refuse_numbers_as_text(levels, name, may_be_levels=False)
        raise DataError(f"{name!r} must hold real numbers, but holds {show(levels)}.")
    try:
        values = np.asarray(
            column if isinstance(column, np.ndarray) else column.values, dtype=float
        )
    except OverflowError as error:
        raise DataError(f"{name!r} holds numbers too large to compute with. Rescale it.") from error
    if not -np.inf < values.min(initial=0) <= values.max(initial=0) < np.inf:
        kind = "infinite" if np.isinf(values).any() else "not a number"
        raise DataError(
            f"{name!r} is {kind} in {np.count_nonzero(~np.isfinite(values))} of its values. "
            "Correct or remove those rows; log(0), 1/0 and log(-1) are common causes."
        )
    return values


def refuse_extreme_sizes(matrix: Floats, names: list[str]) -> None:
    for name, column in zip(names, matrix.T, strict=True):
        size = max(-column.min(), column.max())
        if size and not 1 / LARGEST <= size <= LARGEST:
            raise DataError(
                f"{name!r} has values of size {size:.3g}, outside {1 / LARGEST:g} to "
                f"{LARGEST:g}. Express it in other units."
            )


def encode(column: Column, name: str, keep_order: bool = True) -> tuple[Ints, pd.Index]:
    """Each row's level, and the levels that occur: sorted, or in a Categorical's own order."""
    if isinstance(column, np.ndarray):
        raise DataError(f"{name!r} must be one column of labels, but has {column.shape[1]}.")
    column = plain(column)
    try:
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, levels = column.cat.codes.to_numpy(dtype=np.intp), column.cat.categories
            if keep_order:
                return codes, levels
        elif column.dtype.kind in "if":
            return _encode_numbers(column.to_numpy())
        else:
            codes, levels = factorize(column)
    except TypeError as error:
        raise DataError(f"{name!r} holds values that cannot serve as labels: {error}") from error
    if not levels.is_monotonic_increasing:
        try:
            order = levels.argsort()
        except (TypeError, ValueError):
            order = np.array(sorted(range(len(levels)), key=lambda k: _mixed_key(levels[k])))
        codes, levels = np.argsort(order)[codes], levels[order]
    return codes, levels


def factorize(values: Any) -> tuple[Ints, pd.Index]:
    """Factorize as pandas does, except that pandas 2.0 stops reading text labels at a NUL."""
    if str(values.dtype) != "object" and getattr(values.dtype, "storage", "") != "python":
        codes, distinct = pd.factorize(values)
        return codes, pd.Index(distinct)
    codes, distinct = pd.factorize(np.append(values.to_numpy(dtype=object), np.array(None)))
    return codes[:-1], as_labels(distinct)


def _encode_numbers(ids: Floats) -> tuple[Ints, pd.Index]:
    """Integers in a narrow range are counted, which is five times faster than hashing them."""
    lowest = ids.min()
    if ids.dtype.kind == "f" or int(ids.max()) - int(lowest) >= max(len(ids), _NARROW_RANGE):
        # A table sized for the rows, as by default, would not fit in the processor's cache.
        codes, distinct = pd.factorize(ids, sort=True, size_hint=1024)
        return codes, pd.Index(distinct)
    codes = (ids - lowest).astype(np.intp, copy=False)
    present = np.bincount(codes) > 0
    if not present.all():
        codes = (np.cumsum(present) - 1)[codes]
    return codes, pd.Index(np.flatnonzero(present) + lowest, copy=False)


def _mixed_key(label: Any) -> tuple[str, Any]:
    return ("", label) if isinstance(label, numbers.Real) else (type(label).__name__, str(label))


def as_labels(labels: Sequence[Any] | np.ndarray) -> pd.Index:
    """An index that keeps each label as it is, tuples included."""
    return pd.Index(labels, dtype=object, tupleize_cols=False)


def find(labels: pd.Index, known: pd.Index) -> Ints:
    """Each label's position among the known ones, or −1. As in Python, 2 is 2.0."""
    positions = {label: k for k, label in enumerate(known.tolist())}
    wanted = labels.tolist()
    if all(isinstance(label, float) for label in positions):  # they have no more digits to match
        wanted = [float(label) if isinstance(label, Decimal) else label for label in wanted]
    return np.array([positions.get(label, -1) for label in wanted], dtype=np.intp)
