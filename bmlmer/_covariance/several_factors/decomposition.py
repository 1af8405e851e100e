"""The decomposition at a stack of nodes, and the effects that follow from it by substitution.

A block with the panel [A B], and the rows E of Z'D, is eliminated by

    RR' = I + L'AL,    W = R⁻¹L'B,    F = R⁻¹L'E.

Then log|V| gains log|RR'|, and W'W, W'F and F'F are taken off what is left of Z'Z, Z'D and D'D.
In the end D'D has become S. Every array here has the nodes on its first axis, and then the blocks.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._numerics.arrays import Floats, Ints, Mask, cholesky_where_definite, log_diagonal, transpose
from ..terms import Terms
from . import small_levels
from .first_stage import FirstStage
from .pattern import Batch, Pattern
from .products import Products

# Above this many multiplications for one matrix, a call to LAPACK is worth its overhead.
_WORTH_LAPACK = 5000


class Step(NamedTuple):
    batch: Batch
    root: Floats  # L, (nodes, q, q)
    triangle: Floats  # R
    edge: Floats  # W
    response: Floats  # F
    is_definite: Mask  # for each node

    def back(self, values: Floats) -> Floats:
        """LR'⁻¹ times the values."""
        return _by_level(self.root, _substitute(self.triangle, values, transposed=True))


class Decomposition(NamedTuple):
    log_det: Floats
    scatter: Floats
    steps: list[Step]
    n_columns: int

    def effects(self, contrasts: Floats | None = None, noise: Floats | None = None) -> Floats:
        """CZ'D times `contrasts`, plus a root of C times `noise`: (nodes, columns, contrasts)."""
        width = self.scatter.shape[1] if contrasts is None else contrasts.shape[2]
        effects = np.zeros((len(self.log_det), self.n_columns + 1, width))
        for step in reversed(self.steps):
            own = step.response if contrasts is None else step.response @ contrasts[:, None]
            own = own - step.edge @ effects[:, step.batch.neighbours]
            effects[:, step.batch.own] = step.back(
                own if noise is None else own + noise[:, step.batch.own]
            )
        return effects[:, :-1]


class Sums(NamedTuple):
    """What is decomposed. The first axis runs over the nodes, or has one entry for all."""

    panels: Floats  # Z'Z, by slot
    zd: Floats  # by column
    dd: Floats

    @classmethod
    def of(cls, products: Products, pattern: Pattern) -> "Sums":
        panels, width = np.zeros(pattern.n_slots + 1), len(products.dd)
        for (f, g), (first, second, blocks) in products.zz.items():
            if pattern.first_columns[f] <= pattern.first_columns[g]:
                rows = pattern.columns(f, first, blocks.shape[1])
                columns = pattern.columns(g, second, blocks.shape[2])
                panels[pattern.slots(rows[:, :, None], columns[:, None])] = blocks
        parts = [products.zd[f].reshape(-1, width) for f in pattern.first_columns]
        return cls(panels[None], np.vstack([*parts, np.zeros(width)])[None], products.dd[None])


