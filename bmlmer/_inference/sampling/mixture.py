"""A proposal for a posterior that is curved, or has several peaks: a mixture of t distributions.

It is fitted to weighted points by the EM algorithm (Cappé, Douc, Guillin, Marin and Robert 2008).
Several parts can follow a bent ridge or a funnel, which one copula cannot, and their tails are
heavier than any of the posterior's.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats, Ints, chunks, log_diagonal, thinned, transpose

# More parts than this cost more at each point than they gain. A fit to fewer points has fewer.
_MOST_PARTS = 16
# A part has so many effective points for each of its parameters, and leans on the others for more.
_POINTS_PER_PARAMETER = 0.5
# The others' covariance counts for so many points in a part's own, for each dimension.
_POOLING = 3
# The fit is to about as many points as it will serve, up to this, and takes so many steps.
_FITTED_POINTS, _STEPS = 2**14, 16
# A side with little mass still needs this share of them to show its shape.
_LEAST_SIDE = 0.25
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
    def fitted(
        cls, points: Floats, weights: Floats, log_target: Floats, sides: Ints, size: int
    ) -> "Mixture":
        """The weights stand for a density whose log is known at the points, and `size` new points
        are to be drawn. Points on different sides have different coordinates, and share no part."""
        masses, df = np.bincount(sides, weights) / weights.sum(), 5 + points.shape[1] / 2
        pieces = []
        for side in np.flatnonzero(masses):
            own, mass = sides == side, masses[side]
            count = max(mass, _LEAST_SIDE) * min(size, _FITTED_POINTS)
            most = int(_MOST_PARTS * count / _FITTED_POINTS), int(count)
            unit = weights[own] / weights[own].sum()
            shares, means, roots = _fitted(points[own], unit, log_target[own], df, *most)
            pieces.append((mass * shares, means, roots))
        shares, means, roots = map(np.concatenate, zip(*pieces, strict=True))
        return cls(shares, means, roots, df)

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
        (count, size), logs = self.means.shape, np.empty(len(points))
        whitening = self._whitening.reshape(count * size, -1)
        for at in chunks(len(points), count * size):
            scores = (whitening @ _with_ones(points[at])).reshape(count, size, -1)
            logs[at] = self._weighed(np.einsum("kjn,kjn->kn", scores, scores))[1]
        return logs

    def _weighed(self, squares: Floats) -> tuple[Floats, Floats]:
        """From each part's squared distances, (parts, points): its height, and the log density.

        The heights at a point are in units of the highest, and in the distances' own precision.
        """
        logs = np.log(np.add(squares, self.df, out=squares), out=squares)
        logs *= -(self.df + self.means.shape[1]) / 2
        logs += self._log_heights[:, None].astype(logs.dtype)
        logs -= (peak := logs.max(axis=0))
        # Numbers too small to matter are many times slower.
        heights = np.exp(np.maximum(logs, -40, out=logs), out=logs)
        return heights, peak + np.log(heights.sum(axis=0))

    @cached_property
    def _log_heights(self) -> Floats:
        size, df = self.means.shape[1], self.df
        constant = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        constant += df / 2 * np.log(df) - size / 2 * np.log(np.pi)
        return constant + np.log(self.shares) - log_diagonal(self.roots)

    @cached_property
    def _whitening(self) -> Floats:
        """For each part, the matrix that takes a point, with a one after it, to its scores."""
        inverses = np.linalg.inv(self.roots)
        return np.concatenate([inverses, -inverses @ self.means[..., None]], axis=2)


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


def _fitted(
    points: Floats, weights: Floats, log_target: Floats, df: float, most_parts: int, most: int
) -> tuple[Floats, Floats, Floats]:
    """The shares, means and roots, from up to `most` of the points."""
    size, n_effective = points.shape[1], 1 / (weights @ weights)
    kept, weights = thinned(weights, most)
    points, log_target, centre = points[kept], log_target[kept], weights @ points[kept]
    whole = (points - centre).T * weights @ (points - centre)
    root = np.linalg.cholesky(whole + 1e-8 * np.diag(np.diag(whole) + 1e-8))
    # Single precision is enough for the fit, and takes half the time.
    white = _with_ones((points - centre) @ np.linalg.inv(root).T).astype(np.float32)
    # Moments and distances are both linear in these, so each step is two matrix products.
    rows, columns = np.tril_indices(size + 1)
    products, doubling = white[rows] * white[columns], np.where(rows == columns, 1, 2)

    count = int(np.clip(n_effective / len(products) / _POINTS_PER_PARAMETER, 1, most_parts))
    belongs, stressed = _first_parts(white, weights, count), weights
    for step in range(_STEPS):
        own = belongs * (stressed / belongs.sum(axis=0)).astype(np.float32)
        parts = _estimated(products, own, size, df)
        forms = (transpose(parts._whitening) @ parts._whitening)[:, rows, columns] * doubling
        belongs, log_density = parts._weighed(np.maximum(forms.astype(np.float32) @ products, 0))
        # An integral's variance comes from where the proposal is too thin, and not too thick.
        if step >= _PLAIN_STEPS:
            shortage = log_target - log_density
            stressed = weights * np.exp(np.clip(shortage - weights @ shortage, -2, 2) / 2)
            stressed /= stressed.sum()
    return (
        np.append(parts.shares * (1 - _SAFETY), _SAFETY),
        centre + np.vstack([parts.means, 0 * centre]) @ root.T,
        root @ np.concatenate([parts.roots, _WIDENING * np.eye(size)[None]]),
    )


def _with_ones(points: Floats) -> Floats:
    """A column for each point, and a last row of ones."""
    matrix = np.ones((points.shape[1] + 1, len(points)))
    matrix[:-1] = points.T
    return matrix


def _first_parts(white: Floats, weights: Floats, count: int) -> Floats:
    """Which part each point starts in, as in k-means++ (Arthur and Vassilvitskii 2007)."""
    chances, distances = weights, np.full((count, len(weights)), np.inf, dtype=np.float32)
    for k in range(count):
        # Steps of the golden ratio stand in for random draws.
        share = (0.5 + 0.618034 * k) % 1 * chances.sum()
        gaps = white - white[:, [np.searchsorted(np.cumsum(chances), share)]]
        distances[k] = np.einsum("jn,jn->n", gaps, gaps)
        chances = weights * distances[: k + 1].min(axis=0)
    return distances == distances.min(axis=0)


def _estimated(products: Floats, weights: Floats, size: int, df: float) -> Mixture:
    """Estimate the parts from their weights. One with few points leans on the others."""
    sums, (rows, columns) = np.empty((len(weights), size + 1, size + 1)), np.tril_indices(size + 1)
    sums[:, rows, columns] = sums[:, columns, rows] = weights @ products.T
    moments = sums[:, :-1] / (masses := sums[:, -1, -1] + 1e-12)[:, None, None]
    means = moments[..., -1]
    covariances = moments[..., :-1] - means[:, :, None] * means[:, None]
    pooled = np.tensordot(masses, covariances, 1) + 1e-4 * np.eye(size)
    n_effective = masses**2 / (np.einsum("kn,kn->k", weights, weights) + 1e-12)
    own = (n_effective / (n_effective + _POOLING * size))[:, None, None]
    # Single precision has left this much rounding in a covariance.
    rounding = 1e-5 * np.trace(moments, 0, 1, 2)[:, None, None] * np.eye(size)
    roots = np.linalg.cholesky(own * covariances + (1 - own) * pooled + rounding)
    return Mixture(masses / masses.sum(), means, roots, df)


@cache
def _log_stretches(df: float) -> Floats:
    """The logs of √(df/χ²), the factor that makes a t of a normal."""
    return -np.log(special.gammaincinv(df / 2, special.expit(_LOGITS)) * 2 / df) / 2
