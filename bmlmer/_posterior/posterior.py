"""A posterior as weighted nodes, each with a normal-inverse-gamma for β and σ².

Every method ends in this shape, so moments, quantiles and draws are written once. The
*parameters* are β, the free entries of σ²Λ, and σ², in that order and in the data's units.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._arrays import Floats, chunks, log_sum_exp, transpose
from .._conjugate.conditional import Conditional, Conditioner
from .._conjugate.nodes import Nodes
from .._conjugate.tails import Tails
from .._special.mixtures import StudentMixture

# Maps roots of the ratio to one bounded number each, such as the ICC.
RatioFunction = Callable[[Floats], Floats]


class Posterior(ABC):
    #: What to tell the user if the integration fell short.
    shortfall: str | None = None
    #: The relative accuracy that the integration aimed for.
    tolerance: float
    #: The largest standard error that `standard_error` finds, relative to a 95 % interval.
    error: float = 0.0

    def __init__(
        self, conditioner: Conditioner, tails: Tails, nodes: Nodes, given: Conditional
    ) -> None:
        self.conditioner, self.tails, self.nodes, self.given = conditioner, tails, nodes, given
        self.structure, self.shape = conditioner.structure, conditioner.shape
        self.terms, self.coordinates = self.structure.terms, self.structure.coordinates
        log_prior = nodes.log_prior(self.terms.blocks, conditioner.prior.a, conditioner.prior.b)
        log_weights = nodes.log_volume + log_prior + given.log_evidence
        self.log_evidence = float(log_sum_exp(log_weights))
        weights = np.exp(log_weights - self.log_evidence)
        self.weights: Floats = weights / weights.sum()

    @abstractmethod
    def variance_quantiles(self, multiplier: RatioFunction, probabilities: Floats) -> Floats:
        """Of σ² times a function of the ratio."""

    @abstractmethod
    def ratio_quantiles(self, function: RatioFunction, probabilities: Floats) -> Floats:
        """Of a function of the ratio, which for one effect must be increasing."""

    @abstractmethod
    def draw_roots(self, size: int, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def standard_error(self, estimate: Callable[["Posterior"], Floats]) -> Floats | float:
        """The integration error in an estimate; zero for a rule that is exact to rounding."""

    @property
    def evidence_error(self) -> float:
        return float(self.standard_error(lambda posterior: np.array(posterior.log_evidence)))

    def multiplier(self, row: int, ratio_root: Floats) -> Floats:
        """What σ² is multiplied by in the variance parameter at this row: an entry of Λ, or one."""
        entry, entries = row - self.coordinates.n_fixed, self.terms.entries
        if entry == len(entries):
            return np.ones(len(ratio_root))
        first, second = (
            np.einsum("j,kjl->lk", self.terms.basis[i], ratio_root) for i in entries[entry]
        )
        return (first * second).sum(axis=0)

    def _multipliers(self, ratio_root: Floats) -> Floats:
        rows = range(
            self.coordinates.n_fixed, self.coordinates.n_fixed + len(self.terms.entries) + 1
        )
        return np.array([self.multiplier(row, ratio_root) for row in rows])

    def combinations(self, matrix: Floats) -> StudentMixture:
        """The posterior of matrix @ β."""
        loadings, given = self.coordinates.loadings(matrix), self.given
        location = (matrix @ self.coordinates.origin)[:, None] + loadings @ given.mean.T
        variance = np.empty_like(location)
        for nodes in chunks(len(self.nodes), loadings.size, cells=2**20):
            variance[:, nodes] = np.square(loadings @ given.spread[nodes]).sum(axis=2).T
        scale = np.sqrt(variance * (given.rate / self.shape))
        return StudentMixture(self.weights, location, scale, 2 * self.shape)

    @cached_property
    def coefficients(self) -> StudentMixture:
        return self.combinations(np.eye(self.coordinates.n_fixed))

    @cached_property
    def mean(self) -> Floats:
        """β's is E[β | Λ] averaged, which stays finite even where its tails are a Cauchy's."""
        variances = self._node_means[self.coordinates.n_fixed :] @ self.weights
        exists = self.tails.exists(self.tails.variance_growth())
        return np.append(self.coefficients.mean, np.where(exists, variances, np.inf))

    @cached_property
    def covariance(self) -> Floats:
        p, root_weights = self.coordinates.n_fixed, np.sqrt(self.weights)
        centre = self._node_means @ self.weights
        deviations = (self._node_means - centre[:, None]) * root_weights
        covariance = deviations @ deviations.T
        for nodes in chunks(len(self.nodes), p * p, cells=2**20):
            scale = (root_weights * np.sqrt(self.node_variance))[nodes, None, None]
            stacked = (scale * transpose(self.given.spread[nodes])).reshape(len(scale) * p, p)
            stacked = stacked @ self._loadings.T
            covariance[:p, :p] += stacked.T @ stacked
        if self.shape > 2:
            variances = self._node_means[p:] * root_weights
            covariance[p:, p:] += variances @ variances.T / (self.shape - 2)
        exists = self.tails.exists(self._growth[:, None] + self._growth)
        return np.where(exists, covariance, np.inf)

    @cached_property
    def node_variance(self) -> Floats:
        """E[σ² | Λ]; where that is infinite, `tails` overrules whatever is made of it."""
        return self.given.rate / (self.shape - 1 if self.shape > 1 else self.shape)

    def quantiles(self, probabilities: Floats, rows: Sequence[int]) -> Floats:
        """Of the parameters at these ascending positions."""
        p, all_fixed = self.coordinates.n_fixed, self.coefficients
        fixed = [row for row in rows if row < p]
        chosen = replace(
            all_fixed, location=all_fixed.location[fixed], scale=all_fixed.scale[fixed]
        )

        def variance(row: int) -> Floats:
            return self.variance_quantiles(partial(self.multiplier, row), probabilities)

        return np.vstack([chosen.quantiles(probabilities), *map(variance, rows[len(fixed) :])])

    def table(self, probabilities: Floats, derived: tuple[RatioFunction, ...] = ()) -> Floats:
        """The mean, sd and quantiles of each parameter, and then of each derived quantity."""
        sd = np.sqrt(np.diag(self.covariance))
        rows = [np.column_stack([self.mean, sd, self.quantiles(probabilities, range(len(sd)))])]
        for function in derived:
            values = function(self.nodes.root)
            # Measured from a typical value, a mean near one keeps its last digits.
            typical = values[np.argmax(self.weights)]
            mean = typical + (values - typical) @ self.weights
            moments = [mean, np.sqrt((values - mean) ** 2 @ self.weights)]
            rows.append(np.append(moments, self.ratio_quantiles(function, probabilities)))
        return np.vstack(rows)

    def draw(
        self, size: int, rng: np.random.Generator, derived: tuple[RatioFunction, ...] = ()
    ) -> Floats:
        """Independent draws, a row each, of the parameters and the derived quantities."""
        p = self.coordinates.n_fixed
        ratio_root = self.draw_roots(size, rng)
        variance = 1 / rng.standard_gamma(self.shape, size)
        coefficients = rng.standard_normal((size, p))
        for part in chunks(size, p * p, cells=2**20):
            given = self.conditioner.condition(ratio_root[part])
            variance[part] *= given.rate
            noise = np.einsum("kij,kj->ki", given.spread, coefficients[part])
            coefficients[part] = given.mean + np.sqrt(variance[part, None]) * noise
        return np.column_stack(
            [
                self.coordinates.origin + coefficients @ self._loadings.T,
                (self._multipliers(ratio_root) * variance).T,
                *(function(ratio_root) for function in derived),
            ]
        )

    @cached_property
    def _loadings(self) -> Floats:
        return self.coordinates.loadings(np.eye(self.coordinates.n_fixed))

    @cached_property
    def _node_means(self) -> Floats:
        """E[parameters | Λ], with β measured from the working origin."""
        variances = self._multipliers(self.nodes.root) * self.node_variance
        return np.vstack([self._loadings @ self.given.mean.T, variances])

    @cached_property
    def _growth(self) -> Floats:
        return np.vstack([self.tails.linear_growth(self._loadings), self.tails.variance_growth()])
