"""A distribution that the user states for one parameter, with Stan's arguments.

scipy.stats gives its probabilities and quantiles. Its densities are too slow for an inner integral,
so each family also has its kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Floats


class Family(NamedTuple):
    arguments: tuple[str, ...]
    #: Its name in scipy.stats, and the arguments there.
    in_scipy: Callable[..., tuple[Any, ...]]
    #: The log of its density, but for a constant, at x and log x.
    kernel: Callable[..., Floats]
    #: For a variance whose root has this law, the powers of its tails: at infinity, and at zero.
    indices: Callable[..., tuple[float, float]]


# Stands for a tail at zero that falls faster than any power.
_STEEP = 2.0

FAMILIES = {
    "normal": Family(
        ("mean", "sd"),
        lambda mean, sd: ("norm", mean, sd),
        lambda x, log_x, mean, sd: -(((x - mean) / sd) ** 2) / 2,
        lambda mean, sd: (np.inf, 0.5),
    ),
    "student_t": Family(
        ("df", "centre", "scale"),
        lambda df, centre, scale: ("t", df, centre, scale),
        lambda x, log_x, df, centre, scale: (
            -(df + 1) / 2 * np.log1p(((x - centre) / scale) ** 2 / df)
        ),
        lambda df, centre, scale: (df / 2, 0.5),
    ),
    "cauchy": Family(
        ("centre", "scale"),
        lambda centre, scale: ("cauchy", centre, scale),
        lambda x, log_x, centre, scale: -np.log1p(((x - centre) / scale) ** 2),
        lambda centre, scale: (0.5, 0.5),
    ),
    "half_normal": Family(
        ("scale",),
        lambda scale: ("halfnorm", 0, scale),
        lambda x, log_x, scale: -((x / scale) ** 2) / 2,
        lambda scale: (np.inf, 0.5),
    ),
    "half_cauchy": Family(
        ("scale",),
        lambda scale: ("halfcauchy", 0, scale),
        lambda x, log_x, scale: -np.log1p((x / scale) ** 2),
        lambda scale: (0.5, 0.5),
    ),
    "exponential": Family(
        ("rate",),
        lambda rate: ("expon", 0, 1 / rate),
        lambda x, log_x, rate: -rate * x,
        lambda rate: (np.inf, 0.5),
    ),
    "gamma": Family(
        ("shape", "rate"),
        lambda shape, rate: ("gamma", shape, 0, 1 / rate),
        lambda x, log_x, shape, rate: (shape - 1) * log_x - rate * x,
        lambda shape, rate: (np.inf, shape / 2),
    ),
    "inv_gamma": Family(
        ("shape", "scale"),
        lambda shape, scale: ("invgamma", shape, 0, scale),
        lambda x, log_x, shape, scale: -(shape + 1) * log_x - scale / x,
        lambda shape, scale: (shape / 2, _STEEP),
    ),
    "lognormal": Family(
        ("mean", "sd"),
        lambda mean, sd: ("lognorm", sd, 0, np.exp(mean)),
        lambda x, log_x, mean, sd: -(((log_x - mean) / sd) ** 2) / 2 - log_x,
        lambda mean, sd: (np.inf, min(_STEEP, 1 / sd)),
    ),
    "uniform": Family(
        ("low", "high"),
        lambda low, high: ("uniform", low, high - low),
        lambda x, log_x, low, high: 0 * log_x,
        lambda low, high: (np.inf, 0.5),
    ),
}


@dataclass(frozen=True, repr=False)
class Law:
    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{each:.12g}' for each in self.arguments)})"

    def __repr__(self) -> str:
        return repr(str(self))

    @property
    def as_t(self) -> tuple[float, ...] | None:
        """Its df, centre and scale, if it is a t or a normal."""
        df = {"normal": (np.inf,), "cauchy": (1.0,), "student_t": ()}.get(self.family)
        return None if df is None else df + self.arguments

    def quantiles(self, probabilities: Floats) -> Floats:
        return self.scipy("ppf", probabilities)

    def scipy(self, method: str, *values: Any) -> Any:
        from scipy import stats

        name, *arguments = FAMILIES[self.family].in_scipy(*self.arguments)
        with np.errstate(all="ignore"):
            return getattr(getattr(stats, name), method)(*values, *arguments)


@dataclass(frozen=True)
class SdDistribution:
    """A law that is cut off at zero, for a standard deviation."""

    law: Law

    def __str__(self) -> str:
        return str(self.law) + ", above 0" * bool(self.mass < 1)

    @cached_property
    def mass(self) -> float:
        """What the law had above zero."""
        return float(self.law.scipy("sf", 0.0))

    @property
    def indices(self) -> tuple[float, float]:
        return FAMILIES[self.law.family].indices(*self.law.arguments)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The least and the largest variance."""
        low, high = self.law.scipy("support")
        return max(low, 0.0) ** 2, high**2

    @property
    def log_limits(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.limits)

    def quantiles(self, probabilities: Floats) -> Floats:
        return np.clip(self.law.scipy("isf", self.mass * (1 - probabilities)), 1e-150, 1e150)

    def above(self, sd: float) -> float:
        return float(self.law.scipy("sf", sd)) / self.mass

    def log_density(self, log_variance: Floats) -> Floats:
        """The log density of the log variance, inside its limits."""
        return self._kernel(np.clip(log_variance / 2, -300, 300)) + self._constant

    @cached_property
    def ceiling(self) -> float:
        """A bound on the log density. Between these quantiles it rises less than the margin."""
        sds = self.quantiles(np.linspace(1e-3, 1 - 1e-3, 30))
        return float(self.log_density(2 * np.log(sds)).max()) + 0.3

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.quantiles(rng.uniform(size=size))

    def _kernel(self, log_sd: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (
                FAMILIES[self.law.family].kernel(np.exp(log_sd), log_sd, *self.law.arguments)
                + log_sd
            )

    @cached_property
    def _constant(self) -> float:
        median = self.quantiles(np.array([0.5]))
        log_density = self.law.scipy("logpdf", median) + np.log(median / 2 / self.mass)
        return float((log_density - self._kernel(np.log(median)))[0])
