"""A posterior as weighted nodes, each with its law of β and σ².

Every method ends in this shape, so moments, quantiles and draws are written once. The
*parameters* are β and the free entries of σ²Λ and of σ²R, in that order and in the data's units.
For many responses at once, the weights and all that is averaged have a leading axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.nodes import NodeFunction, Nodes, Share, WithoutMoments
from ..._numerics.arrays import Floats, Ints, average, chunks, normalised
from ..._numerics.mixtures import StudentMixture, student_variance
from ..conditional.conditional import Conditional
from ..conditional.joint import Joint, Weighed, quickest_joint
from ..conditional.tails import Tails
from ..densities.interface import BoundPrior
from ..scale.interface import Scale

# Beyond the first probability, a quantile of β needs more nodes; beyond the second, all there are.
_NEAR_TAIL, _FAR_TAIL = 0.004, 1e-5
# Too few nodes can understate a tail, but were not seen to by this factor.
_UNDERSTATED = 1e3
# So many integrals of their own cost about as much as all the nodes.
_FEW_INTEGRALS = 6
# Draws of the effects share so many nodes, chosen evenly by their weights.
_SHARED_NODES = 512
# A law of σ² that is rougher than this may move a limit by 1 % of its interval.
_ROUGH_SCALE = 0.005


class Points(NamedTuple):
    """The nodes on which the variances are averaged. A rule may have more of these than for β."""

    nodes: Nodes
    weights: Floats
    scale: Scale


class Exact(NamedTuple):
    """The nodes that have β's posterior too."""

    given: Conditional
    weights: Floats
    log_density: Floats


class Integral(NamedTuple):
    """The integral of another joint density over the same coordinates."""

    log_total: Floats
    error: float
    nodes: Nodes
    weights: Floats


class Draws(NamedTuple):
    """Joint draws, a row each."""

    nodes: Nodes
    variance: Floats  # σ²
    parameters: Floats
    effects: list[Floats]  # for each factor, (draws, levels, effects); empty unless asked for

    def take(self, at: slice) -> "Draws":
        effects = [each[at] for each in self.effects]
        return Draws(self.nodes[at], self.variance[at], self.parameters[at], effects)


class Rule(NamedTuple):
    """What a method of integration gives."""

    points: Points
    exact: Exact
    log_evidence: Floats


