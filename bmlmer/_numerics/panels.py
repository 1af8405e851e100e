"""Adaptive Gauss-Legendre integration of a density on the real line, in logs.

The densities here can have a peak of width 0.001, or tails of length 10,000, and they are
wanted as nodes and weights, with a distribution function. scipy's integrators give neither.
A panel is split until the last Legendre coefficients of the integrand on it are negligible.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from .arrays import EPSILON, Floats, Ints, Mask, chunks, log_sum_exp
from .search import solve_increasing

# Maps points to rows: the log density, then the logs of functions whose means must be accurate.
Integrand = Callable[[Floats], Floats]

# Points a panel: enough that a normal peak needs only a few panels.
_ORDER = 16
_POINTS, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_POINTS, _ORDER - 1)).T
# Of the last coefficients; the error of the integral itself is about its square.
_TOLERANCE = 1e-9
# A guard against an integrand that is all noise. Ordinary ones need a few dozen.
_MOST_PANELS = 2000
# Beyond this rise in the log between neighbouring points, a peak could hide between them.
_STEEP = 8.0
# A panel this far below the highest, in the log, holds no peak that matters.
_FAR_BELOW = 1e5
# How many widths of a smooth step one panel can integrate across.
_STEP_WIDTHS = 7.0
# A panel with a smaller share cannot change a double.
_NEGLIGIBLE = np.log(1e-17)


@dataclass(frozen=True)
class Panels:
    integrand: Integrand
    left: Floats  # (panels,), ascending
    right: Floats
    values: Floats  # the integrand's rows, (rows, panels, order)
    error: float = 0.0  # a bound on the relative error; the actual one is far smaller

    @classmethod
    def evaluate(cls, integrand: Integrand, left: Floats, right: Floats) -> "Panels":
        values = integrand(_points(left, right).ravel())
        return cls(integrand, left, right, values.reshape(len(values), len(left), _ORDER))

    @cached_property
    def points(self) -> Floats:
        return _points(self.left, self.right)

    @cached_property
    def log_widths(self) -> Floats:
        """The log of each point's weight in the rule."""
        return np.log((self.right - self.left)[:, None] / 2 * _WEIGHTS)

    @cached_property
    def log_masses(self) -> Floats:
        return log_sum_exp(self.values[0] + self.log_widths)

    @cached_property
    def log_total(self) -> float:
        return float(log_sum_exp(self.log_masses))

    @cached_property
    def weights(self) -> Floats:
        weights = np.exp(self.values[0] - self.log_total + self.log_widths)
        return weights / weights.sum()

    def select(self, chosen: Mask) -> "Panels":
        left, right, values = self.left[chosen], self.right[chosen], self.values[:, chosen]
        return replace(self, left=left, right=right, values=values)

    def split(self, parts: Ints) -> "Panels":
        """Divide each panel into its number of equal parts."""
        parent = np.repeat(np.arange(len(parts)), parts)
        position = np.arange(len(parent)) - (np.cumsum(parts) - parts)[parent]
        width = ((self.right - self.left) / parts)[parent]
        left = self.left[parent] + position * width
        right, values, new = left + width, self.values[:, parent], parts[parent] > 1
        values[:, new] = Panels.evaluate(self.integrand, left[new], right[new]).values
        return replace(self, left=left, right=right, values=values)

    def resolve_steps(
        self, position: Floats, sd: Floats | float, where: Mask | bool = True
    ) -> "Panels":
        """Split, by up to eight, the panels too wide for the step of a distribution function.

        The step stands at a `position` that is given for each point, and is `sd` wide.
        """
        parts = np.ceil(where * np.ptp(position, axis=1) / (sd * _STEP_WIDTHS))
        return self.split(np.clip(parts, 1, 8).astype(np.intp)) if parts.max() > 1 else self

    def mirrored(self) -> "Panels":
        """The distribution of −t, whose lower tail is this one's upper tail."""
        values = self.values[:, ::-1, ::-1]
        return Panels(lambda t: self.integrand(-t), -self.right[::-1], -self.left[::-1], values)

    def cdf(self, t: Floats) -> Floats:
        panel = np.clip(np.searchsorted(self.left, t) - 1, 0, None)
        inside = np.clip(t, self.left[panel], self.right[panel])
        with np.errstate(divide="ignore"):
            return np.minimum(np.exp(self._log_cdf_and_density(inside, panel)[0]), 1)

    def quantiles(self, probabilities: Floats) -> Floats:
        """Each is solved in its nearer tail, where the probability has all its digits."""
        result, upper = np.empty(len(probabilities)), probabilities > 0.5
        result[~upper] = self._lower_quantiles(probabilities[~upper])
        result[upper] = -self.mirrored()._lower_quantiles(1 - probabilities[upper])
        return result

    def _lower_quantiles(self, probabilities: Floats) -> Floats:
        target = np.log(probabilities)
        panel = np.clip(np.searchsorted(self._log_before, target) - 1, 0, None)

        def residual(t: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
            log_cdf, log_density = self._log_cdf_and_density(t, panel[active])
            return log_cdf - target[active], np.exp(log_density - log_cdf), np.zeros(len(t))

        midpoints = np.cumsum(self.weights) - self.weights.ravel() / 2
        left, right = self.left[panel], self.right[panel]
        start = np.interp(probabilities, midpoints, self.points.ravel())
        return solve_increasing(residual, start, left, right, tolerance=1e-7)

    @cached_property
    def _log_before(self) -> Floats:
        return np.append(-np.inf, np.logaddexp.accumulate(self.log_masses[:-1] - self.log_total))

    def _log_cdf_and_density(self, t: Floats, panel: Ints) -> tuple[Floats, Floats]:
        """Both come from the polynomial through the log density on each point's panel."""
        coefficients = (self.values[0] - self.log_total) @ _TO_COEFFICIENTS
        log_part, log_density = np.empty((2, len(t)))
        for part in chunks(len(t), _ORDER):
            left, right = self.left[panel[part]], self.right[panel[part]]
            share = (t[part] - left) / (right - left)
            grid = share[:, None] * np.append(_POINTS + 1, 2) - 1
            logs = legendre.legval(grid, coefficients[panel[part]].T[..., None], tensor=False)
            log_density[part] = logs[:, -1]
            log_mean = log_sum_exp(logs[:, :-1] + np.log(_WEIGHTS / 2))
            log_part[part] = log_mean + np.log(t[part] - left)
        return np.logaddexp(self._log_before[panel], log_part), log_density


def doubling_edges(lowest: float, highest: float) -> Floats:
    """…, −4, −2, 0, 2, 4, …, far enough to cover the range."""
    below, above = (2.0 ** np.arange(1, np.log2(reach) + 1) for reach in (-lowest, highest))
    return np.concatenate([-below[::-1], [0], above])


def integrate(
    integrand: Integrand, edges: Floats, log_smallest_tail: float = 0.0, rows: int | None = None
) -> Panels:
    """Refine until the rows are integrated well, and every tail down to the smallest asked.

    Any beyond so many `rows` are only carried along.
    """
    panels = Panels.evaluate(integrand, edges[:-1], edges[1:])
    while True:
        log_mass, log_error = _masses_and_errors(panels, rows)
        log_scale = log_sum_exp(log_mass)[:, None]
        if log_smallest_tail:
            below = np.logaddexp.accumulate(log_mass, axis=1)
            above = np.logaddexp.accumulate(log_mass[:, ::-1], axis=1)[:, ::-1]
            log_scale = np.maximum(np.minimum(below, above), log_scale + log_smallest_tail)
        errors = (log_error - log_scale).max(axis=0)
        # No rule can beat the rounding in the log density itself.
        tolerance = max(_TOLERANCE, EPSILON * abs(panels.values[0].max()))
        excess = errors - np.log(tolerance)
        if excess.max() <= 0 or len(errors) > _MOST_PANELS:
            error = max(tolerance, float(np.exp(np.minimum(log_sum_exp(errors), 0))))
            matters = (log_mass - log_scale).max(axis=0) > _NEGLIGIBLE
            return replace(panels.select(matters), error=error)
        panels = panels.split(1 + (excess > 0) + 2 * (excess > 8) + 4 * (excess > 17))


def _masses_and_errors(panels: Panels, rows: int | None) -> tuple[Floats, Floats]:
    """The log of each row's integral over each panel, and of a bound on its error."""
    logs = panels.values[:rows].swapaxes(1, 2).copy()  # (rows, order, panels): the long axis last
    logs[1:] += logs[0]
    peak = logs.max(axis=1)
    coefficients = _TO_COEFFICIENTS.T @ np.exp(logs - peak[:, None])
    log_box = peak + np.log(panels.right - panels.left)
    rise = np.abs(logs[:, 1:] - logs[:, :-1]).max(axis=1)
    remainder = np.log(np.abs(coefficients[:, -2:]).sum(axis=1) + EPSILON)
    # A peak between two points is higher than either, but by less than the steepest rise. Far
    # below the highest of all, that bound would refine without end a tail that only steepens.
    is_far = peak < peak.max(axis=1, keepdims=True) - _FAR_BELOW
    log_error = np.where(rise > _STEEP, np.where(is_far, 0, rise), remainder)
    return log_box + np.log(coefficients[:, 0]), log_box + log_error


def _points(left: Floats, right: Floats) -> Floats:
    return left[:, None] + (right - left)[:, None] * ((_POINTS + 1) / 2)
