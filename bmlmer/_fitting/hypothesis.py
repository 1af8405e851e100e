"""The hypothesis Lβ = r, with k rows: its tail probability and its Bayes factor.

At each node the estimate m = Lβ̂ − r has the covariance σ²W, and Q = m'W⁻¹m. The Bayes factor gives
Lβ − r the prior N(0, gσ²W), and leaves the rest of β flat. With M(g) the posterior mean of

    |W|^−½ ((1 + g)κ)^(−k/2) (1 + Q/(2(1 + g)κ))^−(φ + k/2),

it is M(g)/M(0). Here φ and κ are the shape and the rate of 1/σ².
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Floats, cholesky, invert_upper, log_sum_exp
from .._conjugate.conditional import Conditional, Spectrum
from .._conjugate.spread import Spread
from .._integration.quadrature import QuadraturePosterior
from .._integration.sampling.qmc import Sampling, sample_posterior
from .._posterior.posterior import Posterior
from .._structure.coordinates import NEGLIGIBLE_LOADING, Coordinates
from ..errors import AccuracyWarning, warn

# If the integrand leaves less than this effective share of the nodes, it gets nodes of its own.
_LEAST_SHARE = 0.5
# For those, in the log Bayes factor.
_TOLERANCE = 0.03


@dataclass(frozen=True)
class Hypothesis:
    """In working units, with orthonormal rows."""

    loadings: Floats
    values: Floats

    @classmethod
    def of(cls, coordinates: Coordinates, matrix: Floats, values: Floats) -> "Hypothesis":
        """The matrix has full row rank."""
        basis, triangle = np.linalg.qr(coordinates.loadings(matrix).T)
        values = np.linalg.solve(triangle.T, values - matrix @ coordinates.origin)
        # Rows that lie within groups must not feel a huge group variance through rounding.
        rotation = np.linalg.svd(basis.T[:, coordinates.between])[0].T
        loadings = rotation @ basis.T
        loadings[coordinates.between & (np.abs(loadings) < NEGLIGIBLE_LOADING)] = 0
        return cls(loadings, rotation @ values)

    def tail_probability(self, posterior: Posterior) -> float:
        def tail(rule: Posterior) -> Floats:
            _, distance = self.at(rule.given)
            return np.minimum(
                self.node_tails(distance, rule.given.rate, rule.shape) @ rule.weights, 1
            )

        return float(posterior.tail_probabilities(tail))

    def log_bayes_factor(self, posterior: Posterior, g: float) -> float:
        rule = posterior.for_tails
        log_det, distance = self.at(rule.given)
        means = []
        for worth in g, 0.0:
            logs = self.log_integrand(log_det, distance, rule.given.rate, rule.shape, worth)
            mean, share = _log_mean_and_share(logs, rule.weights)
            means.append(
                float(mean) if share > _LEAST_SHARE else self._log_mean_anew(posterior, worth)
            )
        return means[0] - means[1]

    def at(self, given: Conditional) -> tuple[Floats, Floats]:
        return self.distance(given.mean @ self.loadings.T - self.values, given.spread)

    def distance(self, gaps: Floats, spread: Spread) -> tuple[Floats, Floats]:
        """log|W| and Q at each node, from m, (..., nodes, k)."""
        log_det, distance = np.empty(gaps.shape[-2]), np.empty(gaps.shape[:-1])
        for nodes, covariances in spread.covariances(self.loadings):
            root = cholesky(covariances)
            log_det[nodes] = 2 * np.log(np.diagonal(root, 0, 1, 2)).sum(axis=1)
            standardised = np.einsum("...ki,kij->...kj", gaps[..., nodes, :], invert_upper(root))
            distance[..., nodes] = np.square(standardised).sum(axis=-1)
        return log_det, distance

    def node_tails(self, distance: Floats, rate: Floats, shape: float) -> Floats:
        k = len(self.loadings)
        return special.fdtrc(k, 2 * shape, distance * shape / (k * rate))

    def log_integrand(
        self, log_det: Floats, distance: Floats, rate: Floats, shape: float, g: float
    ) -> Floats:
        half, widened = len(self.loadings) / 2, (1 + g) * rate
        return (
            -log_det / 2
            - half * np.log(widened)
            - (shape + half) * np.log1p(distance / (2 * widened))
        )

    def _log_mean_anew(self, posterior: Posterior, g: float) -> float:
        """Without a large effect the variances must explain it, far from where they are with it."""
        restricted = _Restricted(posterior, self, g)
        result: Posterior
        if posterior.terms.n_effects == 1:
            result = QuadraturePosterior(restricted, posterior.tails)
        else:
            sampling = Sampling(_TOLERANCE, 2**16, 0, scan=True)
            result = sample_posterior(restricted, posterior.tails, sampling)
        if result.evidence_error > _TOLERANCE:
            warn(
                f"A log Bayes factor is rough, to about {result.evidence_error:.1g}.",
                AccuracyWarning,
            )
        return result.log_evidence - posterior.log_evidence


def _log_mean_and_share(logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The log of the weighted mean of exp(logs), and the effective share of the nodes in it."""
    with np.errstate(divide="ignore"):
        terms = logs + np.log(weights)
    mean = log_sum_exp(terms)
    return mean, np.exp(2 * mean - log_sum_exp(terms + logs))


class _Restricted:
    """The posterior times the integrand of M(g), in the form that the integrators take."""

    def __init__(self, posterior: Posterior, hypothesis: Hypothesis, g: float) -> None:
        self._whole, self._hypothesis, self._g = posterior.conditioner, hypothesis, g
        self.structure, self.prior = posterior.structure, posterior.conditioner.prior
        self.shape = posterior.shape + len(hypothesis.loadings) / 2

    def profile(self, ratio_root: Floats) -> tuple[Floats, Floats]:
        return self.condition(ratio_root)[:2]

    def condition(self, ratio_root: Floats) -> Conditional:
        given = self._whole.condition(ratio_root)
        log_det, distance = self._hypothesis.at(given)
        logs = self._hypothesis.log_integrand(
            log_det, distance, given.rate, self._whole.shape, self._g
        )
        rate = given.rate + distance / (2 * (1 + self._g))
        return given._replace(log_evidence=given.log_evidence + logs, rate=rate)

    def spectrum(self, ratio_root: Floats, mean: Floats) -> Spectrum:
        return self._whole.spectrum(ratio_root, mean)
