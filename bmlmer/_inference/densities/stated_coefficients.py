"""Normal and t priors on some combinations of β, in the data's own units. The rest of β is flat.

Standardised, they are the rows P of the working coefficients. A t is a normal whose precision is
multiplied by λ ~ Gamma(ν/2, rate ν/2), and log λ is a coordinate of the node. The height has the
volume |PP'|^½, which leaves the flat prior's own height on the columns that stay flat.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._covariance.interface import Direction
from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats, Ints, log_diagonal, upper_root
from .distribution import Law
from .interface import Coefficients, Pinned, Statement

# A share of a length, below which it is rounding.
_TOLERANCE = 1e-8
# From this many of a t's scales on, the data may have a mode of their own in its tail.
_FAR = 3.0


@dataclass(frozen=True)
class StatedCoefficients(Coefficients):
    columns: Ints  # the coefficient that each combination stands for
    combinations: Floats  # in the data's units, (k, p)
    laws: tuple[Law, ...]
    #: Those of the combinations that a hypothesis has fixed.
    pinned: tuple[int, ...] = ()

    @cached_property
    def size(self) -> int:  # type: ignore[override]
        return len(self._heavy)

    @property
    def n_flat(self) -> int:
        return self.coordinates.n_fixed - len(self.laws)

    @cached_property
    def loadings(self) -> Floats:
        return self._rows[self._free]

    @cached_property
    def centres(self) -> Floats:
        return self._standardised(self._parameters[1])[self._free]

    def precisions(self, nodes: Nodes) -> Floats:
        precisions = np.ones((len(nodes), len(self.laws)))
        if nodes.mixing.size:
            precisions[:, self._heavy] = np.exp(nodes.mixing)
        return precisions[:, self._free]

    def log_height(self, nodes: Nodes) -> Floats:
        height = super().log_height(nodes) + self._log_volume
        if not nodes.mixing.size:
            return height
        half, x = self._parameters[0, self._heavy] / 2, nodes.mixing
        return height + (half * (np.log(half) + x - np.exp(x)) - special.gammaln(half)).sum(axis=1)

    def starts(self, estimate: Floats) -> Floats:
        """With each t as it is, and with those that the data are far from let go."""
        df, gaps = self._parameters[0], self._rows @ estimate
        gaps = (gaps - self._standardised(self._parameters[1]))[self._heavy]
        loose = np.log((df[self._heavy] + 1) / (df[self._heavy] + gaps**2)) * (np.abs(gaps) > _FAR)
        return np.unique(np.vstack([0 * loose, loose]), axis=0)

    def along(self, direction: Direction) -> tuple[Direction, float, float]:
        """What is stated cannot trade with the effects."""
        if direction.absorbed.size and len(self.loadings):
            units = self.loadings / np.linalg.norm(self.loadings, axis=1, keepdims=True)
            _, sizes, axes = np.linalg.svd(units @ direction.absorbed)
            loose = axes[np.count_nonzero(sizes > _TOLERANCE) :].T
            direction = replace(
                direction, absorbed=direction.absorbed @ loose, trade=direction.trade @ loose
            )
        return super().along(direction)

    def fixing(self, columns: Ints, values: Floats) -> Pinned | None:
        stated = self.columns.tolist()
        if not set(columns.tolist()) <= set(stated):
            return None
        own, targets = [stated.index(column) for column in columns], self._parameters[1].copy()
        if np.count_nonzero(self.combinations[own]) > len(own):
            return None
        targets[own] = values
        return Pinned(
            replace(self, pinned=tuple(own)), self._rows[own], self._standardised(targets)[own]
        )

    def draw(self, nodes: Nodes, variance: Floats, rng: np.random.Generator) -> Floats:
        values = np.array([law.quantiles(rng.uniform(size=len(nodes))) for law in self.laws])
        draws = super().draw(nodes, variance, rng)
        draws[:, self.columns] = np.linalg.solve(self.combinations[:, self.columns], values).T
        needs_flat = np.delete(self.combinations, self.columns, axis=1).any(axis=1)
        draws[:, self.columns[needs_flat]] = np.nan
        return draws

    def statement(self, column: int) -> Statement:
        for own, law, row in zip(self.columns, self.laws, self.combinations, strict=True):
            if own == column:
                where = ", at the predictors' means" * bool(np.count_nonzero(row) > 1)
                return Statement(f"{law}{where}", law)
        return super().statement(column)

    @cached_property
    def _parameters(self) -> Floats:
        """Each one's df, centre and scale, as rows."""
        return np.array([law.as_t for law in self.laws]).T

    @cached_property
    def _rows(self) -> Floats:
        return self.coordinates.loadings(self.combinations) / self._parameters[2, :, None]

    @cached_property
    def _log_volume(self) -> float:
        return float(log_diagonal(upper_root(self._rows.T)))

    @cached_property
    def _heavy(self) -> Ints:
        return np.flatnonzero(np.isfinite(self._parameters[0]))

    @cached_property
    def _free(self) -> Ints:
        return np.delete(np.arange(len(self.laws)), list(self.pinned))

    def _standardised(self, values: Floats) -> Floats:
        return (values - self.combinations @ self.coordinates.origin) / self._parameters[2]
