"""Which entries the Cholesky decomposition has. This is found once, from the levels that meet.

The factors are eliminated in turn, that with the most columns first (Bates, Alday and Kokandakar
2025). Eliminating a level joins all the later levels that it meets, its *neighbours*. The levels of
the next factor that are joined, directly or not, form one dense *block*. So where factors nest,
every block is a single level; where they cross, one block holds a whole factor.

A block of m columns with k neighbours keeps its rows of Z'Z as a *panel*, m × (m + k). All panels
lie in one flat array, and a *slot* is a position in it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._numerics.arrays import Ints
from ...errors import DataError
from ..terms import Terms
from .products import Products

#: Of a block and its neighbours together. A node then takes seconds, and a gigabyte.
MOST_DENSE_COLUMNS = 6000
# Of the panels, and of the pairs of neighbours whose slots are listed.
_MOST_FLOATS = 2**27
# A dense product is about this many times faster, for each entry, than one through listed slots.
_DENSE_SPEED = 60
# Neighbours are padded up to a power of this, so that unlike blocks form few batches.
_PADDING = 1.2


class TooDense(DataError):
    """The factor's position and the size of its block."""


class Batch(NamedTuple):
    """Blocks of one factor that have the same shape."""

    factor: int
    own: Ints  # columns, (blocks, m)
    neighbours: Ints  # (blocks, k), padded with a spare column; (1, k) if all have the same
    start: int  # the first slot

    @property
    def shape(self) -> tuple[int, int, int]:
        blocks, m = self.own.shape
        return blocks, m, m + self.neighbours.shape[1]

    @property
    def slots(self) -> slice:
        blocks, rows, columns = self.shape
        return slice(self.start, self.start + blocks * rows * columns)

    @property
    def is_shared(self) -> bool:
        return len(self.neighbours) == 1


@dataclass(frozen=True)
class Pattern:
    stages: list[list[Batch]]  # one for each factor, in the order of elimination
    first_columns: dict[int, int]  # of each factor; a level's effects stand together
    n_columns: int  # and the position of the spare one

    @property
    def n_slots(self) -> int:
        """The number of slots, which is also the position of a spare one for pairs without any."""
        return self.stages[-1][-1].slots.stop if self.stages else 0

    def columns(self, factor: int, levels: Ints, n_effects: int) -> Ints:
        """The columns of some levels' effects, (levels, effects)."""
        return self.first_columns[factor] + levels[:, None] * n_effects + np.arange(n_effects)

    def slots(self, first: Ints, second: Ints) -> Ints:
        """Of pairs of columns. A pair has one only in the panel of the column that goes first."""
        index = self._index
        block, start = index.block[first], index.row_start[first]
        inside = block == index.block[second]
        slots = np.where(inside, start + index.position[second], self.n_slots)
        if len(index.keys) and not inside.all():
            wanted = np.broadcast_to(block * (self.n_columns + 1) + second, slots.shape)[~inside]
            at = np.minimum(np.searchsorted(index.keys, wanted), len(index.keys) - 1)
            starts = np.broadcast_to(start, slots.shape)[~inside]
            slots[~inside] = np.where(
                index.keys[at] == wanted, starts + index.offsets[at], self.n_slots
            )
        return np.minimum(slots, self.n_slots)

    def edges(self, columns: Ints) -> tuple[Ints, Ints, Ints]:
        """For each neighbour of these columns: whose it is, its own column, and its slot."""
        index, unit = self._index, self.n_columns + 1
        starts, stops = (
            np.searchsorted(index.keys, (index.block[columns] + k) * unit) for k in (0, 1)
        )
        owner = np.repeat(np.arange(len(columns)), stops - starts)
        at = np.arange(len(owner)) + (stops - np.cumsum(stops - starts))[owner]
        return owner, index.keys[at] % unit, index.row_start[columns][owner] + index.offsets[at]

    @cached_property
    def among_neighbours(self) -> dict[int, Ints]:
        """By each batch's first slot, those of all pairs of its neighbours, in either order."""
        tables = {batch.start: batch.neighbours for stage in self.stages for batch in stage}
        pairs = {start: (x[:, :, None], x[:, None]) for start, x in tables.items()}
        return {k: self.slots(np.minimum(*pair), np.maximum(*pair)) for k, pair in pairs.items()}

    @cached_property
    def _index(self) -> "_Index":
        block, row_start, position = np.full((3, self.n_columns + 1), self.n_slots)
        keys, offsets, n_blocks = [], [], 0
        for batch in (batch for stage in self.stages for batch in stage):
            count, m, width = batch.shape
            numbers = n_blocks + np.arange(count)[:, None]
            block[batch.own], position[batch.own] = numbers, np.arange(m)
            row_start[batch.own] = batch.start + width * np.arange(count * m).reshape(count, m)
            real = np.broadcast_to(batch.neighbours < self.n_columns, (count, width - m))
            keys.append((numbers * (self.n_columns + 1) + batch.neighbours)[real])
            offsets.append(m + np.nonzero(real)[1])
            n_blocks += count
        return _Index(block, row_start, position, np.concatenate(keys), np.concatenate(offsets))


class _Index(NamedTuple):
    # For each column:
    block: Ints
    row_start: Ints
    position: Ints  # within its block
    # For each block and neighbour, sorted:
    keys: Ints
    offsets: Ints  # within a row of the panel


