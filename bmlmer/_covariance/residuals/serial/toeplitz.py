"""A correlation for each lag. The partial autocorrelations are tanh x, and uniform on (−1, 1)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...._numerics.arrays import Floats
from ....errors import DataError
from ..interface import SeriesIndex
from .base import SeriesNames, Times, log_logistic
from .by_pattern import ByPattern

#: Each is a coordinate of the integral.
MOST_LAGS = 20


class Toeplitz(ByPattern):
    keyword, times = "toep", Times.STEPS

    def __init__(self, rows: SeriesIndex, names: SeriesNames) -> None:
        super().__init__(rows, names)
        spans = (np.ptp(shapes.times, axis=1).max() for *_, shapes in self._patterns(rows))
        if (lags := round(max(spans))) > MOST_LAGS:
            raise DataError(
                f"{self.keyword}() takes up to {MOST_LAGS} lags, but a series spans {lags:,} steps "
                f"of {names.step} in {names.time!r}. Use ar1(), or C({names.time}) for its levels."
            )
        self.size, self._lags = self.size + lags, lags
        words = "uniform(-1, 1) on partial autocorrelations"
        self.prior_words = self.prior_words | dict.fromkeys(self.functions, words)
        self.note = (
            f"Lag: the correlation of one {names.series}'s residuals that are so many steps apart. "
            f"A step is {names.step} in {names.time}."
        )

    @property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        def at(lag: int, coordinates: Floats) -> Floats:
            return self._correlations(coordinates[:, self._n_scales :], np.array(lag))

        return {f"Residual Lag{lag}": partial(at, lag) for lag in range(1, self._lags + 1)}

    def log_prior(self, coordinates: Floats) -> Floats:
        scales, x = np.hsplit(coordinates, [self._n_scales])
        logs = np.log(2) + log_logistic(2 * x)
        return super().log_prior(scales) + logs.sum(axis=1)

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        scales = super().draw_prior(size, rng)[:, : self._n_scales]
        return np.hstack([scales, rng.logistic(0, 0.5, (size, self._lags))])

    def condition_number(self, coordinates: Floats) -> Floats:
        growth = np.exp(2 * np.abs(coordinates[:, self._n_scales :]).max(axis=1, initial=0))
        return super().condition_number(coordinates) * growth

    def _correlations(self, x: Floats, gaps: Floats) -> Floats:
        """By Durbin and Levinson's recursion. Lags that no series spans have no partial one."""
        lags = np.rint(gaps).astype(int)
        correlations, slopes = np.ones((len(x), lags.max(initial=0) + 1)), np.zeros((len(x), 0))
        left = np.ones(len(x))
        for lag in range(1, correlations.shape[1]):
            earlier = correlations[:, lag - 1 :: -1][:, : slopes.shape[1]]
            correlations[:, lag] = (slopes * earlier).sum(axis=1)
            if lag <= x.shape[1]:
                own = np.tanh(x[:, lag - 1])
                correlations[:, lag] += own * left
                slopes = np.column_stack([slopes - own[:, None] * slopes[:, ::-1], own])
                left = left * (1 - own**2)
        return correlations[:, lags]


class ToeplitzH(Toeplitz):
    keyword, has_variance_by_visit = "toeph", True
