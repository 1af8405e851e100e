"""A proposal for a posterior that is curved, or has several peaks: a mixture of t distributions.

It is fitted to weighted points by the EM algorithm (Cappé, Douc, Guillin, Marin and Robert 2008).
Several parts can follow a bent ridge or a funnel, which one copula cannot, and their tails are
heavier than any of the posterior's.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats, chunks, log_diagonal, log_sum_exp, normalised, thinned

# More parts than this cost more at each point than they gain.
_MOST_PARTS = 8
# A part has so many effective points for each of its parameters, and leans on the others for more.
_POINTS_PER_PARAMETER = 0.5
# The others' covariance counts for so many points in a part's own, for each dimension.
_POOLING = 3
# The fit is to about so many of the points, and takes so many steps.
_FITTED_POINTS, _STEPS = 2**13, 12
# After so many steps, the points that the parts cover too thinly get more weight.
_PLAIN_STEPS = 3
# One part covers all the points loosely, in case the others have missed something.
_SAFETY, _WIDENING = 0.04, 1.5
# The logits at which the quantiles of χ² are tabulated.
_LOGITS = np.linspace(-22, 22, 4097)


@dataclass(frozen=True)
class Mixture:
    shares: Floats
    means: Floats  # (parts, dimensions)
    roots: Floats  # lower triangular, of the scale matrices
    df: float

    @classmethod
    def fitted(cls, points: Floats, weights: Floats, log_target: Floats) -> "Mixture":
        """The weights add up to one, and stand for a density whose log is known at the points."""
        size, n_effective = points.shape[1], 1 / (weights @ weights)
        kept, weights = thinned(weights, _FITTED_POINTS)
        points, log_target, centre = points[kept], log_target[kept], weights @ points[kept]
        whole = (points - centre).T * weights @ (points - centre)
        root = np.linalg.cholesky(whole + 1e-8 * np.diag(np.diag(whole) + 1e-8))
        # Single precision is enough for the fit, and takes half the time.
        white = np.linalg.solve(root, (points - centre).T).T.astype(np.float32)

        parameters = (size + 1) * (size + 2) / 2
        count = int(np.clip(n_effective / parameters / _POINTS_PER_PARAMETER, 1, _MOST_PARTS))
        belongs, stressed, df = _first_parts(white, weights, count), weights, 5 + size / 2
        for step in range(_STEPS):
            parts = _estimated(white, belongs * stressed, df)
            shares, log_density = normalised(parts._log_parts(white))
            belongs, shortage = shares.T, log_target - log_density
            # An integral's variance comes from where the proposal is too thin, and not too thick.
            if step >= _PLAIN_STEPS:
                stressed = weights * np.exp(np.clip(shortage - weights @ shortage, -2, 2) / 2)
                stressed /= stressed.sum()
        return cls(
            np.append(parts.shares * (1 - _SAFETY), _SAFETY),
            centre + np.vstack([parts.means, 0 * centre]) @ root.T,
            root @ np.concatenate([parts.roots, _WIDENING * np.eye(size)[None]]),
            df,
        )

    @property
    def dimensions(self) -> int:
        """The size of its unit cube, whose first coordinate chooses the part and second its χ²."""
        return self.means.shape[1] + 2

    def transform(self, uniform: Floats) -> tuple[Floats, Floats]:
        """Map the unit cube's (dimensions, points) to points, a row each, and their log density."""
        chosen = np.searchsorted(np.cumsum(self.shares[:-1]), uniform[0])
        stretch = np.exp(np.interp(special.logit(uniform[1]), _LOGITS, _log_stretches(self.df)))
        points = (special.ndtri(uniform[2:]) * stretch).T.copy()
        for k, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            own = np.flatnonzero(chosen == k)
            points[own] = points[own] @ root.T + mean
        return points, self.log_density(points)

    def log_density(self, points: Floats) -> Floats:
        parts = chunks(len(points), self.means.size, floats=2**16)
        return np.concatenate([log_sum_exp(self._log_parts(points[at])) for at in parts])

    def _log_parts(self, points: Floats) -> Floats:
        """Each part's share times its density, (points, parts), in the points' own precision."""
        (count, size), df = self.means.shape, self.df
        scores = self._whitening.astype(points.dtype) @ np.vstack(
            [points.T, np.ones_like(points[:, 0])]
        )
        scores = scores.reshape(count, size, -1)
        squares = np.einsum("kjn,kjn->kn", scores, scores)
        logs = np.log(np.add(squares, df, out=squares), out=squares)
        logs *= -(df + size) / 2
        return np.add(logs, self._log_heights[:, None].astype(logs.dtype), out=logs).T

    @cached_property
    def _log_heights(self) -> Floats:
        size, df = self.means.shape[1], self.df
        constant = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        constant += df / 2 * np.log(df) - size / 2 * np.log(np.pi)
        return constant + np.log(self.shares) - log_diagonal(self.roots)

    @cached_property
    def _whitening(self) -> Floats:
        """The matrix that takes a point, with a one after it, to every part's standard scores."""
        inverses = np.linalg.inv(self.roots)
        return np.concatenate(np.concatenate([inverses, -inverses @ self.means[..., None]], axis=2))


@dataclass(frozen=True)
class Alternating:
    """Two mixtures, which take turns: one has the even places of a sample, and one the odd."""

    halves: tuple[Mixture, ...]

    @property
    def dimensions(self) -> int:
        return self.halves[0].dimensions

    def transform(self, uniform: Floats) -> tuple[Floats, Floats]:
        drawn = (half.transform(uniform[:, k::2]) for k, half in enumerate(self.halves))
        points, log_density = (np.stack(each, axis=1) for each in zip(*drawn, strict=True))
        return points.reshape(log_density.size, -1), log_density.ravel()

    def log_density(self, points: Floats) -> Floats:
        return np.ravel([half.log_density(points[k::2]) for k, half in enumerate(self.halves)], "F")


def _first_parts(white: Floats, weights: Floats, count: int) -> Floats:
    """Which part each point starts in, as in k-means++ (Arthur and Vassilvitskii 2007)."""
    chances, distances = weights, np.full((count, len(white)), np.inf)
    for k in range(count):
        # Steps of the golden ratio stand in for random draws.
        share = (0.5 + 0.618034 * k) % 1 * chances.sum()
        distances[k] = np.square(white - white[np.searchsorted(np.cumsum(chances), share)]).sum(1)
        chances = weights * distances.min(axis=0)
    return distances == distances.min(axis=0)


def _estimated(white: Floats, weights: Floats, df: float) -> Mixture:
    """Estimate the parts from their weights. One with few points leans on the others."""
    masses, size = weights.sum(axis=1) + 1e-12, white.shape[1]
    means = weights @ white / masses[:, None]
    covariances = (
        np.array([white.T * own @ white for own in weights.astype(white.dtype)])
        / masses[:, None, None]
    )
    covariances -= means[:, :, None] * means[:, None]
    pooled = np.tensordot(masses, covariances, 1) + 1e-4 * np.eye(size)
    n_effective = masses**2 / (np.square(weights).sum(axis=1) + 1e-12)
    own = (n_effective / (n_effective + _POOLING * size))[:, None, None]
    roots = np.linalg.cholesky(own * covariances + (1 - own) * pooled)
    return Mixture(masses / masses.sum(), means, roots, df)


@cache
def _log_stretches(df: float) -> Floats:
    """The logs of √(df/χ²), the factor that makes a t of a normal."""
    return -np.log(special.gammaincinv(df / 2, special.expit(_LOGITS)) * 2 / df) / 2