class Decomposer:
    def __init__(
        self, terms: Terms, pattern: Pattern, width: int, fixed: Sums | None = None
    ) -> None:
        """D has `width` columns. If the sums are `fixed`, the first stage can be prepared."""
        self.terms, self.pattern, self._width = terms, pattern, width
        self._first: FirstStage | None = None
        n_effects = len(terms.effects[pattern.stages[0][0].factor]) if pattern.stages else 0
        if (
            fixed
            and len(pattern.stages) > 1
            and FirstStage.applies(pattern, fixed.panels[0], n_effects, width)
        ):
            self._first = FirstStage(pattern, fixed.panels[0], fixed.zd[0])
        self._is_small = bool(n_effects and not fixed) and small_levels.applies(
            pattern, n_effects, width
        )
        self._updates: dict[int, _Update] = {}

    def floats(self, whole: bool) -> int:
        """How many numbers a node needs at once."""
        first = self._first.floats if self._first and not whole else 0
        return (
            first
            + self._width**2
            + sum(
                blocks * m * (width + self._width) + len(batch.neighbours) * (width - m) ** 2
                for batch in self._batches(whole)
                for blocks, m, width in [batch.shape]
            )
        )

    def _batches(self, whole: bool) -> list[Batch]:
        stages = self.pattern.stages[bool(self._first and not whole) :]
        return [batch for stage in stages for batch in stage]

    def columns(self, factor: int, levels: Ints) -> Ints:
        """The columns of some levels' effects, (levels, effects)."""
        return self.pattern.columns(factor, levels, len(self.terms.effects[factor]))

    def __call__(self, ratio_root: Floats, sums: Sums, whole: bool) -> Decomposition:
        """Unless it is to be whole, it need give no more than log|V| and S."""
        # What is left of Z'Z, Z'D and D'D.
        panels, zd, first_slot, first_column = sums.panels, sums.zd, 0, 0
        log_det, scatter = np.zeros(len(ratio_root)), sums.dd + np.zeros((len(ratio_root), 1, 1))
        steps: list[Step] = []
        for k, stage in enumerate(self.pattern.stages):
            root = self.terms.part(ratio_root, stage[0].factor)
            is_last, is_quick = stage is self.pattern.stages[-1], k == 0 and not whole
            if is_quick and self._first:
                own_log_det, off_panels, off_zd, off_dd = self._first(root)
            elif is_quick and self._is_small and len(root) >= small_levels.LEAST_NODES:
                own_log_det, off_dd, *products = small_levels.eliminate(stage, root, panels, zd)
            else:
                panels, zd = np.ascontiguousarray(panels), np.ascontiguousarray(zd)
                own = [_step(x, root, panels, zd, first_slot, first_column) for x in stage]
                own_log_det, off_dd = _totals(own)
                steps, products = steps + own, [] if is_last else _products(own)
            log_det += own_log_det
            scatter -= off_dd.reshape(scatter.shape)
            if is_last:
                break
            if not (is_quick and self._first):
                if k not in self._updates:
                    self._updates[k] = _Update(self.pattern, stage)
                off_panels, off_zd = self._updates[k](*products)
            off_zd = off_zd.reshape(len(root), -1, self._width)
            panels = np.subtract(panels[:, -off_panels.shape[1] :], off_panels, out=off_panels)
            zd = zd[:, -off_zd.shape[1] :] - off_zd
            first_slot, first_column = (
                sums.panels.shape[1] - panels.shape[1],
                sums.zd.shape[1] - zd.shape[1],
            )
        return Decomposition(log_det, scatter, steps, self.pattern.n_columns)


class _Update:
    """Sums one stage's W'W and W'F into the slots and columns of the later stages."""

    def __init__(self, pattern: Pattern, stage: list[Batch]) -> None:
        first_slot = stage[-1].slots.stop
        first_column = max(batch.own.max() for batch in stage) + 1
        tables = [batch.neighbours for batch in stage]
        slots = np.concatenate([pattern.slots(x[:, :, None], x[:, None]).ravel() for x in tables])
        columns = np.concatenate([table.ravel() for table in tables])
        self._into_slots = _Summation(slots - first_slot, pattern.n_slots + 1 - first_slot)
        self._into_columns = _Summation(
            columns - first_column, pattern.n_columns + 1 - first_column
        )

    def __call__(self, zz: list[Floats], zd: list[Floats]) -> tuple[Floats, Floats]:
        return self._into_slots(zz), self._into_columns(zd)


def _totals(steps: list[Step]) -> tuple[Floats, Floats]:
    """Their log|RR'|, which is inf where rounding has failed; and their F'F."""
    log_det = np.sum([2 * log_diagonal(x.triangle).sum(axis=1) for x in steps], axis=0)
    log_det[~np.all([x.is_definite for x in steps], axis=0)] = np.inf
    return log_det, reduce(np.add, (_inner(x.response, x.response) for x in steps))


def _products(steps: list[Step]) -> list[list[Floats]]:
    """Each step's W'W, and its W'F."""
    zz, zd = [], []
    for batch, _, _, edge, response, _ in steps:
        product = _inner if batch.is_shared else _each_inner
        zz.append(product(edge, edge).reshape(len(edge), -1))
        zd.append(product(edge, response).reshape(len(edge), -1, response.shape[3]))
    return [zz, zd]


class _Summation:
    """Adds up values along their second axis, by where each belongs."""

    def __init__(self, targets: Ints, size: int) -> None:
        self._size, self._matrix = size, None
        if not np.array_equal(targets, np.arange(len(targets))):
            parts = np.ones(len(targets)), targets, np.arange(len(targets) + 1)
            self._matrix = sparse.csc_matrix(parts, (size, len(targets)))

    def __call__(self, parts: list[Floats]) -> Floats:
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        n_nodes, count, *rest = values.shape
        if self._matrix is None:
            return np.concatenate([values, np.zeros((n_nodes, self._size - count, *rest))], axis=1)
        # The product runs along the axis that lies last in memory.
        last = -1 if values.strides[0] == values.itemsize else 1
        moved = np.moveaxis(values, 0, last)
        sums = (self._matrix @ moved.reshape(count, -1)).reshape(self._size, *moved.shape[1:])
        return np.ascontiguousarray(np.moveaxis(sums, last, 0))


