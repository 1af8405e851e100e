"""Calls on the caller's own values, checked for integers that wrap around.

numpy's integers overflow in silence, and floats cannot hold long ones. So a call gets the values as
they are, and is repeated on floats. Only if the two disagree is the result taken from a wider type.
"""

import numbers
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..columns.dtypes import plain

# Above this, floats no longer hold every integer.
_EXACT_IN_FLOATS = 2**53


class Call(NamedTuple):
    function: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    @property
    def values(self) -> list[Any]:
        return [getattr(self.function, "__self__", None), *self.args, *self.kwargs.values()]

    def run(self, convert: Callable[[Any], Any] | None = None) -> Any:
        if convert is None:
            return self.function(*self.args, **self.kwargs)

        def converted(value: Any) -> Any:
            return list(map(convert, value)) if type(value) is list else convert(value)

        function, owner = self.function, self.values[0]
        if hasattr(owner, "dtype"):  # a method, as in x.pow(4)
            function = getattr(convert(owner), function.__name__)
        kwargs = {name: converted(value) for name, value in self.kwargs.items()}
        return function(*map(converted, self.args), **kwargs)


def checked(call: Call) -> tuple[Any, bool]:
    """The call's value, and whether floats had to stand in for integers that overflow."""
    try:
        value = call.run()
    except Exception:
        # np.log takes no Decimals, an int8 no factor of 1000, and an integer no negative power.
        for convert in tidy, _as_floats:
            with suppress(Exception):
                return _verified(call, call.run(convert))
        raise
    return _verified(call, value)


def _verified(call: Call, value: Any) -> tuple[Any, bool]:
    flat = [x for each in call.values for x in (each if type(each) is list else [each])]
    integers = list(filter(is_integer, flat))
    if not integers or not _is_numeric(value):
        return value, False
    in_floats = _attempt(call, _as_floats)
    if not _is_numeric(in_floats) or _agree(value, in_floats):
        return value, False
    # Floats may differ for other reasons, as when they round a long id. Python's integers do not.
    exact = _attempt(call, _as_python_integers)
    if exact is None and any(np.abs(_floats(x)).max() > _EXACT_IN_FLOATS for x in integers):
        return value, False
    right = in_floats if exact is None else exact
    if _agree(value, right):
        return value, False
    if _agree(in_int64 := _attempt(call, tidy), right):
        return in_int64, False
    return in_floats, True


def tidy(value: Any) -> Any:
    """Numbers as bool, int64 or float64, and anything else as it is."""
    if isinstance(value, pd.Series) and not isinstance(value.dtype, pd.CategoricalDtype):
        if value.hasnans:
            return value
        return plain(value).set_axis(value.index)
    return value.astype(np.int64) if is_integer(value) and value.dtype.itemsize < 8 else value


def is_integer(value: Any) -> bool:
    return _kind(value) in "iu"


def is_boolean(value: Any) -> bool:
    return _kind(value) == "b"


def _kind(value: Any) -> str:
    is_array = isinstance(value, pd.Series | np.ndarray | np.generic)
    return value.dtype.kind if is_array else "O"


def _is_numeric(value: Any) -> bool:
    return _kind(value) in "biuf" or isinstance(value, numbers.Real | pd.DataFrame)


def _as_floats(value: Any) -> Any:
    is_objects = isinstance(value, pd.Series) and value.dtype == object
    if is_integer(value) or (is_objects and not isinstance(value.iloc[0], str)):
        return value.astype(float)
    return tidy(value)


def _as_python_integers(value: Any) -> Any:
    return value.astype(object) if is_integer(value) else value


def _attempt(call: Call, convert: Callable[[Any], Any]) -> Any:
    try:
        return call.run(convert)
    except Exception:  # the user's own code may raise anything
        return None


def _floats(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=float)


def _agree(first: Any, second: Any) -> bool:
    try:
        first, second = _floats(first), _floats(second)
    except (TypeError, ValueError, OverflowError):
        return False
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 0, equal_nan=True)
