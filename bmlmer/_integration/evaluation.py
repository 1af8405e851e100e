"""The log evidence and the rate at every point of a sample: exactly if that is cheap enough."""

import numpy as np

from .._arrays import Floats
from .._conjugate.conditional import Conditional, Conditioner
from .._conjugate.tails import Tails
from . import subrule
from .sample import FIRST_POINTS, Sample, tilted, weigh
from .sobol_posterior import Record, SobolPosterior
from .surrogate import MOST_COEFFICIENTS, Surrogate, n_coefficients

# Costs are in microseconds. Below this one for a node, a surrogate saves nothing.
_CHEAP_NODE = 0.6
# What the first exact nodes may cost, times the square of the number of variance parameters.
_FIRST_BUDGET = 400
# More nodes than this are taken only when the errors call for them.
_AMPLE_NODES = 384
#: No step is begun that would cost more than this.
LONGEST_STEP = 1e8
# A surrogate with this error in the log evidence is good enough to adapt a proposal to.
_ROUGH = 0.3
# With this error it is given up, if a pilot of exact nodes costs less than this.
_HOPELESS, _PILOT_BUDGET = 1.0, 2e6
# Exact nodes are chosen by this power of the weights, since the tails need more than their share.
_POWER, _BLIND = 0.7, 0.1


class Evaluator:
    def __init__(self, conditioner: Conditioner, tails: Tails, seed: int) -> None:
        self._conditioner, self._tails, self._rng = conditioner, tails, np.random.default_rng(seed)
        self._cost, self._dimensions = conditioner.structure.node_cost, len(tails.terms.entries)
        quadratic = n_coefficients(self._dimensions, 2) + len(tails.terms.blocks)
        affordable = min(_FIRST_BUDGET * self._dimensions**2 / self._cost, _AMPLE_NODES)
        self._count = int(max(2 * quadratic + 8, affordable))
        is_cheap = self._cost < _CHEAP_NODE + 0.02 * quadratic
        # A moment that converges slowly rests on points so far out that no polynomial reaches them.
        is_cheap |= tails.decays.min() < 0.5 and FIRST_POINTS * self._cost < _PILOT_BUDGET
        self._surrogate = None if is_cheap else Surrogate(tails.terms.entries, conditioner.shape)
        self._exact_values = np.zeros((2, 0))
        self._chosen: tuple[subrule.Choice, Conditional] | None = None

    def start(self, sample: Sample) -> Floats:
        """Take up a sample from a new proposal, and return its weights, perhaps roughly."""
        self._sample, self._exact_values, self._chosen = sample, np.zeros((2, 0)), None
        if self._surrogate and (
            not len(self._surrogate.residuals) or self._surrogate.error > _ROUGH
        ):
            self._choose_nodes()
            if self._surrogate.error > _HOPELESS and len(sample) * self._cost < _PILOT_BUDGET:
                self._surrogate, self._chosen = None, None
        return self._weights(self._values()[0])

    def extend(self, sample: Sample) -> None:
        """Take up a sample that begins with the present one."""
        self._sample = sample

    def can_afford(self, size: int) -> bool:
        return self._surrogate is not None or size * self._cost <= LONGEST_STEP

    def refine(self, factor: float, n_points: int, for_surrogate: bool) -> bool:
        """Take that many times the exact nodes, if there is time and so many points will come."""
        count = min(int(self._count * factor), n_points)
        if count * self._cost > LONGEST_STEP or count <= self._count:
            return False
        coefficients = min(count / 2, MOST_COEFFICIENTS)
        by_surrogate = 2 * count * self._cost + coefficients * (
            3e-4 * count * coefficients + 0.005 * n_points
        )
        is_futile = for_surrogate and count > 4 * MOST_COEFFICIENTS
        if n_points * self._cost < (LONGEST_STEP if is_futile else by_surrogate):
            self._surrogate = None
        self._count, self._chosen = count, None
        return True

    def posterior(self) -> SobolPosterior:
        choice, given = self._chosen or self._choose_nodes()
        sample, (log_evidence, rate) = self._sample, self._values()
        residuals = np.zeros(len(choice.points))
        if self._surrogate:
            residuals = self._surrogate.residuals[-len(residuals) :]
        record = Record(sample.nodes, sample.features, log_evidence, rate, *choice, residuals)
        posterior = SobolPosterior(self._conditioner, self._tails, record, given)
        if self._surrogate:
            # The exact nodes cannot show an error where the points reach beyond them all.
            whole = self._surrogate.error_of_mean(sample.features, posterior.points.weights)
            residuals *= max(1, whole / (np.linalg.norm(posterior.weights * residuals) + 1e-300))
        return posterior

    def _choose_nodes(self) -> tuple[subrule.Choice, Conditional]:
        nodes, prior = self._sample.nodes, self._conditioner.prior
        guide = reached = 1.0 * np.isfinite(nodes.log_volume)
        if self._surrogate is None or len(self._surrogate.residuals):
            guide = tilted(self._weights(self._values()[0]), nodes, self._tails) ** _POWER
            # Where a surrogate wrongly sees no mass, only a node chosen blindly can correct it.
            guide = guide / guide.sum() + _BLIND * reached / reached.sum()
        choice = subrule.choose(guide, nodes.log_inflation, self._count, self._rng)
        if self._count >= len(nodes) and self._surrogate is None:
            choice = subrule.Choice(np.arange(len(nodes)), np.ones(len(nodes)))
        given = self._conditioner.condition(nodes.root[choice.points])
        if self._surrogate:
            chosen = nodes[choice.points]
            log_density = (
                chosen.log_prior(self._tails.terms.blocks, prior.a, prior.b) + given.log_evidence
            )
            log_density = log_density + self._sample.log_jacobian[choice.points]
            self._surrogate.learn(
                self._sample.features[choice.points], given.log_evidence, given.rate, log_density
            )
        self._chosen = choice, given
        return self._chosen

    def _values(self) -> tuple[Floats, Floats]:
        sample = self._sample
        if self._surrogate is None:
            if (done := self._exact_values.shape[1]) < len(sample):
                new = self._conditioner.profile(sample.nodes.root[done:])
                self._exact_values = np.hstack([self._exact_values, new])
            return self._exact_values[0], self._exact_values[1]
        log_evidence, rate = self._surrogate(sample.features)
        if self._chosen:
            (points, _), given = self._chosen
            log_evidence[points], rate[points] = given.log_evidence, given.rate
        return log_evidence, rate

    def _weights(self, log_evidence: Floats) -> Floats:
        return weigh(self._sample.nodes, log_evidence, self._tails, self._conditioner.prior)[0]
