"""The marginals of BGN that scipy.stats lacks: mixtures, over δ, of distributions that it has."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from .._inference.scale.inverse_gamma import log_inverse_gamma_quantiles
from .._numerics.arrays import Floats
from .._numerics.g4b import LogitG4B
from .._numerics.mixtures import StudentMixture
from ._base import Continuous

# 1 − δ is held above exp(−this), so that a coefficient's scale cannot overflow.
_FAR = 600.0
# In its log scale, a t distribution steps no more sharply than a gamma of this shape.
_STUDENT_STEP = 30.0


class _Marginal(Continuous):
    """One component of a BGN whose gamma rate is gap + kappa2 (1 − δ)."""

    def __init__(self, delta: LogitG4B, gap: float, kappa2: float, **options: Any) -> None:
        self._delta, self._gap, self._kappa2 = delta, gap, kappa2
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        """scipy builds a distribution anew from these when it freezes it."""
        own = {"delta": self._delta, "gap": self._gap, "kappa2": self._kappa2}
        return super()._updated_ctor_param() | own

    @property
    @abstractmethod
    def _mixture(self) -> tuple[Floats, Any]:
        """The weights, and a frozen distribution with a vector of scales."""

    def _log_rate(self, t: Floats) -> Floats:
        return np.log(self._gap + self._kappa2 * special.expit(-t))

    def _nodes(self, log_scale: Callable[[Floats], Floats], shape: float) -> tuple[Floats, Floats]:
        """Weights and scales, on nodes so close that a mixture over them is no staircase."""
        rule = self._delta.rule(self._log_rate)
        while (
            finer := rule.resolve_steps(log_scale(rule.points), (shape + 2) ** -0.5)
        ) is not rule:
            rule = finer
        return rule.weights.ravel(), np.exp(log_scale(rule.points.ravel()))

    def _log_average(self, method: str, x: Floats) -> Floats:
        weights, components = self._mixture
        with np.errstate(divide="ignore", over="ignore"):
            logs = [special.logsumexp(getattr(components, method)(at), b=weights) for at in x.flat]
        return np.reshape(logs, x.shape)

    def _logpdf(self, x: Floats) -> Floats:
        return self._log_average("logpdf", np.asarray(x))

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: Floats) -> Floats:
        weights, components = self._mixture
        return np.reshape([components.cdf(at) @ weights for at in np.ravel(x)], np.shape(x))

    def _sf(self, x: Floats) -> Floats:
        weights, components = self._mixture
        return np.reshape([components.sf(at) @ weights for at in np.ravel(x)], np.shape(x))

    def _rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        weights, components = self._mixture
        scale = components.kwds["scale"][random_state.choice(len(weights), size, p=weights)]
        return components.dist.rvs(*components.args, scale=scale, random_state=random_state)

    def _entropy(self) -> float:
        return -self.expect(self.logpdf)


class Variance(_Marginal):
    """σ²."""

    @cached_property
    def _mixture(self) -> tuple[Floats, Any]:
        weights, rate = self._nodes(self._log_rate, self._delta.phi1)
        return weights, stats.invgamma(self._delta.phi1, scale=rate)

    def _ppf(self, q: Floats) -> Floats:
        return self._quantiles(q, upper=False)

    def _isf(self, q: Floats) -> Floats:
        return self._quantiles(q, upper=True)

    def _quantiles(self, q: Floats, upper: bool) -> Floats:
        weights, components = self._mixture
        parts = weights, np.log(components.kwds["scale"]), self._delta.phi1
        logs = [
            log_inverse_gamma_quantiles(*parts, at[None], from_above=upper) for at in np.ravel(q)
        ]
        return np.exp(np.reshape(logs, np.shape(q)))

    def _munp(self, order: int) -> float:
        order, shape = int(order), self._delta.phi1
        if order >= shape:
            return np.inf
        (rate,) = self._delta.means(lambda t: order * self._log_rate(t))
        return rate / math.prod(shape - k for k in range(1, order + 1))

    def _stats(self) -> tuple[float, ...]:
        """Use each node's central moments, since the raw ones cancel when there are many rows."""
        shape, (weights, components) = self._delta.phi1, self._mixture
        if shape <= 2:
            return self._munp(1), np.inf, np.nan, np.nan
        means = components.kwds["scale"] / (shape - 1)
        mean = means @ weights
        sd, gap = means / mean / np.sqrt(shape - 2), means / mean - 1
        skew = 4 * np.sqrt(shape - 2) / (shape - 3) if shape > 3 else np.nan
        fourth = 3 + (30 * shape - 66) / ((shape - 3) * (shape - 4)) if shape > 4 else np.nan
        second = (sd**2 + gap**2) @ weights
        third = (skew * sd**3 + 3 * sd**2 * gap + gap**3) @ weights
        fourth = (fourth * sd**4 + 4 * skew * sd**3 * gap + 6 * (sd * gap) ** 2 + gap**4) @ weights
        return mean, second * mean**2, third / second**1.5, fourth / second**2 - 3


class Coefficient(_Marginal):
    """(β_j − μ_j)/√Σ_jj, which is symmetric."""

    @cached_property
    def _mixture(self) -> tuple[Floats, Any]:
        def log_scale(t: Floats) -> Floats:
            return (self._log_rate(t) - special.log_expit(-np.minimum(t, _FAR))) / 2

        weights, scale = self._nodes(log_scale, _STUDENT_STEP)
        return weights, stats.t(2 * self._delta.phi1, scale=scale / np.sqrt(self._delta.phi1))

    def _ppf(self, q: Floats) -> Floats:
        weights, components = self._mixture
        scale = components.kwds["scale"][None]
        student = StudentMixture(weights, np.zeros_like(scale), scale, 2 * self._delta.phi1)
        return np.reshape([student.quantiles(at[None]) for at in np.ravel(q)], np.shape(q))

    def _isf(self, q: Floats) -> Floats:
        return -self._ppf(q)

    def _munp(self, order: int) -> float:
        half, delta = int(order) / 2, self._delta
        if half >= min(delta.phi1, delta.phi3):
            return np.inf
        if order % 2:
            return 0.0
        (widened,) = delta.means(
            lambda t: half * (self._log_rate(t) - special.log_expit(-t)), delta.phi3 - half
        )
        return widened * math.prod((2 * k - 1) / (delta.phi1 - k) for k in range(1, int(half) + 1))

    def _stats(self) -> tuple[float, ...]:
        mean, variance, third, fourth = map(self._munp, (1, 2, 3, 4))
        kurtosis = fourth / variance**2 - 3 if np.isfinite(variance) else np.nan
        return mean, variance, np.nan if third else 0.0, kurtosis
