"""Empirical Bayes: the ν₁, ν₂ and ν₃ at which the evidence peaks, inside their bounds.

On the nodes of any one posterior the evidence is a cheap, smooth function of all three. A weak
prior's nodes cover every peak that could win, so the search scans and climbs on those, refits,
and repeats until the new posterior's own nodes offer nothing better.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Floats, log_sum_exp
from .._conjugate.conditional import Hyperparameters, NormalGamma
from .._conjugate.nodes import log_normaliser, log_normaliser_gradient, log_widening
from .._posterior.posterior import Posterior
from .._special.search import climb
from .._structure.interface import Structure

# Along each log ν. The evidence is so smooth that a finer scan finds no further peaks.
_SCAN_POINTS = 7
# A ν rarely has more than one peak inside its bounds and one on each.
_MOST_PEAKS = 3
# A difference in the log evidence that the coarse scan may have got the wrong way round.
_CLOSE_CALL = 0.05
# Of a sampled posterior, enough to see where another prior would move it.
_SURFACE_NODES = 4096
# A guard only: one or two refits are usual.
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Family:
    """The conjugate priors with Zellner's Υ₀ that differ in ν alone."""

    structure: Structure
    mu1: float
    mu2: float
    mean: Floats  # β₀, in working units

    def beta_shapes(self, nu1: float) -> tuple[float, float]:
        return nu1 * self.mu1, nu1 * (1 - self.mu1)

    def member(self, nu1: float, nu2: float, nu3: float) -> Hyperparameters:
        # wΥ₀ = wν₃X'X/N, and X'X = I.
        root = np.sqrt(nu3 / self.structure.terms.fewest_levels) * np.eye(len(self.mean))
        conjugate = NormalGamma(nu2, nu2 / self.mu2, self.mean, root)
        return Hyperparameters(*self.beta_shapes(nu1), conjugate)


def maximise_evidence(
    family: Family, bounds: Floats, fit: Callable[[Hyperparameters], Posterior]
) -> tuple[Floats, Posterior]:
    """The best ν and its posterior. `bounds` has a row of positive (low, high) for each ν."""
    log_bounds = np.log(bounds)
    weak = Hyperparameters(*family.beta_shapes(np.clip(1.0, *bounds[0])))
    surface = _Surface(family, fit(weak))
    log_nu = surface.search(log_bounds)
    for _ in range(_MOST_ROUNDS):
        # Exactly on the bound, which exp(log(bound)) need not be.
        on_bounds = np.isclose(log_nu[:, None], log_bounds, rtol=0, atol=1e-9)
        nu = np.select(list(on_bounds.T), list(bounds.T), np.exp(log_nu))
        posterior = fit(family.member(*nu))
        surface = _Surface(family, posterior)
        level = -surface.loss(log_nu)[0]
        log_nu, height = surface.climb(log_nu, log_bounds)
        if height - level <= posterior.tolerance:
            return nu, posterior
    posterior.shortfall = "Empirical Bayes did not settle on a maximum; narrow the bounds on nu."
    return nu, posterior


