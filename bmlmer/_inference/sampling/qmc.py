"""The loop that makes a sampled posterior: adapt the proposal, and then add what is lacking.

    error² = points² + surrogate² + subsample² ≤ tolerance²

The first part falls with more points, and the others with more exact nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Floats
from ..conditional.joint import Joint
from .errors import ErrorBudget
from .evaluation import Evaluator
from .mode import first_proposal
from .schedule import HOPELESS, Schedule
from .sobol_posterior import Record, SobolPosterior

# Of the points' coordinates and roots, so that they take half a gigabyte at most.
_MOST_FLOATS = 2**26
# In tolerances: a surrogate with such an error is mended before any points are added.
_FAR_OFF = 12
# The shares of the tolerance that the surrogate, and the choice of the exact nodes, may use up.
# Coefficients are reported far more often than variances, and need few nodes to do well.
_SURROGATE_SHARE, _SUBSAMPLE_SHARE = 0.6, 0.14
# Once the exact nodes have cost so many floats, their choice may use up this share.
_DEAR_FLOATS, _DEAR_SHARE = 2**24, 0.4
# Where even this many exact nodes do not do that well, they may use up these shares.
_MANY_NODES, _WIDER_SHARES = 2048, (0.8, 0.55)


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
    schedule = Schedule(parameterisation, evaluator, sampling.seed, most)
    stages = schedule.adapt(proposal)
    # No number of nodes can help with rounding.
    goal, attainable = max(sampling.tolerance, 4 * joint.structure.rounding), 0.0
    while True:
        sampling.report(f"integrating over {(count := len(stages.sample)):,} points")
        evaluation, weighed, given = evaluator.finish()
        record = Record(stages.sample, stages, evaluation, sampling.tolerance)
        posterior = SobolPosterior(joint, record, weighed, given)
        # Where the points must fall short, more exact nodes would only make the fit slow to say so.
        aim = max(goal, attainable)
        # Among many points the variances' errors are dear, so the nodes for β are settled first.
        shares = posterior.coefficient_shares
        is_wanted = schedule.is_aimed and not _is_within(posterior, shares, aim)
        if is_wanted and _add_exact_nodes(evaluator, posterior, shares, aim, count):
            continue
        shares = posterior.error_shares
        sampling.report(f"error {shares.total:.2g}, aiming for {sampling.tolerance:g}")
        if _is_within(posterior, shares, goal) or attainable > goal:
            return posterior
        room = _room(shares, goal, (allowed := _allowed(posterior, goal))[0])
        need = schedule.need(stages, shares.points, room)
        if schedule.should_aim(stages, need):
            sampling.report("aiming the points at the tails")
            stages, attainable = schedule.aim(stages, room)
            continue
        size = schedule.next_size(stages, need)
        has_more_nodes = _add_exact_nodes(evaluator, posterior, shares, goal, size)
        # While the surrogate is far off, it may be the cause of the points' error too.
        far_off = allowed[0] if schedule.is_aimed else _FAR_OFF * goal
        is_premature = has_more_nodes and shares.surrogate > far_off
        if size > count and evaluator.can_afford(size) and not is_premature:
            stages, attainable = schedule.grow(stages, size, shares.points, room)
        elif not has_more_nodes or need > max(count, HOPELESS * most):
            return posterior


def _allowed(posterior: SobolPosterior, goal: float) -> Floats:
    """The errors that the surrogate, and the choice of the exact nodes, may have."""
    if (count := len(posterior.nodes)) >= _MANY_NODES:
        return goal * np.array(_WIDER_SHARES)
    are_dear = count * posterior.structure.floats > _DEAR_FLOATS
    return goal * np.array([_SURROGATE_SHARE, _DEAR_SHARE if are_dear else _SUBSAMPLE_SHARE])


def _is_within(posterior: SobolPosterior, shares: ErrorBudget, goal: float) -> bool:
    are_many = len(posterior.nodes) >= _MANY_NODES
    return shares.total <= goal and (are_many or shares.subsample <= _allowed(posterior, goal)[1])


def _room(shares: ErrorBudget, goal: float, allowed: float) -> float:
    """The error that is left for the points, once the other parts are within their shares."""
    others = min(shares.surrogate, allowed), min(shares.subsample, _SUBSAMPLE_SHARE * goal)
    return float(np.sqrt(goal**2 - np.square(others).sum()))


def _add_exact_nodes(
    evaluator: Evaluator, posterior: SobolPosterior, shares: ErrorBudget, goal: float, n_points: int
) -> bool:
    """If an error that they decide is too large. It falls at least as the root of their number."""
    errors = np.array([shares.surrogate, shares.subsample])
    if ((excess := errors / _allowed(posterior, goal)) <= 1).all():
        return False
    # It may take fewer to become many, and then to meet the wider shares.
    wide = 1.5 * (errors / goal / _WIDER_SHARES).max() ** 2
    factor = min(1.5 * excess.max() ** 2, max(wide, 2 * _MANY_NODES / len(posterior.nodes)))
    return evaluator.refine(max(factor, 2), n_points, excess[0] > 1)
