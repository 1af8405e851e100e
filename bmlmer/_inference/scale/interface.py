"""All that is asked of σ² at some nodes.

Arrays have the nodes on their last axis. Where a moment does not exist a finite number stands in,
and the posterior's tails overrule whatever is made of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..._numerics.arrays import Floats, Ints


class ScaleRule(NamedTuple):
    """σ times a standard normal, as a mixture of t distributions with these squared scales."""

    shares: Floats  # (nodes, values of σ²)
    variance: Floats  # (..., nodes, values of σ²)
    df: float


class Product(Protocol):
    """The posterior of σ² times a number of either sign at each of some sampled points."""

    def quantiles(self, probabilities: Floats) -> Floats: ...

    def influence(self, quantiles: Floats, probabilities: Floats) -> Floats:
        """How far each point's weight moves each quantile, but for a constant."""


@dataclass(frozen=True)
class Scale(ABC):
    state: Floats  # all that differs between the nodes, (rows, ..., nodes)

    def like(self, state: Floats) -> Self:
        return replace(self, state=state)

    def take(self, nodes: Ints | slice) -> Self:
        return self.like(self.state[..., nodes])

    @property
    @abstractmethod
    def mean(self) -> Floats: ...

    @property
    @abstractmethod
    def relative_variance(self) -> Floats | float:
        """The variance of σ² over its squared mean."""

    @property
    @abstractmethod
    def root_moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of σ."""

    @property
    @abstractmethod
    def log_centre(self) -> Floats:
        """About the mean of log σ²."""

    @property
    @abstractmethod
    def log_sd(self) -> Floats:
        """About the sd of log σ²."""

    @property
    @abstractmethod
    def log_limits(self) -> tuple[Floats, Floats]:
        """The limits between which log σ² is all but sure to lie."""

    @property
    def roughness(self) -> Floats | float:
        """About the relative error of each node's integral."""
        return 0.0

    @property
    @abstractmethod
    def scale_rule(self) -> ScaleRule: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Floats:
        """One σ² for each node."""

    @abstractmethod
    def log_quantiles(self, weights: Floats, log_factor: Floats, probabilities: Floats) -> Floats:
        """The log quantiles of σ² times a positive multiplier, over the nodes of an exact rule."""

    @abstractmethod
    def times(self, weights: Floats, factor: Floats, roughly: bool) -> Product:
        """`roughly` allows an error of 2e-4 of a 95 % interval."""


class ScaleDensity(Protocol):
    """A part of the prior that depends on u = log σ² otherwise than an inverse gamma does."""

    def __call__(self, u: Floats, nodes: Ints | slice) -> Floats:
        """The log of this part at u, (values, these nodes)."""

    @property
    def ceiling(self) -> Floats | float:
        """A bound on that, for each node."""

    @property
    def support(self) -> tuple[Floats | float, Floats | float]:
        """The limits of u, for each node."""


def signed_quantiles(
    weights: Floats,
    factor: Floats,
    probabilities: Floats,
    log_quantiles: Callable[[Floats, Floats, Floats], Floats],
) -> Floats:
    """Quantiles of a product of either sign, from the `log_quantiles` on each side of zero."""
    result, negative_mass = np.zeros(len(probabilities)), weights[factor < 0].sum()
    for sign, beyond in (-1, probabilities), (1, 1 - probabilities):
        mass = (own := weights * (sign * factor > 0)).sum()
        wanted = (beyond < mass) & (sign * (probabilities - negative_mass) > 0)
        if wanted.any():
            log_factor = np.log(np.abs(factor) + 1e-300)
            logs = log_quantiles(own / mass, log_factor, 1 - beyond[wanted] / mass)
            result[wanted] = sign * np.exp(logs)
    return result
