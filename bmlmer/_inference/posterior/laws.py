"""The joint posterior of some quantities. Every table of them is made from one of these laws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Floats, Ints, Mask, chunks
from ..._numerics.even import EvenGenerator
from ..._numerics.mixtures import StudentMixture
from .effects import Targets, effect_means, mixture
from .hypothesis import Hypothesis
from .intervals import describe
from .posterior import Draws, Posterior
from .simultaneous import combination_draws, widened

# Even draws come in batches of one size, whose scatter shows the error.
_BATCH, _LEAST_BATCHES, _MOST_BATCHES = 2048, 8, 64
# In floats: the work after which no more batches are drawn, and the most that they may hold.
_PATIENCE, _MOST_HELD = 2**31, 2**25
# An exact posterior is held to the default tolerance. Draws aim for this share of it.
_USUAL_TOLERANCE, _SHARE = 0.005, 0.6
#: So many draws leave an error of at most 0.004 in a probability.
SHARED_DRAWS = _BATCH * _LEAST_BATCHES


class JointLaw(ABC):
    @abstractmethod
    def table(self, probabilities: Floats) -> Floats:
        """Each quantity's mean, sd and quantiles."""

    @abstractmethod
    def probability_above(self, values: Floats) -> Floats: ...

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Independent draws, a row each."""

    @abstractmethod
    def many_draws(self) -> Floats:
        """Enough for a probability that concerns all the quantities. They may be dependent."""

    def simultaneous(self, chosen: Mask, quantiles: Floats, alpha: float) -> Floats:
        """Widen some quantities' lower limits, medians and upper limits until all hold together."""
        return widened(quantiles, [self.many_draws()[:, chosen]], alpha)


@dataclass(frozen=True)
class LinearLaw(JointLaw):
    """Combinations of β and the effects, each of which is a mixture of t distributions."""

    posterior: Posterior
    targets: Targets

    def moments(self) -> Floats:
        """The means and the sds."""
        posterior, mixed = self.posterior, self._mixture(self.posterior)
        growth = posterior.tails.linear_growth(*self.targets.working(posterior)[:2])
        return np.array(
            [mixed.mean, np.where(posterior.tails.exists(2 * growth), mixed.sd, np.inf)]
        )

    def table(self, probabilities: Floats) -> Floats:
        posterior, targets = self.posterior, self.targets
        if targets.memberships:
            means = targets.value(posterior.coefficients.mean, effect_means(posterior))
            return np.column_stack([means, describe(posterior, targets, probabilities)])
        rule, parts = posterior.reaching(probabilities), []
        for rows in chunks(len(targets.x), rule.component_weights.size, floats=2**21):
            own = LinearLaw(posterior, targets.take(rows))
            quantiles = own._mixture(rule).quantiles(probabilities)
            parts.append(np.concatenate([np.moveaxis(own.moments(), 0, -1), quantiles], axis=-1))
        return np.concatenate(parts, axis=-2)

    def probability_above(self, values: Floats) -> Floats:
        result = np.empty(len(values))
        for rows in chunks(len(values), self.posterior.component_weights.size, floats=2**23):
            own = LinearLaw(self.posterior, self.targets.take(rows))
            half = own.two_sided_tails(values[rows], is_precise=False) / 2
            is_above = own._own_mixture.cdf(values[rows]) < 0.5
            result[rows] = np.where(is_above, 1 - half, half)
        return result

    def two_sided_tails(self, values: Floats, is_precise: bool = True) -> Floats:
        """Unless they are to be precise, very small ones may be far too small."""
        posterior, (x, memberships, _) = self.posterior, self.targets

        def far(rows: Ints) -> list[Floats]:
            hypotheses = (Hypothesis.of(posterior.coordinates, x[[k]], values[[k]]) for k in rows)
            return [each.far_tail(posterior) for each in hypotheses]

        def on_nodes(rule: Posterior) -> Floats:
            return self._mixture(rule).two_sided_tail(values)

        if memberships:  # nodes for the far tails would cost each of many targets too much
            return on_nodes(posterior)
        return posterior.tail_probabilities(on_nodes, far if is_precise else None)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.at(self.posterior.draw(size, rng, bool(self.targets.memberships)))

    def many_draws(self) -> Floats:
        return self.at(self._shared_draws)

    def simultaneous(self, chosen: Mask, quantiles: Floats, alpha: float) -> Floats:
        if len(quantiles) == 1:
            return quantiles
        own = LinearLaw(self.posterior, self.targets.take(np.flatnonzero(chosen)))
        if not self.targets.memberships:
            return widened(quantiles, combination_draws(self.posterior, own.targets.x), alpha)
        parts = chunks(SHARED_DRAWS, len(quantiles), floats=2**18)
        return widened(quantiles, (own.at(self._shared_draws.take(x)) for x in parts), alpha)

    def at(self, draws: Draws) -> Floats:
        """The quantities in each draw, (draws, quantities)."""
        return self.targets.value(draws.parameters[:, : self.targets.x.shape[1]], draws.effects)

    @cached_property
    def _shared_draws(self) -> Draws:
        rng = EvenGenerator(SHARED_DRAWS, 0)
        return self.posterior.draw_on_rule(SHARED_DRAWS, rng, bool(self.targets.memberships))

    @cached_property
    def _own_mixture(self) -> StudentMixture:
        return self._on(self.posterior)

    def _mixture(self, rule: Posterior) -> StudentMixture:
        return self._own_mixture if rule is self.posterior else self._on(rule)

    def _on(self, rule: Posterior) -> StudentMixture:
        if not self.targets.memberships:
            return rule.combinations(self.targets.x)
        weights = rule.component_weights
        return mixture(rule, self.targets, np.arange(len(weights)), weights)


