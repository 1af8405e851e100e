"""The combinations of coefficients and effects that a question asks about."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._covariance.terms import Membership
from ..._design.design import Design
from ..._design.new_rows.columns import column_sizes, needs_dropped_columns
from ..._inference.posterior.effects import Targets
from ..._numerics.arrays import EPSILON, Floats, Mask

# How many roundings an average of rows may have been through, generously.
_ROUNDINGS = 50


@dataclass(frozen=True)
class Combinations:
    design: Design  # without its recipe, which no pickle can hold
    #: X with its aliased columns, and then the smooths' columns; NaN in a row that does not exist.
    matrix: Floats
    error: Floats  # a bound on that of each entry
    #: For some grouping factors, a sparse matrix over all their effects, level by level.
    effects: Mapping[int, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, matrix: Floats, error: Floats | float = 0.0) -> "Combinations":
        error = error + _ROUNDINGS * EPSILON * np.abs(matrix)
        return cls(replace(design, recipe=None), matrix, error)

    def contrasted(self, coefficients: Floats) -> "Combinations":
        """Within each run of as many rows as the coefficients have columns."""
        shape = -1, coefficients.shape[1], self.matrix.shape[1]
        families, errors = self.matrix.reshape(shape), self.error.reshape(shape)
        matrix = coefficients @ np.nan_to_num(families)
        error = np.abs(coefficients) @ np.nan_to_num(errors)
        # Where the columns cancel, as the intercept does, they must do so exactly.
        matrix[np.abs(matrix) <= error] = 0
        matrix[np.isnan(families).any(axis=2) @ np.abs(coefficients).T > 0] = np.nan
        effects = {k: _each_run(coefficients, each) for k, each in self.effects.items()}
        return replace(
            self, matrix=np.concatenate(matrix), error=np.concatenate(error), effects=effects
        )

    @cached_property
    def known(self) -> Mask:
        """Which rows the data can estimate."""
        known = np.asarray(~np.isnan(self.matrix).any(axis=1))
        if aliasing := self.design.fixed_aliasing:
            fixed = np.nan_to_num(self.matrix[:, : len(aliasing.names)])
            sizes = column_sizes(self.design.exog)
            known &= ~needs_dropped_columns(fixed, sizes, aliasing).any(axis=1)
        return known

    @cached_property
    def uncertain(self) -> Mask:
        """Those of them that the model does not hold at zero."""
        x, memberships, _ = self.targets
        return self.known & np.hstack([x, *(each.z for each in memberships)]).any(axis=1)

    @cached_property
    def targets(self) -> Targets:
        design, aliasing = self.design, self.design.fixed_aliasing
        width = len(aliasing.names if aliasing else design.exog_names)
        fixed, smooths = np.hsplit(np.nan_to_num(self.matrix), [width])
        places = [(k, j) for k in design.smooths for j in range(len(design.factors[k].labels))]
        memberships = [
            Membership(k, np.full(len(fixed), level), column[:, None])
            for (k, level), column in zip(places, smooths.T, strict=True)
        ]
        for k, effects in self.effects.items():
            memberships += _memberships(k, effects, len(design.factors[k].effect_names))
        return Targets(fixed[:, aliasing.kept] if aliasing else fixed, tuple(memberships))


def _each_run(coefficients: Floats, effects: Any) -> Any:
    from scipy import sparse

    runs = sparse.identity(effects.shape[0] // coefficients.shape[1])
    return sparse.kron(runs, sparse.csr_matrix(coefficients), format="csr") @ effects


def _memberships(factor: int, effects: Any, n_effects: int) -> Iterator[Membership]:
    """Every row's first level, then every row's second, and so on."""
    blocks = effects.tobsr((1, n_effects))
    blocks.sort_indices()
    counts = np.diff(blocks.indptr)
    for rank in range(counts.max()):
        at = np.where(is_there := rank < counts, blocks.indptr[:-1] + rank, 0)
        yield Membership(factor, blocks.indices[at], blocks.data[at, 0] * is_there[:, None])
