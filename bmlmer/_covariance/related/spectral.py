"""One related effect over independent residuals, by one eigendecomposition.

Write each level's column of Z as r_i times a unit vector q_i, and let diag(r) A diag(r) = U S U'.
The rows P = U'Q'D are independent at every ratio λ, with the variances 1 + λs, so

    D'V⁻¹D = W + P' diag(1/(1 + λs)) P,

where W is the scatter within the levels. These sums only add, so nothing cancels at a large ratio.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from ..._numerics.arrays import Floats, Ints, chunks, transpose
from ..interface import JointEffects, Structure
from ..nodes import Nodes
from ..residuals.interface import Residual
from ..residuals.rows import WorkingRows
from ..terms import Membership, Terms
from .structure import Related


class Spectral(Related):
    def __init__(self, plain: Structure, terms: Terms, rows: WorkingRows, residual: Residual):
        super().__init__(plain, terms, rows, residual)
        ((_, levels, z),), self._matrix = rows.memberships, terms.related[0].matrix
        lengths = np.sqrt(np.bincount(levels, z[:, 0] ** 2, len(self._matrix)))
        self._seen = seen = np.flatnonzero(lengths)
        unit = z / np.where(lengths > 0, lengths, 1)[levels, None]
        sums = np.transpose([np.bincount(levels, x, len(lengths)) for x in (unit * rows.d).T])
        within = rows.d - unit * sums[levels]
        self._within, self._lengths = within.T @ within, lengths[seen]
        self._values, self._axes = terms.related[0].spectrum(lengths)
        self._projections = self._axes.T @ sums[seen]

    @property
    def floats(self) -> int:
        return self._projections.size * self._projections.shape[1]

    def condition_number(self, largest: Floats, smallest: Floats) -> Floats:
        return np.ones_like(largest)

    def scatter(self, nodes: Nodes) -> tuple[Floats, Floats]:
        log_det, scatter = np.empty(len(nodes)), np.empty((len(nodes), *self._within.shape))
        for at in chunks(len(nodes), self._projections.size, 2**20):
            growth = np.outer(nodes.variances[0, at], self._values)
            log_det[at] = np.log1p(growth).sum(axis=1)
            scatter[at] = self._projections.T / (1 + growth[:, None]) @ self._projections
        return log_det, scatter + self._within

    def mean_effects(self, nodes: Nodes, contrast: Floats, weights: Floats) -> list[Floats]:
        scores = weights @ (self._gains(nodes) * (contrast @ self._projections.T))
        return [(self._loadings @ scores)[:, None]]

    def draw_effects(
        self, nodes: Nodes, contrast: Floats, sd: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        """A draw from the prior, moved by how far the data lie from a draw of theirs."""
        (prior,) = self._draw_prior(nodes := nodes.repeated(len(sd)), sd, rng)
        errors = sd[:, None] * rng.standard_normal((len(sd), len(self._values)))
        gaps = (
            contrast @ self._projections.T
            - prior[:, self._seen, 0] * self._lengths @ self._axes
            - errors
        )
        return [prior + (self._gains(nodes) * gaps @ self._loadings.T)[..., None]]

    def effects_given(
        self, nodes: Nodes, memberships: Sequence[Membership]
    ) -> tuple[Floats, Floats]:
        loadings = np.sum([self._loadings[levels] * z for _, levels, z in memberships], axis=0)
        rest = sum(
            self._unexplained[one.levels, other.levels] * (one.z * other.z)[:, 0]
            for one, other in product(memberships, repeat=2)
        )
        gains = self._gains(nodes)
        variance = gains * self._inverse_values @ np.square(loadings).T
        variance += np.outer(nodes.variances[0], rest)
        return loadings @ (gains[..., None] * self._projections), variance

    def joint_effects(self, nodes: Nodes) -> JointEffects:
        gains, ratios = self._gains(nodes), nodes.variances[0][:, None, None, None]

        def of_sets(effects: Ints) -> tuple[Floats, Floats]:
            loadings, is_real = self._loadings[effects], effects >= 0
            through = loadings @ (gains[:, None, :, None] * self._projections)
            scaled = loadings * (gains * self._inverse_values)[:, None, None]
            rest = self._unexplained[effects[:, :, None], effects[:, None]]
            covariance = scaled @ transpose(loadings) + ratios * rest
            return through, covariance * (is_real[:, :, None] & is_real[:, None])

        return of_sets

    def _gains(self, nodes: Nodes) -> Floats:
        ratios = nodes.variances[0][:, None]
        return ratios / (1 + ratios * self._values) * (self._values > 0)

    @cached_property
    def _inverse_values(self) -> Floats:
        return 1 / np.where(self._values > 0, self._values, np.inf)

    @cached_property
    def _loadings(self) -> Floats:
        """The covariance of each level's effect with the rows P, over λ."""
        return self._matrix[:, self._seen] * self._lengths @ self._axes

    @cached_property
    def _unexplained(self) -> Floats:
        """The part of A that the levels with rows do not determine."""
        rest = self._matrix - self._loadings * self._inverse_values @ self._loadings.T
        rest[self._seen], rest[:, self._seen] = 0, 0
        return rest
