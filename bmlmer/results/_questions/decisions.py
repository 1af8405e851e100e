"""The margin and the region of equivalence against which a table's quantities are held."""

import numbers
from typing import Any

import numpy as np

from ...errors import BMLMerError


def read_value(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or np.isnan(float(value)):
        raise BMLMerError(f"value must be a number, not {value!r}.")
    return float(value)


def read_rope(rope: Any) -> tuple[float, float]:
    is_pair = np.shape(rope) == (2,) and all(isinstance(x, numbers.Real) for x in rope)
    if not (is_pair and rope[0] < rope[1]):
        raise BMLMerError(f"rope must be a pair (low, high) with low below high, not {rope!r}.")
    return float(rope[0]), float(rope[1])


def rope_note(low: float, high: float) -> str:
    return f"prob_within: the probability of lying between {low:g} and {high:g}."
