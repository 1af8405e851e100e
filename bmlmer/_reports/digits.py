"""Numbers as text, with the digits that their uncertainty calls for and their accuracy allows."""

import math
from collections.abc import Sequence

# Wider cells than this push a table past 80 columns.
_WIDEST = 13


def format_row(values: Sequence[float], errors: Sequence[float]) -> list[str]:
    """A row of mean, sd, lower, median and upper, with each one's integration error."""
    lower, median, upper = values[2:]
    size = max(abs(lower), abs(upper))
    # Three digits of a typical sd, judged on a skewed row's short side, if a double holds them.
    spread = max(min(median - lower, upper - median) / 2, (upper - lower) / 400) or size
    place = max(_exponent(spread) - 2, _exponent(size) - 15)
    if size < 1e7:
        place = min(place, -3 if size < 1e4 else 0)
    scientific = 0 < size < 1e-3 or place > 0
    if not scientific and len(_fixed(-size, place)) > _WIDEST + (lower > 0):
        place += 1
    return [
        format_number(value, error, place, scientific, positive=lower >= 0 or column == 1)
        for column, (value, error) in enumerate(zip(values, errors, strict=True))
    ]


def format_number(
    value: float, error: float, place: int, scientific: bool = False, positive: bool = False
) -> str:
    """Rounded at 10**place, or further left where the integration error reaches that far."""
    if not math.isfinite(value):
        return str(value)
    if positive and 0 < value < 10.0 ** (place + 1):
        # A variance that printed as 0.000 would read as one on its boundary.
        place, scientific = _exponent(value) - 1, scientific or value < 1e-3
    if error > 0:
        place = max(place, _exponent(2 * error) + 1)
    if not scientific and place <= 0:
        return _fixed(value, place)
    rounded = round(value, -place)
    if rounded == 0:
        return f"0e{place:+03d}"
    return f"{rounded:.{max(0, _exponent(rounded) - place)}e}"


def _fixed(value: float, place: int) -> str:
    return f"{value:z.{max(0, -place)}f}"


def _exponent(value: float) -> int:
    return int(f"{value:.15e}".partition("e")[2])
