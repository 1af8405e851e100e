"""The trapezoid rule for a smooth density on the real line: its step, and its quantiles."""

import numpy as np
from numpy.polynomial import polynomial

from .arrays import Floats

#: The step, in sds of the narrowest thing integrated. The error is exp(−2π²/step²).
STEP = 0.9
# The points in the polynomial through the distribution function.
_ORDER = 12
_DEGREES = np.arange(_ORDER)
_OFFSETS = _DEGREES - (_ORDER // 2 - 1)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_OFFSETS - 0.5, _ORDER - 1))


def grid_quantiles(weights: Floats, t: Floats, probabilities: Floats) -> Floats:
    """(responses, probabilities); NaN where one lies too near an end of the grid.

    The sums of the weights are the midpoint rule for the distribution function. A polynomial
    through them is corrected for that rule's error, and solved.
    """
    sums = np.cumsum(weights, axis=1)
    at = (sums[:, None] < probabilities[:, None]).sum(axis=2) - 1
    inside = (at + _OFFSETS[0] >= 0) & (at + _OFFSETS[-1] < len(t) - 1)
    around = sums[
        np.arange(len(sums))[:, None, None], np.clip(at[..., None] + _OFFSETS, 0, len(t) - 1)
    ]
    powers = (around - probabilities[:, None]) @ _TO_CORRECTED_POWERS
    slopes, x = powers[..., 1:] * _DEGREES[1:], np.zeros(at.shape)
    with np.errstate(all="ignore"):
        for _ in range(6):  # Newton's method, from within half a step
            monomials = x[..., None] ** _DEGREES
            step = (powers * monomials).sum(axis=2) / (slopes * monomials[..., :-1]).sum(axis=2)
            x -= step
            if not (np.abs(step) > 1e-6).any():
                break
    return np.where(inside & (np.abs(x) < 1), t[0] + (t[1] - t[0]) * (at + 1 + x), np.nan)


def _midpoint_correction() -> Floats:
    """The operator 2 sinh(D/2)/D on a polynomial's powers, where D is the derivative."""
    derivative, result = np.diag(np.arange(1.0, _ORDER), 1), np.zeros((_ORDER, _ORDER))
    term = np.eye(_ORDER)
    for k in range(1, _ORDER, 2):
        result += term
        term = term @ derivative @ derivative / (4 * (k + 1) * (k + 2))
    return result


_TO_CORRECTED_POWERS = (_midpoint_correction() @ _TO_POWERS).T
