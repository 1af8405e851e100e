"""A posterior as weighted nodes, each with a normal-inverse-gamma for β and σ².

Every method ends in this shape, so moments, quantiles and draws are written once. The
*parameters* are β, the free entries of σ²Λ, and σ², in that order and in the data's units.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, log_sum_exp
from .._conjugate.conditional import Conditional, Conditioner
from .._conjugate.nodes import Nodes
from .._conjugate.tails import Tails
from .._special.mixtures import StudentMixture

# Maps roots of the ratio to one bounded number each, such as the ICC.
RatioFunction = Callable[[Floats], Floats]


# Beyond this probability, a quantile of β needs the nodes that `for_tails` has.
_FAR_TAIL = 0.004


class Points(NamedTuple):
    """The nodes on which the variances are averaged. A rule may have more of these than for β."""

    root: Floats
    weights: Floats
    rate: Floats


class Draws(NamedTuple):
    """Independent joint draws, a row each."""

    ratio_root: Floats
    parameters: Floats
    effects: list[Floats]  # for each factor, (draws, levels, effects); empty unless asked for


class Posterior(ABC):
    #: What to tell the user if the integration fell short.
    shortfall: str | None = None
    #: The relative accuracy that the integration aimed for.
    tolerance: float
    #: The largest standard error: in the log evidence, or as a share of a 95 % interval.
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
        self.points = Points(nodes.root, self.weights, given.rate)
        self._solved: dict[float, Floats] = {}  # all parameters' quantiles, by probability

    @abstractmethod
    def variance_quantiles(self, multiplier: RatioFunction, probabilities: Floats) -> Floats:
        """Of σ² times a function of the ratio."""

    @abstractmethod
    def ratio_quantiles(self, function: RatioFunction, probabilities: Floats) -> Floats:
        """Of a function of the ratio, which for one effect must be increasing."""

    @abstractmethod
    def draw_roots(self, size: int, rng: np.random.Generator) -> Floats: ...

    def errors(self, probabilities: Floats, derived: tuple[RatioFunction, ...] = ()) -> Floats:
        """The integration's standard error in each cell of `table`; zero for an exact rule."""
        return np.zeros((len(self.mean) + len(derived), 2 + len(probabilities)))

    @property
    def evidence_error(self) -> float:
        return 0.0

    @property
    def for_tails(self) -> "Posterior":
        """The same posterior, on nodes that reach far enough for small probabilities about β."""
        return self

    def finer(self, most: int) -> "Posterior":
        """The same posterior on up to so many nodes, which reach further into its tails."""
        return self

    @property
    def for_effects(self) -> "Posterior":
        """The same posterior, on as many nodes as the number of group effects allows."""
        return self

    def tail_probabilities(self, tail: Callable[["Posterior"], Floats]) -> Floats:
        """Two-sided ones about β, on the same nodes as the quantiles at their level."""
        values = tail(self)
        is_far = values < 2 * _FAR_TAIL
        return np.where(is_far, tail(self.for_tails), values) if is_far.any() else values

    @property
    def variance_rows(self) -> range:
        p = self.coordinates.n_fixed
        return range(p, p + len(self.terms.entries) + 1)

    def multiplier(self, row: int, ratio_root: Floats) -> Floats:
        """What σ² is multiplied by in the variance parameter at this row: an entry of Λ, or one."""
        return self.multipliers(ratio_root)[row - self.coordinates.n_fixed]

    def multipliers(self, ratio_root: Floats) -> Floats:
        """The same for all the variance parameters, (parameters, nodes)."""
        result = []
        for block in self.terms.blocks:
            rows = (self.terms.basis[block, block] @ ratio_root[:, block, block].T).swapaxes(0, 1)
            result += [
                (rows[i] * rows[j]).sum(axis=0) for i in range(len(rows)) for j in range(i + 1)
            ]
        return np.array([*result, np.ones(len(ratio_root))])

    def expected_variance(self, rate: Floats) -> Floats:
        """E[σ² | Λ]; where that is infinite, `tails` overrules whatever is made of it."""
        return rate / (self.shape - 1 if self.shape > 1 else self.shape)

    def combinations(self, matrix: Floats) -> StudentMixture:
        """The posterior of matrix @ β."""
        loadings, given = self.coordinates.loadings(matrix), self.given
        location = (matrix @ self.coordinates.origin)[:, None] + loadings @ given.mean.T
        scale = np.sqrt(given.spread.variances(loadings).T * (given.rate / self.shape))
        return StudentMixture(self.weights, location, scale, 2 * self.shape)

    def reaching(self, probabilities: Floats) -> "Posterior":
        """The nodes on which to find these quantiles of anything linear in β."""
        is_far = min(probabilities.min(), 1 - probabilities.max()) < _FAR_TAIL
        return self.for_tails if is_far else self

    @cached_property
    def coefficients(self) -> StudentMixture:
        return self.combinations(np.eye(self.coordinates.n_fixed))

    @cached_property
    def variance_means(self) -> Floats:
        """E[each variance parameter | Λ] at the points."""
        return self.multipliers(self.points.root) * self.expected_variance(self.points.rate)

    @cached_property
    def mean(self) -> Floats:
        """β's is E[β | Λ] averaged, which stays finite even where its tails are a Cauchy's."""
        variances = self.variance_means @ self.points.weights
        exists = self.tails.exists(self.tails.variance_growth())
        return np.append(self.coefficients.mean, np.where(exists, variances, np.inf))

    @cached_property
    def sd(self) -> Floats:
        sd = np.append(self.coefficients.sd, np.sqrt(np.diag(self._variance_covariance)))
        return np.where(self.tails.exists(2 * self._growth), sd, np.inf)

    @cached_property
    def covariance(self) -> Floats:
        p, variance = self.coordinates.n_fixed, self.expected_variance(self.given.rate)
        means = np.vstack(
            [self._loadings @ self.given.mean.T, self.multipliers(self.nodes.root) * variance]
        )
        deviations = (means - (means @ self.weights)[:, None]) * np.sqrt(self.weights)
        covariance = deviations @ deviations.T
        within = self.given.spread.average(self.weights * variance)
        covariance[:p, :p] += self._loadings @ within @ self._loadings.T
        covariance[p:, p:] = self._variance_covariance
        exists = self.tails.exists(self._growth[:, None] + self._growth)
        return np.where(exists, (covariance + covariance.T) / 2, np.inf)

    def quantiles(self, probabilities: Floats, rows: Sequence[int]) -> Floats:
        """Of the parameters at these ascending positions."""
        if all(probability in self._solved for probability in probabilities):
            return np.column_stack([self._solved[each][list(rows)] for each in probabilities])
        p, all_fixed = self.coordinates.n_fixed, self.reaching(probabilities).coefficients
        fixed = [row for row in rows if row < p]
        chosen = replace(
            all_fixed, location=all_fixed.location[fixed], scale=all_fixed.scale[fixed]
        )

        variances = (self._row_quantiles(row, probabilities) for row in rows[len(fixed) :])
        result = np.vstack([chosen.quantiles(probabilities), *variances])
        if len(rows) == self.variance_rows.stop:
            self._solved |= dict(zip(probabilities.tolist(), result.T.copy(), strict=True))
        return result

    def table(self, probabilities: Floats, derived: tuple[RatioFunction, ...] = ()) -> Floats:
        """The mean, sd and quantiles of each parameter, and then of each derived quantity."""
        quantiles = self.quantiles(probabilities, range(len(self.sd)))
        rows, (root, weights, _) = [np.column_stack([self.mean, self.sd, quantiles])], self.points
        for function in derived:
            values = function(root)
            # Measured from a typical value, a mean near one keeps its last digits.
            typical = values[np.argmax(weights)]
            mean = typical + (values - typical) @ weights
            moments = [mean, np.sqrt((values - mean) ** 2 @ weights)]
            rows.append(np.append(moments, self.ratio_quantiles(function, probabilities)))
        return np.vstack(rows)

    def draw(self, size: int, rng: np.random.Generator, with_effects: bool = False) -> Draws:
        ratio_root, terms = self.draw_roots(size, rng), self.terms
        variance = 1 / rng.standard_gamma(self.shape, size)
        given = self.conditioner.condition(ratio_root)
        sd = np.sqrt(variance := variance * given.rate)
        coefficients = given.mean + sd[:, None] * given.spread.draw(rng)
        parameters = np.column_stack(
            [
                self.coordinates.origin + coefficients @ self._loadings.T,
                (self.multipliers(ratio_root) * variance).T,
            ]
        )
        contrast = np.column_stack([-coefficients, np.ones(size)])
        effects = self.structure.draw_effects(ratio_root, contrast, sd, rng) if with_effects else []
        effects = [each @ terms.part(terms.basis, k).T for k, each in enumerate(effects)]
        return Draws(ratio_root, parameters, effects)

    def _row_quantiles(self, row: int, probabilities: Floats) -> Floats:
        return self.variance_quantiles(partial(self.multiplier, row), probabilities)

    @cached_property
    def _loadings(self) -> Floats:
        return self.coordinates.loadings(np.eye(self.coordinates.n_fixed))

    @cached_property
    def _variance_covariance(self) -> Floats:
        means, root_weights = self.variance_means, np.sqrt(self.points.weights)
        deviations = (means - (means @ self.points.weights)[:, None]) * root_weights
        within = (means * root_weights) @ (means * root_weights).T
        return deviations @ deviations.T + (within / (self.shape - 2) if self.shape > 2 else 0)

    @cached_property
    def _growth(self) -> Floats:
        return np.vstack([self.tails.linear_growth(self._loadings), self.tails.variance_growth()])