class Posterior(ABC):
    def __init__(self, structure: Structure, prior: BoundPrior) -> None:
        self.structure, self.prior = structure, prior
        self.terms, self.coordinates = structure.terms, structure.coordinates
        self._solved: dict[tuple[int, float], Floats] = {}  # quantiles, by row and probability

    @cached_property
    def joint(self) -> Joint:
        return quickest_joint(self.structure, self.prior)

    @property
    @abstractmethod
    def rule(self) -> Rule:
        """The nodes with their weights, which may be made when they are first asked for."""

    @property
    def tolerance(self) -> float:
        """The relative accuracy that the integration aimed for."""
        return 0.0

    @property
    def points(self) -> Points:
        return self.rule.points

    @property
    def log_evidence(self) -> Floats:
        return self.rule.log_evidence

    @property
    def tails(self) -> Tails:
        return self.joint.tails

    @property
    def given(self) -> Conditional:
        return self.rule.exact.given

    @property
    def nodes(self) -> Nodes:
        return self.rule.exact.given.nodes

    @property
    def weights(self) -> Floats:
        return self.rule.exact.weights

    @property
    def log_density(self) -> Floats:
        return self.rule.exact.log_density

    @abstractmethod
    def variance_quantiles(self, multiplier: NodeFunction, probabilities: Floats) -> Floats:
        """The quantiles of σ² times a function of the node."""

    @abstractmethod
    def node_quantiles(self, function: NodeFunction, probabilities: Floats) -> Floats:
        """The quantiles of a function of the node, which in one dimension must be increasing."""

    @abstractmethod
    def draw_nodes(self, size: int, rng: np.random.Generator) -> Nodes: ...

    @abstractmethod
    def reweighting_error(self, weights: Floats) -> Floats:
        """The error in the log of an integral that has these weights on the exact nodes."""

    @abstractmethod
    def integrate_anew(self, joint: Joint, tolerance: Callable[[float], float]) -> Integral:
        """Integrate on new nodes. `tolerance` maps the log of the total to its allowed error."""

    @property
    def shortfall(self) -> str | None:
        """What to tell the user if the integration fell short."""
        if np.sum(self.points.weights * self.points.scale.roughness) < _ROUGH_SCALE:
            return None
        return (
            "The prior and the data give the residual sd more than one peak, and its integral may "
            "be rough. Check the priors' units."
        )

    @property
    def error(self) -> float:
        """The largest standard error: in the log evidence, or as a share of a 95 % interval."""
        return 0.0

    @property
    def evidence_error(self) -> float:
        return 0.0

    def errors(
        self,
        table: Floats,
        probabilities: Floats,
        derived: tuple[NodeFunction, ...],
        first: int = 0,
    ) -> Floats:
        """The integration's standard error in each cell of a `table`, from its `first` row on."""
        return np.zeros(table[first:].shape)

    @property
    def for_tails(self) -> "Posterior":
        """The same posterior, on nodes that reach far enough for small probabilities about β."""
        return self

    @property
    def for_near_tails(self) -> "Posterior":
        """This posterior on nodes that serve for tail probabilities that are not very small."""
        return self

    def finer(self, most: int) -> "Posterior":
        """The same posterior on up to so many nodes, which reach further into its tails."""
        return self

    @property
    def for_effects(self) -> "Posterior":
        """The same posterior, on as many nodes as the number of group effects allows."""
        return self

    def reaching(self, probabilities: Floats) -> "Posterior":
        """The nodes on which to find these quantiles of anything linear in β."""
        tail = min(probabilities.min(), 1 - probabilities.max())
        return (
            self
            if tail >= _NEAR_TAIL
            else self.for_near_tails
            if tail >= _FAR_TAIL
            else self.for_tails
        )

    def tail_probabilities(
        self,
        tail: Callable[["Posterior"], Floats],
        far: Callable[[Ints], list[Floats]] | None = None,
    ) -> Floats:
        """Two-sided ones about β, on the same nodes as the quantiles at their level.

        `far` gives very small ones by position, each from an integral of its own.
        """
        values = tail(self)
        is_near = (values < 2 * _NEAR_TAIL) & (values > 2 * _FAR_TAIL / _UNDERSTATED)
        if is_near.any() and self.for_near_tails is not self:
            values = np.where(is_near, tail(self.for_near_tails), values)
        rows = np.flatnonzero(is_far := values < 2 * _FAR_TAIL)
        if not (len(rows) and self.evidence_error):  # an exact rule reaches them already
            return values
        is_flat = self.joint.prior.coefficients.n_flat == self.coordinates.n_fixed
        if far is None or not is_flat or len(rows) > _FEW_INTEGRALS:
            return np.where(is_far, tail(self.for_tails), values)
        values = np.array(values)
        values.put(rows, far(rows))
        return values

    def integrate(self, joint: Joint, tolerance: Callable[[float], float]) -> Integral:
        """Another density of the same data: by reweighting the nodes, or if they fail it, anew."""
        integral = self.on_own_nodes(joint)
        is_sound = integral.error <= tolerance(float(np.min(integral.log_total)))
        return integral if is_sound else self.integrate_anew(joint, tolerance)

    def on_own_nodes(self, joint: Joint) -> Integral:
        other = joint.weigh(self.nodes, joint.kernel(self.given.estimate))
        return self.reweighted(other.log_density)

    def reweighted(self, log_density: Floats) -> Integral:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(self.weights) + log_density - self.log_density
        weights, log_mean = normalised(np.where(self.weights > 0, logs, -np.inf))
        error = float(np.max(self.reweighting_error(weights)))
        return Integral(self.log_evidence + log_mean, error, self.nodes, weights)

    @property
    def variance_rows(self) -> range:
        p = self.coordinates.n_fixed
        return range(p, p + len(self.terms.entries) + len(self.structure.residual.entries))

    def multiplier(self, row: int) -> NodeFunction:
        """What σ² is multiplied by in the variance parameter at this row."""
        return lambda nodes: self.structure.multipliers(nodes)[row - self.coordinates.n_fixed]

    @cached_property
    def multipliers(self) -> Floats:
        """Each variance parameter over σ², at the points."""
        return self.structure.multipliers(self.points.nodes)

    @cached_property
    def typical_residual(self) -> Floats:
        """The mean of R's coordinates, as a stack of one."""
        return (self.points.weights @ self.points.nodes.residual)[None]

    @cached_property
    def component_weights(self) -> Floats:
        return self.given.by_component(self.weights)

    def combinations(self, matrix: Floats) -> StudentMixture:
        """The posterior of matrix @ β."""
        location, scale = self.given.linear(self.coordinates.loadings(matrix))
        location = location + (self.coordinates.origin @ matrix.T)[..., None]
        return StudentMixture(
            _by_row(self.component_weights), location, scale, self.given.scale_rule.df
        )

    @cached_property
    def coefficients(self) -> StudentMixture:
        return self.combinations(np.eye(self.coordinates.n_fixed))

    def variance_means(self, rows: slice = slice(None)) -> Floats:
        """E[each variance parameter | node] at the points."""
        return self.multipliers[rows] * self.points.scale.mean[..., None, :]

    @cached_property
    def mean(self) -> Floats:
        """β's is E[β | node] averaged, which is finite even where its tails are a Cauchy's."""
        _, weights, scale = self.points
        variances = (weights * scale.mean) @ self.multipliers.T
        exists = self.tails.exists(self.tails.variance_growth())
        return np.concatenate([self.coefficients.mean, np.where(exists, variances, np.inf)], -1)

    @cached_property
    def sd(self) -> Floats:
        weights, parts = _by_row(self.points.weights), [self.coefficients.sd]
        # Weighted before they are squared, or a far node would overflow.
        roots = np.sqrt(weights), np.sqrt(weights * self.points.scale.relative_variance)
        for rows in chunks(len(self.multipliers), weights.size):
            means = self.variance_means(rows)
            between = ((means - average(means, weights)[..., None]) * roots[0]) ** 2
            parts.append(np.sqrt((between + (means * roots[1]) ** 2).sum(axis=-1)))
        return np.where(self.tails.exists(2 * self._growth), np.concatenate(parts, -1), np.inf)

    @cached_property
    def covariance(self) -> Floats:
        p, given, weights = self.coordinates.n_fixed, self.given, self.component_weights
        multipliers = np.repeat(self.structure.multipliers(self.nodes), given.n_scales, axis=1)
        variances = multipliers * given.squared_scales * student_variance(given.scale_rule.df)
        covariance = _scatter(np.vstack([given.linear(self._loadings)[0], variances]), weights)
        within = given.covariance_within(self.weights)
        covariance[:p, :p] += self._loadings @ within @ self._loadings.T

        means, (_, weights, scale) = self.variance_means(), self.points
        within = (means * (weights * scale.relative_variance)) @ means.T
        covariance[p:, p:] = _scatter(means, weights) + within
        exists = self.tails.exists(self._growth[:, None] + self._growth)
        return np.where(exists, (covariance + covariance.T) / 2, np.inf)

    def quantiles(self, probabilities: Floats, rows: Sequence[int]) -> Floats:
        """The quantiles of the parameters at these ascending positions."""
        wanted = probabilities.tolist()
        if unsolved := [row for row in rows if any((row, x) not in self._solved for x in wanted)]:
            found = self._quantiles(probabilities, unsolved)
            for i, row in enumerate(unsolved):
                self._solved |= {(row, x): found[..., i, j] for j, x in enumerate(wanted)}
        table = np.array([[self._solved[row, x] for x in wanted] for row in rows])
        table = table.reshape(len(rows), len(wanted), *table.shape[2:])
        return table if table.ndim == 2 else np.moveaxis(table, 2, 0)

    def _quantiles(self, probabilities: Floats, rows: Sequence[int]) -> Floats:
        fixed = [row for row in rows if row < self.coordinates.n_fixed]
        parts = [self._row_quantiles(x, probabilities)[..., None, :] for x in rows[len(fixed) :]]
        if fixed:
            mixture = self.reaching(probabilities).coefficients
            location, scale = mixture.location[..., fixed, :], mixture.scale[..., fixed, :]
            parts.insert(
                0, replace(mixture, location=location, scale=scale).quantiles(probabilities)
            )
        return np.concatenate(parts, axis=-2)

    def table(self, probabilities: Floats, derived: tuple[NodeFunction, ...] = ()) -> Floats:
        """The mean, sd and quantiles of each parameter, and then of each derived quantity."""
        quantiles = self.quantiles(probabilities, range(self.variance_rows.stop))
        rows = [np.concatenate([self.mean[..., None], self.sd[..., None], quantiles], axis=-1)]
        nodes, weights, _ = self.points
        for function in derived:
            values = function(nodes)
            typical = values[at := np.argmax(weights, axis=-1)][..., None]
            gaps = values - typical
            # Near one, a share's deviations keep their digits only in what is left of it.
            if isinstance(function, Share) and typical.min() > 0.99:
                rest = Share(function.rest, function.part)(nodes)
                gaps = rest[at][..., None] - rest
            shift = average(gaps, weights)[..., None]
            mean, sd = typical + shift, np.sqrt(average((gaps - shift) ** 2, weights))[..., None]
            if isinstance(function, WithoutMoments):
                mean = sd = np.full(mean.shape, np.inf)
            quantiles = self.node_quantiles(function, probabilities)
            rows.append(np.concatenate([mean, sd, quantiles], axis=-1)[..., None, :])
        return np.concatenate(rows, axis=-2)

    def coefficient_table(self, probabilities: Floats) -> Floats:
        """The `table`'s rows for β, which need the exact nodes alone."""
        p, mixture = self.coordinates.n_fixed, self.coefficients
        sd = np.where(self.tails.exists(2 * self._growth[:p]), mixture.sd, np.inf)
        return np.column_stack([mixture.mean, sd, self.quantiles(probabilities, range(p))])

    def draw(self, size: int, rng: np.random.Generator, with_effects: bool = False) -> Draws:
        nodes = self.draw_nodes(size, rng)
        return self._draw_given(self.joint.condition(nodes)[1], 1, rng, with_effects)

    def draw_on_rule(
        self, size: int, rng: np.random.Generator, with_effects: bool = False
    ) -> Draws:
        """Draws that share the exact nodes, and so cost far less. They serve β and the effects."""
        count = min(size, _SHARED_NODES) if with_effects else size
        levels = (np.arange(count) + rng.random(1)) / count * self.weights.sum()
        at = np.searchsorted(np.cumsum(self.weights)[:-1], levels)
        return self._draw_given(
            self.given.take(at.repeat(size // count)), size // count, rng, with_effects
        )

    @property
    def quickest_draw(self) -> Callable[[int, np.random.Generator], Draws]:
        """For very many draws of all the parameters, which need not be independent."""
        return self.draw

    def draw_variances(self, size: int, rng: np.random.Generator) -> Draws:
        """Draws with NaN for β, which cost less."""
        nodes, scale = self._draw_points(size, rng)
        return self._draws(nodes, scale.draw(rng), np.full((size, len(self._loadings)), np.nan), [])

    def _draw_points(self, size: int, rng: np.random.Generator) -> tuple[Nodes, Scale]:
        return (nodes := self.draw_nodes(size, rng)), self.joint.evaluate(nodes).scale

    def _draw_given(
        self, given: Conditional, run: int, rng: np.random.Generator, with_effects: bool
    ) -> Draws:
        """The nodes come in runs of equal ones."""
        (variance, coefficients), terms, effects = given.draw(rng), self.terms, []
        if with_effects:
            contrast = np.column_stack([-coefficients, np.ones(len(variance))])
            effects = self.structure.draw_effects(
                given.nodes[::run], contrast, np.sqrt(variance), rng
            )
        effects = [each @ terms.part(terms.basis, k).T for k, each in enumerate(effects)]
        return self._draws(given.nodes, variance, coefficients, effects)

    def _draws(
        self, nodes: Nodes, variance: Floats, coefficients: Floats, effects: list[Floats]
    ) -> Draws:
        fixed = self.coordinates.origin + coefficients @ self._loadings.T
        parameters = np.column_stack([fixed, (self.structure.multipliers(nodes) * variance).T])
        return Draws(nodes, variance, parameters, effects)

    def _row_quantiles(self, row: int, probabilities: Floats) -> Floats:
        return self.variance_quantiles(self.multiplier(row), probabilities)

    @cached_property
    def _loadings(self) -> Floats:
        return self.coordinates.loadings(np.eye(self.coordinates.n_fixed))

    @cached_property
    def _growth(self) -> Floats:
        return np.vstack([self.tails.linear_growth(self._loadings), self.tails.variance_growth()])


class Integrator(Protocol):
    def __call__(self, prior: BoundPrior, roughly: bool = False) -> Posterior:
        """A rough posterior serves for its nodes alone, and none of its numbers is reported."""


def all_exact(weighed: Weighed, given: Conditional, log_volume: Floats) -> Rule:
    """The parts of a posterior whose rule has these weights, and one set of nodes for all."""
    weights, log_evidence = normalised(log_volume + weighed.log_density)
    points = Points(given.nodes, weights, given.scale)
    return Rule(points, Exact(given, weights, weighed.log_density), log_evidence)


def _by_row(weights: Floats) -> Floats:
    """Each response's weights, for all its rows."""
    return weights if weights.ndim == 1 else weights[..., None, :]


def _scatter(values: Floats, weights: Floats) -> Floats:
    deviations = (values - (values @ weights)[:, None]) * np.sqrt(weights)
    return deviations @ deviations.T
