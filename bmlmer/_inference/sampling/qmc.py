"""The loop that makes a sampled posterior: adapt the proposal, and then add what is lacking.

    error² = points² + surrogate² + subrule² ≤ tolerance²

The first part falls with more points, and the others with more exact nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Floats
from ..conditional.joint import Joint
from .adaptation import refitted
from .aiming import aimed_mixture
from .errors import ErrorBudget
from .evaluation import Evaluator
from .mixture import Mixture
from .mode import first_proposal
from .proposal import Proposal
from .sample import FIRST_POINTS, Sampler, aimed, effective_size, tilted_to_scale
from .side_by_side import AnyParameterisation
from .sobol_posterior import Record, SobolPosterior
from .stages import Stages

# Of the points' coordinates and roots, so that they take half a gigabyte at most.
_MOST_FLOATS = 2**26
# A pilot with this effective share of its points is kept. Each later pilot settles for less.
_EFFICIENT, _CONCESSION = 0.7, 0.75
# A guard only: one to three are usual.
_MOST_PILOTS = 12
# In doublings of the points. Measuring the error once more costs about this much.
_MARGIN = 0.1
# A first estimate of the error is too rough to justify a longer leap.
_MOST_DOUBLINGS = 4
# In tolerances: a surrogate with such an error is mended before any points are added.
_FAR_OFF = 12
# The shares of the tolerance that the surrogate, and the choice of the exact nodes, may use up.
# Coefficients are reported far more often than variances, and need few nodes to do well.
_SURROGATE_SHARE, _SUBSAMPLE_SHARE = 0.6, 0.14
# Once the exact nodes have cost so many floats, their choice may use up this share.
_DEAR_FLOATS, _DEAR_SHARE = 2**24, 0.4
# Where even this many exact nodes do not do that well, they may use up these shares.
_MANY_NODES, _WIDER_SHARES = 2048, (0.8, 0.55)
# The points of one round of aiming. It pays only if several times as many would be needed.
_ROUND, _WORTH_AIMING = 2**13, 4
# In floats: what the fits of the mixture cost, and a point under a surrogate or a stated prior.
_AIMING_FLOATS, _DEAR_POINT = 2**24, 500
# Drawing a point and measuring its errors costs about so many floats more, for each dimension.
_FLOATS_PER_DIMENSION = 25
# So many rounds of aimed points come before their error is first measured.
_FIRST_ROUNDS = 3
# A need that grows by this factor as points are added is the doing of a few heavy ones.
_SURPRISE = 1.5
# With a need this far beyond the points that are allowed, the work of so many floats must
# serve, or so many points if that is more.
_HOPELESS, _FAIR_TRY, _FAIR_POINTS = 2, 2**26, 2**16


@dataclass(frozen=True)
class Sampling:
    tolerance: float
    max_points: int
    seed: int
    report: Callable[[str], object] = str  # takes each step's description; by default to no effect


def sample_posterior(joint: Joint, sampling: Sampling) -> SobolPosterior:
    """Add points or exact nodes until the error is within the tolerance, or no more are allowed."""
    sampling.report("finding the posterior's shape")
    width = (
        joint.structure.terms.n_effects**2 + joint.dimensions - len(joint.structure.terms.entries)
    )
    most = min(sampling.max_points, _MOST_FLOATS // width)
    evaluator, (parameterisation, proposal) = Evaluator(joint, sampling.seed), first_proposal(joint)
    pilots = _Pilots(parameterisation, evaluator, sampling.seed, most)
    stages = pilots.adapt(proposal)
    # No number of nodes can help with rounding.
    goal = max(sampling.tolerance, 4 * joint.structure.rounding)
    while True:
        sampling.report(f"integrating over {(count := len(stages.sample)):,} points")
        evaluation, weighed, given = evaluator.finish()
        record = Record(stages.sample, stages, evaluation, sampling.tolerance)
        posterior = SobolPosterior(joint, record, weighed, given)
        shares = posterior.error_shares
        sampling.report(f"error {shares.total:.2g}, aiming for {sampling.tolerance:g}")
        are_few = len(posterior.nodes) < _MANY_NODES
        are_dear = len(posterior.nodes) * joint.structure.floats > _DEAR_FLOATS
        own = _DEAR_SHARE if are_dear else _SUBSAMPLE_SHARE
        allowed = goal * np.array((_SURROGATE_SHARE, own) if are_few else _WIDER_SHARES)
        if shares.total <= goal and (shares.subsample <= allowed[1] or not are_few):
            return posterior
        need = _need(shares, goal, allowed[0], joint.dimensions, stages)
        if stages.is_even and pilots.should_aim(count, need):
            sampling.report("aiming the points at the tails")
            stages = pilots.aim(stages)
            continue
        size = pilots.next_size(need, stages)
        has_more_nodes = _add_exact_nodes(evaluator, shares, allowed, size)
        # While the surrogate is far off, it may be the cause of the points' error too.
        is_premature = has_more_nodes and shares.surrogate > _FAR_OFF * goal
        if size > count and evaluator.can_afford(size) and not is_premature:
            stages = pilots.grow(stages, size)
        elif not has_more_nodes or need > max(count, _HOPELESS * most):
            return posterior


class _Pilots:
    """The samples that shape the proposal. The last is the start of the real one."""

    def __init__(
        self, parameterisation: AnyParameterisation, evaluator: Evaluator, seed: int, most: int
    ) -> None:
        self._parameterisation, self._evaluator = parameterisation, evaluator
        self._seed, self._most = seed, most
        self._count = 0
        self._needs, joint = list[float](), parameterisation.joint
        floats = min(joint.structure.floats, _DEAR_POINT)
        floats += _DEAR_POINT * min(joint.prior.n_scale_densities, 1)
        self._floats = floats + _FLOATS_PER_DIMENSION * joint.dimensions
        # So many points cost no more than aiming would.
        self._enough = _WORTH_AIMING * _ROUND + _AIMING_FLOATS // self._floats

    def adapt(self, proposal: Proposal) -> Stages:
        """Fit the copulas, which is quick, and enough for most posteriors."""
        joint = self._parameterisation.joint
        # In few dimensions a low share means wide tails, which serve the intervals' limits.
        efficient = _EFFICIENT if joint.dimensions > 2 else _EFFICIENT / 2
        # A copula has half the square of the dimensions to learn, each from a dozen points.
        size = min(max(FIRST_POINTS, 6 * joint.dimensions**2), self._most)
        while True:
            sample = (stages := self._draw(proposal, 2 ** int(np.log2(size)))).sample
            points, tails = self._evaluator.points()[0], joint.tails
            weights = tilted_to_scale(aimed(points.weights, sample.nodes, tails), points, tails)
            if effective_size(weights) > efficient * len(sample) or self._count >= _MOST_PILOTS:
                return stages
            proposal, efficient = refitted(proposal, sample, weights), efficient * _CONCESSION

    def should_aim(self, size: int, need: float) -> bool:
        """Fewer points than a round's are better added to: they say too little of the need."""
        is_worth = size >= _ROUND and need > max(self._enough, 1.5 * size)
        return is_worth and max(size, _WORTH_AIMING * _ROUND) < self._most

    def aim(self, stages: Stages) -> Stages:
        """Begin again with mixtures, of which the first few explore."""
        stages = self._draw(self._mixture(stages, explores=True), _ROUND)
        for k in range(2, _FIRST_ROUNDS + 1):
            stages = self.grow(stages, k * _ROUND)
        return stages

    def grow(self, stages: Stages, size: int) -> Stages:
        if stages.is_even:
            stages = stages.longer(size)
        else:
            mixture = self._mixture(stages, explores=size < _FIRST_ROUNDS * _ROUND)
            stages = stages.then(self._sampler(mixture), size - len(stages.sample))
        self._evaluator.extend(stages.sample)
        return stages

    def next_size(self, need: float, stages: Stages) -> int:
        """Even points come in powers of two, and pause at a round's worth if they may be aimed."""
        most, size = self._most, len(stages.sample)
        # One heavy point can inflate the need, and the next stage takes the weight off it.
        self._needs = [*self._needs[-1:] * (not stages.is_even), need]
        if min(self._needs) > _HOPELESS * most:
            most = min(most, max(_FAIR_POINTS, _FAIR_TRY // self._floats))
        if need <= size:
            return size
        if not stages.is_even:
            is_inflated = need > _SURPRISE * self._needs[0]
            wanted = np.clip(self._needs[0] if is_inflated else need, 1.15 * size, 2 * size)
            return max(size, _ROUND * min(int(np.ceil(wanted / _ROUND)), most // _ROUND))
        most = min(most, _ROUND) if size < _ROUND and need > self._enough else most
        # Half a doubling is less even than a whole one, but among many points it may do.
        if need < 1.35 * size <= most / 1.2 and size.bit_count() == 1 and size > _ROUND:
            return 3 * size // 2
        doublings = min(np.ceil(np.log2(need)), np.log2(size) + _MOST_DOUBLINGS, np.log2(most))
        return max(size, 2 ** int(doublings))

    def _mixture(self, stages: Stages, explores: bool) -> Mixture:
        joint = self._parameterisation.joint
        return aimed_mixture(joint, stages.sample, *self._evaluator.points(), explores)

    def _draw(self, proposal: Proposal | Mixture, size: int) -> Stages:
        stages = Stages.first(self._sampler(proposal), size)
        self._evaluator.start(stages.sample, stages.is_even)
        return stages

    def _sampler(self, proposal: Proposal | Mixture) -> Sampler:
        self._count += 1
        return Sampler.of(self._parameterisation, proposal, self._seed, self._count - 1, self._most)


def _need(
    shares: ErrorBudget, goal: float, allowed: float, dimensions: int, stages: Stages
) -> float:
    """The number of points that will probably do."""
    surrogate, size = min(shares.surrogate, allowed), len(stages.sample)
    room = np.sqrt(goal**2 - surrogate**2 - min(shares.subsample, _SUBSAMPLE_SHARE * goal) ** 2)
    if shares.points <= room:
        return size
    # The error falls about as this power of the points.
    power = 1.0 if dimensions <= 2 else 0.7
    return float(size * (shares.points / room) ** (1 / power) * 2**_MARGIN)


def _add_exact_nodes(
    evaluator: Evaluator, shares: ErrorBudget, allowed: Floats, n_points: int
) -> bool:
    """If an error that they decide is too large. It falls at least as the root of their number."""
    for_surrogate = shares.surrogate / allowed[0]
    excess = max(for_surrogate, shares.subsample / allowed[1])
    return excess > 1 and evaluator.refine(max(1.5 * excess**2, 2), n_points, for_surrogate > 1)
