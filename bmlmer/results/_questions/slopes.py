"""The derivative of each column of X in a covariate, whatever code the formula applies to it.

It is taken from the left and from the right, each by a three-point difference. Where the two
disagree the step shrinks. If they never agree, the curve jumps or has a corner, and has no slope.
"""

from collections.abc import Callable

import numpy as np

from ..._numerics.arrays import EPSILON, Floats

# Shares of the covariate's scale. A difference errs by the square of one, or by rounding over it.
_STEPS = (1e-4, 1e-6, 1e-8)
# Two slopes that differ by less than this share are one.
_AGREEMENT = 1e-6
# How many roundings a column's value may have been through, generously.
_ROUNDINGS = 64


def derivative(
    matrix: Callable[[Floats], Floats], x: Floats, fitted: Floats, typical: Floats
) -> tuple[Floats, Floats]:
    """The slopes at x, (rows, columns), with NaN where there is none; and a bound on their error.

    `fitted` has the covariate's own values, and `typical` each column's usual size.
    """
    low, high, spread = fitted.min(), fitted.max(), fitted.std() or 1.0
    # A log or a root of positive values bends on the scale of the value itself.
    is_one_sided = (low >= 0 or high <= 0) & (x != 0)
    scale = np.where(is_one_sided, np.minimum(spread, np.abs(x)), spread)
    centre = matrix(x)
    slope, error = np.full((2, *centre.shape), np.nan)
    for share in _STEPS:
        # A power of two, so that x + step is exact.
        step = 2 ** np.ceil(np.log2(np.maximum(share * scale, 16 * EPSILON * np.abs(x))))
        # A spline ends where the data do. There, two steps inward stand for the two sides.
        right = np.where((x <= high) & (x + 2 * step > high), -step / 2, step)
        left = np.where((x >= low) & (x - 2 * step < low), step / 2, -step)
        one, other = (
            (4 * (matrix(x + h) - centre) - (matrix(x + 2 * h) - centre)) / (2 * h[:, None])
            for h in (left, right)
        )
        rounding = _ROUNDINGS * EPSILON * (np.abs(centre) + typical) / step[:, None]
        gap = np.abs(one - other)
        agree = gap <= _AGREEMENT * (np.abs(one) + typical / spread) + rounding
        found = agree & np.isnan(slope)
        slope[found], error[found] = (one + other)[found] / 2, (gap + rounding)[found]
        if not np.isnan(slope).any():
            break
    return slope, error
