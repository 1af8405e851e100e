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

from ..._covariance.coordinates import NEGLIGIBLE_LOADING
from ..._covariance.interface import Direction, Structure
from ..._covariance.terms import NEW_LEVEL, Membership, Terms
from ..._numerics.arrays import Floats, Mask
from ..densities.interface import BoundPrior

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
    follows_scale: Floats  # each variance parameter's growth with σ²

    @classmethod
    def of(cls, structure: Structure, prior: BoundPrior, shape: float) -> "Tails":
        terms, n_stated = structure.terms, len(prior.coefficients.loadings)
        plain, opened = shape + n_stated / 2, structure.residual.tail_index
        is_pinned = np.isin(terms.factor_of, list(structure.crossing))
        # Where R lets σ² grow, a crossing term keeps its variance. So its ratio must vanish.
        for block, term in zip(terms.blocks, prior.terms, strict=False):
            if is_pinned[block.start] and term.is_relative:
                levels = terms.n_seen[terms.factor_of[block.start]]
                opened += term.n_effects * min(term.index_at_zero, (levels - 1) / 2)
        plain, own = (
            plain + prior.variance.tail_index,
            min(plain, opened) + prior.variance.tail_index,
        )
        indices, directions, powers = [own], [], []
        for weak in structure.weak_directions:
            direction, df, power = prior.coefficients.along(weak)
            index = df / 2 + prior.terms[direction.term].tail_index(direction)
            # A crossed, coarser term's Ω grows too. Its prior pays for that, or its levels do.
            for block, coefficients in terms.crossed_error:
                coarser = prior.terms[terms.blocks.index(block)]
                if coarser.is_relative and coefficients[np.ix_(*[direction.effects] * 2)].any():
                    index += min(coarser.index_at_zero, 0.5)
            indices.append(index)
            directions.append(direction)
            powers.append(power)
        growth = np.array(prior.follows_scale(structure), dtype=float)
        if own < plain:
            growth[[k for k, (i, _) in enumerate(terms.entries) if is_pinned[i]]] *= own / plain
        return cls(terms, directions, np.array(indices), powers, growth)

    @cached_property
    def term_indices(self) -> Floats:
        """The index of each term's heaviest tail, or 3 if that is too light to matter."""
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
            [any(x.effects[block].any() for x in self.directions) for block in self.terms.blocks],
            dtype=bool,
        )

    @cached_property
    def highest_orders(self) -> Floats:
        """For each term, the highest moment that exists, up to the second."""
        return np.minimum(2.0, np.ceil(self.term_indices) - 1)

    @cached_property
    def decays(self) -> Floats:
        """How fast the integral for that moment converges, in powers of the ratio."""
        return self.term_indices - self.highest_orders

    @property
    def is_scale_heavy(self) -> bool:
        """Whether σ²'s own tail needs points and nodes, as in a single series or field."""
        return bool(self.indices[0] <= 3)

    def exists(self, growth: Floats) -> Mask:
        """Whether quantities of this growth have a finite mean."""
        return np.asarray((growth < self.indices).all(axis=-1))

    def variance_growth(self) -> Floats:
        """How the entries of σ²Λ, and then of σ²R, grow along each direction."""
        growth = np.zeros((len(self.follows_scale), len(self.indices)))
        growth[:, 0] = self.follows_scale
        for row, entry in enumerate(self.terms.entries):
            growth[row, 1:] = [each.effects[list(entry)].mean() for each in self.directions]
        return growth

    def linear_growth(self, x: Floats, memberships: Sequence[Membership] = ()) -> Floats:
        """How xβ + zu, in working units, grows along each direction."""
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
