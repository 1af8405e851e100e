"""The four-parameter generalised beta distribution, as a density of t = logit x.

Its normalising constant is B(φ₂, φ₃) ₂F₁(φ₂, φ₁; φ₂ + φ₃; 1 − λ). scipy's `hyp2f1` returns inf
or NaN at the sizes that real data give, so this works from Euler's integral, in logs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._arrays import Floats, log_sum_exp
from .panels import Integrand, Panels, doubling_edges, integrate

_LOG_SMALLEST_FLOAT = -745.0
# How far a tail is followed, in powers of e.
_DEPTH = 64.0


@dataclass(frozen=True)
class LogitG4B:
    phi1: float
    phi2: float
    phi3: float
    lam: float

    def __reduce__(self) -> tuple[type, tuple[float, ...]]:
        """Without the cached rules, which hold functions."""
        return LogitG4B, (self.phi1, self.phi2, self.phi3, self.lam)

    @cached_property
    def mode(self) -> float:
        """The one positive root, in exp(t), of a quadratic."""
        a, b, lam = self.phi2, self.phi3, self.lam
        middle = a * lam - b + self.phi1 * (1 - lam)
        log_sum = np.log((abs(middle) + np.hypot(middle, 2 * np.sqrt(a * b) * np.sqrt(lam))) / 2)
        return log_sum - np.log(b) - np.log(lam) if middle > 0 else np.log(a) - log_sum

    def log_kernel(self, t: Floats) -> Floats:
        """φ₂t − (φ₂ + φ₃ − φ₁) log(1 + eᵗ) − φ₁ log(1 + λeᵗ), less its value at the mode.

        That is a broken line with two rounded corners. Taking the line's slopes exactly, and the
        corners apart, keeps parameters of a million from cancelling.
        """
        knee = -np.log(self.lam)
        middle = self.phi1 - self.phi3 if knee > 0 else self.phi2 - self.phi1
        breaks = [-np.inf, min(0, knee), max(0, knee), np.inf]
        total = np.zeros(np.shape(t))
        for slope, low, high in zip(
            (self.phi2, middle, -self.phi3), breaks, breaks[1:], strict=False
        ):
            total += slope * (np.clip(t, low, high) - np.clip(self.mode, low, high))
        for size, corner in (self.phi2 + (self.phi3 - self.phi1), 0), (self.phi1, knee):
            here, there = (np.log1p(np.exp(-np.abs(s - corner))) for s in (t, self.mode))
            total -= size * (here - there)
        return total

    @cached_property
    def panels(self) -> Panels:
        """Accurate in each tail, for as long as a double can hold its probability."""
        edges = self._edges(_DEPTH - _LOG_SMALLEST_FLOAT, self.phi3)
        return integrate(lambda t: self.log_kernel(t)[None], edges, _LOG_SMALLEST_FLOAT)

    def log_pdf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = self.log_kernel(special.logit(x)) - np.log(x) - np.log1p(-x)
        # At an end the density is a power of the distance to it, times a limit.
        far = np.array([-1.0, 1.0]) * (1000 + abs(np.log(self.lam)))
        shapes = np.array([self.phi2, self.phi3])
        ends = (
            self.log_kernel(far)
            + np.abs(far)
            + np.where(shapes == 1, 0, np.copysign(np.inf, 1 - shapes))
        )
        return np.select([x == 0, x == 1], list(ends), inside) - self.panels.log_total

    def rule(self, logs: Integrand, right_decay: float | None = None) -> Panels:
        """A rule that is also accurate for the means of some functions, given as their logs."""
        edges = self._edges(_DEPTH, right_decay or self.phi3)
        return integrate(lambda t: np.vstack([self.log_kernel(t), logs(t)]), edges)

    def means(self, logs: Integrand, right_decay: float | None = None) -> Floats:
        rule = self.rule(logs, right_decay)
        terms = rule.values[1:] + (rule.values[0] + rule.log_widths - rule.log_total)
        return np.exp(log_sum_exp(terms.reshape(len(terms), -1)))

    def entropy(self) -> float:
        """Of x. Taken over t, since x itself can round to 0 or 1."""
        panels = self.panels
        t, log_density = panels.points, panels.values[0] - panels.log_total
        return float(
            np.sum(panels.weights * (special.log_expit(t) + special.log_expit(-t) - log_density))
        )

    def moments(self) -> tuple[float, float, float, float]:
        """The mean, variance, skewness and excess kurtosis."""
        powers = (1, 2, 4)
        rule = self.rule(
            lambda t: np.array([k * special.log_expit(s) for k in powers for s in (t, -t)])
        )
        weights, t = rule.weights.ravel(), rule.points.ravel()
        mean = weights @ special.expit(t)
        # Near one, the deviations keep their digits only when taken from 1 − x.
        sign = -1 if mean > 0.5 else 1
        values = special.expit(sign * t)
        deviations = sign * (values - weights @ values)
        variance = weights @ deviations**2
        standard = deviations / np.sqrt(variance)
        return min(mean, 1), variance, weights @ standard**3, weights @ standard**4 - 3

    def _edges(self, depth: float, right_decay: float) -> Floats:
        # Outside this range the log density is a straight line.
        curved = _DEPTH + abs(np.log(self.lam)) + abs(self.mode)
        return doubling_edges(-curved - depth / self.phi2, curved + depth / right_decay)
