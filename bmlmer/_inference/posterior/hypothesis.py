"""The hypothesis Lβ = r, with k rows: its tail probability and its Bayes factor.

In each component the estimate m = Lβ̂ − r has the covariance σ²W, and m'W⁻¹m/(kσ²) is an F. The
Bayes factor is a ratio of two evidences, each of which is the fit's own under a `Restriction`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._covariance.coordinates import NEGLIGIBLE_LOADING, Coordinates
from ..._covariance.directions import ENOUGH_DF
from ..._numerics.arrays import (
    Floats,
    Ints,
    average,
    cholesky_where_definite,
    invert_upper,
    thinned,
)
from ..conditional.conditional import Conditional
from ..conditional.joint import Joint, Restriction
from .posterior import Integral, Posterior

# A share of a length, below which it is rounding.
_TOLERANCE = 1e-6
# The floats that a very small tail probability may take, and the fewest nodes that give it well.
_FAR_FLOATS, _LEAST_NODES = 2**24, 64


class BayesFactor(NamedTuple):
    log: Floats
    error: float


def allowed_error(log_bayes_factor: float) -> float:
    """The error to allow in a sampled log Bayes factor. A large one needs no second decimal."""
    return max(0.03, 0.01 * abs(log_bayes_factor))


@dataclass(frozen=True)
class Hypothesis:
    """Constraints on β in working units, with orthonormal rows."""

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

    def tail_probability(self, posterior: Posterior, without: Integral | None = None) -> Floats:
        """`without` is `absent`'s integral, if that is at hand."""

        def on_nodes(rule: Posterior) -> Floats:
            return np.minimum(average(self._tails(rule.given), rule.component_weights), 1)

        def far(rows: Ints) -> list[Floats]:
            return [self.far_tail(posterior, without)]

        return posterior.tail_probabilities(on_nodes, far)

    def far_tail(self, posterior: Posterior, without: Integral | None = None) -> Floats:
        """A very small one comes from the nodes where the hypothesis could hold.

        A sampled posterior has hardly any there, but the model without the term lives on them.
        """
        log_total, _, nodes, weights = without or self.absent(posterior)
        most = max(_LEAST_NODES, _FAR_FLOATS // posterior.structure.floats)
        (kept, weights), null = thinned(weights, most), self._joint(posterior, 0)
        weighed, given = posterior.joint.condition(nodes[kept])
        restricted = null.weigh(given.nodes, null.kernel(given.estimate))
        with np.errstate(divide="ignore"):
            logs = np.log(weights * given.by_node(self._tails(given)))
        logs += weighed.log_density - restricted.log_density + log_total - posterior.log_evidence
        return np.exp(logs).sum()

    def absent(self, posterior: Posterior, g: float | None = None) -> Integral:
        """The evidence of the model in which it holds, under a flat prior on β.

        With a g, it is as accurate as that Bayes factor will probably need.
        """
        other = posterior.log_evidence
        if g is not None and posterior.evidence_error:
            other = posterior.on_own_nodes(self._joint(posterior, g)).log_total
        return posterior.integrate(self._joint(posterior, 0), _tolerance(other))

    def bayes_factor(self, posterior: Posterior, g: float, without: Integral) -> BayesFactor:
        """The log Bayes factor for Lβ − r ~ N(0, gσ²W), with the rest of β flat."""
        with_term = posterior.integrate(self._joint(posterior, g), _tolerance(without.log_total))
        # A guess stood in for the evidence with the term, and may have been far off.
        tolerance = _tolerance(with_term.log_total)
        if without.error > tolerance(float(np.min(without.log_total))):
            without = posterior.integrate(self._joint(posterior, 0), tolerance)
        return _ratio(with_term, without)

    def _joint(self, posterior: Posterior, g: float) -> Joint:
        return posterior.joint.restricted(Restriction(self.loadings, self.values, g))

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

    def _tails(self, given: Conditional) -> Floats:
        k = len(self.loadings)
        distance = np.empty(given.squared_scales.shape)
        for at, means, covariances in given.joint(self.loadings):
            roots, is_definite = cholesky_where_definite(covariances)
            gaps = means - self.values[..., None, :]
            scores = np.einsum("...ki,kij->...kj", gaps, invert_upper(roots))
            # Rounding loses a covariance only where it is so large that nothing can be told.
            distance[..., at] = np.square(scores).sum(axis=-1) * is_definite
        distance, df = distance / given.squared_scales, given.scale_rule.df
        return special.chdtrc(k, distance) if np.isinf(df) else special.fdtrc(k, df, distance / k)


def _tolerance(other: Floats) -> Callable[[float], float]:
    """The error to allow in one of two evidences, given the log of the other."""
    return lambda log_total: allowed_error(float(np.min(other)) - log_total) / np.sqrt(2)


def _ratio(with_term: Integral, without: Integral) -> BayesFactor:
    error = float(np.hypot(with_term.error, without.error))
    return BayesFactor(with_term.log_total - without.log_total, error)


def savage_dickey(posterior: Posterior, columns: Ints, values: Floats) -> BayesFactor | None:
    """The log Bayes factor against these values, if each coefficient has a prior of its own.

    The ratio of their prior density there to their posterior one is that of two evidences.
    """
    prior = posterior.prior
    if (pinned := prior.coefficients.fixing(columns, values)) is None:
        return None
    restriction = Restriction(pinned.loadings, pinned.values)
    without = posterior.joint.restricted(restriction, replace(prior, coefficients=pinned.rest))
    whole = Integral(
        posterior.log_evidence, posterior.evidence_error, posterior.nodes, posterior.weights
    )
    return _ratio(whole, posterior.integrate(without, _tolerance(whole.log_total)))
