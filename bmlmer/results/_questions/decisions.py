"""The margin and the region of equivalence against which a table's quantities are held."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from .._tables.noted import NotedFrame


def read_value(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or np.isnan(float(value)):
        raise BMLMerError(f"value must be a number, not {value!r}.")
    return float(value)


def with_rope(frame: NotedFrame, rope: Any, above: Callable[[float], Floats]) -> NotedFrame:
    """`above` gives each row's probability of exceeding a limit."""
    if rope is None:
        return frame
    is_pair = np.shape(rope) == (2,) and all(isinstance(x, numbers.Real) for x in rope)
    if not (is_pair and rope[0] < rope[1]):
        raise BMLMerError(f"rope must be a pair (low, high) with low below high, not {rope!r}.")
    low, high = map(float, rope)
    frame["prob_within"] = above(low) - above(high)
    frame.attrs["notes"].append(
        f"prob_within: the probability of lying between {low:g} and {high:g}."
    )
    return frame
