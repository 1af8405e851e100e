"""A reference grid that may also run over the levels of grouping factors.

A factor's effects enter if all the columns that make it are shown. Those of the others are
averaged to zero, even where the data nest one factor in another.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._design.columns.dtypes import as_labels, encode, find
from ..._design.design import Design
from ..._design.formula.column_names import factor_name
from ..._design.recipe import Recipe
from ..._numerics.arrays import Floats, Ints
from ...errors import BMLMerError
from ...errors._wording import show
from .combinations import Combinations
from .layout import Layout
from .reference_grid import MOST_CELLS, ReferenceGrid, chosen_values, listed
from .variables import Variable, Variables


class LevelGrid:
    def __init__(
        self, design: Design, recipe: Recipe, shown: Mapping[str, Any], at: Any, weights: Any
    ) -> None:
        """`shown` has each argument that names columns or grouping factors, by its own name."""
        if not isinstance(at, Mapping | None):
            raise BMLMerError("at must map columns to values, as in {'x': [0, 1]}.")
        self._design, meaning, at = design, Variables(recipe), dict(at or {})
        groupings = zip(design.factors, recipe.codings.groupings, strict=False)
        names = recipe.specification.names
        #: The columns that make each grouping factor.
        self._columns = {
            k: [factor_name(code, names[code]) for code in grouping]
            for k, (factor, grouping) in enumerate(groupings)
            if factor.is_simple and grouping
        }
        levels = {
            name: values for name, values in self._levels().items() if name not in meaning.columns
        }
        asked = {argument: listed(given) for argument, given in shown.items()}
        for argument, given in asked.items():
            meaning.refuse_unknown(argument, given, list(levels))
        self.shown = list(dict.fromkeys(name for given in asked.values() for name in given))
        own = {x: levels[x] for x in self.shown if x in levels}
        for name in own.keys() & at.keys():
            variable = Variable(own[name], np.arange(len(own[name])))
            own[name] = chosen_values(variable, name, at.pop(name)).values
        self._own, seen = own, {part for name in self.shown for part in self._parts(name)}
        self._factors = [k for k, x in self._columns.items() if own and seen.issuperset(x)]
        if stray := [x for x in own if not any(self._is_in(x, k) for k in self._factors)]:
            raise BMLMerError(
                f"{show(stray)} has no effects by itself. Name one of the grouping factors "
                f"{show([design.factors[k].name for k in self._columns])}."
            )
        # "proportional" adds up the weights, as in emmeans. Known errors say nothing of a size.
        row_weights = None if design.has_known_errors else design.weights
        fixed = [name for name in self.shown if name not in own]
        self._grid = ReferenceGrid(recipe, meaning, row_weights, fixed, at, weights, self._factors)
        self._axes = {x: own[x] if x in own else self._grid.values(x) for x in self.shown}
        shape = [len(values) for values in self._axes.values()]
        if math.prod(shape) * len(design.exog_names) > MOST_CELLS:
            raise BMLMerError(
                f"{show(self.shown)} make {math.prod(shape):,} combinations. Choose some with at=."
            )
        positions = np.indices(shape).reshape(len(shape), math.prod(shape))
        self._positions: dict[str, Ints] = dict(zip(self.shown, positions, strict=True))
        self._cells = np.zeros(math.prod(shape), dtype=int)
        for name in fixed:
            self._cells = self._cells * len(self._axes[name]) + self._positions[name]
        self._covariates = tuple(name for name in fixed if meaning.columns[name].codes is None)

    def layout(self, otherwise: str, quantity: str, notes: list[str]) -> Layout:
        """`otherwise` labels the one row of a grid that shows nothing."""
        levels = list(self._axes.values())
        if len(levels) < 2:
            labels = levels[0].rename(self.shown[0]) if levels else pd.Index([otherwise])
        else:
            labels = pd.MultiIndex(levels, list(self._positions.values()), names=self.shown)
        has_groups = labels.names[-1] in self._own
        return Layout(labels, quantity, notes, covariates=self._covariates, has_groups=has_groups)

    def notes(self) -> list[str]:
        names = ", ".join(self._design.factors[k].name for k in self._factors)
        return self._grid.notes() + [f"With each level's own effects of {names}."] * bool(names)

    def families(self, n_by: int) -> Ints | None:
        """Each fitted row's cell among the first axes, or −1; None if some cell has no row."""
        recipe, cells, count = self._design.recipe, np.zeros(len(self._design.endog), dtype=int), 1
        for name in self.shown[:n_by]:
            if recipe is None or name not in recipe.fitted.columns:
                return None
            (codes, levels), axis = encode(recipe.fitted.columns[name], name), self._axes[name]
            own, count = find(levels, axis)[codes], count * len(axis)
            cells = np.where(np.minimum(cells, own) < 0, -1, cells * len(axis) + own)
        return cells if len(np.unique(cells[cells >= 0])) == count > 1 else None

    def means(self) -> Combinations:
        return self._combinations(matrix := self._grid.means(), 0 * matrix)

    def slopes(self, name: str) -> Combinations:
        return self._combinations(*self._grid.slopes(name))

    def _combinations(self, matrix: Floats, error: Floats) -> Combinations:
        """The grid's last columns are the Z of each factor that enters."""
        matrix, effects = matrix[self._cells], {}
        for k in reversed(self._factors):
            from scipy import sparse

            factor, levels = self._design.factors[k], self._levels_in_rows(k)
            width = len(factor.aliasing.names if factor.aliasing else factor.effect_names)
            matrix, z = np.hsplit(matrix, [matrix.shape[1] - width])
            matrix[(levels < 0) | np.isnan(z).any(axis=1)] = np.nan
            z = np.nan_to_num(z[:, factor.aliasing.kept] if factor.aliasing else z)
            blocks = z[:, None], np.maximum(levels, 0), np.arange(len(z) + 1)
            effects[k] = sparse.bsr_matrix(
                blocks, (len(z), len(factor.labels) * z.shape[1])
            ).tocsr()
        rows = Combinations.of(self._design, matrix, error[self._cells, : matrix.shape[1]])
        return replace(rows, effects=effects)

    def _levels(self) -> dict[str, pd.Index]:
        """Those of each grouping factor, and of each column that helps to make one."""
        levels = {
            self._design.factors[k].name: self._design.factors[k].labels for k in self._columns
        }
        for k, columns in self._columns.items():
            for j, name in enumerate(columns if columns[1:] else []):
                own = as_labels([label[j] for label in self._design.factors[k].labels])
                levels.setdefault(name, own.unique().infer_objects())
        return levels

    def _parts(self, name: str) -> list[str]:
        factors = self._design.factors
        return next((x for k, x in self._columns.items() if factors[k].name == name), [name])

    def _is_in(self, name: str, factor: int) -> bool:
        return set(self._parts(name)) <= set(self._columns[factor])

    def _levels_in_rows(self, factor: int) -> Ints:
        """Each row's level, or −1 for a combination that the fit has not seen."""
        values: dict[str, Any] = {}
        for name, axis in self._axes.items():
            labels, parts = axis[self._positions[name]].tolist(), self._parts(name)
            values |= zip(parts, zip(*labels, strict=True) if parts[1:] else [labels], strict=True)
        first, *others = (values[name] for name in self._columns[factor])
        wanted = list(zip(first, *others, strict=True) if others else first)
        return find(as_labels(wanted), self._design.factors[factor].labels)
