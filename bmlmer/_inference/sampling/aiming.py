"""A proposal that is aimed at the numbers that are hardest to get.

A cell with the influence ψ is integrated best by points with the density p|ψ|. For a variance's
upper limit or its sd, that lies far out in a tail. So the target is p√(Σ λψ²), where λ grows with
the error that each cell has so far, and copulas or a mixture are fitted to it on those points.
"""

import numpy as np

from ..._numerics.arrays import Floats, Mask, thinned
from ..posterior.posterior import Points
from .adaptation import refitted
from .errors import by_scramble, variance_of_mean
from .influence import Interval, parameters
from .mixture import Alternating, Mixture
from .parameterisation import Parameterisation
from .proposal import Proposal
from .sample import Sample, tilted
from .side_by_side import SideBySide
from .stretched import AnyParameterisation, Stretched

# The target nowhere falls below this share of its mean times p, for the sake of the other cells.
_FLOOR = 0.22
# A copula cannot follow the target closely, and does better with a higher floor.
_COPULA_FLOOR = 0.45
# λ is this power of the variance of a cell.
_URGENCY = 1.5
# A moment counts as at most so many times as hard as the hardest limit.
_HARDER = 3
# About so many of the points serve. This share is chosen by weight, and the rest by its root.
_MOST_POINTS, _HEAVY_SHARE = 2**15, 0.3
# To explore, p is raised to this power, as far as this depth below its usual height.
_TEMPERING, _DEPTH = 0.85, 15


class Aim:
    """What some of a sample's points show of its error, and of where further points are needed."""

    def __init__(
        self, coordinates: AnyParameterisation, sample: Sample, points: Points, log_density: Floats
    ) -> None:
        # The light points show the tails, and the heavy ones what the proposals have missed.
        heavy = tilted(points.weights, sample.nodes, coordinates.joint.tails)
        roots = np.sqrt(points.weights)
        guide = (1 - _HEAVY_SHARE) * roots / roots.sum() + _HEAVY_SHARE * heavy
        kept, weights = thinned(guide, _MOST_POINTS)
        weights *= points.weights[kept] / guide[kept]
        weights /= weights.sum()
        self._coordinates, self._kept, self._weights = coordinates, kept, weights
        self._points = sample.points[kept]
        self._heights = log_density[kept] + sample.log_jacobian[kept]

        some = Points(points.nodes[kept], weights, points.scale.take(kept))
        scores, self._all = np.random.default_rng(0).standard_normal(len(kept)), points
        # The evidence is a cell too, on which every point has the same influence.
        evidence = max(points.weights @ points.weights - 1 / len(sample), 0)
        #: Each parameter's interval, and its cells' variances if the points were random.
        self._rows: dict[int, tuple[Interval, Floats]] = {}
        every = []
        for k, parameter in enumerate(parameters(coordinates.joint, some)):
            if not (interval := Interval.of(parameter, weights, scores)).is_point:
                every.append(squares := interval.influences(parameter, weights) ** 2)
                self._rows[k] = interval, squares @ (weights * points.weights[kept])
        # A moment that is out of reach must not take the points away from the limits.
        most = _HARDER * max((own[:2].max() for _, own in self._rows.values()), default=0)
        needs = np.full(len(kept), evidence**_URGENCY)
        for squares, (_, own) in zip(every, self._rows.values(), strict=True):
            needs += np.minimum(own, most) ** (1 + _URGENCY) / (own + 1e-300) @ squares
        self._needs = np.sqrt(needs)

    def error(self, room: float) -> float:
        """The largest, by the scrambles; or a bound on it, if that is within the room."""
        weights, rows = self._all.weights, self._rows
        worst = variance_of_mean(by_scramble(weights))
        every = list(parameters(self._coordinates.joint, self._all))
        for k in sorted(rows, key=lambda k: -rows[k][1].max()):
            interval, variances = rows[k]
            if variances.max() > max(worst, room**2):
                sums = by_scramble(interval.influences(every[k], weights) * weights)
                variances = np.minimum(variance_of_mean(sums), variances)
            worst = max(worst, variances.max())
        return float(np.sqrt(worst))

    def copulas(self, proposal: Proposal) -> Proposal:
        """That proposal, with more of its points in the tails that matter."""
        target = self._weights * self._stress(_COPULA_FLOOR)
        return refitted(proposal, self._points, target / target.sum())

    def stretch(self, inner: Parameterisation | SideBySide) -> Stretched:
        """Give coordinates for mixtures. From now on its own points are in those."""
        self._coordinates = stretched = Stretched.about(inner, self._points, self._weights)
        self._points, log_jacobian = stretched.inward(self._points)
        self._heights = self._heights + log_jacobian
        return stretched

    def mixture(self, size: int, explores: bool, is_kept: bool) -> Mixture | Alternating:
        """For so many points. One that `explores` is wider, to find the arms along which some
        variance nears zero. `is_kept` says that the new points will stand beside these."""
        weights, heights = self._weights, self._heights
        stress = self._stress(_FLOOR)
        if explores:
            stress *= np.exp((_TEMPERING - 1) * np.maximum(heights - weights @ heights, -_DEPTH))
        # One heavy point must not draw the whole proposal to itself.
        target = np.minimum(weights * stress / (weights @ stress), cap := len(weights) ** -0.5)
        log_target, sides = heights + np.log(stress), self._coordinates.sides(self._points)

        def fitted(used: Mask) -> Mixture:
            return Mixture.fitted(
                self._points[used], target[used], log_target[used], sides[used], size
            )

        if not is_kept:
            return fitted(np.ones(len(weights), dtype=bool))
        # A mixture is too high at the points that it was fitted to, and would take weight off
        # them. So each half of the sample gets one from the other, and from all the heavy points.
        return Alternating(tuple(fitted((self._kept % 2 != k) | (target == cap)) for k in (0, 1)))

    def _stress(self, floor: float) -> Floats:
        return np.hypot(floor, self._needs / (self._needs @ self._weights + 1e-300))
