"""The four-parameter generalised beta distribution, as a density of t = logit x.

Its normalising constant is B(φ₂, φ₃) ₂F₁(φ₂, φ₁; φ₂ + φ₃; 1 − λ). scipy's `hyp2f1` returns inf
or NaN at the sizes that real data give, so this works from Euler's integral, in logs.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .arrays import Floats, log_sum_exp
from .panels import Integrand, Panels, doubling_edges, integrate
from .trapezoid import STEP, grid_quantiles

_LOG_SMALLEST_FLOAT = -745.0
# How far a tail is followed, in powers of e.
_DEPTH = 64.0
# The same for the even grid, which then serves probabilities down to the second number.
_GRID_DEPTH, _LEAST_TAIL = 27.0, 1e-4
# Quantiles in a steep tail need a finer step than an integral does.
_FINER = 0.7
# The steps from the mode at which that grid may end. It also ends before eᵗ could overflow.
_SCAN, _FURTHEST = np.sinh(np.linspace(-9.5, 9.5, 161)), 250.0


@dataclass(frozen=True)
class LogitG4B:
    phi1: float
    phi2: float
    phi3: float
    lam: float

    def __reduce__(self) -> tuple[type, tuple[float, ...]]:
        """Pickle it without the cached rules, which hold functions."""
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
        knee, mode = -math.log(self.lam), self.mode
        middle = self.phi1 - self.phi3 if knee > 0 else self.phi2 - self.phi1
        low, high = min(0, knee), max(0, knee)
        above = np.maximum(t, low)
        total = self.phi2 * (np.minimum(t, low) - min(mode, low))
        total += middle * (np.minimum(above, high) - min(max(mode, low), high))
        total -= self.phi3 * (np.maximum(t, high) - max(mode, high))
        for size, corner in (self.phi2 + (self.phi3 - self.phi1), 0), (self.phi1, knee):
            there = math.log1p(math.exp(-abs(mode - corner)))
            total -= size * (np.log1p(np.exp(-np.abs(t - corner))) - there)
        return total

    @cached_property
    def panels(self) -> Panels:
        """Accurate in each tail, for as long as a double can hold its probability."""
        edges = self._edges(_DEPTH - _LOG_SMALLEST_FLOAT, self.phi3)
        return integrate(lambda t: self.log_kernel(t)[None], edges, _LOG_SMALLEST_FLOAT)

    @cached_property
    def log_beta_hypergeometric(self) -> float:
        """The log of B(φ₂, φ₃) ₂F₁(φ₁, φ₂; φ₂ + φ₃; 1 − λ), which normalises the density."""
        log_x, log_rest = special.log_expit(self.mode), special.log_expit(-self.mode)
        log_base = np.logaddexp(log_rest, np.log(self.lam) + log_x)
        log_peak = self.phi2 * log_x + self.phi3 * log_rest - self.phi1 * log_base
        return float(log_peak + log_sum_exp(self._log_terms[1]))

    def moment(self, i: int, j: int) -> float:
        """E[xⁱ(1 − x)ʲ]: that constant at φ₂ + i and φ₃ + j, over itself. Powers are up to ±2."""
        if self.phi3 + j <= 0:
            return np.inf
        log_x, log_rest, log_weights = self._logs
        return float(np.exp(log_weights + i * log_x + j * log_rest).sum())

    @property
    def variance(self) -> float:
        """Of x, or of 1 − x if that is nearer zero, where the difference keeps its digits."""
        i, j = (1, 0) if self.mode < 0 else (0, 1)
        return max(self.moment(2 * i, 2 * j) - self.moment(i, j) ** 2, 0)

    def is_even(self, probabilities: Floats | None = None) -> bool:
        """Whether the rule is an even grid, and one that reaches these quantiles."""
        is_near = probabilities is None or np.abs(probabilities - 0.5).max() < 0.5 - _LEAST_TAIL
        return bool(is_near) and self._even_grid is not None

    @cached_property
    def rule_for_moments(self) -> tuple[Floats, Floats]:
        """Values of t, and their weights."""
        return self._log_terms[0], np.exp(self._logs[2])

    def quantiles(self, probabilities: Floats) -> Floats:
        """The quantiles of t."""
        if self.is_even(probabilities):
            t, weights = self.rule_for_moments
            if np.isfinite(found := grid_quantiles(weights[None], t, probabilities)[0]).all():
                return found
        return self.panels.quantiles(probabilities)

    @cached_property
    def _logs(self) -> tuple[Floats, Floats, Floats]:
        """The logs of x, of 1 − x and of the weights, on the rule."""
        t, logs = self._log_terms
        return special.log_expit(t), special.log_expit(-t), logs - log_sum_exp(logs)

    @cached_property
    def _log_terms(self) -> tuple[Floats, Floats]:
        """Values of t, and the logs of their terms in Euler's integral."""
        if (t := self._even_grid) is not None:
            return t, self.log_kernel(t) + np.log(t[1] - t[0])
        rule = self.rule(self._log_functions, self.phi3 - self._highest_power)
        return rule.points.ravel(), (rule.values[0] + rule.log_widths).ravel()

    @cached_property
    def _even_grid(self) -> Floats | None:
        """The trapezoid rule, whose error falls faster than any power of its step.

        The step also resolves a gamma of the shape φ₁ that is mixed over x. None if that would take
        too many points, as under an extreme prior.
        """
        step = _FINER * STEP / np.sqrt(abs(self.phi1) + self.phi2 + self.phi3 + 4)
        scan = self.mode + step * _SCAN
        logs = self.log_kernel(scan) + self._log_functions(scan)
        matters = np.flatnonzero((logs.max(axis=1) - _GRID_DEPTH < logs.T).any(axis=1))
        if matters[0] == 0 or matters[-1] == len(scan) - 1:
            return None
        t = self.mode + step * np.arange(_SCAN[matters[0] - 1], _SCAN[matters[-1] + 1])
        return t if max(-t[0], t[-1]) < _FURTHEST else None

    @property
    def _highest_power(self) -> int:
        """The highest power of 1/(1 − x) that has a mean, up to 2."""
        return min(2, math.ceil(self.phi3) - 1)

    def _log_functions(self, t: Floats) -> Floats:
        """Those whose means reach furthest, to the left and to the right."""
        log_rest = special.log_expit(-t)
        return np.array([0 * t, 2 * log_rest, 2 * t + (2 - self._highest_power) * log_rest])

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
        """The entropy of x, integrated over t, since x itself can round to 0 or 1."""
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
