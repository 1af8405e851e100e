"""p(y, θ) at every point of a sample: exactly, or from a surrogate that the exact nodes teach.

A surrogate serves while a node has many more floats than the surrogate has terms, and while it
needs far fewer exact nodes than there are points. It can invent a peak far from its nodes, so the
heaviest points are always made exact; and once it has failed, so are the outermost.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Floats, Ints, normalised
from ..conditional.conditional import Conditional
from ..conditional.joint import Joint, Weighed
from ..posterior.posterior import Points
from . import subsample, surrogate
from .budget import Budget
from .sample import (
    FIRST_POINTS,
    Sample,
    moment_weights,
    representative,
    tilted,
    tilted_to_scale,
)
from .subsample import Subsample
from .surrogate import MOST_COEFFICIENTS, Surrogate, Trained, n_coefficients
from .teaching import Lessons

#: In floats: the most that one step may compute. On the machine of the benchmarks, two minutes.
LARGEST_STEP = 2**34
# In floats: a step this small is better taken than avoided by a doubtful surrogate.
_SMALL_STEP = 2**27
# A sample that began without one may go on to this many times that, since points will not mend it.
_PERSISTENCE = 16
# A surrogate ends with up to about this many times the terms of a quadratic.
_FLOATS_PER_TERM = 10
# In floats, for each term of a quadratic: the first exact nodes, which cost as much as a pilot.
_FIRST_FLOATS = 2**15
# So many exact nodes are nearly always enough for β. More are taken when the errors call for them.
_AMPLE_NODES = 384
# In the log density: a surrogate with the first error can guide a proposal; with the second, not.
_ROUGH, _HOPELESS = 0.3, 1.0
# One that has failed is tried again on about so many exact points, and must then be this good.
_LESSONS, _GOOD = 2**11, 0.07
# One that is hopeless after so many further fits is given up, if so many exact points are cheap.
_PATIENCE, _USUAL_POINTS = 1, 2**15
# A point with this many times the mean weight is checked, in batches that grow until none is wrong.
_HEAVY, _CHECKS = 8, 2 ** np.arange(2, 20)
# One whose log density was too high by this much lies outside the posterior.
_INVENTED = 6.0
# Exact nodes are chosen by this power of the weights, since the tails need more than their share.
_POWER = 0.7
# Where a surrogate wrongly sees no mass, only this share of nodes, chosen blindly, can correct it.
_BLIND = 0.1


@dataclass(frozen=True)
class Evaluation:
    """How a sample's points got their values. With the sample, it is all that a file holds."""

    choice: Subsample  # the exact nodes
    surrogate: Surrogate | None
    checked: Ints  # further points that a surrogate does not serve
    errors: Floats  # the surrogate's, in the log density of the exact nodes

    def repeat(self, joint: Joint, sample: Sample) -> tuple[Weighed, Conditional]:
        exact, given = joint.condition(sample.nodes[self.choice.points])
        if self.surrogate is None:
            return joint.evaluate(sample.nodes), given
        weighed = joint.weigh(sample.nodes, self.surrogate(sample.features))
        weighed = weighed.overwritten(self.choice.points, exact)
        if len(self.checked):
            weighed = weighed.overwritten(self.checked, joint.evaluate(sample.nodes[self.checked]))
        return weighed, given


