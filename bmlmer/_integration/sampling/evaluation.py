"""The log evidence and the rate at every point of a sample: exactly if that is cheap enough."""

import numpy as np

from ..._arrays import Floats, Ints
from ..._conjugate.conditional import Conditional, Conditioner
from ..._conjugate.tails import Tails
from . import subrule
from .sample import FIRST_POINTS, Sample, moment_weights, term_sizes, tilted, weigh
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
# It gets a second chance if the exact nodes would cost more than this.
_RETRY_COST = 1e6
# A point with this many times the mean weight is checked, in batches of these sizes.
_HEAVY, _CHECKS = 8, (4, 8, 16, 32, 64, 128)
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
        self._may_retry = not is_cheap
        self._exact_values = np.zeros((2, 0))
        self._chosen: tuple[subrule.Choice, Conditional] | None = None

    def start(self, sample: Sample) -> Floats:
        """Take up a sample from a new proposal, and return its weights, perhaps roughly."""
        self._sample, self._exact_values, self._chosen = sample, np.zeros((2, 0)), None
        self._checked: dict[int, Floats] = {}
        if self._surrogate and (
            not len(self._surrogate.residuals) or self._surrogate.error > _ROUGH
        ):
            self._choose_nodes()
        is_affordable = len(sample) * self._cost < _PILOT_BUDGET
        if self._surrogate and self._surrogate.error > _HOPELESS and is_affordable:
            self._surrogate, self._chosen = None, None
        return self._weights(self._values()[0])

    def extend(self, sample: Sample) -> None:
        """Take up a sample that begins with the present one."""
        earlier, self._sample = self._sample, sample
        if self._may_retry and self._surrogate is None and len(sample) * self._cost > _RETRY_COST:
            # It was given up on a poor proposal, but now the exact values at hand can teach it.
            self._surrogate = Surrogate(self._tails.terms.entries, self._conditioner.shape)
            points = np.flatnonzero(np.isfinite(earlier.nodes.log_volume[: FIRST_POINTS // 2]))
            self._teach(self._surrogate, points, *self._exact_values[:, points])
            self._may_retry, self._chosen = False, None

    def can_afford(self, size: int) -> bool:
        return self._surrogate is not None or size * self._cost <= LONGEST_STEP

    def refine(self, factor: float, n_points: int, for_surrogate: bool) -> bool:
        """Take that many times the exact nodes, if there is time and so many points will come."""
        # Each round measures the error on all points, so cheap nodes are added in larger steps.
        factor = min(factor, max(4, n_points / (self._count * self._cost)))
        count = min(int(self._count * factor), n_points)
        if count * self._cost > LONGEST_STEP or count <= self._count:
            return False
        coefficients = min(count / 2, MOST_COEFFICIENTS)
        by_surrogate = 2 * count * self._cost + coefficients * (
            3e-4 * count * coefficients + 0.005 * n_points
        )
        is_futile = for_surrogate and count > 4 * MOST_COEFFICIENTS
        if n_points * self._cost < (LONGEST_STEP if is_futile else by_surrogate):
            self._surrogate, self._may_retry = None, False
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
        nodes = self._sample.nodes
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
            self._teach(self._surrogate, choice.points, given.log_evidence, given.rate)
        self._chosen = choice, given
        return self._chosen

    def _teach(
        self, surrogate: Surrogate, points: Ints, log_evidence: Floats, rate: Floats
    ) -> None:
        sample, prior, tails = self._sample, self._conditioner.prior, self._tails
        log_prior = sample.nodes[points].log_prior(tails.terms.blocks, prior.a, prior.b)
        log_density = log_prior + log_evidence + sample.log_jacobian[points]
        # With few levels, a term's highest moment comes from far outside the posterior's bulk.
        tilts = tails.highest_orders[:, None] * np.log(term_sizes(sample.nodes[points], tails))
        integrands = np.vstack([log_density, log_density + tilts[tails.weak_terms]])
        surrogate.learn(sample.features[points], log_evidence, rate, integrands.T)

    def _values(self) -> tuple[Floats, Floats]:
        if self._surrogate and (values := self._checked_values(self._surrogate)):
            return values
        if (done := self._exact_values.shape[1]) < len(self._sample):
            new = self._conditioner.profile(self._sample.nodes.root[done:])
            self._exact_values = np.hstack([self._exact_values, new])
        return self._exact_values[0], self._exact_values[1]

    def _checked_values(self, surrogate: Surrogate) -> tuple[Floats, Floats] | None:
        """A surrogate can invent a peak far from its nodes, so the heaviest points are made exact.

        None if it proves wrong there, and exact nodes are affordable.
        """
        sample, checked = self._sample, self._checked
        values = np.array(surrogate(sample.features))
        if self._chosen:
            (points, _), given = self._chosen
            values[:, points] = given.log_evidence, given.rate
        for batch in _CHECKS:
            if checked:
                values[:, list(checked)] = np.transpose(list(checked.values()))
            weights = self._importance(values[0]) * len(sample)
            weights[list(checked)] = 0
            if not len(heavy := np.flatnonzero(weights > _HEAVY)):
                break
            heavy = heavy[np.argsort(-weights[heavy])[:batch]]
            exact = np.array(self._conditioner.profile(sample.nodes.root[heavy]))
            checked |= dict(zip(heavy.tolist(), exact.T, strict=True))
            error, values[:, heavy] = np.abs(exact[0] - values[0, heavy]).max(), exact
            if error < _ROUGH:
                break
            if error > _HOPELESS and len(sample) * self._cost < _PILOT_BUDGET:
                self._surrogate = None
                return None
        return values[0], values[1]

    def _importance(self, log_evidence: Floats) -> Floats:
        """Each point's tilted weight, or if that is larger its share in a weak term's moment."""
        parts = self._weights(log_evidence), self._sample.nodes, self._tails
        if not (is_weak := self._tails.weak_terms).any():
            return tilted(*parts)
        return np.maximum(tilted(*parts), moment_weights(*parts)[is_weak].max(axis=0))

    def _weights(self, log_evidence: Floats) -> Floats:
        return weigh(self._sample.nodes, log_evidence, self._tails, self._conditioner.prior)[0]
