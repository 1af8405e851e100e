"""MixedLM's variance components, as factors with a level for each non-zero column of each group."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._covariance.terms import NEW_LEVEL
from .._numerics.arrays import Floats, Ints
from ..errors import DataError
from .coding.coder import Coder, Values, code_terms
from .columns.dtypes import as_labels, to_numbers
from .columns.grouping import Grouping
from .columns.rows import Rows
from .design import Factor
from .formula.patsy_bridge import Coding, Levels, Term


class ComponentColumns(NamedTuple):
    """The entries of a component's Z that are not zero."""

    rows: Ints
    columns: Ints  # positions among the names; negative for a column that the fit has not seen
    values: Floats
    names: list[str]


class Component:
    """An entry of vc_formula. As in MixedLM, each group's rows are coded by themselves."""

    def __init__(self, name: str, terms: list[Term], new_coder: Callable[[], Coder]) -> None:
        self.name, self._terms, self._new_coder = name, terms, new_coder
        self._codes = list(dict.fromkeys(code for term in terms for code in term))
        self.coder = new_coder()
        self._by_group: dict[int, tuple[Coder, Coding]] = {}

    def learn(self, rows: Rows, groups: Ints) -> ComponentColumns:
        self._values = self.coder.learn(self._codes, rows)
        if self._is_one_column_a_row():
            return self._product(self._values, rows.size)
        for group, at in _members(groups):
            coder, own = self._new_coder(), rows.take(at)
            values = coder.learn(self._codes, own)
            self._by_group[group] = coder, code_terms(self._terms, values, own.size)
        return self.apply(rows, groups)

    def apply(self, rows: Rows, groups: Ints) -> ComponentColumns:
        if not self._by_group:
            values = {x: self.coder.predictors[x].apply(rows, allow_new=True) for x in self._codes}
            return self._product(values, rows.size)
        blocks = []
        for group, at in _members(groups):
            coder, coding = self._by_group.get(group) or (self.coder, self._for_new_groups)
            blocks.append((at, coder.matrix(coding, rows.take(at)), coding.names))
        return _cells_of_blocks(blocks)

    @cached_property
    def _for_new_groups(self) -> Coding:
        return code_terms(self._terms, self._values, 1)

    def _is_one_column_a_row(self) -> bool:
        """As in the usual 0 + C(a), which is the same whether coded by groups or all at once."""
        return (
            len(self._terms) == 1
            and all(self.coder.predictors[code].evaluation.is_fixed for code in self._codes)
            and all(
                each.contrast is None if isinstance(each, Levels) else each.ndim == 1
                for each in self._values.values()
            )
        )

    def _product(self, values: Values, n_rows: int) -> ComponentColumns:
        """The one term's columns, in patsy's order and with its names, but never as a matrix."""
        z, columns, unseen = np.ones(n_rows), np.zeros(n_rows, dtype=int), np.zeros(n_rows, bool)
        first = np.zeros(1, dtype=int)
        for value in reversed(values.values()):
            if isinstance(value, Levels):
                unseen |= value.codes < 0
                combined = columns * (len(value.levels) + 1) + value.codes + 1
                _, first, columns = np.unique(combined, return_index=True, return_inverse=True)
            else:
                z = z * value
        parts = [
            [f"{code}[{_level_name(level)}]" for level in value.levels[value.codes[first]]]
            if isinstance(value, Levels)
            else [code] * len(first)
            for code, value in values.items()
        ]
        names = [":".join(each) for each in zip(*parts, strict=True)] or ["Intercept"]
        at = np.flatnonzero(z)
        return ComponentColumns(at, np.where(unseen, NEW_LEVEL, columns)[at], z[at], names)


