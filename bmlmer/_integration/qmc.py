"""Several effects a group: importance sampling of the ratio on scrambled Sobol points.

The points come in independent scrambles. Each scramble is a posterior by itself, and their
scatter measures the error of any estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._conjugate.conditional import Conditional, Conditioner
from .._conjugate.tails import Tails
from .._posterior.posterior import Posterior, RatioFunction
from .._special.mixtures import inverse_gamma_quantiles, weighted_quantiles
from .adaptation import PILOT_POINTS, adapt, tilted_weights
from .chart import LARGEST_CONDITION

SCRAMBLES = 16
FIRST_POINTS = 128 * SCRAMBLES
_MOST_CELLS = 2**28
_CHEAP_CELLS = 2000
_LEVELS = np.array([0.025, 0.5, 0.975])


@dataclass(frozen=True)
class Sampling:
    tolerance: float
    max_points: int
    seed: int
    report: Callable[[str], None]


class SobolPosterior(Posterior):
    """Node k belongs to scramble k mod SCRAMBLES."""

    def variance_quantiles(self, multiplier: RatioFunction, probabilities: Floats) -> Floats:
        scale = multiplier(self.nodes.root) * self.given.rate
        return inverse_gamma_quantiles(self.weights, scale, self.shape, probabilities)

    def ratio_quantiles(self, function: RatioFunction, probabilities: Floats) -> Floats:
        return weighted_quantiles(self.weights, function(self.nodes.root), probabilities)

    def draw_roots(self, size: int, rng: np.random.Generator) -> Floats:
        return self.nodes.root[rng.choice(len(self.nodes), size, p=self.weights)]

    def standard_error(self, estimate: Callable[[Posterior], Floats]) -> Floats:
        return _standard_error(np.array([estimate(scramble) for scramble in self._scrambles]))

    def measure_error(self) -> float:
        """The largest standard error: in the log evidence, or as a share of a 95 % interval."""
        tables = np.array([scramble.table(_LEVELS) for scramble in self._scrambles])
        widths = np.median(tables[..., -1] - tables[..., 2], axis=0)
        shares = _standard_error(tables) / np.maximum(widths, 1e-300)[:, None]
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

    terms, cells = conditioner.structure.terms, (conditioner.structure.coordinates.n_fixed + 1) ** 2
    engines = [
        qmc.Sobol(len(terms.entries), seed=np.random.default_rng([sampling.seed, k]))
        for k in range(SCRAMBLES + 1)
    ]

    def uniform(engine: qmc.Sobol, count: int) -> Floats:
        return engine.random(count) + 2.0**-31  # the middle of each cell, so never zero

    sampling.report("finding the posterior's shape")
    pilot = engines.pop()
    chart, proposal = adapt(conditioner, tails, lambda: uniform(pilot, PILOT_POINTS))

    most = max(FIRST_POINTS, min(sampling.max_points, _MOST_CELLS // cells))
    points, log_density = np.empty((0, len(terms.entries))), np.empty(0)
    given = None
    # Where a node costs little, measuring the error costs more than the points that it might save.
    cheap = terms.fewest_levels * cells <= _CHEAP_CELLS
    size = 4 * FIRST_POINTS if cheap and most >= 4 * FIRST_POINTS else FIRST_POINTS
    while True:
        sampling.report(f"integrating over {size:,} points")
        count = (size - len(points)) // SCRAMBLES
        batch = np.stack([uniform(engine, count) for engine in engines], axis=1)
        new_points, new_log_density = proposal.transform(np.concatenate(batch))
        points = np.vstack([points, new_points])
        log_density = np.append(log_density, new_log_density)
        nodes = chart.nodes(points)
        nodes = replace(nodes, log_volume=nodes.log_volume - log_density - np.log(size))
        new = conditioner.condition(nodes.root[-len(new_points) :])
        given = new if given is None else Conditional.join([given, new])
        posterior = SobolPosterior(conditioner, tails, nodes, given)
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


def _standard_error(estimates: Floats) -> Floats:
    """Of the mean over the scrambles. That a moment is infinite is known without error."""
    return np.where(np.isinf(estimates), 0, estimates).std(axis=0, ddof=1) / np.sqrt(SCRAMBLES)


def _shortfall(posterior: SobolPosterior) -> str | None:
    tilted = tilted_weights(posterior.tails, posterior.nodes, posterior.weights)
    near_limit = posterior.nodes.condition() > LARGEST_CONDITION / 30
    if tilted[near_limit].sum() > posterior.tolerance:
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