class _Surface:
    """The log evidence over log ν, up to a constant, on one posterior's nodes."""

    def __init__(self, family: Family, posterior: Posterior) -> None:
        self._family, self._blocks = family, family.structure.terms.blocks
        posterior = posterior.finer(_SURFACE_NODES)
        nodes, kept = posterior.nodes, posterior.weights > 1e-18
        self._spectrum = spectrum = posterior.conditioner.spectrum(nodes.root[kept], family.mean)
        self._half_rows = family.structure.coordinates.n_rows / 2
        self._typical = np.argmax(posterior.weights[kept])
        self._unit = spectrum.residual[self._typical] / 2
        self._log_base = nodes.log_volume[kept] - spectrum.log_det / 2
        self._log_base -= self._log_base[self._typical]
        inflation = nodes.log_inflation[kept]
        self._prior_slope = family.mu1 * nodes.log_det[kept] - inflation
        complement = np.exp(-log_widening(family.structure.terms, nodes.root[kept]))
        # The data's precision for β over the prior's, at ν₃ = 1.
        self._odds = (
            spectrum.information * family.structure.terms.fewest_levels / complement[:, None]
        )

    def search(self, log_bounds: Floats) -> Floats:
        peaks = [self.climb(start, log_bounds) for start in self._scan(log_bounds)]
        best, height = max(peaks, key=lambda peak: peak[1])
        # The evidence can peak at both ends of ν₁, too evenly for the scan to tell.
        for end in log_bounds[0]:
            start = np.append(end, best[1:])
            if abs(end - best[0]) > 1e-6 and -self.loss(start)[0] > height - _CLOSE_CALL:
                peaks.append(self.climb(start, log_bounds))
        return max(peaks, key=lambda peak: peak[1])[0]

    def _scan(self, log_bounds: Floats) -> list[Floats]:
        """The highest peaks on a grid from a little below each ν's own best up to its bound."""
        from scipy import ndimage

        typical, spectrum = self._typical, self._spectrum
        variance = self._unit / self._half_rows
        mismatch = variance * self._family.mu2
        distance = np.sum(spectrum.distance[typical] / self._odds[typical])
        guesses = [
            0.1,
            0.5 / (1 / mismatch + abs(np.log(mismatch))),
            max(len(self._family.mean), 1) * variance / max(distance, variance),
        ]
        axes = [
            np.unique(np.linspace(np.clip(np.log(min(guess, 1)), low, high), high, _SCAN_POINTS))
            for guess, (low, high) in zip(guesses, log_bounds, strict=True)
        ]
        nu1, nu2, nu3 = map(np.exp, axes)
        first = np.array([self._ratio_term(nu) for nu in nu1])
        rest = np.stack([self._gamma_normal_term(nu2[:, None], nu)[0] for nu in nu3], axis=1)
        heights = np.array([log_sum_exp(row + rest) for row in first])
        peaks = np.argwhere(heights == ndimage.maximum_filter(heights, size=3, mode="nearest"))
        peaks = peaks[np.argsort(-heights[tuple(peaks.T)])][:_MOST_PEAKS]
        return [np.array([axis[k] for axis, k in zip(axes, peak, strict=True)]) for peak in peaks]

    def climb(self, start: Floats, log_bounds: Floats) -> tuple[Floats, float]:
        return climb(self.loss, start, log_bounds, gtol=1e-7, ftol=1e-15, maxiter=200)

    def loss(self, log_nu: Floats) -> tuple[float, Floats]:
        nu1, nu2, nu3 = nu = np.exp(log_nu)
        family, rate_part = self._family, nu2 / self._family.mu2
        term, rate, shrinkage = self._gamma_normal_term(nu2, nu3)
        logs = self._ratio_term(nu1) + term
        height = log_sum_exp(logs)
        weights = np.exp(logs - height)

        shape, kept = self._half_rows + nu2, 1 - shrinkage
        normaliser = log_normaliser_gradient(self._blocks, *family.beta_shapes(nu1))
        by_nu1 = weights @ self._prior_slope - normaliser @ family.beta_shapes(1)
        by_nu2 = weights @ (np.log(rate_part / rate) - shape / (family.mu2 * rate))
        by_nu2 += 1 + special.digamma(shape) - special.digamma(nu2)
        pull = (self._spectrum.distance * shrinkage * kept).sum(axis=1)
        by_nu3 = weights @ (kept.sum(axis=1) - shape * pull / rate) / (2 * nu3)
        return -float(height), -nu * [by_nu1, by_nu2, by_nu3]

    def _ratio_term(self, nu1: float) -> Floats:
        normaliser = log_normaliser(self._blocks, *self._family.beta_shapes(nu1))
        return self._log_base + nu1 * self._prior_slope - normaliser

    def _gamma_normal_term(self, nu2: Floats | float, nu3: float) -> tuple[Floats, Floats, Floats]:
        """The part that β and σ² bring, with the rate and the shrinkage of β behind it."""
        spectrum, rate_part = self._spectrum, nu2 / self._family.mu2
        shrinkage = nu3 / (nu3 + self._odds)
        rate = rate_part + (spectrum.residual + (spectrum.distance * shrinkage).sum(axis=1)) / 2
        term = (
            np.log(shrinkage).sum(axis=1) / 2
            + nu2 * np.log(rate_part / rate)
            - self._half_rows * np.log(rate / self._unit)
            - special.betaln(self._half_rows, nu2)
        )
        return term, rate, shrinkage
