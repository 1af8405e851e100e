"""The correlation (1 − g) ρ^(d/h) between two rows at the Euclidean distance d.

h is the median distance to the nearest other place in a series. ρ is uniform on (0, 1), and so is
the nugget g if there is one. Their logits are the last coordinates. A row's time is its number,
which tells two rows at one place apart.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ...._numerics.arrays import Floats
from ....errors import DataError
from ..interface import SeriesIndex
from .base import SeriesNames, Times, log_logistic
from .by_pattern import ByPattern

# A nugget is felt from about the first share on, and a field's longest waves from the second.
_OFFSETS = 0.25, 0.02


class Exponential(ByPattern):
    keyword, times, switches, _limit = "sp_exp", Times.PLACES, ("nugget",), 400
    # In a single field the range trades off with the variance, and the data cannot bound it.
    without_moments = ("Residual Range",)

    def __init__(self, rows: SeriesIndex, names: SeriesNames) -> None:
        super().__init__(rows, names)
        self._has_nugget = "nugget" in names.switches
        self.size += 1 + self._has_nugget
        self.tail_index += self._has_nugget  # for σ² to grow, the nugget must vanish as well
        nearest, n_pairs = [], 0
        for members, _, _ in self._patterns(rows):
            distances = _distances(*rows.take(members).pairs())
            n_pairs += int(np.count_nonzero(distances == 0)) - members.size
            nearest.append(np.where(distances > 0, distances, np.inf).min(axis=2).ravel())
        if n_pairs and not self._has_nugget:
            raise DataError(
                f"Some rows lie at one place in {names.time}, where sp_exp() makes their residuals "
                "equal. Add nugget=True, or name the separate fields after a bar."
            )
        if not len(finite := (every := np.concatenate(nearest))[np.isfinite(every)]):
            raise DataError(f"No field has two places in {names.time}, so sp_exp() has no range.")
        self._step = float(np.median(finite))
        self.prior_words = self.prior_words | {
            "Residual Range": f"uniform(0, 1) on the correlation at {self._step:.4g}",
            "Residual Nugget": "uniform(0, 1)",
        }
        self.note = (
            f"Range: the distance in {names.time} over which the residuals' correlation falls by a "
            "factor of e."
            + " Nugget: the share of their variance that is not spatial."
            * self._has_nugget
        )

    @property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        functions: dict[str, Callable[[Floats], Floats]] = {
            "Residual Range": lambda x: -self._step / special.log_expit(x[:, self._n_scales])
        }
        if self._has_nugget:
            functions["Residual Nugget"] = lambda x: special.expit(x[:, -1])
        return functions

    def place(
        self, points: Floats, centre: Floats, funnels: float
    ) -> tuple[Floats, Floats | float]:
        """As ρ nears one, the data fix the nugget's ratio to 1 − ρ, so its logit is sheared."""
        points, k = points.copy(), self._n_scales
        if self._has_nugget:
            points[:, k + 1] += special.log_expit(-points[:, k]) - special.log_expit(-centre[k])
        return points, 0.0

    def unit(self, coordinates: Floats) -> Floats:
        """The root of the semivariance at the distance h."""
        near = self._correlations(coordinates[:, self._n_scales :], np.ones(()))
        return np.sqrt(np.maximum(1 - near, 1e-16))

    def smoothed(self, coordinates: Floats) -> tuple[Floats, Floats | float]:
        """ρ, and the log odds of the nugget in the semivariance at h, levelled at both ends."""
        scales, x = np.hsplit(coordinates, [self._n_scales])
        own, unit = special.expit(x), self.unit(coordinates)
        share = own[:, 1:] / unit[:, None] ** 2
        own[:, 1:] = np.log((share + _OFFSETS[0]) / (1 - share + _OFFSETS[1]))
        return np.hstack([scales, own]), unit

    def log_prior(self, coordinates: Floats) -> Floats:
        scales, x = np.hsplit(coordinates, [self._n_scales])
        return super().log_prior(scales) + log_logistic(x).sum(axis=1)

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        scales = super().draw_prior(size, rng)[:, : self._n_scales]
        return np.hstack([scales, rng.logistic(size=(size, self.size - self._n_scales))])

    def condition_number(self, coordinates: Floats) -> Floats:
        growth = self._longest * (1 + np.exp(coordinates[:, self._n_scales]))
        return super().condition_number(coordinates) * growth

    def _gaps(self, first: SeriesIndex, second: SeriesIndex) -> Floats:
        """A row is at −1 from itself."""
        if first.places is None or second.places is None:  # then only variances are asked for
            return np.full(np.broadcast_shapes(first.times.shape, second.times.shape), -1.0)
        return np.where(first.times == second.times, -1, _distances(first, second) / self._step)

    def _correlations(self, x: Floats, gaps: Floats) -> Floats:
        logs = np.multiply.outer(special.log_expit(x[:, 0]), np.maximum(gaps, 0))
        if self._has_nugget:
            logs += np.multiply.outer(special.log_expit(-x[:, 1]), gaps >= 0)
        return np.exp(logs)


def _distances(first: SeriesIndex, second: SeriesIndex) -> Floats:
    return np.linalg.norm(np.subtract(first.places, second.places), axis=-1)  # type: ignore[arg-type]
