"""A posterior on Sobol points, with the weights wᵢ ∝ p(y, θᵢ) J(θᵢ)/q(θᵢ).

The variances are averaged over all the points, and β over the few that are exact nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._covariance.nodes import NodeFunction, Nodes
from ..._numerics.arrays import Floats, normalised
from ..._numerics.mixtures import weighted_quantiles
from ..conditional.conditional import Conditional
from ..conditional.joint import Joint, Weighed
from ..posterior.derived import residual_functions
from ..posterior.posterior import Draws, Exact, Integral, Points, Posterior, Rule
from ..scale.interface import Product, Scale
from . import subsample
from .budget import ErrorShares
from .errors import Errors
from .evaluation import Evaluation
from .evidence import sample_evidence
from .parameterisation import LARGEST_CONDITION
from .sample import Sample, tilted
from .stages import Stages

# For a finer tolerance than this, the variances' quantiles may not be found roughly.
_ROUGH_TOLERANCE = 1e-3
# The nodes for very small probabilities: the floats that they may take, and their largest number.
_TAIL_FLOATS, _MOST_TAIL_NODES = 2**26, 2**15
# The same for those above 1e-5, which so many give to a few percent.
_NEAR_FLOATS, _MOST_NEAR_NODES = 2**23, 2**12
# They are chosen by this power of the weights, which takes them well out into the tails.
_TAIL_POWER = 0.3
# Up to this many effects times points, the effects may as well have those nodes too.
_EFFECT_FLOATS = 2**20
# A probability that is lost beyond a 95 % limit is this many times as large a share of that tail.
_TAIL_LEVERAGE = 40
# A density whose weights are worth fewer nodes than this may have its mass beyond them all.
_LEAST_EFFECTIVE = 30


@dataclass(frozen=True)
class Record:
    """All that was sampled."""

    sample: Sample
    stages: Stages | None  # None for the points of an older file
    evaluation: Evaluation
    tolerance: float
    #: False for older files, whose errors stay as they were.
    caps_errors: bool = True


class SobolPosterior(Posterior):
    def __init__(self, joint: Joint, record: Record, weighed: Weighed, given: Conditional) -> None:
        super().__init__(joint.structure, joint.prior)
        self.joint, self.record, self.weighed = joint, record, weighed
        sample, (exact, chances) = record.sample, record.evaluation.choice
        weights, log_evidence = normalised(sample.log_volume + weighed.log_density)
        points, self._controls = Points(sample.nodes, weights, weighed.scale), None
        if len(exact) < len(sample):
            self._controls = subsample.controls(joint, sample.features, points, len(exact))
            weights = weights[exact] / chances
            weights = subsample.calibrate(weights / weights.sum(), self._controls[:, exact])
        self._rule = Rule(points, Exact(given, weights, weighed.log_density[exact]), log_evidence)

    @property
    def rule(self) -> Rule:
        return self._rule

    @property
    def tolerance(self) -> float:
        return self.record.tolerance

    def variance_quantiles(self, multiplier: NodeFunction, probabilities: Floats) -> Floats:
        nodes, weights, scale = self.points
        return scale.times(weights, multiplier(nodes), roughly=False).quantiles(probabilities)

    def node_quantiles(self, function: NodeFunction, probabilities: Floats) -> Floats:
        return weighted_quantiles(self.points.weights, function(self.points.nodes), probabilities)

    def draw_nodes(self, size: int, rng: np.random.Generator) -> Nodes:
        return self._draw_points(size, rng)[0]

    @property
    def quickest_draw(self) -> Callable[[int, np.random.Generator], Draws]:
        """If all the points can be made exact nodes, their algebra is done once."""
        size = len(self.points.nodes)
        rule = self.for_tails if size * self.structure.floats <= _TAIL_FLOATS else self
        return rule.draw_on_rule if len(rule.nodes) == size else self.draw

    def _draw_points(self, size: int, rng: np.random.Generator) -> tuple[Nodes, Scale]:
        nodes, weights, scale = self.points
        cumulative = np.cumsum(weights)
        at = np.searchsorted(cumulative / cumulative[-1], rng.random(size), side="right")
        return nodes[at], scale.take(at)

    def reweighting_error(self, weights: Floats) -> Floats:
        """The error is what the control variates leave of the change in the weights."""
        change = np.where(self.weights > 0, weights / np.maximum(self.weights, 1e-300) - 1, 0)
        if self._controls is not None:
            chosen = self._controls[:, self.record.evaluation.choice.points]
            change = subsample.regress(chosen, self.weights, change)[1]
        least = min(_LEAST_EFFECTIVE, 0.5 / (self.weights @ self.weights))
        is_covered = np.square(weights).sum(axis=-1) * least < 1
        return np.where(is_covered, np.linalg.norm(change * self.weights, axis=-1), np.inf)

    def integrate_anew(self, joint: Joint, tolerance: Callable[[float], float]) -> Integral:
        return sample_evidence(joint, tolerance)

    @cached_property
    def for_tails(self) -> Posterior:
        return self.finer(_MOST_TAIL_NODES)

    @cached_property
    def for_near_tails(self) -> Posterior:
        return self.finer(min(_MOST_NEAR_NODES, _NEAR_FLOATS // self.structure.floats))

    def finer(self, most: int) -> Posterior:
        sample, count = self.record.sample, min(most, _TAIL_FLOATS // self.structure.floats)
        if len(self.nodes) == len(sample) or count < 2 * len(self.nodes):
            return self
        choice = subsample.everything(len(sample))
        if count < len(sample):
            guide = tilted(self.points.weights, sample.nodes, self.tails) ** _TAIL_POWER
            choice = subsample.choose(guide, sample, self.tails, count, 0.5)
        exact, given = self.joint.condition(sample.nodes[choice.points])
        evaluation = replace(self.record.evaluation, choice=choice, errors=0 * choice.chances)
        weighed = self.weighed.overwritten(choice.points, exact)
        return SobolPosterior(
            self.joint, replace(self.record, evaluation=evaluation), weighed, given
        )

    @property
    def for_effects(self) -> Posterior:
        n_effects = np.take(self.terms.n_levels, self.terms.factor_of).sum() * self.given.n_scales
        return self.for_tails if n_effects * len(self.points.nodes) <= _EFFECT_FLOATS else self

    @cached_property
    def error_shares(self) -> ErrorShares:
        derived = tuple(residual_functions(self.structure.residual).values())
        others = self._errors.shares_of_others(self._products, derived)
        return ErrorShares.of(np.hstack([self._shares_of_coefficients, others]))

    @property
    def coefficient_shares(self) -> ErrorShares:
        """The `error_shares` of β's rows, which by themselves cost far less."""
        return ErrorShares.of(self._shares_of_coefficients)

    @property
    def error(self) -> float:
        return self.error_shares.total

    @property
    def evidence_error(self) -> float:
        return float(np.sqrt(self._errors.of_evidence.sum()))

    def errors(
        self,
        table: Floats,
        probabilities: Floats,
        derived: tuple[NodeFunction, ...],
        first: int = 0,
    ) -> Floats:
        variances = self._errors.of_table(table, probabilities, self._products, derived, first)
        return np.sqrt(variances.sum(axis=0))

    @property
    def shortfall(self) -> str | None:
        sample, weights = self.record.sample, self.points.weights
        near_limit = sample.condition > LARGEST_CONDITION / 30
        moments_suffer = (
            tilted(weights, sample.nodes, self.tails)[near_limit].sum() > self.tolerance
        )
        limits_suffer = _TAIL_LEVERAGE * weights[near_limit].sum() > self.tolerance
        # Far from that limit, nothing but rounding in the design itself makes a matrix indefinite.
        is_lost = np.isinf(self.weighed.kernel[0]) & (sample.condition < LARGEST_CONDITION / 1e4)
        is_rough = self.structure.rounding > self.tolerance or is_lost.mean() > self.tolerance / 10
        if (moments_suffer and limits_suffer) or is_rough:
            return (
                "The variances reach ratios so large, to each other or in the posterior's tail, "
                "that rounding limits the integral. Do not rely on these results; simplify the "
                "random effects, or use a prior with a larger nu1."
            )
        if moments_suffer:
            return (
                "With so few levels, the posterior has a longer tail than rounding lets the "
                "integral follow, so some means and sds may be too small. Report the medians and "
                "intervals, which that does not affect."
            )
        return super().shortfall

    def _row_quantiles(self, row: int, probabilities: Floats) -> Floats:
        return self._products[row - self.coordinates.n_fixed].quantiles(probabilities)

    @cached_property
    def _products(self) -> list[Product]:
        roughly = self._controls is not None and self.tolerance >= _ROUGH_TOLERANCE
        return [self.points.scale.times(self.points.weights, x, roughly) for x in self.multipliers]

    @cached_property
    def _shares_of_coefficients(self) -> Floats:
        return self._errors.shares_of_coefficients()

    @property
    def _errors(self) -> Errors:
        """It is not kept, since it refers to this posterior and would keep it in memory."""
        is_even = self.record.stages is None or self.record.stages.is_even
        return Errors(
            self,
            self.record.evaluation,
            self._controls,
            is_even,
            self.record.caps_errors,
        )
