"""How the tolerance is shared among the three sources of error:

    error² = points² + surrogate² + subsample² ≤ tolerance²

The first part falls with more points, and the others with more exact nodes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats

# The shares of the tolerance that the surrogate, and the choice of the exact nodes, may use up.
# Coefficients are reported far more often than variances, and need few nodes to do well.
_SURROGATE_SHARE, _SUBSAMPLE_SHARE = 0.6, 0.14
# Once the exact nodes have cost so many floats, their choice may use up this share.
_DEAR_FLOATS, _DEAR_SHARE = 2**24, 0.4
# Where even this many exact nodes do not do that well, they may use up these shares.
_MANY_NODES, _WIDER_SHARES = 2048, (0.8, 0.55)
# So many times the nodes that seem to be needed are taken, since the errors are rough.
_MARGIN = 1.5


class ErrorShares(NamedTuple):
    """The largest standard errors: in the log evidence, or as a share of a 95 % interval."""

    total: float
    points: float
    surrogate: float
    subsample: float

    @classmethod
    def of(cls, variances: Floats) -> "ErrorShares":
        """From each source's variances, (sources, cells)."""
        every = np.vstack([variances.sum(axis=0), variances])
        return cls(*np.sqrt(every.max(axis=1, initial=0)).tolist())


@dataclass(frozen=True)
class Budget:
    shares: ErrorShares
    goal: float
    n_nodes: int  # that are exact
    floats: int  # of each

    @property
    def is_met(self) -> bool:
        is_choice_good = self.n_nodes >= _MANY_NODES or self._excess[1] <= 1
        return bool(self.shares.total <= self.goal and is_choice_good)

    @property
    def room(self) -> float:
        """The error that is left for the points, once the other parts are within their shares."""
        surrogate = min(self.shares.surrogate, self._allowed[0])
        subsample = min(self.shares.subsample, _SUBSAMPLE_SHARE * self.goal)
        return float(np.sqrt(self.goal**2 - surrogate**2 - subsample**2))

    @property
    def blames_surrogate(self) -> bool:
        return bool(self._excess[0] > 1)

    @property
    def node_factor(self) -> float:
        """How many times the exact nodes are needed. Their errors fall at least as its root."""
        if self._excess.max() <= 1:
            return 1.0
        # It may take fewer to become many, and then to meet the wider shares.
        left = np.sqrt(max(self.goal**2 - self.shares.points**2 - self.shares.surrogate**2, 0))
        allowed = np.maximum(self.goal * np.array(_WIDER_SHARES), [0, left])
        wide = _MARGIN * (self._from_nodes / allowed).max() ** 2
        many = max(wide, 2 * _MANY_NODES / self.n_nodes)
        return float(max(min(_MARGIN * self._excess.max() ** 2, many), 2))

    @property
    def _from_nodes(self) -> Floats:
        return np.array([self.shares.surrogate, self.shares.subsample])

    @property
    def _allowed(self) -> Floats:
        if self.n_nodes >= _MANY_NODES:
            return self.goal * np.array(_WIDER_SHARES)
        are_dear = self.n_nodes * self.floats > _DEAR_FLOATS
        subsample = _DEAR_SHARE if are_dear else _SUBSAMPLE_SHARE
        return self.goal * np.array([_SURROGATE_SHARE, subsample])

    @property
    def _excess(self) -> Floats:
        return self._from_nodes / self._allowed
