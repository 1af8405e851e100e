"""Generalised least squares at each node, from a triangular root of S = D'V⁻¹D."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.nodes import Nodes
from ..._numerics.arrays import (
    Floats,
    Ints,
    cholesky_where_definite,
    chunks,
    invert_upper,
    log_diagonal,
    upper_root,
)
from .covariance import MATRIX_FLOATS, CoefficientCovariance, RootCovariance

# The p × p matrices of all nodes are kept while they hold no more numbers than this.
_KEPT_FLOATS = 2**22
# Or this many times as much, where a node costs this many times its matrix to compute again.
_DEAR = 8


class Estimate(NamedTuple):
    """The least squares at some nodes. An axis of several responses comes before the nodes'."""

    log_volume: Floats  # (log|V| + log|X'V⁻¹X|)/2; inf at a node that is out of reach
    squares: Floats  # the residual sum of squares
    mean: Floats  # (..., nodes, p)
    spread: CoefficientCovariance  # (X'V⁻¹X)⁻¹

    def take(self, nodes: Ints) -> "Estimate":
        log_volume, squares = self.log_volume[nodes], self.squares[..., nodes]
        return Estimate(log_volume, squares, self.mean[..., nodes, :], self.spread.take(nodes))


class Solver(Protocol):
    def profile(self, nodes: Nodes) -> tuple[Floats, Floats]:
        """The first two parts of the estimate, which cost less than the whole."""

    def estimate(self, nodes: Nodes) -> Estimate: ...


class LeastSquares:
    def __init__(
        self, structure: Structure, prior_rows: Callable[[Nodes], Floats | None], ridge: float = 0
    ) -> None:
        """`prior_rows` gives any further rows of D, at each node.

        A `ridge` stands in for rows that X lacks, where a proper prior is to take their place.
        """
        self._structure, self._prior_rows, self._ridge = structure, prior_rows, ridge

    def profile(self, nodes: Nodes) -> tuple[Floats, Floats]:
        parts = [self._factorise(each)[:2] for each in self._parts(nodes)]
        log_volume, squares = map(np.concatenate, zip(*parts, strict=True))
        return log_volume, squares

    def estimate(self, nodes: Nodes) -> Estimate:
        p, parts, inverses = self._structure.coordinates.n_fixed, [], []
        is_dear = self._structure.floats > _DEAR * p * p
        is_kept = len(nodes) * p * p <= _KEPT_FLOATS * (_DEAR if is_dear else 1)
        for log_volume, squares, root in map(self._factorise, self._parts(nodes)):
            inverse = invert_upper(root[:, :-1, :-1])
            parts.append((log_volume, squares, np.einsum("kij,kj->ki", inverse, root[:, :-1, -1])))
            inverses += [inverse] * is_kept
        log_volume, squares, mean = map(np.concatenate, zip(*parts, strict=True))
        if is_kept:
            return Estimate(log_volume, squares, mean, RootCovariance(p, np.concatenate(inverses)))
        return Estimate(log_volume, squares, mean, RootCovariance(p, nodes, self._inverse_roots))

    def _inverse_roots(self, nodes: Nodes) -> Floats:
        return invert_upper(self._factorise(nodes)[2][:, :-1, :-1])

    def _parts(self, nodes: Nodes) -> list[Nodes]:
        floats = (self._structure.coordinates.n_fixed + 1) ** 2
        return [nodes[at] for at in chunks(len(nodes), floats, MATRIX_FLOATS)]

    def _factorise(self, nodes: Nodes) -> tuple[Floats, Floats, Floats]:
        log_det, scatter = self._structure.scatter(nodes)
        if self._ridge:
            scatter[:, :-1, :-1] += self._ridge * np.eye(scatter.shape[1] - 1)
        # Known errors may leave no residual at all, which would make the scatter singular.
        padding = self._structure.residual.known_variance or 0.0
        scatter[:, -1, -1] += padding
        root, is_definite = cholesky_where_definite(scatter)
        if (rows := self._prior_rows(nodes)) is not None:
            root = upper_root(np.concatenate([root, rows], axis=1))
        log_volume = np.where(is_definite, log_det / 2 + log_diagonal(root[:, :-1, :-1]), np.inf)
        return log_volume, np.maximum(root[:, -1, -1] ** 2 - padding, 0), root
