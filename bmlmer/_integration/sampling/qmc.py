"""The loop that makes a sampled posterior: adapt the proposal, and then add what is lacking.

    error² = points² + surrogate² + subrule² ≤ tolerance²

The first part falls with more points, and the others with more exact nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._conditional.joint import Joint
from .adaptation import refitted
from .chart import Chart
from .errors import Shares
from .evaluation import Evaluator
from .mode import first_proposal
from .proposal import Proposal
from .sample import FIRST_POINTS, Sample, Sampler, aimed, effective_size
from .sobol_posterior import Record, SobolPosterior

# Of the points' coordinates and roots, so that they take half a gigabyte at most.
_MOST_CELLS = 2**26
# A pilot with this effective share of its points is kept. Each later pilot settles for less.
_EFFICIENT, _CONCESSION = 0.7, 0.75
# If the effective share later falls by this factor, the pilots have missed a part of the posterior.
_COLLAPSE = 5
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
_SURROGATE_SHARE, _SUBRULE_SHARE = 0.6, 0.14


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
    most = min(sampling.max_points, _MOST_CELLS // width)
    evaluator, (chart, proposal) = Evaluator(joint, sampling.seed), first_proposal(joint)
    pilots = _Pilots(chart, evaluator, sampling.seed, most)
    sampler, sample, efficiency = pilots.adapt(proposal)
    discarded = 0
    # No number of nodes can help with rounding.
    goal = max(sampling.tolerance, 4 * joint.structure.rounding)
    while True:
        sampling.report(f"integrating over {len(sample):,} points")
        evaluation, weighed, given = evaluator.finish()
        is_at_limit = 2 * len(sample) > sampling.max_points
        record = Record(sample, sampler, evaluation, sampling.tolerance, is_at_limit)
        posterior = SobolPosterior(joint, record, weighed, given)
        weights = aimed(posterior.points.weights, sample.nodes, joint.tails)
        has_collapsed = effective_size(weights) < len(sample) * efficiency / _COLLAPSE
        if has_collapsed and pilots.has_more and discarded < most:
            discarded += len(sample)
            sampler, sample, efficiency = pilots.adapt(refitted(sampler.proposal, sample, weights))
            continue
        shares = posterior.error_shares
        sampling.report(f"error {shares.total:.2g}, aiming for {sampling.tolerance:g}")
        if shares.total <= goal and shares.subrule <= _SUBRULE_SHARE * goal:
            return posterior
        size = _next_size(shares, goal, sample, most)
        has_more_nodes = _add_exact_nodes(evaluator, shares, goal, size)
        # While the surrogate is far off, it may be the cause of the points' error too.
        is_premature = has_more_nodes and shares.surrogate > _FAR_OFF * goal
        if size > len(sample) and evaluator.can_afford(size) and not is_premature:
            evaluator.extend(sample := sampler.draw(size, sample))
        elif not has_more_nodes:
            return posterior


class _Pilots:
    def __init__(self, chart: Chart, evaluator: Evaluator, seed: int, most: int) -> None:
        self._chart, self._evaluator, self._seed, self._most = chart, evaluator, seed, most
        self._count = 0

    @property
    def has_more(self) -> bool:
        return self._count < _MOST_PILOTS

    def adapt(self, proposal: Proposal) -> tuple[Sampler, Sample, float]:
        """The last pilot is the start of the real sample. Also its effective share."""
        joint = self._chart.joint
        # In few dimensions a low share means wide tails, which serve the intervals' limits.
        efficient = _EFFICIENT if joint.dimensions > 2 else _EFFICIENT / 2
        # A copula has half the square of the dimensions to learn, each from a dozen points.
        size = min(max(FIRST_POINTS, 6 * joint.dimensions**2), self._most)
        while True:
            sampler = Sampler.of(self._chart, proposal, self._seed, self._count, self._most)
            sample, self._count = sampler.draw(2 ** int(np.log2(size))), self._count + 1
            weights = aimed(self._evaluator.start(sample), sample.nodes, joint.tails)
            share = effective_size(weights) / len(sample)
            if share > efficient or not self.has_more:
                return sampler, sample, share
            proposal, efficient = refitted(proposal, sample, weights), efficient * _CONCESSION


def _next_size(shares: Shares, goal: float, sample: Sample, most: int) -> int:
    """The points that will probably do. They come in powers of two."""
    surrogate = min(shares.surrogate, _SURROGATE_SHARE * goal)
    room = np.sqrt(goal**2 - surrogate**2 - min(shares.subrule, _SUBRULE_SHARE * goal) ** 2)
    if shares.points <= room:
        return len(sample)
    # The error falls about as this power of the points.
    power = 1.0 if sample.points.shape[1] <= 2 else 0.7
    doublings = np.ceil(np.log2(shares.points / room) / power + _MARGIN)
    return len(sample) << int(min(doublings, _MOST_DOUBLINGS, max(0, np.log2(most / len(sample)))))


def _add_exact_nodes(evaluator: Evaluator, shares: Shares, goal: float, n_points: int) -> bool:
    """If an error that they decide is too large. It falls at least as the root of their number."""
    for_surrogate = shares.surrogate / (_SURROGATE_SHARE * goal)
    excess = max(for_surrogate, shares.subrule / (_SUBRULE_SHARE * goal))
    return excess > 1 and evaluator.refine(max(1.5 * excess**2, 2), n_points, for_surrogate > 1)
