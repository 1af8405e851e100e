"""A proposal for a hard posterior, aimed at the numbers that are hardest to get.

A cell with the influence ψ is integrated best by points with the density p|ψ|. For a variance's
upper limit or its sd, that lies far out in a tail. So the target is p√(Σ λψ²), where λ is the least
variance that each cell could have, and a mixture is fitted to it over a few rounds of points.
"""

from collections.abc import Iterator

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.mixtures import sparsity, weighted_quantiles
from ..conditional.joint import Joint
from ..posterior.posterior import Points
from .mixture import Mixture
from .sample import Sample

# The target nowhere falls below this share of its mean times p, for the sake of the evidence.
_FLOOR = 0.22
_LEVELS = np.array([0.025, 0.5, 0.975])


class Aim:
    """Fits a mixture to the points of every round, each counted by its effective number."""

    def __init__(self, joint: Joint) -> None:
        self._joint = joint
        self._rounds: list[tuple[Floats, Floats, Floats]] = []

    def learn(self, sample: Sample, points: Points, log_density: Floats) -> float:
        """Returns the largest variance that one such point leaves in a cell, in squared widths."""
        weights, need = points.weights, np.zeros(len(sample))
        worst = weights @ weights - 1 / len(sample)  # that of the log evidence
        for influences in self._influences(points):
            need += (np.abs(influences) @ weights) ** 2 @ influences**2
            worst = max(worst, (influences**2 @ weights**2).max())
        stress = np.hypot(_FLOOR, np.sqrt(need) / (np.sqrt(need) @ weights + 1e-300))
        # One heavy point must not draw the whole proposal to itself.
        target = np.minimum(weights * stress / (weights @ stress), len(sample) ** -0.5)
        target /= target.sum()
        log_target = log_density + sample.log_jacobian + np.log(stress)
        self._rounds.append((sample.points, target / (target @ target), log_target))
        return float(worst * len(sample))

    def proposal(self) -> Mixture:
        points, weights, log_target = map(np.concatenate, zip(*self._rounds, strict=True))
        return Mixture.fitted(points, weights / weights.sum(), log_target)

    def _influences(self, points: Points) -> Iterator[Floats]:
        """Each point's influence on the variances' quantiles and sds, in intervals' widths."""
        (nodes, weights, scale), joint = points, self._joint
        # A rough draw of σ² at each point serves here, for the whole of its law.
        noise = np.random.default_rng(0).standard_normal(len(nodes))
        variances = joint.structure.multipliers(nodes) * scale.mean * np.exp(scale.log_sd * noise)
        others = [each(nodes.residual) for each in joint.structure.residual.functions.values()]
        has_sd = [*joint.tails.exists(2 * joint.tails.variance_growth()), *[True] * len(others)]
        for values, exists in zip([*variances, *others], has_sd, strict=True):
            limits = weighted_quantiles(weights, values, _LEVELS)
            if not (width := limits[-1] - limits[0]) > 1e-11 * abs(limits[1]):
                continue
            slopes = sparsity(weights, values, _LEVELS)[:, None] / width
            yield ((values > limits[:, None]) - (1 - _LEVELS[:, None])) * slopes
            if exists:
                squares = np.minimum(np.abs(values - values @ weights) / width, 1e30) ** 2
                yield (squares[None] - squares @ weights) / (2 * np.sqrt(squares @ weights))
