"""Tables of the t and gamma distribution functions, for one shape and very many arguments.

scipy's cost 200 ns a value, and were most of the time in every interval. Cubic interpolation of
their logs on an even grid is ten times faster, and keeps its relative accuracy in the tails.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special

from .arrays import Floats

Function = Callable[[Floats], Floats]

# Enough for the accuracies stated below; the table still fits in the first cache.
_INTERVALS = 1024
#: A smaller probability is rounded up to about this one.
SMALLEST = 1e-20


@lru_cache(maxsize=8)
def student_cdf(df: float) -> Function:
    """Within a relative 1e-8."""
    if np.isinf(df):
        return special.ndtr
    if df < 10:  # tails this long would stretch the grid too thin
        return partial(special.stdtr, df)
    # In asinh z the log is smooth for normal tails and for power tails alike.
    reach = np.arcsinh(np.sqrt(df * np.expm1(-2 * np.log(SMALLEST) / df)))
    table = _tabulate(lambda w: special.stdtr(df, np.sinh(w)), -reach, reach)
    return lambda z: table(np.arcsinh(z))


@lru_cache(maxsize=16)
def gamma_tails(shape: float, exact: bool, smallest: float) -> tuple[Function, Function]:
    """P(G < shape·eˣ) and P(G > shape·eˣ); unless exact, within a relative 1e-5.

    A probability below `smallest` is rounded up to it.
    """
    ends = special.gammaincinv(shape, smallest), special.gammainccinv(shape, smallest)
    with np.errstate(divide="ignore"):
        low, high = np.log(np.divide(ends, shape))

    def side(function: Callable[[float, Floats], Floats], limits: tuple[float, float]) -> Function:
        def everywhere(x: Floats) -> Floats:
            return function(shape, shape * np.exp(x))

        def where_it_varies(x: Floats) -> Floats:
            values, inside = np.where(x < 0, *limits), (low < x) & (x < high)
            values[inside] = everywhere(x[inside])
            return values

        return where_it_varies if exact else _tabulate(everywhere, low, high)

    return side(special.gammainc, (smallest, 1)), side(special.gammaincc, (1, smallest))


def _tabulate(function: Function, low: float, high: float) -> Function:
    step = (high - low) / _INTERVALS
    logs = np.log(function(low + step * np.arange(-1, _INTERVALS + 3)))
    # On each interval, the cubic through its ends and their two neighbours.
    before, start, end, after = logs[:-3], logs[1:-2], logs[2:-1], logs[3:]
    square = (before + end) / 2 - start
    cube = (after - before) / 6 + (start - end) / 2
    powers = (square, end - start - square - cube, start)

    def interpolate(x: Floats) -> Floats:
        position = np.clip((x - low) / step, 0, _INTERVALS)
        interval = position.astype(np.intp)
        position -= interval
        value = cube.take(interval, mode="clip")
        for coefficients in powers:
            value *= position
            value += coefficients.take(interval, mode="clip")
        return np.exp(value, out=value)

    return interpolate
