"""The mean over the nodes, in up to three tries for each set.

In large data nearly every set leaves the nodes' weights almost as they were, and a few nodes serve.
Those that do not get all the nodes. Those whose weights are uneven even there are integrated anew.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.residuals.rows import WorkingRows
from ..._numerics.arrays import Floats, Ints, Mask, chunks, normalised
from ..conditional.conditional import Conditional
from ..conditional.joint import Joint
from ..conditional.least_squares import LeastSquares
from ..posterior.intervals import rules_that_match
from ..posterior.posterior import Posterior
from .sets import Given, Sets

#: The standard error that a sampled posterior may leave in one set's log density.
TOLERANCE = 0.01
# Sets times nodes that cost a few milliseconds. Small data get more nodes, and large data fewer.
_FLOATS = 2**17
# So many sets show how all of them vary with the node. That pays only for over twice as many.
_PROBES = 48
# What thinning the nodes may cost in the sum of all the log densities.
_THINNING = 0.3
# A few nodes serve a set whose weights on them have a smaller χ² from the posterior's than this.
_NEARLY_EVEN = 0.02
# A node with less weight cannot matter unless the weights are uneven, and may have lost its digits.
_NEGLIGIBLE = 1e-13
# One with less than this cannot matter where they are nearly even.
_SLIGHT = 1e-7
# A set with all but this share of a direction of X takes that direction with it.
_ALL = 1e-9
# It then stands for a prior on that direction which is 1e5 standard errors wide.
_RIDGE = 1e-10


class LeftOut(NamedTuple):
    table: Floats  # each set's log density, and then its other columns
    error: float  # the largest of those that were integrated anew


def leave_out(
    posterior: Posterior,
    sets: Sets,
    on_rows: Callable[[WorkingRows], Structure],
    report: Callable[[str], object],
) -> LeftOut:
    table = np.full((len(sets.sizes), 1 + len(sets.columns)), np.nan)
    x, scale_rule = sets.rows.d[:, :-1], posterior.given.scale_rule
    stated = posterior.prior.coefficients
    flat = (
        np.linalg.svd(stated.loadings)[2][x.shape[1] - stated.n_flat :].T
        if len(stated.loadings)
        else np.eye(x.shape[1])[:, : stated.n_flat]
    )
    waiting = np.flatnonzero((sets.leverages(x @ flat) < 1 - _ALL) & (sets.sizes < scale_rule.df))

    rule = posterior.finer(_FLOATS // len(sets.codes))
    nodes = np.flatnonzero(rule.weights > _NEGLIGIBLE)
    if len(waiting) > 2 * _PROBES and len(sets.codes) * len(nodes) * rule.given.n_scales > _FLOATS:
        report("choosing the nodes")
        few, weights = _thinned(rule, nodes, sets, waiting)

        def is_nearly_even(new: Floats) -> Mask:
            return np.square(new) @ (1 / weights) < 1 + _NEARLY_EVEN

        waiting = _reweight(
            table, sets, waiting, rule.given.take(few), weights, is_nearly_even, report
        )

    def is_sound(new: Floats) -> Mask:
        whole = np.zeros((len(new), len(rule.weights)))
        whole[:, nodes] = new
        return rule.reweighting_error(whole) <= TOLERANCE

    waiting = _reweight(
        table, sets, waiting, rule.given.take(nodes), rule.weights[nodes], is_sound, report
    )

    errors, leverages = [0.0], sets.leverages(x)
    for count, k in enumerate(waiting.tolist()):
        report(f"integrating anew without {count + 1:,} of {len(waiting):,} sets")
        structure, whole = on_rows(sets.rows.take(np.flatnonzero(sets.codes != k))), posterior.joint
        solver = LeastSquares(structure, stated.rows, _RIDGE * (leverages[k] >= 1 - _ALL))
        without = Joint(structure, whole.prior, solver, whole.precise)
        integral = posterior.integrate_anew(without, lambda _: TOLERANCE)
        table[k] = (
            posterior.log_evidence - integral.log_total,
            *sets.describe_anew(k, without, integral),
        )
        errors.append(integral.error)
    return LeftOut(table, max(errors))


def _log_weights(sets: Sets, chosen: Ints, conditional: Conditional) -> tuple[Floats, Given]:
    """−log p(y_I | the rest) in each component."""
    given = sets.given(chosen, conditional)
    return -given.log_density(
        sets.sizes[chosen], conditional.squared_scales, conditional.scale_rule.df
    ), given


def _reweight(
    table: Floats,
    sets: Sets,
    waiting: Ints,
    conditional: Conditional,
    weights: Floats,
    is_sound: Callable[[Floats], Mask],
    report: Callable[[str], object],
) -> Ints:
    """Fill in the sets that these nodes serve, and return the others."""
    components, failed = conditional.by_component(weights) + 1e-300, [waiting[:0]]
    log_roots = np.bincount(sets.codes, np.log(sets.rows.roots))
    # Each chunk of sets pays for the nodes anew, so costly nodes call for large chunks.
    for part in chunks(len(waiting), len(components), floats=max(2**16, 64 * sets.floats)):
        report(f"leaving out {min(part.stop, len(waiting)):,} of {len(waiting):,} sets")
        logs, given = _log_weights(sets, chosen := waiting[part], conditional)
        new, log_mean = normalised(logs + np.log(components))
        table[chosen, 0] = log_roots[chosen] - log_mean
        table[chosen, 1:] = sets.describe(chosen, given, conditional, new)
        by_node = new.reshape(len(new), len(weights), -1).sum(axis=2)
        # A few values integrate over σ² only while their own weights stay within their number.
        within = np.square(new) @ (1 / components) / (np.square(by_node) @ (1 / weights))
        failed.append(chosen[~(is_sound(by_node) & (within < conditional.n_scales + 1e-6))])
    return np.concatenate(failed)


def _thinned(rule: Posterior, nodes: Ints, sets: Sets, waiting: Ints) -> tuple[Ints, Floats]:
    probes = waiting[np.linspace(0, len(waiting) - 1, _PROBES).astype(int)]
    nodes = nodes[rule.weights[nodes] > _SLIGHT]
    weights, conditional = rule.weights[nodes] / rule.weights[nodes].sum(), rule.given.take(nodes)
    logs = conditional.by_node(_log_weights(sets, probes, conditional)[0])
    logs -= (logs @ weights)[:, None]
    # To second order, the log of a mean needs the mean and the variance of the logs.
    integrands = np.vstack([logs, logs**2 / 2]) / np.sqrt(_PROBES)
    for kept, thinned in rules_that_match(integrands, weights, _THINNING / len(waiting)):
        return nodes[kept], thinned
    return nodes, weights