def as_factor(name: str, cells: ComponentColumns, groups: Grouping) -> Factor:
    if not len(cells.rows):
        raise DataError(f"The variance component {name!r} is all zeros.")
    pairs, levels = np.unique(
        groups.codes[cells.rows] * len(cells.names) + cells.columns, return_inverse=True
    )
    owners, columns = np.divmod(pairs, len(cells.names))
    labels = zip(groups.labels[owners].tolist(), (cells.names[j] for j in columns), strict=True)
    rows = _by_row(cells, levels, len(groups.codes))
    return Factor(name, as_labels(list(labels)), rows, [name], is_component=True)


def match_cells(
    factor: Factor, cells: ComponentColumns, groups: Ints, group_labels: pd.Index
) -> list[tuple[Ints, Floats]]:
    """New rows' levels of a fitted component. `groups` are their positions among the groups."""
    positions, labels = {label: k for k, label in enumerate(factor.labels)}, group_labels.tolist()
    levels = [
        positions.get((labels[group], cells.names[j]), NEW_LEVEL)
        if min(group, j) >= 0
        else NEW_LEVEL
        for group, j in zip(groups[cells.rows].tolist(), cells.columns.tolist(), strict=True)
    ]
    return _by_row(cells, np.array(levels, dtype=int), len(groups))


def given_cells(exog_vc: Any, groups: Grouping) -> Iterator[tuple[str, ComponentColumns]]:
    """Read a statsmodels VCSpec, or a dict of a dict with each group's matrix."""
    labels = groups.labels.tolist()
    try:
        if isinstance(exog_vc, Mapping):
            names = sorted(exog_vc)
            matrices = [[exog_vc[name].get(label) for label in labels] for name in names]
            columns = [[None] * len(labels)] * len(names)
        else:
            names, columns, matrices = exog_vc.names, exog_vc.colnames, exog_vc.mats
        parts = [
            (str(name), list(zip(_members(groups.codes), own, own_columns, strict=True)))
            for name, own, own_columns in zip(names, matrices, columns, strict=True)
        ]
    except (AttributeError, TypeError, ValueError) as error:
        raise DataError(
            "exog_vc must be a statsmodels VCSpec, with a matrix for each component in each of "
            f"the {len(labels):,} groups, or a dict of dicts by component and group."
        ) from error
    for name, by_group in parts:
        blocks = []
        for (group, at), given, own_columns in by_group:
            if given is None:
                continue
            what = f"exog_vc[{name!r}] in group {labels[group]!r}"
            matrix = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
            matrix = to_numbers(matrix.reshape(len(matrix), -1), what)
            own_columns = range(matrix.shape[1]) if own_columns is None else own_columns
            if matrix.shape != (len(at), len(own_columns)):
                raise DataError(
                    f"{what} has the shape {matrix.shape}, but needs a row for each of the group's "
                    f"{len(at):,} rows, and a column for each of its names."
                )
            blocks.append((at, matrix, list(map(str, own_columns))))
        yield name, _cells_of_blocks(blocks)


def _members(groups: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(groups, kind="stable")
    distinct, starts = np.unique(groups[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=True)


def _cells_of_blocks(blocks: list[tuple[Ints, Floats, list[str]]]) -> ComponentColumns:
    """Each block has some rows' positions, their matrix, and its columns' names."""
    names: list[str] = []
    parts = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
    for at, matrix, own_names in blocks:
        rows, columns = np.nonzero(matrix)
        parts.append((at[rows], len(names) + columns, matrix[rows, columns]))
        names += own_names
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return ComponentColumns(rows, columns, values, names)


def _by_row(cells: ComponentColumns, levels: Ints, n_rows: int) -> list[tuple[Ints, Floats]]:
    """Every row's first cell, then every row's second, and so on; zero where a row has no more."""
    order = np.argsort(cells.rows, kind="stable")
    rows = cells.rows[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    shape = (rank.max(initial=0) + 1, n_rows)
    codes, z = np.zeros(shape, dtype=np.intp), np.zeros((*shape, 1))
    codes[rank, rows], z[rank, rows, 0] = levels[order], cells.values[order]
    return list(zip(codes, z, strict=True))


def _level_name(level: Any) -> str:
    return level if isinstance(level, str) else repr(level)
