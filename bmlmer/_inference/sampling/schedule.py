"""Which points are drawn next: a pilot, more even ones, or a stage that is aimed."""

import numpy as np

from .adaptation import refitted
from .aiming import aimed_mixture, least_variance
from .evaluation import Evaluator
from .proposal import Proposal
from .sample import FIRST_POINTS, AnyProposal, Sampler, aimed, effective_size, tilted_to_scale
from .side_by_side import AnyParameterisation
from .stages import Stages

# A pilot with this effective share of its points is kept. Each later pilot settles for less.
_EFFICIENT, _CONCESSION = 0.7, 0.75
# A guard only: one to three are usual.
_MOST_PILOTS = 12
# A first estimate of the error is too rough to justify a longer leap.
_MOST_DOUBLINGS = 4
# The points of one round of aiming. It pays only if several times as many would be needed.
_ROUND, _WORTH_AIMING = 2**13, 4
# In floats: what the fits of the mixture cost, and a point under a surrogate or a stated prior.
_AIMING_FLOATS, _DEAR_POINT = 2**24, 500
# Drawing a point and measuring its errors costs about so many floats more, for each dimension.
_FLOATS_PER_DIMENSION = 25
# Aimed points need about this many times the least number that any could.
_IMPERFECTION = 2.5
# So many rounds of aimed points come before their error is first measured.
_FIRST_ROUNDS = 3
# A need that grows by this factor as points are added is the doing of a few heavy ones.
_SURPRISE = 1.5
# With a need this far beyond the points that are allowed, the work of so many floats must
# serve, or so many points if that is more.
HOPELESS, _FAIR_TRY, _FAIR_POINTS = 2, 2**26, 2**16


class Schedule:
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

    def should_aim(self, size: int, need: float, goal: float) -> bool:
        """Fewer points than a round's are better added to: they say too little of the need."""
        is_worth = size >= _ROUND and need > max(self._enough, 1.5 * size)
        if not (is_worth and max(size, _WORTH_AIMING * _ROUND) < self._most):
            return False
        # Aimed points are hardly better than random ones, and even points may do better still.
        least = least_variance(self._parameterisation.joint, self._evaluator.points()[0]) / goal**2
        return need > min(_IMPERFECTION * least, self._most)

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
        if min(self._needs) > HOPELESS * most:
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

    def _mixture(self, stages: Stages, explores: bool) -> AnyProposal:
        joint = self._parameterisation.joint
        return aimed_mixture(
            joint, stages.sample, *self._evaluator.points(), explores, not stages.is_even
        )

    def _draw(self, proposal: AnyProposal, size: int) -> Stages:
        stages = Stages.first(self._sampler(proposal), size)
        self._evaluator.start(stages.sample, stages.is_even)
        return stages

    def _sampler(self, proposal: AnyProposal) -> Sampler:
        self._count += 1
        return Sampler.of(self._parameterisation, proposal, self._seed, self._count - 1, self._most)
