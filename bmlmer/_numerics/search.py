"""Searches: for many bracketed roots at once, and for a peak."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Floats

#: Which searches some points belong to; `...` if there is only one.
Rows = Any
# Maps points, and their searches, to the value and its first two derivatives.
Residual = Callable[[Floats, Rows], tuple[Floats, Floats, Floats]]

# Bisection alone exhausts a double in fewer.
_MOST_STEPS = 200


def solve_increasing(
    residual: Residual, start: Floats, low: Floats, high: Floats, tolerance: float
) -> Floats:
    """Halley's method, with bisection wherever it strays or stalls.

    The step taken from a residual below `tolerance` is the last. It leaves an error near the
    cube of the tolerance, or its square if the second derivative is given as zero.
    """
    if not np.ndim(start):
        return _solve_one(residual, start, low, high, tolerance)
    result = np.empty(len(start))
    active = np.arange(len(start))
    x, previous = np.clip(start, low, high), np.inf
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            value, slope, curvature = residual(x, active)
            low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
            newton = value / slope
            step = x - newton / np.maximum(1 - newton * curvature / (2 * slope), 0.5)
            size = np.abs(value)
            close = size < tolerance
            sound = (low <= step) & (step <= high) & (close | (size < 0.7 * previous))
            result[active] = step = np.where(sound, step, np.where(close, x, (low + high) / 2))
            going = ~close & (high - low > 1e-15 * np.abs(x))
            if not going.any():
                break
            active, x, low, high = active[going], step[going], low[going], high[going]
            previous = np.where(sound, size, np.inf)[going]
    return result


def _solve_one(residual: Residual, start: Any, low: Any, high: Any, tolerance: float) -> Any:
    """The same for one root, in plain numbers, which are ten times as quick as arrays of one."""
    x = min(max(start, low), high)
    previous: Any = np.inf
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            value, slope, curvature = residual(x, ...)
            low, high = (x, high) if value < 0 else (low, x)
            newton = value / slope
            step = x - newton / max(1 - float(newton * curvature / (2 * slope)), 0.5)
            if abs(value) < tolerance or not high - low > 1e-15 * abs(x):
                return step if low <= step <= high else x
            is_sound = low <= step <= high and abs(value) < 0.7 * previous
            x, previous = (step, abs(value)) if is_sound else ((low + high) / 2, np.inf)
    return x


def climb(
    loss: Callable[[Floats], tuple[float, Floats]], start: Floats, bounds: Floats, **options: float
) -> tuple[Floats, float]:
    """The nearest peak inside the bounds, and its height. `loss` is minus that, and its slope."""
    from scipy import optimize

    found = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return found.x, -found.fun
