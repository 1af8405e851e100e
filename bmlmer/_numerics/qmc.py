"""Several effects a group: importance sampling of the ratio on scrambled Sobol points.

The points come in independent scrambles. Each scramble is a posterior by itself, and their
scatter measures the error of any estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, invert_plus_identity, log_sum_exp, transpose
from .chart import Chart
from .conditional import Conditional, Conditioner
from .mixtures import inverse_gamma_quantiles, weighted_quantiles
from .nodes import Nodes
from .posterior import Posterior, RatioFunction
from .proposal import Proposal, find_mode, laplace
from .tails import Tails

SCRAMBLES = 16
FIRST_POINTS = 128 * SCRAMBLES
_PILOT_POINTS = 1024
_MOST_PILOTS = 12
_MOST_CELLS = 2**28
_CHEAP_CELLS = 2000
_LEVELS = np.array([0.025, 0.5, 0.975])
# I + R_iΛR_i' loses as many digits as this has, so the integral stops here.
_LARGEST_CONDITION = 1e13


@dataclass(frozen=True)
class Sampling:
    tolerance: float
    max_points: int
    seed: int
    report: Callable[[str], None]


class SobolPosterior(Posterior):
    """Node k belongs to scramble k mod SCRAMBLES."""

    def variance_quantiles(self, multiplier: RatioFunction, probabilities: Floats) -> Floats:
        scale = multiplier(self.nodes.factor) * self.given.rate
        return inverse_gamma_quantiles(self.weights, scale, self.shape, probabilities)

    def ratio_quantiles(self, function: RatioFunction, probabilities: Floats) -> Floats:
        return weighted_quantiles(self.weights, function(self.nodes.factor), probabilities)

    def draw_factors(self, size: int, rng: np.random.Generator) -> Floats:
        return self.nodes.factor[rng.choice(len(self.nodes), size, p=self.weights)]

    def standard_error(self, estimate: Callable[[Posterior], Floats]) -> Floats:
        estimates = np.array([estimate(scramble) for scramble in self._scrambles])
        estimates[np.isinf(estimates)] = 0
        return estimates.std(axis=0, ddof=1) / np.sqrt(SCRAMBLES)

    def measure_error(self) -> float:
        """The largest standard error: in the log evidence, or as a share of a 95 % interval."""
        tables = np.array([scramble.table(_LEVELS) for scramble in self._scrambles])
        tables[np.isinf(tables)] = 0
        widths = np.median(tables[..., -1] - tables[..., 2], axis=0)
        shares = (
            tables.std(axis=0, ddof=1) / np.sqrt(SCRAMBLES) / np.maximum(widths, 1e-300)[:, None]
        )
        return max(float(shares.max()), self.evidence_error)

    @cached_property
    def _scrambles(self) -> list["SobolPosterior"]:
        parts = (slice(first, None, SCRAMBLES) for first in range(SCRAMBLES))
        return [
            SobolPosterior(self.conditioner, self.tails, self.nodes[part], self.given.take(part))
            for part in parts
        ]


def sample_posterior(conditioner: Conditioner, tails: Tails, sampling: Sampling) -> SobolPosterior:
    """Add points until the error is within the tolerance, or no more are allowed."""
    from scipy.stats import qmc

    statistics = conditioner.statistics
    engines = [
        qmc.Sobol(len(statistics.entries), seed=np.random.default_rng([sampling.seed, k]))
        for k in range(SCRAMBLES + 1)
    ]

    def uniform(engine: qmc.Sobol, count: int) -> Floats:
        return engine.random(count) + 2.0**-31  # the middle of each cell, so never zero

    sampling.report("finding the posterior's shape")
    pilot = engines.pop()
    chart, proposal = _adapt(conditioner, tails, lambda: uniform(pilot, _PILOT_POINTS))

    most = max(FIRST_POINTS, min(sampling.max_points, _MOST_CELLS // statistics.within.size))
    points, log_density = np.empty((0, len(statistics.entries))), np.empty(0)
    parts: list[Conditional] = []
    # Where a node costs little, measuring the error costs more than the points that it might save.
    cheap = statistics.n_groups * statistics.within.size <= _CHEAP_CELLS
    size = 4 * FIRST_POINTS if cheap and most >= 4 * FIRST_POINTS else FIRST_POINTS
    while True:
        sampling.report(f"integrating over {size:,} points")
        count = (size - len(points)) // SCRAMBLES
        batch = np.stack([uniform(engine, count) for engine in engines], axis=1)
        new_points, new_log_density = proposal.transform(np.concatenate(batch))
        points, log_density = (
            np.vstack([points, new_points]),
            np.append(log_density, new_log_density),
        )
        nodes = _reachable_nodes(chart, points)
        nodes = Nodes(nodes.factor, nodes.log_det, nodes.log_volume - log_density - np.log(size))
        parts = [
            Conditional.join([*parts, conditioner.condition(nodes.factor[-len(new_points) :])])
        ]
        posterior = SobolPosterior(conditioner, tails, nodes, parts[0])
        posterior.error = posterior.measure_error()
        sampling.report(f"error {posterior.error:.2g}, aiming for {sampling.tolerance:g}")
        if posterior.error <= sampling.tolerance or 2 * size > most:
            break
        # The error falls about as the 0.7th power of the points, which come in powers of two.
        doublings = np.ceil(np.log2(posterior.error / sampling.tolerance) / 0.7)
        size <<= int(min(doublings, 3, np.log2(most / size)))
    posterior.tolerance = sampling.tolerance
    posterior.shortfall = _shortfall(posterior)
    return posterior


def _shortfall(posterior: SobolPosterior) -> str | None:
    stressed = _stress(posterior.tails, posterior.nodes, posterior.weights)
    near_limit = _condition(posterior.nodes) > _LARGEST_CONDITION / 30
    if stressed[near_limit].sum() > posterior.tolerance:
        return (
            "The group variances reach ratios above 1e11, to each other or in the posterior's "
            "tail, where rounding limits the integral. Do not rely on these results; simplify "
            "the random effects, or use a prior with a larger nu1."
        )
    if posterior.error > posterior.tolerance:
        return (
            f"The integration error is {posterior.error:.2g} after {len(posterior.nodes):,} "
            f"points, above the tolerance of {posterior.tolerance:g}. Raise max_points, or "
            "simplify the random effects."
        )
    return None


def _condition(nodes: Nodes) -> Floats:
    """The condition number of I + Λ*, within a factor of q²."""
    matrices = (nodes.factor @ transpose(nodes.factor)).transpose(1, 2, 0)
    largest = 1 + np.trace(matrices)
    invert_plus_identity(matrices)
    return largest * np.trace(matrices)


def _reachable_nodes(chart: Chart, points: Floats) -> Nodes:
    """The nodes at these points, with any that rounding would spoil made weightless."""
    with np.errstate(all="ignore"):
        nodes = chart.nodes(points)
        reached = (_condition(nodes) < _LARGEST_CONDITION) & np.isfinite(nodes.log_volume)
    factor = np.where(reached[:, None, None], nodes.factor, 0)
    return Nodes(factor, nodes.log_det, np.where(reached, nodes.log_volume, -np.inf))


def _stress(tails: Tails, nodes: Nodes, weights: Floats) -> Floats:
    """The weights, with a part of them moved out to where the highest finite moment lies."""
    order = min(2, np.ceil(tails.indices[1:].min(initial=3)) - 1)
    tilted = weights * (1 + np.square(nodes.factor).sum(axis=(1, 2))) ** order
    return 0.7 * weights + 0.3 * tilted / tilted.sum()


def _adapt(
    conditioner: Conditioner, tails: Tails, uniform: Callable[[], Floats]
) -> tuple[Chart, Proposal]:
    """Centre a chart on the mode, then fit the proposal to pilot samples."""
    statistics, prior = conditioner.statistics, conditioner.prior
    q, blocks = statistics.n_effects, statistics.blocks
    chart = Chart.of(statistics)

    def log_density(points: Floats) -> Floats:
        nodes = _reachable_nodes(chart, points)
        log_evidence, _ = conditioner.profile(nodes.factor)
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
        nodes = _reachable_nodes(chart, points)
        weights = _stress(tails, nodes, np.exp(log_weights - log_sum_exp(log_weights)))
        efficiency = 1 / (weights @ weights) / _PILOT_POINTS
        # A few heavy points would collapse the next proposal onto them; flatten them first.
        while 1 / (weights @ weights) < np.count_nonzero(weights) / 10:
            weights = weights**0.8 / np.sum(weights**0.8)
        if np.count_nonzero(weights) > _PILOT_POINTS / 10:
            proposal = Proposal.matching(points, weights)
        if efficiency > 0.7 - 0.1 * pilot:
            break
    return chart, proposal
