"""Several variance parameters: importance sampling of the ratio on scrambled Sobol points."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._conjugate.conditional import Conditioner
from ..._conjugate.tails import Tails
from .chart import LARGEST_CONDITION
from .evaluation import Evaluator
from .mode import first_proposal
from .proposal import Proposal
from .sample import FIRST_POINTS, Sample, Sampler, tilted
from .sobol_posterior import Shares, SobolPosterior

# Of the points' roots, so that they take half a gigabyte at most.
_MOST_CELLS = 2**26
# A pilot with this effective share of its points is kept. Each later pilot settles for less.
_EFFICIENT, _CONCESSION = 0.7, 0.75
# If the effective share later falls by this factor, the proposal is fitted again.
_COLLAPSE, _MOST_PILOTS = 5, 12
# In doublings of the points. Measuring the error once more costs about this much.
_MARGIN = 0.2
# A first estimate of the error is too rough to justify a longer leap.
_MOST_DOUBLINGS = 4
# In tolerances: a surrogate with such an error is mended before any points are added.
_FAR_OFF = 12
# The shares of the tolerance that the surrogate, and the choice of the exact nodes, may use up.
# Coefficients are reported far more often than variances, and need few nodes to do well.
_SURROGATE_SHARE, _SUBRULE_SHARE = 0.6, 0.14
# A probability that is lost beyond a 95 % limit is this many times as large a share of that tail.
_TAIL_LEVERAGE = 40


@dataclass(frozen=True)
class Sampling:
    tolerance: float
    max_points: int
    seed: int
    report: Callable[[str], object] = str  # takes each step's description; by default to no effect
    scan: bool = False  # whether the mode may be far from where the mean squares put it


def sample_posterior(conditioner: Conditioner, tails: Tails, sampling: Sampling) -> SobolPosterior:
    """Add points or exact nodes until the error is within the tolerance, or no more are allowed."""
    sampling.report("finding the posterior's shape")
    evaluator = Evaluator(conditioner, tails, sampling.seed)
    sampler = Sampler(*first_proposal(conditioner, tails, sampling.scan), sampling.seed, 0)
    sampler, sample, efficiency = _adapt(sampler, evaluator, tails)
    most = min(sampling.max_points, _MOST_CELLS // tails.terms.n_effects**2)
    # No number of nodes can help with rounding.
    goal = max(sampling.tolerance, 4 * conditioner.structure.rounding)
    while True:
        sampling.report(f"integrating over {len(sample):,} points")
        posterior = evaluator.posterior()
        posterior.tolerance = sampling.tolerance

        # A surrogate may have misled the pilots, or they were too small to meet a far tail.
        weights = tilted(posterior.points.weights, sample.nodes, tails)
        has_collapsed = _effective_size(weights) < len(sample) * efficiency / _COLLAPSE
        if has_collapsed and sampler.stream < _MOST_PILOTS:
            sampler = _refitted(sampler, sample, weights)
            sampler, sample, efficiency = _adapt(sampler, evaluator, tails)
            continue

        shares = posterior.error_shares()
        posterior.error = shares.total
        sampling.report(f"error {shares.total:.2g}, aiming for {sampling.tolerance:g}")
        if shares.total <= goal and shares.subrule <= _SUBRULE_SHARE * goal:
            break
        size = _next_size(shares, goal, sample, most)
        has_more_nodes = _add_exact_nodes(evaluator, shares, goal, size)
        # While the surrogate is far off, it may be the cause of the points' error too.
        is_premature = has_more_nodes and shares.surrogate > _FAR_OFF * goal
        if size > len(sample) and evaluator.can_afford(size) and not is_premature:
            evaluator.extend(sample := sampler.draw(size, sample))
        elif not has_more_nodes:
            break
    posterior.shortfall = _shortfall(posterior, sample)
    return posterior


def _next_size(shares: Shares, goal: float, sample: Sample, most: int) -> int:
    """The points that will probably do. They come in powers of two."""
    room = np.sqrt(goal**2 - min(shares.surrogate, _SURROGATE_SHARE * goal) ** 2)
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


def _adapt(sampler: Sampler, evaluator: Evaluator, tails: Tails) -> tuple[Sampler, Sample, float]:
    """Fit the proposal to pilot samples. The last of them is the start of the real one."""
    # In few dimensions a low share means wide tails, which the limits of the intervals profit by.
    efficient = _EFFICIENT if len(tails.terms.entries) > 2 else _EFFICIENT / 2
    for pilot in range(_MOST_PILOTS):
        sample = sampler.draw(FIRST_POINTS)
        weights = tilted(evaluator.start(sample), sample.nodes, tails)
        share = _effective_size(weights) / len(sample)
        if share > efficient * _CONCESSION**pilot or pilot == _MOST_PILOTS - 1:
            break
        sampler = _refitted(sampler, sample, weights)
    return sampler, sample, share


def _refitted(sampler: Sampler, sample: Sample, weights: Floats) -> Sampler:
    # A few heavy points would collapse the proposal onto them; flatten them first.
    while _effective_size(weights) < np.count_nonzero(weights) / 20:
        weights = weights**0.8 / np.sum(weights**0.8)
    if np.count_nonzero(weights) > len(sample) / 20:
        sampler = replace(sampler, proposal=Proposal.matching(sample.points, weights))
    return replace(sampler, stream=sampler.stream + 1)


def _effective_size(weights: Floats) -> float:
    return float(1 / (weights @ weights))


def _shortfall(posterior: SobolPosterior, sample: Sample) -> str | None:
    weights, near_limit = posterior.points.weights, sample.condition > LARGEST_CONDITION / 30
    moments_suffer = (
        tilted(weights, sample.nodes, posterior.tails)[near_limit].sum() > posterior.tolerance
    )
    limits_suffer = _TAIL_LEVERAGE * weights[near_limit].sum() > posterior.tolerance
    if (moments_suffer and limits_suffer) or posterior.structure.rounding > posterior.tolerance:
        return (
            "The variances reach ratios so large, to each other or in the posterior's tail, that "
            "rounding limits the integral. Do not rely on these results; simplify the random "
            "effects, or use a prior with a larger nu1."
        )
    remarks = []
    if moments_suffer:
        remarks.append(
            "With so few levels, the posterior has a longer tail than rounding lets the integral "
            "follow, so some means and sds may be too small. Report the medians and intervals, "
            "which that does not affect."
        )
    if posterior.error > posterior.tolerance:
        remarks.append(
            f"The integration error is {posterior.error:.2g} after {len(sample):,} points, above "
            f"the tolerance of {posterior.tolerance:g}. Raise max_points, or simplify the random "
            "effects."
        )
    return " ".join(remarks) or None
