"""All that the later stages may ask of a random structure.

V = R + ZΛZ' is the covariance of y over σ², and D = [X y] in working coordinates. Given β, σ² and
a node, the effects are normal with covariance σ²C and mean CZ'R⁻¹(y − Xβ), where
C = (Λ⁻¹ + Z'R⁻¹Z)⁻¹. Every method takes a stack of nodes, and works in working units. None knows
the prior, or σ².
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Floats, Ints, Mask
from .coordinates import Coordinates
from .nodes import Nodes
from .residuals.interface import Residual
from .terms import Membership, Terms


@dataclass(frozen=True)
class Direction:
    """A direction v among one term's effects, with so few levels behind its variance that a
    moment may not exist."""

    factor: int
    term: int
    vector: Floats  # v, over the factor's working effects
    effects: Mask  # which of all the user's effects have variances that grow along it
    codimension: int  # of the set of such directions, within the term
    seen: Mask  # the levels with Z_i v ≠ 0
    absorbed: Floats  # the directions of X that those levels' effects span, as columns
    trade: Floats  # each level's effect along v that equals each of these, (levels, absorbed)
    redundant: int = 0  # how many of the seen levels' columns the others span

    @property
    def df(self) -> int:
        return int(np.count_nonzero(self.seen)) - self.absorbed.shape[1] - self.redundant


#: Maps sets of effects, (sets, k), to their CZ'D and their C, with the nodes on a first axis.
#: Effects are numbered factor by factor, and level by level. One of −1 is padding, and has no C.
JointEffects = Callable[[Ints], tuple[Floats, Floats]]


class Structure(ABC):
    terms: Terms
    coordinates: Coordinates
    residual: Residual
    #: Whether X alone leaves no residual, and whether X and Z together leave none.
    fits_exactly: bool
    fits_within: bool
    #: About how far rounding can move the log evidence at a node.
    rounding: float = 0.0
    #: For a lone effect, the largest log ratio at which `scatter` has all the digits that matter.
    reach: float = 256.0
    #: The factors whose effects differ within a series, so that R cannot stand in for them.
    crossing: Collection[int] = ()

    @property
    @abstractmethod
    def floats(self) -> int:
        """How many numbers `scatter` computes for a node: the measure of all work."""

    @abstractmethod
    def condition_number(self, largest: Floats, smallest: Floats) -> Floats:
        """How much `scatter` magnifies rounding, given the extreme eigenvalues of I + Λ."""

    @abstractmethod
    def mean_squares(self) -> Floats:
        """The levels' over the residual's, as in an analysis of variance: a guess at Ω + Λ."""

    @property
    @abstractmethod
    def df_within(self) -> int:
        """The rows that X and Z together do not use up."""

    @property
    @abstractmethod
    def weak_directions(self) -> list[Direction]: ...

    @abstractmethod
    def unidentified(self) -> Mask:
        """For each free entry of σ²Λ, and then σ², whether V leaves it to the prior."""

    @abstractmethod
    def scatter(self, nodes: Nodes) -> tuple[Floats, Floats]:
        """log|V|, (nodes,), and S = D'V⁻¹D, (nodes, p + 1, p + 1).

        log|V| is inf at a node that rounding has put out of reach.
        """

    @abstractmethod
    def mean_effects(self, nodes: Nodes, contrast: Floats, weights: Floats) -> list[Floats]:
        """CZ'D times each node's contrast [−β, 1], averaged: (levels, effects) for each factor."""

    @abstractmethod
    def draw_effects(
        self, nodes: Nodes, contrast: Floats, sd: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        """One draw for each contrast and σ: (draws, levels, effects) for each factor.

        Each node serves equally many draws in a row.
        """

    @abstractmethod
    def effects_given(
        self, nodes: Nodes, memberships: Sequence[Membership]
    ) -> tuple[Floats, Floats]:
        """For rows z over fitted levels: zCZ'D, (nodes, rows, p + 1), and zCz', (nodes, rows).

        Where residuals are correlated, z may differ between the nodes, which are its first axis.
        """

    @abstractmethod
    def joint_effects(self, nodes: Nodes) -> JointEffects:
        """For as many nodes as fit in memory together."""

    def multipliers(self, nodes: Nodes) -> Floats:
        """Each variance parameter over σ², in the data's units: the terms', and then R's."""
        entries = []
        for block in self.terms.blocks:
            rows = (self.terms.basis[block, block] @ nodes.root[:, block, block].T).swapaxes(0, 1)
            entries += [
                (rows[i] * rows[j]).sum(axis=0) for i in range(len(rows)) for j in range(i + 1)
            ]
        entries += list(nodes.of_residual(self.residual.multipliers))
        return np.reshape(entries, (len(entries), len(nodes)))


def mean_square(sums: Floats, sizes: Floats) -> Floats:
    """The levels' mean square, from each Z_i'y, (levels, effects), and mean diagonal of Z_i'Z_i."""
    scaled = sums / np.sqrt(np.maximum(sizes, 1e-300))[:, None]
    return scaled.T @ scaled / len(sums)
