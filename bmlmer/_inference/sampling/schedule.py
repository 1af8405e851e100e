"""Which points are drawn next: a pilot, more even ones, or stages that are aimed."""

from typing import NamedTuple

import numpy as np

from .adaptation import refitted
from .aiming import Aim
from .evaluation import Evaluator
from .parameterisation import Parameterisation
from .proposal import Proposal
from .sample import FIRST_POINTS, AnyProposal, Sampler, aimed, effective_size, tilted_to_scale
from .side_by_side import SideBySide
from .stages import Stages
from .stretched import AnyParameterisation

# A pilot with this effective share of its points is kept. Each later pilot settles for less.
_EFFICIENT, _CONCESSION = 0.7, 0.75
# A guard only: one to three are usual.
_MOST_PILOTS = 12
# A first estimate of the error is too rough to justify a longer leap.
_MOST_DOUBLINGS = 4
# In doublings of the points. Measuring the error once more costs about this much.
_MARGIN = 0.1
# The points of one round of aiming. It pays only if several times as many would be needed.
_ROUND, _WORTH_AIMING = 2**13, 3
# A first estimate of the need is rough, so at this share of what pays, a round's worth is tried.
_NEARLY = 0.7
# In floats: what the fits of the mixture cost, and a point under a surrogate or a stated prior.
_AIMING_FLOATS, _DEAR_POINT = 2**23, 500
# Drawing a point and measuring its errors costs about so many floats more, for each dimension.
_FLOATS_PER_DIMENSION = 25
# A posterior that leaves copulas this effective share of their points is straight enough for them.
_STRAIGHT = 0.42
# They are aimed so many times, and give way to mixtures if they need so many more points.
_COPULA_ROUNDS, _PATIENCE = 2, 2**17
# That is judged at this error, since even points gain on all others as the tolerance is made finer.
_USUAL_ROOM = 0.0045
# So many rounds explore, before the points' error decides how many follow.
_EXPLORING_ROUNDS = 2
# A stage adds at least and at most these shares to the points before it.
_GROWTH = 0.15, 0.8
# Where data are few or have gaps, a funnel narrows less than it does in a complete design.
_FUNNELS = 0.6
# A need that grows by this factor as points are added is the doing of a few heavy ones.
_SURPRISE = 1.5
# With a need this far beyond the points that are allowed, the work of so many floats must
# serve, or so many points if that is more.
HOPELESS, _FAIR_TRY, _FAIR_POINTS = 2, 2**26, 2**16
# Stages that seem to need more than are allowed are seldom wrong, and get this much work.
_LONG_TRY = 2**28


class Grown(NamedTuple):
    stages: Stages
    #: If no more points can be had, about the error that these leave.
    least_error: float = 0.0


