"""Find the posterior's shape, and fit a proposal to it."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, log_sum_exp
from .._conjugate.conditional import Conditioner
from .._conjugate.nodes import Nodes
from .._conjugate.tails import Tails
from .chart import Chart
from .proposal import Proposal, find_mode, laplace

PILOT_POINTS = 1024
_MOST_PILOTS = 12


def tilted_weights(tails: Tails, nodes: Nodes, weights: Floats) -> Floats:
    """The weights, with a part of them moved out to where the highest finite moment lies."""
    tilted = weights * (1 + np.square(nodes.root).sum(axis=(1, 2))) ** tails.highest_order
    return 0.7 * weights + 0.3 * tilted / tilted.sum()


def adapt(
    conditioner: Conditioner, tails: Tails, uniform: Callable[[], Floats]
) -> tuple[Chart, Proposal]:
    """Centre a chart on the mode, then fit the proposal to pilot samples."""
    terms, prior = conditioner.structure.terms, conditioner.prior
    q, blocks = terms.n_effects, terms.blocks
    chart = Chart.of(terms)

    def log_density(points: Floats) -> Floats:
        nodes = chart.nodes(points)
        log_evidence, _ = conditioner.profile(nodes.root)
        return nodes.log_volume + nodes.log_prior(blocks, prior.a, prior.b) + log_evidence

    spheres = np.array([chart.point(np.full(q, log)) for log in range(-3, 30)])
    chart = chart.about(spheres[np.argmax(log_density(spheres))])
    for _ in range(_MOST_PILOTS):
        mode, before = find_mode(log_density, chart.origin), chart.origin
        chart = chart.about(mode)
        if np.abs(mode - before).max() < 0.3:
            break
    proposal = laplace(log_density, chart.origin, chart.long_tails / prior.a)

    for pilot in range(_MOST_PILOTS):
        points, log_proposal = proposal.transform(uniform())
        log_weights = log_density(points) - log_proposal
        nodes = chart.nodes(points)
        weights = tilted_weights(tails, nodes, np.exp(log_weights - log_sum_exp(log_weights)))
        efficiency = 1 / (weights @ weights) / PILOT_POINTS
        # A few heavy points would collapse the next proposal onto them; flatten them first.
        while 1 / (weights @ weights) < np.count_nonzero(weights) / 10:
            weights = weights**0.8 / np.sum(weights**0.8)
        if np.count_nonzero(weights) > PILOT_POINTS / 10:
            proposal = Proposal.matching(points, weights)
        if efficiency > 0.7 - 0.1 * pilot:
            break
    return chart, proposal
