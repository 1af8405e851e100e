"""Numbers as text, with as many digits as their uncertainty calls for."""

import math
from collections.abc import Sequence

# Plain notation serves from this many decimals up to this many digits before the point.
_MOST_DECIMALS, _MOST_DIGITS = 7, 9
# A double holds no more.
_SIGNIFICANT = 15


def format_row(values: Sequence[float]) -> list[str]:
    """Mean, sd, lower, median and upper, rounded at the third digit of the interval's width."""
    lower, median, upper = values[2:]
    size = max(abs(lower), abs(upper))
    if not size or not math.isfinite(size):
        return [f"{value:g}" for value in values]
    # A long tail on one side must not take the digits of the other.
    width = max(
        min(upper - lower, 20 * (median - lower), 20 * (upper - median)), (upper - lower) / 100
    )
    place = max(_exponent(width or size) - 2, _exponent(size) - _SIGNIFICANT + 1)
    if place < -2 and _exponent(size) >= _MOST_DIGITS - 1:  # five such numbers must fit a line
        place += 1
    is_tiny = -place > _MOST_DECIMALS and size < 1e-3
    if not is_tiny and (place <= 0 or _exponent(size) < _MOST_DIGITS):
        return [f"{value:z.{max(0, -place)}f}" for value in values]
    return [f"{value:z.{_exponent(size) - place}e}" for value in values]


def _exponent(value: float) -> int:
    return int(f"{value:.15e}".partition("e")[2])


def with_decimals(value: float, digits: int, is_probability: bool = False) -> str:
    """A probability is never rounded to 0 or 1."""
    if is_probability:
        least = 10.0 ** -(digits := max(digits, 1))
        if value < least or value > 1 - least:
            return f"<{least:.{digits}f}" if value < least else f">{1 - least:.{digits}f}"
    return "NaN" if math.isnan(value) else f"{value:z.{digits}f}"
