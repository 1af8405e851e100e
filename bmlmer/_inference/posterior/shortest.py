"""The shortest interval of 1 − α: from the quantile at p to that at p + 1 − α, at the best p."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats

# Of p/α, as logits. Both ends are smooth in these, and the outermost are as good as one-sided.
_LOGITS = np.sinh(np.linspace(-1, 1, 17) * np.arcsinh(9))
_FINE = np.linspace(_LOGITS[0], _LOGITS[-1], 9001)


def shortest_interval(quantiles: Callable[[Floats], Floats], alpha: float) -> Floats:
    from scipy.interpolate import CubicSpline

    def probabilities(logits: Floats) -> Floats:
        return np.append(alpha * special.expit(logits), 1 - alpha * special.expit(-logits))

    ends = quantiles(probabilities(_LOGITS)).reshape(2, -1)
    lower, upper = ends[:, len(_LOGITS) // 2]
    if not (unit := (ends[1] - ends[0]).min()) > 1e-12 * abs(upper):
        return np.array([lower, upper])
    # Through asinh, a tail that spans many decades does not make the spline ring.
    fine = np.sinh(CubicSpline(_LOGITS, np.arcsinh((ends - lower) / unit), axis=1)(_FINE))
    return quantiles(probabilities(_FINE[np.argmin(fine[1] - fine[0], keepdims=True)]))
