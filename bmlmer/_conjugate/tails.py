"""Which moments exist. A finite rule sums to a finite number even where the integral diverges.

Let the ratio grow as ℓvv' along a direction v. The posterior probability beyond ℓ falls as
ℓ^(−index), and a quantity that grows as ℓ^g there has a k-th moment only if kg < index.
Under the flat prior, for one effect,

    index = (groups whose rows see v − directions of X that those effects span)/2 + b.

With several effects, a special direction (such as the intercept, which group-level covariates
compete with) can have a heavier tail than a typical one, although it takes aim: each
dimension in which the aim must be right adds ½ to the index.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._arrays import Floats, Mask
from .._structure.statistics import NEGLIGIBLE_LOADING, Statistics
from .conditional import Hyperparameters

_TOLERANCE = 1e-8
# Weights in no simple proportion, to make a typical direction within a subspace.
_TYPICAL = np.sqrt([2.0, 3.0, 5.0, 7.0])
_GROUPS_SAMPLED = 12


@dataclass(frozen=True)
class Direction:
    """A direction about which so few groups inform that a second moment may not exist."""

    vector: Floats  # v, in working effects
    effects: Mask  # the user's effects whose variances grow along it
    aim: int  # the dimensions that must be hit to stay on it
    seen: Mask  # the groups with Z_i v ≠ 0
    absorbed: Floats  # the directions of X that those groups' effects span, as columns

    @property
    def df(self) -> int:
        return int(np.count_nonzero(self.seen)) - self.absorbed.shape[1]


def weak_directions(statistics: Statistics) -> list[Direction]:
    found = []
    roots, between = statistics.roots, statistics.between
    for vector, effects, aim in _candidates(statistics):
        images = np.einsum("nij,j->ni", roots, vector)
        lengths = np.sqrt(np.einsum("ni,ni->n", images, images))
        seen = lengths > _TOLERANCE * np.sqrt(np.einsum("nij,nij->n", roots, roots))
        if np.count_nonzero(seen) - np.count_nonzero(between) > 4:
            continue
        units = images * (seen / np.where(seen, lengths, 1))[:, None]
        x = statistics.projections[..., :-1][..., between]
        left = x - units[..., None] * np.einsum("ni,nij->nj", units, x)[:, None]
        _, spread, rotation = np.linalg.svd(np.concatenate(left), full_matrices=False)
        absorbed = np.eye(len(between))[:, between] @ rotation[spread < _TOLERANCE].T
        found.append(Direction(vector, effects, aim, seen, absorbed))
    return found


def _candidates(statistics: Statistics) -> Iterator[tuple[Floats, Mask, int]]:
    """Each subset of a block's effects, and what a sample of the groups cannot see."""
    q, basis = statistics.n_effects, statistics.effect_basis
    axes = np.linalg.inv(basis)
    axes /= np.linalg.norm(axes, axis=0)
    for block in statistics.blocks:
        members = range(block.start, block.stop)
        spans = [
            axes[:, subset]
            for size in range(1, len(members) + 1)
            for subset in combinations(members, size)
        ]
        if len(members) > 1:
            blind = np.flatnonzero(statistics.roots[..., block].any(axis=2).sum(1) < len(members))
            for group in blind[:: max(1, len(blind) // _GROUPS_SAMPLED)]:
                _, spread, rotation = np.linalg.svd(statistics.roots[group][:, block])
                spans.append(np.eye(q)[:, block] @ rotation[spread <= _TOLERANCE * spread[0]].T)
        for span in spans:
            vector = span @ _TYPICAL[: span.shape[1]]
            vector /= np.linalg.norm(vector)
            effects = np.abs(basis @ vector) > _TOLERANCE * np.linalg.norm(basis, axis=1)
            yield vector, effects, len(members) - span.shape[1]


@dataclass(frozen=True)
class Tails:
    """The tail indices of a posterior: first that of σ², then one for each weak direction.

    A *growth* has a row for each quantity, with its power of ℓ in each of these tails.
    """

    statistics: Statistics
    directions: list[Direction]
    indices: Floats
    coefficient_power: float

    @classmethod
    def of(
        cls, statistics: Statistics, weak: list[Direction], prior: Hyperparameters, shape: float
    ) -> "Tails":
        p, q = statistics.n_fixed, statistics.n_effects
        indices = [shape]
        for direction in weak:
            absorbed = direction.absorbed.shape[1]
            # The conjugate prior on β widens as ℓ^(1/q), and pays for that in every direction.
            df = direction.df + (absorbed + (p - absorbed) / q if prior.conjugate else 0)
            indices.append((df + direction.aim) / 2 + prior.b)
        return cls(statistics, weak, np.array(indices), 0.5 / q if prior.conjugate else 0.5)

    @property
    def ratio_index(self) -> float:
        """The index of the ratio's heaviest tail, or 3 if that is too light to matter."""
        return float(self.indices[1:].min(initial=3))

    @property
    def highest_order(self) -> float:
        """Of the ratio's mean and second moment, the highest that exists; 0 if neither does."""
        return min(2.0, np.ceil(self.ratio_index) - 1)

    def exists(self, growth: Floats) -> Mask:
        """Whether quantities of this growth have a finite mean."""
        return np.asarray((growth < self.indices).all(axis=-1))

    def variance_growth(self) -> Floats:
        """Of the entries of σ²Λ, and then of σ²."""
        growth = [
            [1.0] + [direction.effects[[i, j]].mean() for direction in self.directions]
            for i, j in self.statistics.entries
        ]
        return np.array([*growth, [1.0] + [0.0] * len(self.directions)])

    def linear_growth(
        self, x: Floats, z: Floats | None = None, groups: np.ndarray | None = None
    ) -> Floats:
        """Of xβ, or of xβ + zu for the given groups (−1 is a new one), in working units."""
        growth = np.full((len(x), len(self.indices)), 0.5)
        for column, direction in enumerate(self.directions, 1):
            loose, size = x @ direction.absorbed, np.linalg.norm(x, axis=1)
            unpinned = np.zeros(len(x), dtype=bool)
            if z is not None and groups is not None:
                # A group that sees v fixes its own effect, up to what the absorbed β trade with it.
                along, pinned = z @ direction.vector, (groups >= 0) & direction.seen[groups]
                unpinned = ~pinned & (np.abs(along) > _TOLERANCE * np.linalg.norm(z, axis=1))
                images = self.statistics.roots[groups[pinned]] @ direction.vector
                spans = self.statistics.projections[..., :-1] @ direction.absorbed
                trade = np.einsum("mi,mij->mj", images, spans[groups[pinned]])
                loose[pinned] -= trade * (along[pinned] / (images**2).sum(axis=1))[:, None]
            grows = np.linalg.norm(loose, axis=1) > NEGLIGIBLE_LOADING * size
            growth[:, column] = np.where(unpinned, 0.5, grows * self.coefficient_power)
        return growth
