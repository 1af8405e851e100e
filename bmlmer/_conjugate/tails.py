"""Which moments exist. A finite rule sums to a finite number even where the integral diverges.

Let the ratio grow as ℓvv' along a direction v. The posterior probability beyond ℓ falls as
ℓ^(−index), and a quantity that grows as ℓ^g there has a k-th moment only if kg < index.
Under the flat prior, for one effect,

    index = (levels whose rows see v − directions of X that those effects span)/2 + b.

With several effects, a special direction (such as the intercept, which group-level covariates
compete with) can have a heavier tail than a typical one, although it is harder to hit: its
codimension adds half of itself to the index. Where several terms grow at once their degrees of
freedom and their priors add up, so one term at a time makes the heaviest tails.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Mask
from .._structure.coordinates import NEGLIGIBLE_LOADING
from .._structure.interface import Direction, Structure
from .._structure.terms import NEW_LEVEL, Membership, Terms
from .conditional import Hyperparameters

# A share of a row of Z, below which its loading on a direction is rounding.
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Tails:
    """The tail indices of a posterior: first that of σ², then one for each weak direction.

    A *growth* has a row for each quantity, with its power of ℓ in each of these tails.
    """

    terms: Terms
    directions: list[Direction]
    indices: Floats
    coefficient_powers: list[float]  # the growth of an absorbed coefficient along each direction

    @classmethod
    def of(cls, structure: Structure, prior: Hyperparameters, shape: float) -> "Tails":
        p, terms = structure.coordinates.n_fixed, structure.terms
        indices, powers = [shape], []
        for direction in structure.weak_directions:
            absorbed, q = direction.absorbed.shape[1], len(direction.vector)
            # The conjugate prior on β widens as ℓ^(1/q), and pays for that in every direction.
            df = direction.df + (absorbed + (p - absorbed) / q if prior.conjugate else 0)
            # A coarser term's noise grows too. Its prior pays for that, or else its levels do.
            crossed = sum(
                x[direction.effects][:, direction.effects].any() for _, x in terms.crossed_noise
            )
            indices.append((df + direction.codimension) / 2 + prior.b + crossed * min(prior.a, 0.5))
            powers.append(0.5 / q if prior.conjugate else 0.5)
        return cls(terms, structure.weak_directions, np.array(indices), powers)

    @cached_property
    def term_indices(self) -> Floats:
        """Of each term's heaviest tail, or 3 if that is too light to matter."""
        return np.array(
            [
                self.indices[1:][[each.effects[block].any() for each in self.directions]].min(
                    initial=3
                )
                for block in self.terms.blocks
            ]
        )

    @cached_property
    def weak_terms(self) -> Mask:
        """Those with few levels behind some variance."""
        return np.array(
            [any(x.effects[block].any() for x in self.directions) for block in self.terms.blocks]
        )

    @cached_property
    def highest_orders(self) -> Floats:
        """Of each term's mean and second moment, the highest that exists; 0 if neither does."""
        return np.minimum(2.0, np.ceil(self.term_indices) - 1)

    @cached_property
    def decays(self) -> Floats:
        """How fast the integral for that moment converges, in powers of the ratio."""
        return self.term_indices - self.highest_orders

    def exists(self, growth: Floats) -> Mask:
        """Whether quantities of this growth have a finite mean."""
        return np.asarray((growth < self.indices).all(axis=-1))

    def variance_growth(self) -> Floats:
        """Of the entries of σ²Λ, and then of σ²."""
        growth = [
            [1.0] + [direction.effects[[i, j]].mean() for direction in self.directions]
            for i, j in self.terms.entries
        ]
        return np.array([*growth, [1.0] + [0.0] * len(self.directions)])

    def linear_growth(self, x: Floats, memberships: Sequence[Membership] = ()) -> Floats:
        """Of xβ + zu, in working units."""
        growth = np.full((len(x), len(self.indices)), 0.5)
        for k, direction in enumerate(self.directions):
            loose, unpinned = x @ direction.absorbed, np.zeros(len(x), dtype=bool)
            for _, levels, z in (each for each in memberships if each.factor == direction.factor):
                # A level that sees v fixes its own effect, up to what the absorbed β trade with it.
                along, pinned = z @ direction.vector, (levels != NEW_LEVEL) & direction.seen[levels]
                unpinned |= ~pinned & (np.abs(along) > _TOLERANCE * np.linalg.norm(z, axis=1))
                loose[pinned] -= along[pinned, None] * direction.trade[levels[pinned]]
            grows = np.linalg.norm(loose, axis=1) > NEGLIGIBLE_LOADING * np.linalg.norm(x, axis=1)
            growth[:, k + 1] = np.where(unpinned, 0.5, grows * self.coefficient_powers[k])
        return growth
