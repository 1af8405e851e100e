"""Values of all that is integrated numerically: the ratio, R's parameters and the prior's own.

Densities and the rules' weights are against |Λ|^(−(q+1)/2) dΛ for each term, which for one effect
is d log Λ. That measure is the same in any units and any basis, so no prior needs a Jacobian for
those. The other coordinates have their plain measure.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from .._numerics.arrays import Floats, Ints, chunks
from .terms import Terms


@dataclass(frozen=True)
class Nodes:
    root: Floats  # of the ratio, (nodes, q, q)
    log_dets: Floats  # each term's log|Λ|, carried because the root may underflow; (nodes, terms)
    residual: Floats  # the coordinates of R, (nodes, their number)
    mixing: Floats  # those that the prior adds, such as the precision behind a t

    @classmethod
    def at(cls, terms: Terms, root: Floats, residual: Floats | None = None) -> "Nodes":
        log_dets, nothing = np.empty((len(root), len(terms.blocks))), np.zeros((len(root), 0))
        for k, block in enumerate(terms.blocks):
            log_dets[:, k] = 2 * np.maximum(np.linalg.slogdet(root[:, block, block])[1], -700)
        return cls(root, log_dets, nothing if residual is None else residual, nothing)

    def __len__(self) -> int:
        return len(self.root)

    def __getitem__(self, part: slice | Ints) -> "Nodes":
        return Nodes(self.root[part], self.log_dets[part], self.residual[part], self.mixing[part])

    def repeated(self, size: int) -> "Nodes":
        """Each equally often in a row, so that there are so many."""
        return self[np.arange(size) // (size // len(self))]

    def traces(self, terms: Terms) -> Floats:
        """The trace of each term's ratio, (terms, nodes)."""
        owners = [
            [block.start <= j < block.stop for j in range(terms.n_effects)]
            for block in terms.blocks
        ]
        return np.reshape(owners, (len(owners), terms.n_effects)) @ self.variances

    @cached_property
    def variances(self) -> Floats:
        """The ratio's diagonal, (q, nodes)."""
        return np.einsum("kij,kij->ik", self.root, self.root)

    def of_residual(self, function: Callable[[Floats], Floats]) -> Floats:
        """A function of R's coordinates, with the nodes last. Many rows of a table ask for the
        same one, so it is kept."""
        if function not in self._known:
            parts = chunks(max(len(self), 1), self.residual.shape[1])
            self._known[function] = np.concatenate([function(self.residual[x]) for x in parts], -1)
        return self._known[function]

    @cached_property
    def _known(self) -> dict[object, Floats]:
        return {}

    def join(self, *others: "Nodes") -> "Nodes":
        parts = ([getattr(each, x.name) for each in (self, *others)] for x in fields(self))
        return Nodes(*map(np.concatenate, parts))


#: One number for each node, such as an ICC.
NodeFunction = Callable[[Nodes], Floats]


@dataclass(frozen=True)
class Share:
    """The function part/(part + rest)."""

    part: NodeFunction
    rest: NodeFunction

    def __call__(self, nodes: Nodes) -> Floats:
        part = self.part(nodes)
        return part / (part + self.rest(nodes))


@dataclass(frozen=True)
class WithoutMoments:
    """A function whose tail is so heavy that its posterior mean and sd are infinite."""

    function: NodeFunction

    def __call__(self, nodes: Nodes) -> Floats:
        return self.function(nodes)
