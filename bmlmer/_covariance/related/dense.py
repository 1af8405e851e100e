"""Related levels beside any other terms and residuals, with V as a matrix over the rows.

With V = LL', and g the covariance of the rows with some combination of effects, that combination
has the mean (L⁻¹g)'L⁻¹(y − Xβ), and its variance falls by |L⁻¹g|².
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import lapack

from ..._numerics.arrays import Floats, Ints, chunks, times_transpose, transpose
from ..interface import JointEffects
from ..nodes import Nodes
from ..terms import Membership
from .structure import Related

#: The work of a node grows as the cube of the rows.
MOST_ROWS = 3000
# A dense product computes about this many floats while the other structures compute one.
_SPEED = 60


class Dense(Related):
    # An effect's variance is a difference, which at this ratio has lost nine digits.
    reach = 21.0

    @property
    def floats(self) -> int:
        n_rows = len(self._rows.d)
        return n_rows**2 * (1 + n_rows // (3 * _SPEED))

    def condition_number(self, largest: Floats, smallest: Floats) -> Floats:
        return 10 * largest

    def scatter(self, nodes: Nodes) -> tuple[Floats, Floats]:
        width = self._rows.d.shape[1]
        log_det, scatter = np.empty(len(nodes)), np.empty((len(nodes), width, width))
        for k, (_, lower, is_definite) in enumerate(self._roots(nodes)):
            white = _whiten(lower, self._rows.d)
            log_det[k] = 2 * np.log(lower.diagonal()).sum() if is_definite else np.inf
            scatter[k] = white.T @ white
        return log_det, scatter

    def mean_effects(self, nodes: Nodes, contrast: Floats, weights: Floats) -> list[Floats]:
        means = self._predicted(nodes, contrast @ self._rows.d.T)
        return [np.tensordot(weights, each, 1) for each in means]

    def draw_effects(
        self, nodes: Nodes, contrast: Floats, sd: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        """A draw from the prior, moved by how far the data lie from a draw of theirs."""
        each, rows = nodes.repeated(len(sd)), self._rows
        prior = self._draw_prior(each, sd, rng)
        gaps = contrast @ rows.d.T
        gaps -= sd[:, None] * self.residual.draw(each.residual, rows.series_index, rng)
        for factor, levels, z in rows.memberships:
            gaps -= np.einsum("nij,ij->ni", prior[factor][:, levels], z)
        return [own + move for own, move in zip(prior, self._predicted(nodes, gaps), strict=True)]

    def effects_given(
        self, nodes: Nodes, memberships: Sequence[Membership]
    ) -> tuple[Floats, Floats]:
        through = np.empty((len(nodes), len(memberships[0].levels), self._rows.d.shape[1]))
        variance = np.zeros(through.shape[:2])
        for k, (ratio, lower, _) in enumerate(self._roots(nodes)):
            own = [x._replace(z=x.z[k]) if x.z.ndim == 3 else x for x in memberships]
            white = _whiten(lower, self._covariance(ratio, self._rows.memberships, own))
            through[k] = white.T @ _whiten(lower, self._rows.d)
            for one, other in product(own, repeat=2):
                if one.factor == other.factor:
                    loads = (one.z @ self.terms.part(ratio, one.factor) * other.z).sum(axis=1)
                    variance[k] += loads * self._between(one.factor, one.levels, other.levels)
            variance[k] -= np.square(white).sum(axis=0)
        return through, np.maximum(variance, 0)

    def joint_effects(self, nodes: Nodes) -> JointEffects:
        roots = list(self._roots(nodes))

        def of_sets(effects: Ints) -> tuple[Floats, Floats]:
            own, is_real = [x.take(effects.ravel()) for x in self._each_effect], effects >= 0
            place = np.arange(effects.size).reshape(effects.shape)
            through, covariance = [], []
            for ratio, lower, _ in roots:
                white = _whiten(lower, self._covariance(ratio, self._rows.memberships, own)).T[
                    place
                ]
                prior = self._covariance(ratio, own, own)[place[:, :, None], place[:, None]]
                through.append(white @ _whiten(lower, self._rows.d))
                covariance.append(prior - white @ transpose(white))
            return np.array(through), np.array(covariance) * (is_real[..., None] & is_real[:, None])

        return of_sets

    def _predicted(self, nodes: Nodes, gaps: Floats) -> list[Floats]:
        """Each factor's mean effects, given vectors y − Xβ, equally many for each node."""
        terms = self.terms
        sums = [
            np.zeros((n, len(gaps), len(x)))
            for n, x in zip(terms.n_levels, terms.effects, strict=True)
        ]
        solved = [
            lapack.dpotrs(lower, own.T, lower=1)[0]
            for (_, lower, _), own in zip(
                self._roots(nodes), np.split(gaps, len(nodes)), strict=True
            )
        ]
        for factor, levels, z in self._rows.memberships:
            np.add.at(sums[factor], levels, np.hstack(solved)[..., None] * z[:, None])
        for factor, each in terms.related.items():
            sums[factor] = np.tensordot(each.matrix, sums[factor], 1)
        ratios = times_transpose(nodes.repeated(len(gaps)).root)
        return [x.swapaxes(0, 1) @ terms.part(ratios, factor) for factor, x in enumerate(sums)]

    def _roots(self, nodes: Nodes) -> Iterator[tuple[Floats, Floats, bool]]:
        """At each node Λ, L, and whether rounding has left V definite."""
        rows, entries = self._rows.series_index, tuple(np.transpose(self.terms.entries))
        i, j = self._within_series
        first, second = rows.take(i), rows.take(j)
        for at in chunks(len(nodes), len(rows.series) ** 2, 2**20):
            ratios = times_transpose(nodes.root[at])
            matrices = np.tensordot(ratios[:, *entries], self._patterns, 1)
            matrices[:, i, j] += self.residual.covariance(nodes.residual[at], first, second)
            for ratio, v in zip(ratios, matrices, strict=True):
                lower, failure = lapack.dpotrf(v.T, lower=1, overwrite_a=1)
                yield ratio, np.eye(len(v)) if failure else lower, not failure

    @cached_property
    def _within_series(self) -> tuple[Ints, ...]:
        return np.nonzero(np.equal.outer(*[self._rows.series_index.series] * 2))

    @cached_property
    def _patterns(self) -> Floats:
        """V − R is linear in the free entries of Λ, and these are its slopes."""
        own, patterns = self._rows.memberships, []
        for i, j in self.terms.entries:
            unit = np.zeros_like(self.terms.basis)
            unit[i, j] = unit[j, i] = 1
            patterns.append(self._covariance(unit, own, own))
        return np.array(patterns)

    def _covariance(
        self, ratio: Floats, first: Sequence[Membership], second: Sequence[Membership]
    ) -> Floats:
        """The prior covariance of the zu of some rows with those of others."""
        total = np.zeros((len(first[0].levels), len(second[0].levels)))
        for one, other in product(first, second):
            if one.factor == other.factor and (own := self.terms.part(ratio, one.factor)).any():
                between = self._between(one.factor, one.levels[:, None], other.levels)
                total += one.z @ own @ other.z.T * between
        return total

    def _between(self, factor: int, first: Ints, second: Ints) -> Floats:
        if related := self.terms.related.get(factor):
            return related.matrix[first, second]
        return 1.0 * (first == second)

    @cached_property
    def _each_effect(self) -> list[Membership]:
        """A row for each effect, factor by factor and level by level."""
        shapes = [(n, len(x)) for n, x in zip(self.terms.n_levels, self.terms.effects, strict=True)]
        owner, memberships = np.repeat(range(len(shapes)), [n * q for n, q in shapes]), []
        for factor, (n, q) in enumerate(shapes):
            levels, z = np.zeros(len(owner), dtype=int), np.zeros((len(owner), q))
            levels[owner == factor] = np.arange(n).repeat(q)
            z[owner == factor] = np.tile(np.eye(q), (n, 1))
            memberships.append(Membership(factor, levels, z))
        return memberships


def _whiten(lower: Floats, matrix: Floats) -> Floats:
    return lapack.dtrtrs(lower, matrix, lower=1)[0]