def _step(
    batch: Batch, root: Floats, panels: Floats, zd: Floats, first_slot: int, first_column: int
) -> Step:
    """Eliminate a batch from what is left of Z'Z and Z'D, which begins at that slot and column."""
    panels = panels[:, batch.start - first_slot : batch.slots.stop - first_slot]
    panels, rows = panels.reshape(-1, *batch.shape), zd.take(batch.own - first_column, axis=1)
    m, scaling = batch.own.shape[1], transpose(root)
    if root.shape[1] == 1:
        square = root[:, None] ** 2 * panels[..., :m]
    elif m == root.shape[1]:  # L ⊗ L serves all of a node's levels in one product
        both = (root[:, :, None, :, None] * root[:, None, :, None]).reshape(len(root), m * m, -1)
        square = panels[..., :m].reshape(len(panels), -1, m * m) @ both
        square = square.reshape(len(root), -1, m, m)
    else:
        square = _by_level(scaling, transpose(_by_level(scaling, panels[..., :m])))
    square[..., range(m), range(m)] += 1
    # It is symmetric, and LAPACK would rather read its transpose.
    upper, is_definite = cholesky_where_definite(transpose(square.reshape(-1, m, m)))
    triangle = transpose(upper).reshape(square.shape)
    if m == 1:
        factor = root[:, None] / triangle
        edge, response = factor * panels[..., m:], factor * rows
    elif m == root.shape[1]:  # a single level, whose R⁻¹L' is small beside the rest
        factor = _solved_by_entry(triangle, scaling)
        response = factor @ rows
        edge = factor @ panels[..., m:] if panels.shape[-1] > m else response[..., :0]
    else:
        edge = _substitute(triangle, _by_level(scaling, panels[..., m:]))
        response = _substitute(triangle, _by_level(scaling, rows))
    is_definite = np.asarray(is_definite.reshape(len(root), -1).all(axis=1))
    return Step(batch, root, triangle, edge, response, is_definite)


def _by_level(matrix: Floats, values: Floats) -> Floats:
    """Each level's rows of the values, multiplied by each node's q × q matrix."""
    if (q := matrix.shape[1]) == 1:
        return matrix[:, None] * values
    n_nodes, blocks, m, width = values.shape
    product = matrix[:, None] @ values.reshape(n_nodes, blocks * m // q, q, width)
    return product.reshape(len(matrix), blocks, m, width)


def _solved_by_entry(triangle: Floats, matrix: Floats) -> Floats:
    """R⁻¹ times each node's small matrix, with every step on all nodes and blocks at once."""
    lower = np.moveaxis(triangle, (2, 3), (0, 1))
    result = np.empty(lower.shape)
    result[:] = np.moveaxis(matrix, 0, 2)[..., None]
    for i, row in enumerate(result):
        for j in range(i):
            row -= lower[i, j] * result[j]
        row /= lower[i, i]
    return np.ascontiguousarray(np.moveaxis(result, (0, 1), (2, 3)))


def _substitute(triangle: Floats, values: Floats, transposed: bool = False) -> Floats:
    """R⁻¹, or R'⁻¹, times the values."""
    m, result = triangle.shape[2], np.empty(values.shape)
    if m * m * values.shape[3] > _WORTH_LAPACK:
        solve: Any = linalg.lapack.dtrtrs
        for at in np.ndindex(triangle.shape[:2]):
            result[at] = solve(triangle[at].T, values[at], trans=int(not transposed))[0]
    elif result.size:
        matrix = transpose(triangle) if transposed else triangle
        for i in range(m)[:: -1 if transposed else 1]:
            done = slice(i + 1, None) if transposed else slice(i)
            known = np.einsum("nbj,nbjc->nbc", matrix[:, :, i, done], result[:, :, done])
            result[:, :, i] = (values[:, :, i] - known) / matrix[:, :, i, i, None]
    return result


def _inner(first: Floats, second: Floats) -> Floats:
    """Σ first' second over the blocks."""
    n_nodes, blocks, m, _ = first.shape
    first, second = (x.reshape(n_nodes, blocks * m, x.shape[3]) for x in (first, second))
    return transpose(first) @ second


def _each_inner(first: Floats, second: Floats) -> Floats:
    """first' second for each block."""
    return transpose(first) * second if first.shape[2] == 1 else transpose(first) @ second
