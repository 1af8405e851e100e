"""The beta-gamma-normal posterior of Gangsei and Vinje (2026), for balanced designs:

    δ ~ G4B(φ₁, φ₂, φ₃, 1 − κ₂/κ₁),
    1/σ² | δ ~ Gamma(φ₁, rate κ₁ − κ₂δ),
    β | δ, σ² ~ N(μ, σ²Σ/(1 − δ)).

There are n groups of w rows, and the group variance is σ²δ/(w(1 − δ)). In working units the paper's
wX'X is the identity. The rate is written as (κ₁ − κ₂) + κ₂(1 − δ), which cannot cancel.

Group effects, predictions and tests average over nodes. Those are the quadrature's, and are made
when they are first asked for.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from .._covariance.one_factor.structure import OneFactor
from .._numerics.arrays import LOG_2PI, Floats, invert_upper, log_diagonal, square_root
from .._numerics.g4b import LogitG4B
from .._numerics.mixtures import centred_student_quantiles
from .densities.conjugate import ConjugateCoefficients
from .densities.interface import BoundPrior
from .densities.relative import RelativePrior
from .posterior.posterior import Points
from .quadrature import QuadraturePosterior, nodes_at
from .scale.inverse_gamma import InverseGamma, log_inverse_gamma_quantiles

# Below this many relative sds of σ², δ acts on β and σ² through its mean alone, to 1e-8.
_NO_DELTA = 1e-4


class ClosedForm(QuadraturePosterior):
    @staticmethod
    def takes(prior: BoundPrior) -> bool:
        """The formulas need σ² to be an inverse gamma, given δ."""
        return not prior.n_scale_densities and prior.variance.known is None

    def __init__(self, structure: OneFactor, prior: BoundPrior) -> None:
        super().__init__(structure, prior)
        statistics, coordinates = structure.statistics, structure.coordinates
        (beta_prior,), normal_prior, gamma_prior = prior.terms, prior.coefficients, prior.variance
        assert isinstance(beta_prior, RelativePrior)
        n, n_rows, p = len(statistics.sizes), coordinates.n_rows, coordinates.n_fixed

        # Least squares on the group means.
        x, y = statistics.projections[:, 0, :-1], statistics.projections[:, 0, -1]
        estimate = y @ x
        q1, q2 = statistics.within[p, p] ** 2, np.square(y - x @ estimate).sum()
        wq3, mu, sigma_root, log_volume = 0.0, estimate, np.eye(p), np.zeros(())
        if isinstance(normal_prior, ConjugateCoefficients):
            # Least squares again, on that estimate and the prior's mean together.
            rows = np.vstack([np.eye(p), normal_prior.root])
            targets = np.append(estimate, normal_prior.root @ normal_prior.mean)
            root = square_root(np.column_stack([rows, targets]))
            (sigma_root,) = invert_upper(root[None, :p, :p])
            wq3, mu = root[p, p] ** 2, sigma_root @ root[:p, p]
            log_volume = log_diagonal(normal_prior.root) + log_diagonal(sigma_root)

        # Each coefficient with a flat prior costs a degree of freedom.
        self.phi1 = (n_rows - normal_prior.n_flat) / 2 + gamma_prior.shape
        self.phi2 = beta_prior.a
        self.phi3 = (n - normal_prior.n_flat) / 2 + beta_prior.b
        self.kappa2 = (q2 + wq3) / 2
        self.kappa_gap = q1 / 2 + gamma_prior.rate  # κ₁ − κ₂
        self.kappa1 = self.kappa_gap + self.kappa2
        self.mu = coordinates.origin + coordinates.basis @ mu
        self.sigma_root = coordinates.basis @ sigma_root
        self.delta = LogitG4B(self.phi1, self.phi2, self.phi3, self.kappa_gap / self.kappa1)

        self._per_row = self.terms.basis[0, 0] ** 2  # 1/w
        self._log_constant = log_volume - special.betaln(beta_prior.a, beta_prior.b)

    @cached_property
    def log_evidence(self) -> Floats:
        """Constants, times Γ(φ₁) κ₁^−φ₁ B(φ₂, φ₃) ₂F₁(φ₁, φ₂; φ₂ + φ₃; κ₂/κ₁)."""
        n_rows, response = self.coordinates.n_rows, self.coordinates.response
        constant = (response.log_weights - n_rows * LOG_2PI) / 2
        constant += self._log_constant + self.prior.variance.log_height
        constant -= self.prior.coefficients.n_flat / 2 * np.log(n_rows * response.variance)
        gamma = special.gammaln(self.phi1) - self.phi1 * np.log(self.kappa1)
        return constant + gamma + self.delta.log_beta_hypergeometric

    @cached_property
    def mean(self) -> Floats:
        return np.append(self.mu, self._variance_moments[0])

    @cached_property
    def sd(self) -> Floats:
        widening = self.kappa_gap * self.delta.moment(0, -1) + self.kappa2
        scale = np.sqrt(widening / (self.phi1 - 1)) if self.phi1 > 1 else np.inf
        return np.append(scale * self._units, np.sqrt(self._variance_moments[1]))

    @cached_property
    def _variance_moments(self) -> Floats:
        """The means of the group variance and of σ², and then their variances."""
        # E[δⁱ(1 − δ)ʲ] is a ratio of two values of ₂F₁, or inf.
        moment, gap, kappa2, phi1 = self.delta.moment, self.kappa_gap, self.kappa2, self.phi1
        # Each is an inverse gamma given δ. Its scale is the rate, for the first times δ/(1 − δ).
        first = np.array([gap * moment(1, -1) + kappa2 * moment(1, 0), gap + kappa2 * moment(0, 1)])
        between = np.array([np.inf, kappa2**2 * self.delta.variance])
        if self.phi3 > 2:
            second = gap**2 * moment(2, -2) + 2 * gap * kappa2 * moment(2, -1)
            between[0] = second + kappa2**2 * moment(2, 0) - first[0] ** 2
        units, moments = np.array([self._per_row, 1]), np.full((2, 2), np.inf)
        if phi1 > 1:
            moments[0] = units * first / (phi1 - 1)
        if phi1 > 2:
            moments[1] = (units / (phi1 - 1)) ** 2 * (between + (between + first**2) / (phi1 - 2))
        return moments

    def _logit_quantiles(self, probabilities: Floats) -> Floats:
        return self.delta.quantiles(probabilities)

    def _quantiles(self, probabilities: Floats, rows: Sequence[int]) -> Floats:
        """These mix t and inverse gamma distributions over δ, and so need a rule."""
        if not self.delta.is_even(probabilities):
            return super()._quantiles(probabilities, rows)
        p, (t, weights) = len(self.mu), self.delta.rule_for_moments
        result = np.empty((p + 2, len(probabilities)))
        if p in rows:
            scale = self._rate(t) * np.exp(t) * self._per_row
            result[p] = self._scale_over_gamma(weights, scale, probabilities)
        t, weights = _pooled_near_zero(t, weights, _NO_DELTA / np.sqrt(self.phi1))
        if p + 1 in rows:
            result[-1] = self._scale_over_gamma(weights, self._rate(t), probabilities)
        if rows[0] < p:  # all coefficients have one distribution, but for location and scale
            scale = np.sqrt(self._rate(t) / special.expit(-t) / self.phi1)
            standard = centred_student_quantiles(weights, scale, 2 * self.phi1, probabilities)
            result[:p] = self.mu[:, None] + self._units[:, None] * standard
        return result[list(rows)]

    @cached_property
    def points(self) -> Points:
        if not self.delta.is_even():
            return self.rule.points
        t, weights = self.delta.rule_for_moments
        return Points(nodes_at(t), weights, InverseGamma(self._rate(t)[None], self.phi1))

    @property
    def shortfall(self) -> str | None:
        return None if self.delta.is_even() else super().shortfall

    def _rate(self, t: Floats) -> Floats:
        """The gamma's rate at t = logit δ."""
        return self.kappa_gap + self.kappa2 * special.expit(-t)

    def _scale_over_gamma(self, weights: Floats, scale: Floats, probabilities: Floats) -> Floats:
        return np.exp(log_inverse_gamma_quantiles(weights, np.log(scale), self.phi1, probabilities))

    @cached_property
    def _units(self) -> Floats:
        """The roots of Σ's diagonal."""
        return np.sqrt(np.square(self.sigma_root).sum(axis=1))


def _pooled_near_zero(t: Floats, weights: Floats, least: float) -> tuple[Floats, Floats]:
    """The long tail of a rule towards δ = 0, as one node at its mean."""
    if (count := np.searchsorted(t, np.log(least))) < 2:
        return t, weights
    mass = weights[:count].sum()
    mean = np.log(weights[:count] @ np.exp(t[:count]) / mass)
    return np.append(mean, t[count:]), np.append(mass, weights[count:])
