"""The hypothesis Lβ = r, with k rows: its tail probability and its Bayes factor.

In each component the estimate m = Lβ̂ − r has the covariance σ²W, and m'W⁻¹m/(kσ²) is an F. The
Bayes factor is a ratio of two evidences, each of which is the fit's own under a `Restriction`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, average, cholesky_where_definite, invert_upper
from .._conditional.joint import Joint, Restriction
from .._structure.coordinates import NEGLIGIBLE_LOADING, Coordinates
from .._structure.directions import ENOUGH_DF
from .posterior import Integral, Posterior

# A share of a length, below which it is rounding.
_TOLERANCE = 1e-6


class BayesFactor(NamedTuple):
    log: Floats
    error: float


def allowed_error(log_bayes_factor: float) -> float:
    """Of a sampled one. A large one needs no second decimal."""
    return max(0.03, 0.01 * abs(log_bayes_factor))


@dataclass(frozen=True)
class Hypothesis:
    """In working units, with orthonormal rows."""

    loadings: Floats
    values: Floats  # (..., k)

    @classmethod
    def of(cls, coordinates: Coordinates, matrix: Floats, values: Floats) -> "Hypothesis":
        """The matrix has full row rank."""
        basis, triangle = np.linalg.qr(coordinates.loadings(matrix).T)
        values = np.linalg.solve(triangle.T, (values - coordinates.origin @ matrix.T).T)
        # Rows that lie within groups must not feel a huge group variance through rounding.
        rotation = np.linalg.svd(basis.T[:, coordinates.between])[0].T
        loadings = rotation @ basis.T
        loadings[coordinates.between & (np.abs(loadings) < NEGLIGIBLE_LOADING)] = 0
        return cls(loadings, (rotation @ values).T)

    def tail_probability(self, posterior: Posterior) -> Floats:
        return posterior.tail_probabilities(self._tail)

    def bayes_factor(self, posterior: Posterior, g: float) -> BayesFactor:
        """For Lβ − r ~ N(0, gσ²W), with the rest of β flat."""
        restriction = Restriction(self.loadings, self.values, g)
        joint = posterior.joint.restricted(restriction)
        with_term = posterior.integrate(joint, lambda _: allowed_error(0) / 2)
        return against(posterior, with_term, joint.restricted(restriction._replace(g=0.0)))

    def has_few_df(self, posterior: Posterior) -> bool:
        """Whether it is tested against a variance that few levels are behind.

        That shows in the design, or else in how far the estimate's variance differs between nodes:
        with ν degrees of freedom, its log has the variance 2/(ν − 1).
        """
        loose = (each.absorbed for each in posterior.tails.directions if each.df < ENOUGH_DF)
        if any(np.abs(self.loadings @ each).max(initial=0) > _TOLERANCE for each in loose):
            return True
        given, weights = posterior.given, posterior.weights
        logs = np.log(given.estimate.spread.variances(self.loadings).T * given.scale.mean)
        spread = ((logs - (logs @ weights)[:, None]) ** 2 @ weights).mean()
        return bool(spread > 2 / (ENOUGH_DF - 1))

    def _tail(self, rule: Posterior) -> Floats:
        given, k = rule.given, len(self.loadings)
        distance = np.empty(given.squared_scales.shape)
        for at, means, covariances in given.joint(self.loadings):
            roots, is_definite = cholesky_where_definite(covariances)
            gaps = means - self.values[..., None, :]
            scores = np.einsum("...ki,kij->...kj", gaps, invert_upper(roots))
            # Rounding loses a covariance only where it is so large that nothing can be told.
            distance[..., at] = np.square(scores).sum(axis=-1) * is_definite
        distance, df = distance / given.squared_scales, given.atoms.df
        tails = special.chdtrc(k, distance) if np.isinf(df) else special.fdtrc(k, df, distance / k)
        return np.minimum(average(tails, rule.component_weights), 1)


def against(posterior: Posterior, with_term: Integral, without_term: Joint) -> BayesFactor:
    level = float(np.min(with_term.log_total))

    def tolerance(log_total: float) -> float:
        allowed = allowed_error(level - log_total)
        return np.sqrt(allowed**2 - min(with_term.error, allowed / 2) ** 2)

    without = posterior.integrate(without_term, tolerance)
    error = float(np.hypot(with_term.error, without.error))
    return BayesFactor(with_term.log_total - without.log_total, error)


def savage_dickey(posterior: Posterior, columns: Ints, values: Floats) -> BayesFactor | None:
    """Against these coefficients at these values, if each has a prior of its own.

    The ratio of their prior density there to their posterior one is that of two evidences.
    """
    prior = posterior.joint.prior
    if (pinned := prior.coefficients.fixing(columns, values)) is None:
        return None
    restriction = Restriction(pinned.loadings, pinned.values)
    without = posterior.joint.restricted(restriction, replace(prior, coefficients=pinned.rest))
    whole = Integral(
        posterior.log_evidence, posterior.evidence_error, posterior.nodes, posterior.weights
    )
    return against(posterior, whole, without)
