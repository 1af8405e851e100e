"""A posterior on Sobol points, with the standard error of everything in its table.

The variances are averaged over all the points, and β over the few that are exact nodes. So an error
has up to three sources: the points, which their scrambles show; a surrogate's values at them, which
the exact nodes show; and the choice of those nodes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, chunks
from ..._conjugate.conditional import Conditional, Conditioner
from ..._conjugate.nodes import Nodes
from ..._conjugate.tails import Tails
from ..._posterior.posterior import Points, Posterior, RatioFunction
from ..._special.mixtures import inverse_gamma_quantiles, weighted_quantiles
from . import influence, subrule
from .binning import Binned
from .sample import SCRAMBLES, tilted, weigh

_LEVELS = np.array([0.025, 0.5, 0.975])
# For a finer tolerance than this, the variances' quantiles come from the points themselves.
_BINNING_TOLERANCE = 1e-3
# What the nodes for small probabilities may cost, in microseconds, and their largest number.
_TAIL_BUDGET, _MOST_TAIL_NODES = 5e5, 2**15
# They are chosen by this power of the weights, which takes them well out into the tails.
_TAIL_POWER = 0.3
# Up to this many effects times points, the effects may as well have those nodes too.
_EFFECT_CELLS = 2**20
# A node that a surrogate leaves out can look far worse than any point is, so its error is capped.
_LARGEST_LOG_ERROR = 5.0


@dataclass(frozen=True)
class Record:
    """All that was sampled. The posterior follows from it, so it is what a file holds."""

    nodes: Nodes
    features: Floats
    log_evidence: Floats  # at each point, exact or from the surrogate
    rate: Floats
    exact: Ints  # the points that are exact nodes
    chances: Floats  # with which they were chosen
    residuals: Floats  # the surrogate's errors there


class Shares(NamedTuple):
    """The largest standard errors: in the log evidence, or as a share of a 95 % interval."""

    total: float
    points: float
    surrogate: float
    subrule: float


class SobolPosterior(Posterior):
    def __init__(
        self,
        conditioner: Conditioner,
        tails: Tails,
        record: Record,
        given: Conditional | None = None,
    ) -> None:
        self.record, nodes, prior = record, record.nodes[record.exact], conditioner.prior
        weights, log_evidence = weigh(record.nodes, record.log_evidence, tails, prior)
        given = conditioner.condition(nodes.root) if given is None else given
        self._controls = None
        if len(nodes) < len(record.nodes):
            parts = record.nodes, record.features, record.rate, weights, tails
            self._controls = subrule.controls(*parts, len(nodes))
            nodes = replace(nodes, log_volume=nodes.log_volume - np.log(record.chances))
            before, total = weigh(nodes, given.log_evidence, tails, prior)
            after = subrule.calibrate(before, self._controls.take(record.exact, axis=1))
            with np.errstate(divide="ignore"):
                change = np.log(after / np.maximum(before, 1e-300)) + log_evidence - total
            nodes = replace(nodes, log_volume=nodes.log_volume + change)
        super().__init__(conditioner, tails, nodes, given)
        self.log_evidence, self.points = (
            log_evidence,
            Points(record.nodes.root, weights, record.rate),
        )

    def variance_quantiles(self, multiplier: RatioFunction, probabilities: Floats) -> Floats:
        root, weights, rate = self.points
        return inverse_gamma_quantiles(weights, multiplier(root) * rate, self.shape, probabilities)

    def ratio_quantiles(self, function: RatioFunction, probabilities: Floats) -> Floats:
        return weighted_quantiles(self.points.weights, function(self.points.root), probabilities)

    def draw_roots(self, size: int, rng: np.random.Generator) -> Floats:
        root, weights, _ = self.points
        return root[rng.choice(len(root), size, p=weights)]

    @cached_property
    def for_tails(self) -> Posterior:
        return self.finer(_MOST_TAIL_NODES)

    def finer(self, most: int) -> Posterior:
        record, size = self.record, len(self.record.nodes)
        count = min(most, int(_TAIL_BUDGET / (self.structure.node_cost + 1)))
        if len(record.exact) == size or count < 2 * len(record.exact):
            return self
        choice = subrule.Choice(np.arange(size), np.ones(size))
        if count < size:
            guide = tilted(self.points.weights, record.nodes, self.tails) ** _TAIL_POWER
            choice = subrule.choose(
                guide, record.nodes.log_inflation, count, np.random.default_rng(0)
            )
        given = self.conditioner.condition(record.nodes.root[choice.points])
        log_evidence, rate = record.log_evidence.copy(), record.rate.copy()
        log_evidence[choice.points], rate[choice.points] = given.log_evidence, given.rate
        finer = Record(
            record.nodes, record.features, log_evidence, rate, *choice, 0 * choice.chances
        )
        posterior = SobolPosterior(self.conditioner, self.tails, finer, given)
        posterior.tolerance = self.tolerance
        return posterior

    @property
    def for_effects(self) -> Posterior:
        n_effects = np.take(self.terms.n_levels, self.terms.factor_of).sum()
        return self.for_tails if n_effects * len(self.points.rate) <= _EFFECT_CELLS else self

    @property
    def evidence_error(self) -> float:
        return float(np.sqrt(self._evidence_variances.sum()))

    def errors(self, probabilities: Floats, derived: tuple[RatioFunction, ...] = ()) -> Floats:
        table = self.table(probabilities, derived)
        return np.sqrt(self._error_variances(table, probabilities, derived).sum(axis=0))

    def error_shares(self) -> Shares:
        table = self.table(_LEVELS)
        widths = np.maximum(table[:, -1] - table[:, 2], 1e-150)[:, None]
        shares = (self._error_variances(table, _LEVELS, ()) / widths**2).reshape(3, -1)
        shares = np.column_stack([shares, self._evidence_variances])
        return Shares(*np.sqrt([shares.sum(axis=0).max(), *shares.max(axis=1)]).tolist())

    def _row_quantiles(self, row: int, probabilities: Floats) -> Floats:
        if self._controls is None or self.tolerance < _BINNING_TOLERANCE:
            return super()._row_quantiles(row, probabilities)
        weights, scale, _ = self._binned[row - self.coordinates.n_fixed]
        return inverse_gamma_quantiles(weights, scale, self.shape, probabilities)

    @cached_property
    def _binned(self) -> list[Binned]:
        scales = self.variance_means / self.expected_variance(np.ones(1))
        return [Binned.of(self.points.weights, scale, self.shape) for scale in scales]

    @cached_property
    def _evidence_variances(self) -> Floats:
        totals = SCRAMBLES * self.points.weights.reshape(-1, SCRAMBLES).sum(axis=0)
        surrogate = self._from_surrogate(np.ones(len(self.nodes))) + self.structure.rounding**2
        return np.array([totals.var(ddof=1) / SCRAMBLES, surrogate, 0])

    def _error_variances(
        self, table: Floats, probabilities: Floats, derived: tuple[RatioFunction, ...]
    ) -> Floats:
        """From each of the three sources, (3, rows, cells)."""
        variances, p = np.zeros((3, *table.shape)), self.coordinates.n_fixed
        root, weights, _ = self.points
        for rows in chunks(p, table.shape[1] * len(self.nodes), cells=2**18):
            values = influence.of_coefficients(self.coefficients, rows, table[:p][rows])
            variances[:, :p][:, rows] = self._at_exact_nodes(
                values - (values @ self.weights)[..., None]
            )
        for row in range(p, len(table)):
            if row in self.variance_rows:
                parts = self.variance_means[row - p], self._binned[row - p], self.shape
                values = influence.of_variance(*parts, table[row], probabilities)
            else:
                function = derived[row - self.variance_rows.stop]
                values = influence.of_function(function(root), weights, table[row], probabilities)
            values -= (values @ weights)[:, None]
            variances[0, row] = _variance_of_mean(self._by_scramble(values))
            variances[1, row] = self._from_surrogate(values.take(self.record.exact, axis=1))
        return variances

    def _at_exact_nodes(self, values: Floats) -> Floats:
        """For centred influences that are known only there."""
        surrogate = self._from_surrogate(values)
        if self._controls is None:
            return np.array(
                [_variance_of_mean(self._by_scramble(values)), surrogate, 0 * surrogate]
            )
        chosen = self._controls.take(self.record.exact, axis=1)
        slopes, residuals = subrule.regress(chosen, self.weights, values)
        unmatched = (
            np.square(residuals * self.weights).sum(axis=-1)
            + (slopes @ (chosen @ self.weights)) ** 2
        )
        return np.array(
            [_variance_of_mean(slopes @ self._by_scramble(self._controls)), surrogate, unmatched]
        )

    def _by_scramble(self, values: Floats) -> Floats:
        weights = self.points.weights.reshape(-1, SCRAMBLES)
        values = values.reshape(*values.shape[:-1], *weights.shape)
        return SCRAMBLES * np.einsum("...ks,ks->...s", values, weights)

    @cached_property
    def _weight_errors(self) -> Floats:
        """What the surrogate would add to each exact node's weight.

        Calibration can take all weight from a far node, so these are the weights before it. An
        error in a log is no first-order matter where it exceeds one, as it may in a tail.
        """
        weights = self.points.weights[self.record.exact] / self.record.chances
        return weights * np.expm1(np.minimum(-self.record.residuals, _LARGEST_LOG_ERROR))

    def _from_surrogate(self, values: Floats) -> Floats:
        """The exact nodes are a sample of its errors: their effect on the mean, and their noise."""
        effects = values * self._weight_errors
        return effects.sum(axis=-1) ** 2 + np.einsum("...k,...k->...", effects, effects)


def _variance_of_mean(by_scramble: Floats) -> Floats:
    return by_scramble.var(axis=-1, ddof=1) / SCRAMBLES
