"""Empirical Bayes: the ν₁, ν₂ and ν₃ at which the evidence peaks, inside their bounds.

On the nodes of any one posterior the evidence is a cheap, smooth function of all three. A weak
prior's nodes cover every peak that could win, so the search scans and climbs on those, refits,
and repeats until the new posterior's own nodes offer nothing better.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._covariance.interface import Structure
from .._covariance.nodes import Nodes
from .._numerics.arrays import Floats, cholesky_where_definite, chunks, log_sum_exp
from .._numerics.search import climb
from .conditional.covariance import MATRIX_FLOATS
from .densities.conjugate import ConjugateCoefficients, log_widening
from .densities.interface import BoundPrior, Coefficients, VariancePrior
from .densities.relative import RelativePrior
from .posterior.posterior import Integrator, Posterior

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
class ConjugateFamily:
    """The conjugate priors with Zellner's Υ₀ that differ in ν alone."""

    structure: Structure
    term_priors: Callable[[float, float], tuple[RelativePrior, ...]]  # from a and b
    mu1: float
    mu2: float
    mean: Floats  # β₀, in working units

    def beta_shapes(self, nu1: float) -> tuple[float, float]:
        return nu1 * self.mu1, nu1 * (1 - self.mu1)

    def member(self, nu1: float, nu2: float, nu3: float) -> BoundPrior:
        terms = self.structure.terms
        # wΥ₀ = wν₃X'X/N, and X'X = I.
        root = np.sqrt(nu3 / terms.fewest_levels) * np.eye(len(self.mean))
        coefficients = ConjugateCoefficients(self.structure.coordinates, terms, self.mean, root)
        term_priors = self.term_priors(*self.beta_shapes(nu1))
        return BoundPrior(term_priors, coefficients, VariancePrior(nu2, nu2 / self.mu2))


def maximise_evidence(
    family: ConjugateFamily, bounds: Floats, fit: Integrator
) -> tuple[Floats, Posterior, bool]:
    """The best ν, its posterior, and whether the search settled.

    `bounds` has a row of positive (low, high) for each ν.
    """
    log_bounds = np.log(bounds)
    weak = family.term_priors(*family.beta_shapes(np.clip(1.0, *bounds[0])))
    first = BoundPrior(weak, Coefficients(family.structure.coordinates), VariancePrior())
    log_nu = _Surface(family, fit(first, roughly=True)).search(log_bounds)
    for _ in range(_MOST_ROUNDS):
        # Exactly on the bound, which exp(log(bound)) need not be.
        on_bounds = np.isclose(log_nu[:, None], log_bounds, rtol=0, atol=1e-9)
        nu = np.select(list(on_bounds.T), list(bounds.T), np.exp(log_nu))
        posterior = fit(family.member(*nu))
        surface = _Surface(family, posterior)
        current = -surface.loss(log_nu)[0]
        log_nu, height = surface.climb(log_nu, log_bounds)
        if height - current <= posterior.tolerance:
            return nu, posterior, True
    return nu, posterior, False


class _Spectrum(NamedTuple):
    """Generalised least squares at each node, along the eigenvectors of X'V⁻¹X."""

    log_det: Floats  # log|V|, (nodes,)
    residual: Floats  # the residual sum of squares, (nodes,)
    information: Floats  # the eigenvalues, (nodes, p)
    distance: Floats  # the squared, standardised distance of the estimate from β₀

    @classmethod
    def of(cls, structure: Structure, nodes: Nodes, mean: Floats) -> "_Spectrum":
        parts = []
        for at in chunks(len(nodes), (len(mean) + 1) ** 2, MATRIX_FLOATS):
            log_det, scatter = structure.scatter(nodes[at])
            root, _ = cholesky_where_definite(scatter)  # they all are, since they have weight
            left, singular, _ = np.linalg.svd(root[:, :-1, :-1])
            gap = np.einsum("kij,ki->kj", left, root[:, :-1] @ np.append(-mean, 1))
            parts.append((log_det, root[:, -1, -1] ** 2, singular**2, gap**2))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class _Surface:
    """The log evidence over log ν, up to a constant, on one posterior's nodes."""

    def __init__(self, family: ConjugateFamily, posterior: Posterior) -> None:
        self._family, posterior = family, posterior.finer(_SURFACE_NODES)
        kept = np.flatnonzero(posterior.weights > 1e-18)
        nodes, weights = posterior.nodes[kept], posterior.weights[kept]
        self._spectrum = spectrum = _Spectrum.of(family.structure, nodes, family.mean)
        self._half_rows = family.structure.coordinates.n_rows / 2
        self._typical = np.argmax(weights)
        self._unit = spectrum.residual[self._typical] / 2
        log_volume = np.log(weights) - posterior.log_density[kept]
        self._log_base = log_volume + family.structure.residual.log_prior(nodes.residual)
        self._log_base -= spectrum.log_det / 2
        self._prior_slope = np.zeros(len(nodes))
        for base, log_odds, log_inflation in (
            x.statistics(nodes) for x in family.term_priors(1, 1)
        ):
            self._log_base += base
            self._prior_slope += family.mu1 * log_odds - log_inflation
        self._log_base -= self._log_base[self._typical]
        complement = np.exp(-log_widening(family.structure.terms, nodes.root))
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
        priors = family.term_priors(*family.beta_shapes(nu1))
        normaliser = sum((each.log_normaliser()[1] for each in priors), np.zeros(2))
        by_nu1 = weights @ self._prior_slope - np.dot(normaliser, family.beta_shapes(1))
        by_nu2 = weights @ (np.log(rate_part / rate) - shape / (family.mu2 * rate))
        by_nu2 += 1 + special.digamma(shape) - special.digamma(nu2)
        update = (self._spectrum.distance * shrinkage * kept).sum(axis=1)
        by_nu3 = weights @ (kept.sum(axis=1) - shape * update / rate) / (2 * nu3)
        return -float(height), -nu * [by_nu1, by_nu2, by_nu3]

    def _ratio_term(self, nu1: float) -> Floats:
        priors = self._family.term_priors(*self._family.beta_shapes(nu1))
        normaliser = sum(each.log_normaliser()[0] for each in priors)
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
