"""σ² as one point: known errors, or a σ that the prior fixes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.mixtures import sparsity, weighted_quantiles
from .interface import Product, Scale, ScaleDensity, ScaleRule


@dataclass(frozen=True)
class Known(Scale):
    @classmethod
    def integrate(
        cls, shape: float, rate: Floats, densities: Sequence[ScaleDensity], variance: float
    ) -> tuple[Floats, Scale]:
        u = np.full((1, len(rate)), np.log(variance))
        logs = -shape * u - rate / variance + sum(each(u, slice(None)) for each in densities)
        for low, high in (each.support for each in densities):
            logs = np.where((low <= u) & (u <= high), logs, -np.inf)
        return logs[0], cls(np.full(u.shape, float(variance)))

    @property
    def mean(self) -> Floats:
        return self.state[0]

    @property
    def relative_variance(self) -> float:
        return 0.0

    @property
    def root_moments(self) -> tuple[Floats, Floats]:
        return np.sqrt(self.mean), 0 * self.mean

    @property
    def log_centre(self) -> Floats:
        return np.log(self.mean)

    @property
    def log_sd(self) -> Floats:
        return 0 * self.mean

    @property
    def log_limits(self) -> tuple[Floats, Floats]:
        return self.log_centre, self.log_centre

    @property
    def scale_rule(self) -> ScaleRule:
        return ScaleRule(np.ones(self.state.T.shape), self.state.T, np.inf)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.mean

    def log_quantiles(self, weights: Floats, log_factor: Floats, probabilities: Floats) -> Floats:
        return weighted_quantiles(weights, self.log_centre + log_factor, probabilities)

    def times(self, weights: Floats, factor: Floats, roughly: bool) -> Product:
        return _KnownProduct(weights, factor * self.mean)


@dataclass(frozen=True)
class _KnownProduct:
    weights: Floats
    values: Floats

    def quantiles(self, probabilities: Floats) -> Floats:
        return weighted_quantiles(self.weights, self.values, probabilities)

    def influence(self, quantiles: Floats, probabilities: Floats) -> Floats:
        slopes = sparsity(self.weights, self.values, probabilities)
        return (self.values > quantiles[:, None]) * slopes[:, None]
