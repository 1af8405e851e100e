"""The loop that makes a sampled posterior: adapt the proposal, and then add what is lacking."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..conditional.joint import Joint
from .budget import Budget
from .evaluation import Evaluator
from .mode import first_proposal
from .schedule import HOPELESS, Schedule
from .sobol_posterior import Record, SobolPosterior

# Of the points' coordinates and roots, so that they take half a gigabyte at most.
_MOST_FLOATS = 2**26
# In tolerances: a surrogate with such an error is mended before any points are added.
_FAR_OFF = 12
# In tolerances: the error that a surrogate is expected to have among aimed points.
_HOPED_SHARE = 0.3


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
    goal, least_error = max(sampling.tolerance, 4 * joint.structure.rounding), 0.0
    while True:
        sampling.report(f"integrating over {(count := len(stages.sample)):,} points")
        evaluation, weighed, given = evaluator.finish()
        record = Record(stages.sample, stages, evaluation, sampling.tolerance)
        posterior = SobolPosterior(joint, record, weighed, given)
        # Where the points must fall short, more exact nodes would only delay the warning.
        budget = Budget(
            posterior.coefficient_shares,
            max(goal, least_error),
            len(posterior.nodes),
            joint.structure.floats,
        )
        # Among aimed points the variances' errors are dear, so the nodes for β are settled first.
        if schedule.is_aimed and not budget.is_met and evaluator.refine(budget, count):
            continue
        budget = replace(budget, shares=(shares := posterior.error_shares))
        sampling.report(f"error {shares.total:.2g}, aiming for {sampling.tolerance:g}")
        is_lost = least_error and shares.points > max(goal, shares.surrogate, shares.subsample)
        if budget.is_met or is_lost:
            return posterior
        need = count if least_error else schedule.need(stages, shares.points, budget.room)
        if schedule.should_aim(stages, need):
            sampling.report("aiming the points at the tails")
            # The surrogate is taught anew on the aimed points, and then seldom needs its share.
            if budget.blames_surrogate:
                evaluator.refine(budget, min(int(need), most))
            hoped = shares._replace(surrogate=min(shares.surrogate, _HOPED_SHARE * goal))
            room = replace(budget, shares=hoped).room
            stages, least_error = schedule.aim(stages, shares.points, room)
            continue
        size = schedule.next_size(stages, need)
        has_more_nodes = evaluator.refine(budget, size)
        # While the surrogate is off, it may be the cause of the points' error too.
        is_off = shares.surrogate > _FAR_OFF * goal
        is_off |= budget.blames_surrogate and (schedule.is_aimed or not evaluator.guesses)
        if has_more_nodes and is_off and size > count:
            continue
        if size > count and evaluator.can_afford(size):
            stages, least_error = schedule.grow(stages, size, shares.points, budget.room)
        elif not has_more_nodes or need > max(count, HOPELESS * most):
            return posterior