class Schedule:
    """Its `room` is the error that the points may leave."""

    def __init__(
        self,
        parameterisation: Parameterisation | SideBySide,
        evaluator: Evaluator,
        seed: int,
        most: int,
    ) -> None:
        self._plain, self._evaluator = parameterisation, evaluator
        self._parameterisation: AnyParameterisation = parameterisation
        self._seed, self._most = seed, most
        self._count = 0
        self.is_aimed = False
        self._aim: tuple[Stages, Aim] | None = None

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
            proposal = refitted(proposal, sample.points, weights)
            efficient *= _CONCESSION

    def need(self, stages: Stages, error: float, room: float) -> float:
        """The number of points that will probably do, where these have left that error."""
        if error <= room:
            return len(stages.sample)
        # The error falls about as this power of the points.
        power = 1.0 if stages.is_even and self._plain.joint.dimensions <= 2 else 0.7
        return float(len(stages.sample) * (error / room) ** (1 / power) * 2**_MARGIN)

    def next_size(self, stages: Stages, need: float) -> int:
        """Even points come in powers of two, and pause at a round's worth if they may be aimed."""
        most, size = self._most, len(stages.sample)
        if need > HOPELESS * most:
            most = min(most, max(_FAIR_POINTS, _FAIR_TRY // self._floats))
        elif need > most and not stages.is_even:
            most = min(most, max(_FAIR_POINTS, _LONG_TRY // self._floats))
        if need <= size:
            return size
        if not stages.is_even:
            wanted = np.clip(need, *(size * np.add(1, _GROWTH)))
            return max(size, _ROUND * min(int(np.ceil(wanted / _ROUND)), most // _ROUND))
        if self.is_aimed:
            most = min(most, max(4 * _ROUND, 2 * size))
        elif size < _ROUND and need > _NEARLY * self._enough:
            most = min(most, _ROUND)
        # Half a doubling is less even than a whole one, but among many points it may do.
        if need < 1.35 * size <= most / 1.2 and size.bit_count() == 1 and size > _ROUND:
            return 3 * size // 2
        doublings = min(np.ceil(np.log2(need)), np.log2(size) + _MOST_DOUBLINGS, np.log2(most))
        return max(size, 2 ** int(doublings))

    def should_aim(self, stages: Stages, need: float) -> bool:
        """Fewer points than a round's are better added to: they say too little of the need."""
        size = len(stages.sample)
        is_worth = not self.is_aimed and size >= _ROUND and need > max(self._enough, 1.5 * size)
        return is_worth and max(size, _WORTH_AIMING * _ROUND) < self._most

    def aim(self, stages: Stages, error: float, room: float) -> Grown:
        """Begin again. Copulas keep the points even, but cannot follow a curved posterior."""
        proposal, weights = stages.samplers[0].proposal, self._evaluator.points()[0].weights
        assert isinstance(proposal, Proposal)
        self.is_aimed, is_curved = True, effective_size(weights) < _STRAIGHT * len(weights)
        if is_curved and self._lack(stages, error, room) > _ROUND:
            return self._until_within(self._first_stages(stages), room)
        for _ in range(_COPULA_ROUNDS):
            stages = self._draw(proposal := self._aimed_by(stages).copulas(proposal), _ROUND)
        return self._until_within(stages, room)

    def grow(self, stages: Stages, size: int, error: float, room: float) -> Grown:
        """To that size; and if the points are aimed, on until their error is within the room."""
        if not self.is_aimed:
            return Grown(self._longer(stages, size))
        # The rough error may miss the cell that is worst.
        room *= min(1, self._aimed_by(stages).error(room) / error)
        return self._until_within(self._longer(stages, size), room)

    def _until_within(self, stages: Stages, room: float) -> Grown:
        """Add points by the aim's own rough error, since the table's costs as much as they do."""
        before = np.inf
        while (error := self._aimed_by(stages).error(room)) > room:
            need, count = self.need(stages, error, room), len(stages.sample)
            if stages.is_even and self._lack(stages, error, room) > _PATIENCE:
                stages, before = self._first_stages(stages), np.inf
                continue
            # One heavy point can inflate the need, and the next stage takes the weight off it.
            likely = before if need > _SURPRISE * before else need
            size, before = self.next_size(stages, max(likely, count + 1)), need
            if size == count or not self._evaluator.can_afford(size):
                return Grown(stages, error)
            stages = self._longer(stages, size)
        return Grown(stages)

    def _lack(self, stages: Stages, error: float, room: float) -> float:
        """The points that copulas lack, by which to judge whether mixtures would do better."""
        if self._plain.joint.dimensions <= 2:
            return 0
        return self.need(stages, error, max(room, _USUAL_ROOM)) - len(stages.sample)

    def _first_stages(self, stages: Stages) -> Stages:
        """Begin again with mixtures, of which the first few explore."""
        aim = self._aimed_by(stages)
        self._parameterisation = aim.stretch(self._plain.with_funnels(_FUNNELS))
        stages = self._draw(aim.mixture(_ROUND, explores=True, is_kept=False), _ROUND)
        for k in range(2, _EXPLORING_ROUNDS + 2):
            stages = self._longer(stages, k * _ROUND)
        return stages

    def _longer(self, stages: Stages, size: int) -> Stages:
        if stages.is_even:
            stages = stages.longer(size)
        else:
            count, explores = size - len(stages.sample), len(stages.sizes) < _EXPLORING_ROUNDS
            mixture = self._aimed_by(stages).mixture(count, explores, is_kept=True)
            stages = stages.then(self._sampler(mixture), count)
        self._evaluator.extend(stages.sample)
        return stages

    @property
    def _floats(self) -> int:
        """What a point costs."""
        joint = self._plain.joint
        floats = joint.structure.floats
        floats = min(floats, _DEAR_POINT) if self._evaluator.guesses else floats
        floats += _DEAR_POINT * min(joint.prior.n_scale_densities, 1)
        return floats + _FLOATS_PER_DIMENSION * joint.dimensions

    @property
    def _enough(self) -> int:
        """So many points cost no more than aiming would."""
        return _WORTH_AIMING * _ROUND + _AIMING_FLOATS // self._floats

    def _aimed_by(self, stages: Stages) -> Aim:
        if self._aim is None or self._aim[0] is not stages:
            aim = Aim(self._parameterisation, stages.sample, *self._evaluator.points())
            self._aim = stages, aim
        return self._aim[1]

    def _draw(self, proposal: AnyProposal, size: int) -> Stages:
        stages = Stages.first(self._sampler(proposal), size)
        self._evaluator.start(stages.sample, stages.is_even, self.is_aimed)
        return stages

    def _sampler(self, proposal: AnyProposal) -> Sampler:
        self._count += 1
        return Sampler.of(self._parameterisation, proposal, self._seed, self._count - 1, self._most)