class Evaluator:
    """It keeps what it has learnt from one sample to the next."""

    def __init__(self, joint: Joint, seed: int) -> None:
        self._joint, self._tails, self._rng = joint, joint.tails, np.random.default_rng(seed)
        self._floats, size = joint.structure.floats, surrogate.dimensions(joint)
        quadratic = n_coefficients(size, 2) + len(joint.prior.terms)
        self._count = max(
            2 * (quadratic + size * joint.structure.residual.size) + 8,
            min(_FIRST_FLOATS * quadratic // self._floats, _AMPLE_NODES),
        )
        # One of its terms costs about half as much as a cell of an exact node.
        self._most_terms = min(MOST_COEFFICIENTS, max(self._floats // 2, 4 * quadratic))
        has_room = size > 0 and n_coefficients(size, 2) < MOST_COEFFICIENTS / 2
        self._is_worth = has_room and self._floats > _FLOATS_PER_TERM * quadratic
        # A moment that converges slowly rests on points so far out that no polynomial reaches them.
        if joint.tails.decays.min(initial=1) < 0.5 and self._is_small(FIRST_POINTS):
            self._is_worth = False
        if not self._is_worth:  # then they serve β alone
            self._count = min(self._count, 2 * _AMPLE_NODES)
        self._lessons: Lessons | None = None
        self._trained: Trained | None = None
        self._core: surrogate.Core | None = None
        self._failures = 0

    def start(self, sample: Sample, is_even: bool = True, is_aimed: bool = False) -> None:
        """Take up a sample from a new proposal."""
        # A surrogate that has failed already will do no better in the tails.
        self._is_distrusted = is_aimed and not self.guesses
        self._is_worth &= not (self._is_distrusted and self._is_small(_USUAL_POINTS))
        self._sample, self._is_even = sample, is_even
        self._exact: Weighed | None = None
        self._guessed: Weighed | None = None
        self._chosen: tuple[Subsample, Weighed, Conditional] | None = None
        self._checked: tuple[Ints, Weighed] | None = None
        if self._is_distrusted:
            return
        if self._is_worth and (self._trained is None or self._rms_error > _ROUGH):
            self._choose_nodes()
        while self._is_worth and self._rms_error > _ROUGH and self._count < _AMPLE_NODES / 3:
            self._count *= 3
            self._choose_nodes()

    @property
    def guesses(self) -> bool:
        """Whether a surrogate serves at present."""
        return self._trusted is not None

    def points(self) -> tuple[Points, Floats]:
        """The sample with its weights, and its log density. Both may be rough."""
        weighed = self._values()
        points = Points(self._sample.nodes, self._weights(weighed), weighed.scale)
        return points, weighed.log_density

    def extend(self, sample: Sample) -> None:
        """Take up a sample that begins with the present one."""
        is_dear = not self._is_small(2 * len(sample))
        if self._is_worth and self._exact and is_dear and not self._trusted:
            self._try_again()
        # The earlier points may have given too few to choose from, or be unlike the later ones.
        if self._count > len(self._sample) / 2 or not self._is_even:
            self._chosen = None
        self._sample = sample

    def can_afford(self, size: int) -> bool:
        return self._is_worth or size * self._floats <= LARGEST_STEP

    def refine(self, budget: Budget, n_points: int) -> bool:
        """Take more exact nodes, if the budget asks for them and so many points will come."""
        for_surrogate = budget.blames_surrogate
        # Each round measures the error on all points, so cheap nodes are added in larger steps.
        least = 4 if self._is_worth or n_points < _USUAL_POINTS else 16
        leap = np.clip(100 * n_points / (self._count * self._floats), least, 16)
        factor = min(budget.node_factor, leap)
        count = min(int(self._count * factor), n_points)
        if count * self._floats > LARGEST_STEP or count <= self._count:
            return False
        is_futile = count * (4 if self._is_small(_USUAL_POINTS // 2) else 2) > n_points
        is_futile |= for_surrogate and count > 4 * self._most_terms
        if is_futile and for_surrogate and not (self._core or self._is_small(n_points)):
            self._confine()
            count = self._count
        elif is_futile and n_points * self._floats <= LARGEST_STEP:
            # The nodes that the surrogate asked for are not needed once it is given up.
            self._is_worth, count = False, self._count if for_surrogate else count
        self._count, self._chosen = count, None
        return True

    def finish(self) -> tuple[Evaluation, Weighed, Conditional]:
        choice, _, given = self._chosen or self._choose_nodes()
        weighed, nothing = self._values(), np.zeros(0, dtype=int)
        if not (trained := self._trusted):
            return Evaluation(choice, None, nothing, np.zeros(len(choice.points))), weighed, given
        errors, weights = self._errors[-len(choice.points) :], self._weights(weighed)
        # The exact nodes cannot show an error where the points reach beyond them all.
        some = representative(len(weights), self._is_even)
        whole = trained.error_of_mean(self._errors, self._sample.features[some], weights[some])
        own = weights[choice.points] / choice.chances
        errors = errors * max(1, whole / (np.linalg.norm(own / own.sum() * errors) + 1e-300))
        checked = self._checked[0] if self._checked else nothing
        return Evaluation(choice, trained.surrogate, checked, errors), weighed, given

    @property
    def _trusted(self) -> Trained | None:
        if not (self._is_worth and self._trained):
            return None
        is_doubtful = self._is_distrusted or self._rms_error > _HOPELESS
        is_avoidable = self._is_small(len(self._sample) // (_PERSISTENCE if self._exact else 1))
        return None if is_doubtful and is_avoidable else self._trained

    def _try_again(self) -> None:
        """The points that were exact for want of a surrogate may be enough to teach a good one."""
        points = np.arange(count := len(self._sample))[:: count // _LESSONS | 1]
        exact = self._values().take(points)
        self._confine()
        self._lessons = self._chosen = None
        self._teach(points, exact)
        self._is_distrusted = self._rms_error > _GOOD
        self._is_worth = not (self._is_distrusted and self._is_small(FIRST_POINTS))

    def _confine(self) -> None:
        """From now on the surrogate serves the core alone, and the outermost points are exact."""
        some = representative(len(self._sample), self._is_even)
        weights = self._weights(self._values())[some]
        self._core = surrogate.Core.of(self._joint, self._sample.features[some], weights)

    def _is_small(self, n_nodes: int) -> bool:
        return n_nodes * self._floats <= _SMALL_STEP

    def _choose_nodes(self) -> tuple[Subsample, Weighed, Conditional]:
        sample = self._sample
        guide = reached = 1.0 * np.isfinite(sample.log_volume)
        if self._trained or not self._is_worth:
            points, tails = self.points()[0], self._tails
            guide = tilted_to_scale(tilted(points.weights, sample.nodes, tails), points, tails)
            guide **= _POWER
            guide = guide / guide.sum() + _BLIND * reached / reached.sum()
        choice = subsample.choose(guide, sample, self._tails, self._count, self._rng.uniform())
        if 1.5 * self._count >= len(sample) and not self._is_worth:
            choice = subsample.everything(len(sample))
        self._chosen = choice, *self._joint.condition(sample.nodes[choice.points])
        if self._is_worth:
            self._teach(choice.points, self._chosen[1])
        return self._chosen

    def _teach(self, points: Ints, exact: Weighed) -> None:
        self._lessons = Lessons(self._joint, self._sample, points, exact, self._lessons)
        self._trained, self._errors, self._rms_error = self._lessons.taught(
            self._most_terms, self._core
        )
        self._guessed = None
        self._failures = self._failures + 1 if self._rms_error > _HOPELESS else 0
        if self._failures > _PATIENCE and self._is_small(_USUAL_POINTS):
            self._is_worth = False

    def _values(self) -> Weighed:
        if trained := self._trusted:
            weighed = self._checked_values(trained.surrogate)
            if self._trusted:
                return weighed
        self._exact = self._completed(
            self._exact, lambda at: self._joint.evaluate(self._sample.nodes[at])
        )
        return self._exact

    def _completed(self, known: Weighed | None, values: Callable[[slice], Weighed]) -> Weighed:
        """The values at all the points, of which the first may be known."""
        if known is None:
            return values(slice(None))
        done = len(known.log_density)
        return known.join(values(slice(done, None))) if done < len(self._sample) else known

    def _checked_values(self, guess: Surrogate) -> Weighed:
        sample = self._sample
        weighed = self._guessed = self._completed(
            self._guessed,
            lambda at: self._joint.weigh(sample.nodes[at], guess(sample.features[at])),
        )
        if self._chosen:
            weighed = weighed.overwritten(self._chosen[0].points, self._chosen[1])
        if self._core:
            outside = np.flatnonzero(self._core.leaves_out(sample.features))
            if len(outside := np.setdiff1d(outside, self._checked[0] if self._checked else [])):
                self._check(outside)
        if self._checked:
            weighed = weighed.overwritten(*self._checked)
        for batch in _CHECKS:
            weights = self._importance(weighed) * len(sample)
            if self._checked:
                weights[self._checked[0]] = 0
            if not len(heavy := np.flatnonzero(weights > _HEAVY)):
                break
            heavy = heavy[np.argsort(-weights[heavy])[:batch]]
            exact = self._check(heavy)
            error = np.abs(errors := exact.log_density - weighed.log_density[heavy]).max()
            weighed = weighed.overwritten(heavy, exact)
            # A few peaks that it has invented where there is nothing say little of the rest.
            is_excused = batch == _CHECKS[0] and (errors < -_INVENTED).all()
            self._is_distrusted |= error > _HOPELESS and not is_excused
            if error < _ROUGH or not self._trusted:
                break
        return weighed

    def _check(self, points: Ints) -> Weighed:
        every = exact = self._joint.evaluate(self._sample.nodes[points])
        if self._checked:
            points, every = np.append(self._checked[0], points), self._checked[1].join(exact)
        self._checked = points, every
        return exact

    def _importance(self, weighed: Weighed) -> Floats:
        """Each point's tilted weight, or if that is larger its share in a weak term's moment."""
        parts = self._weights(weighed), self._sample.nodes, self._tails
        if not (is_weak := self._tails.weak_terms).any():
            return tilted(*parts)
        return np.maximum(tilted(*parts), moment_weights(*parts)[is_weak].max(axis=0))

    def _weights(self, weighed: Weighed) -> Floats:
        return normalised(self._sample.log_volume + weighed.log_density)[0]