@dataclass(frozen=True)
class DrawnLaw(JointLaw):
    """Any functions of the parameters. They may have no moments, and may be NaN in some draws."""

    posterior: Posterior
    #: From some draws to the quantities, (draws, quantities).
    function: Callable[[Draws], Floats]
    #: The cheapest of the posterior's ways to draw that serves this function.
    draw: Callable[[int, np.random.Generator], Draws]
    with_effects: bool = False

    def table(self, probabilities: Floats) -> Floats:
        with np.errstate(all="ignore"):
            moments = (draws := self.many_draws()).mean(axis=0), draws.std(axis=0)
        return np.vstack([*moments, _quantiles(draws, probabilities)]).T

    def probability_above(self, values: Floats) -> Floats:
        draws = self.many_draws()
        counts = np.count_nonzero(~np.isnan(draws), axis=0)
        return (draws > values).sum(axis=0) / np.where(counts, counts, np.nan)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.function(self.posterior.draw(size, rng, self.with_effects))

    def many_draws(self) -> Floats:
        return self._draws_and_error[0]

    @property
    def error(self) -> float:
        """In widths of a 95 % interval."""
        return self._draws_and_error[1]

    @property
    def is_rough(self) -> bool:
        return self.error > 2 * self._tolerance

    @property
    def _tolerance(self) -> float:
        return self.posterior.tolerance if self.posterior.error else _USUAL_TOLERANCE

    @cached_property
    def _draws_and_error(self) -> tuple[Floats, float]:
        """Enough to reach the goal, if they are affordable."""
        floats = self.posterior.structure.floats * (self.draw == self.posterior.draw)
        goal = _SHARE * self._tolerance
        batches: list[Floats] = []
        limits, error, most = [], np.inf, min(_PATIENCE // (_BATCH * floats + 1), _MOST_BATCHES)
        while len(batches) < max(most, 2) and (error > goal or len(batches) < _LEAST_BATCHES):
            batches.append(self.function(self.draw(_BATCH, EvenGenerator(_BATCH, len(batches)))))
            most = min(most, max(_MOST_HELD // batches[0].size, _LEAST_BATCHES))
            limits.append(_quantiles(batches[-1], np.array([0.025, 0.975])))
            with np.errstate(all="ignore"):
                widths = np.diff(np.mean(limits, axis=0), axis=0)
                errors = np.std(limits, axis=0) / widths / np.sqrt(len(limits) - 1)
            error = float(np.nan_to_num(errors, posinf=0).max()) if limits[1:] else np.inf
        return np.vstack(batches), error


def _quantiles(draws: Floats, probabilities: Floats) -> Floats:
    """Those of each column's values that are not NaN, (probabilities, columns)."""
    ordered, counts = np.sort(draws, axis=0), np.count_nonzero(~np.isnan(draws), axis=0)
    return np.take_along_axis(ordered, np.outer(probabilities, counts).astype(int), axis=0)