def find_pattern(terms: Terms, products: Products) -> Pattern:
    widths = [len(effects) for effects in terms.effects]
    order = sorted(range(len(widths)), key=lambda f: -widths[f] * terms.n_levels[f])
    sizes = [widths[f] * terms.n_levels[f] for f in order]
    first_columns = dict(zip(order, (np.cumsum(sizes) - sizes).tolist(), strict=True))
    n_columns = sum(sizes)

    # Sets of columns that are all joined, as (set, column) pairs: at first, the levels that meet.
    joined, n_sets = [], 0
    for (f, g), (first, second, _) in products.zz.items():
        if order.index(f) < order.index(g) or (f == g and (first != second).any()):
            for factor, levels in (f, first), (g, second):
                columns = first_columns[factor] + levels[:, None] * widths[factor]
                pairs = np.broadcast_arrays(
                    n_sets + np.arange(len(levels))[:, None], columns + np.arange(widths[factor])
                )
                joined.append(np.reshape(pairs, (2, -1)))
            n_sets += len(first)
    sets, columns = np.hstack(joined) if joined else np.zeros((2, 0), dtype=int)

    stages: list[list[Batch]] = []
    for factor, size in zip(order, sizes, strict=True):
        own = slice(first_columns[factor], first_columns[factor] + size)
        block_of, block_of_set = _blocks(sets, columns, n_sets, own, widths[factor])
        later = columns >= own.stop
        absorbed = later & (block_of_set[sets] >= 0)
        edges = np.unique(block_of_set[sets[absorbed]] * n_columns + columns[absorbed])
        blocks, neighbours = np.divmod(edges, n_columns)
        start = stages[-1][-1].slots.stop if stages else 0
        if is_shared := _is_better_shared(size, blocks, everyone := np.unique(neighbours)):
            blocks, neighbours = np.zeros_like(everyone), everyone
        stage = _Stage(factor, own.start, block_of, blocks, neighbours, is_shared)
        stages.append(stage.batches(start, n_columns))
        sets = np.append(sets[later & ~absorbed], n_sets + blocks)
        columns = np.append(columns[later & ~absorbed], neighbours)
        n_sets += size
    return Pattern(stages, first_columns, n_columns)


def _blocks(sets: Ints, columns: Ints, n_sets: int, own: slice, width: int) -> tuple[Ints, Ints]:
    """The block of each of a factor's columns, and that which each set touches, or −1."""
    inside, n = columns < own.stop, (own.stop - own.start) // width
    sets, levels = sets[inside], (columns[inside] - own.start) // width
    level_of_set = np.full(n_sets, -1)
    level_of_set[sets] = levels
    block_of = np.arange(n)
    if (links := level_of_set[sets] != levels).any():
        ends = levels[links], level_of_set[sets[links]]
        graph = sparse.csr_matrix((np.ones(len(ends[0])), ends), (n, n))
        block_of = csgraph.connected_components(graph, directed=False)[1].astype(np.intp)
    return np.repeat(block_of, width), np.where(level_of_set < 0, -1, block_of[level_of_set])


def _is_better_shared(n_own: int, blocks: Ints, everyone: Ints) -> bool:
    """Whether all blocks should count all of their neighbours as their own, for a dense product."""
    listed_cost = np.square(np.bincount(blocks), dtype=float).sum()
    dense_cost = n_own * len(everyone) * (1 + len(everyone) / _DENSE_SPEED)
    return bool(dense_cost <= listed_cost or listed_cost > _MOST_FLOATS)


class _Stage(NamedTuple):
    factor: int
    first_column: int
    block_of: Ints  # for each of its columns
    # Sorted pairs; or if the neighbours are shared, those of block 0.
    blocks: Ints
    neighbours: Ints
    is_shared: bool

    def batches(self, start: int, spare: int) -> list[Batch]:
        sizes = np.bincount(self.block_of)
        counts = np.bincount(self.blocks, minlength=len(sizes))
        counts = np.full_like(counts, counts[0]) if self.is_shared else counts
        # Neighbours make a dense block of their own; a lone block makes one with them.
        dense = (sizes + counts if len(sizes) == 1 else np.maximum(sizes, counts)).max()
        if dense > MOST_DENSE_COLUMNS or sizes @ (sizes + counts) > _MOST_FLOATS:
            raise TooDense(self.factor, int(dense))

        columns = self.first_column + np.argsort(self.block_of, kind="stable")
        steps = np.ceil(np.log(np.maximum(counts, 1)) / np.log(_PADDING) - 1e-9)
        padded = np.minimum(np.floor(_PADDING**steps + 1e-6), counts.max()).astype(int)
        shapes, batches = sizes * (spare + 1) + np.maximum(padded, counts), []
        for shape in np.unique(shapes):
            (m, k), chosen = divmod(shape, spare + 1), np.flatnonzero(shapes == shape)
            table = self.neighbours[None]
            if not self.is_shared:
                listed = self.neighbours.take(_runs(counts, chosen, k), mode="clip")
                table = np.where(np.arange(k) < counts[chosen, None], listed, spare)
            batches.append(Batch(self.factor, columns[_runs(sizes, chosen, m)], table, start))
            start = batches[-1].slots.stop
        return batches


def _runs(lengths: Ints, chosen: Ints, width: int) -> Ints:
    """In a list of runs of these lengths, `width` positions from the start of each chosen run."""
    return (np.cumsum(lengths) - lengths)[chosen, None] + np.arange(width)
