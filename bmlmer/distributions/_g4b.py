"""The G4B distribution as a scipy.stats distribution."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special
from scipy.stats._distn_infrastructure import _ShapeInfo

from .._numerics.arrays import Floats
from .._numerics.g4b import LogitG4B
from ._base import Continuous

_distribution = lru_cache(maxsize=64)(LogitG4B)


def _by_parameters(function: Callable[[LogitG4B, Floats], Floats], x: Any, *shapes: Any) -> Floats:
    """Broadcast, and apply the function once for each distinct set of parameters."""
    x, *columns = np.broadcast_arrays(x, *shapes)
    table, flat = np.column_stack([column.ravel() for column in columns]), x.ravel().astype(float)
    result, waiting = np.empty(len(flat)), np.ones(len(flat), dtype=bool)
    while waiting.any():
        parameters = table[np.argmax(waiting)]
        same = (table == parameters).all(axis=1)
        result[same] = function(_distribution(*map(float, parameters)), flat[same])
        waiting &= ~same
    return result.reshape(x.shape)


class G4B(Continuous):
    """The four-parameter generalised beta distribution of Chen and Novick (1984).

    ``g4b(phi1, phi2, phi3, lam)`` has, on (0, 1), a density proportional to

        x^(phi2 − 1) (1 − x)^(phi3 − 1) (1 − (1 − lam) x)^(−phi1),

    for any real phi1 and positive phi2, phi3 and lam. In the closed-form posterior,
    lam = 1 − κ₂/κ₁. It has every method of a ``scipy.stats.rv_continuous``.

    References
    ----------
    Chen and Novick (1984). Bayesian analysis for binomial models with generalized beta prior
    distributions. *Journal of Educational Statistics* 9, 163–175.

    Examples
    --------
    >>> from bmlmer.distributions import g4b
    >>> g4b(10, 2, 5, 0.75).mean().round(3).item()
    0.365
    """

    def _argcheck(self, phi1: Any, phi2: Any, phi3: Any, lam: Any) -> Any:
        return np.isfinite(phi1 + phi2 + phi3 + lam) & (phi2 > 0) & (phi3 > 0) & (lam > 0)

    def _shape_info(self) -> list[Any]:
        """For scipy.stats.fit, which has no public way to learn the parameters' ranges."""
        ranges = {"phi1": -np.inf, "phi2": 0, "phi3": 0, "lam": 0}
        return [
            _ShapeInfo(name, False, (low, np.inf), (False, False)) for name, low in ranges.items()
        ]

    def _entropy(self, *shapes: Any) -> float:
        return _distribution(*map(float, shapes)).entropy()

    def _logpdf(self, x: Any, *shapes: Any) -> Floats:
        return _by_parameters(LogitG4B.log_pdf, x, *shapes)

    def _pdf(self, x: Any, *shapes: Any) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self._logpdf(x, *shapes))

    def _cdf(self, x: Any, *shapes: Any) -> Floats:
        return _by_parameters(lambda d, x: d.panels.cdf(special.logit(x)), x, *shapes)

    def _sf(self, x: Any, *shapes: Any) -> Floats:
        return _by_parameters(lambda d, x: d.panels.mirrored().cdf(-special.logit(x)), x, *shapes)

    def _ppf(self, q: Any, *shapes: Any) -> Floats:
        return special.expit(_by_parameters(lambda d, q: d.panels.quantiles(q), q, *shapes))

    def _isf(self, q: Any, *shapes: Any) -> Floats:
        return special.expit(
            -_by_parameters(lambda d, q: d.panels.mirrored().quantiles(q), q, *shapes)
        )

    def _stats(self, *shapes: Any) -> tuple[Floats, ...]:
        def moment(distribution: LogitG4B, which: Floats) -> Floats:
            return np.array(distribution.moments())[which.astype(int)]

        which = np.arange(4).reshape(4, *[1] * np.broadcast(*shapes).ndim)
        return tuple(_by_parameters(moment, which, *shapes))

    def _munp(self, order: Any, *shapes: Any) -> Floats:
        def moment(distribution: LogitG4B, orders: Floats) -> Floats:
            return distribution.means(lambda t: np.outer(orders, special.log_expit(t)))

        return _by_parameters(moment, order, *shapes)


g4b = G4B(a=0, b=1, name="g4b", shapes="phi1, phi2, phi3, lam")
