"""What our univariate distributions need beyond scipy's generic methods."""

from typing import Any

import numpy as np
from scipy import integrate, stats


class Continuous(stats.rv_continuous):
    """scipy integrates over x, and so misses a peak that is narrow or far from the origin."""

    def expect(
        self,
        func: Any = None,
        args: tuple[Any, ...] = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> float:
        """The mean of func(x) over the range from lb to ub, by integrating over the quantiles."""
        if func is None and lb is None and ub is None:
            return self.mean(*args, loc=loc, scale=scale)
        frozen, function = self(*args, loc=loc, scale=scale), func or (lambda x: x)
        low, high = -np.inf if lb is None else lb, np.inf if ub is None else ub
        # Each half of the distribution goes by its own tail probability, which has all its digits.
        halves = [
            (frozen.ppf, *np.minimum(frozen.cdf([low, high]), 0.5)),
            (frozen.isf, *np.minimum(frozen.sf([high, low]), 0.5)),
        ]
        options = {"epsabs": 0, "epsrel": 1e-7, "limit": 200, "full_output": True} | kwds
        total = sum(
            integrate.quad(lambda u, at=at: function(at(u)), start, stop, **options)[0]
            for at, start, stop in halves
        )
        return total / sum(stop - start for _, start, stop in halves) if conditional else total
