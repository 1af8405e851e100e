"""One effect a group: the eigenvectors of Z'MZ, where M takes out X.

Along them the effects are independent at every ratio, so a node costs one number for each. And they
do not depend on the response. Groups of one size span no more of them than X has columns; the rest
of such groups' directions have that size as their eigenvalue, and count as one.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats
from .statistics import Statistics

# With less than this share of its length within groups, a column's eigenvalue is lost to rounding.
_LEAST_SPREAD = 1e-4
# So is that of a group whose Z has less than this share of the longest one's length.
_LEAST_LENGTH = 1e-3


class Projected(NamedTuple):
    """Some responses, in working units. Leading axes run over them."""

    least_squares: Floats  # X'y, (..., p)
    along: Floats  # Z'My along each eigenvector, (..., rank)
    within: Floats  # the sum of squares that X and Z leave


class Eigensystem:
    def __init__(self, statistics: Statistics) -> None:
        self._x, lengths = statistics.projections[:, 0, :-1], statistics.z_roots[:, 0, 0]
        p = self._x.shape[1]
        sizes, classes, counts = np.unique(lengths, return_inverse=True, return_counts=True)
        is_pooled = (counts > p) & (sizes > 0)
        self._single = np.flatnonzero(~is_pooled[classes] & (lengths > 0))
        members = (np.flatnonzero(classes == k) for k in np.flatnonzero(is_pooled))
        self._pools = [(at, np.linalg.qr(self._x[at])[0]) for at in members]
        self._pool_lengths = sizes[is_pooled]
        self._lengths = np.append(lengths[self._single], np.repeat(self._pool_lengths, p))

        zx = self._lengths * self._compress(self._x.T)
        values, vectors = np.linalg.eigh(np.diag(self._lengths**2) - zx.T @ zx)
        # The directions of X that the groups span have an exact zero, which the far tail needs.
        n_between = np.count_nonzero(statistics.coordinates.between)
        values[:n_between], self._vectors = 0, vectors * (np.arange(len(values)) >= n_between)
        self.values = np.append(values, self._pool_lengths**2)
        self.counts = np.append(np.ones(len(values)), counts[is_pooled] - p)
        #: X'Z along each eigenvector, (p, rank).
        self.loadings = np.hstack([zx @ vectors, np.zeros((p, len(self._pools)))])
        # Nor may rounding pass a huge group variance on to the directions within groups.
        self.loadings[~statistics.coordinates.between, :n_between] = 0

    @staticmethod
    def rank_for(statistics: Statistics) -> float:
        """The size of the eigenproblem; infinite if it would be inaccurate."""
        spread = np.diag(statistics.within)[:-1][~statistics.coordinates.between]
        if statistics.terms.n_effects > 1 or spread.min(initial=1) < _LEAST_SPREAD:
            return np.inf
        lengths, counts = np.unique(statistics.z_roots, return_counts=True)
        if lengths[lengths > 0][0] < _LEAST_LENGTH * lengths[-1]:
            return np.inf
        return float(np.minimum(counts, statistics.coordinates.n_fixed + 1).sum())

    def project(self, by_group: Floats, least_squares: Floats, within: Floats) -> Projected:
        """`by_group` is each response's Q_i'y_i, (..., groups)."""
        residuals = by_group - least_squares @ self._x.T
        parts = [(self._lengths * self._compress(residuals)) @ self._vectors]
        for (at, basis), length in zip(self._pools, self._pool_lengths, strict=True):
            rest = residuals[..., at] - residuals[..., at] @ basis @ basis.T
            parts.append(length * np.linalg.norm(rest, axis=-1, keepdims=True))
        return Projected(least_squares, np.concatenate(parts, axis=-1), within)

    def _compress(self, by_group: Floats) -> Floats:
        parts = [by_group[..., at] @ basis for at, basis in self._pools]
        return np.concatenate([by_group[..., self._single], *parts], axis=-1)
