"""The reference grid of emmeans: rows of X at chosen values, averaged over the rest."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Floats, Ints
from ..._columns.dtypes import as_labels, encode, find, is_numeric, plain, to_numbers
from ..._columns.rows import Rows
from ..._columns.table import as_column
from ..._design.recipe import Recipe
from ..._design.verification import check_rows
from ..._messages import quoted, show
from ...errors import BMLMerError

# Of one set of rows of the grid times the columns of X.
_MOST_CELLS = 10**8
# A slope's step, in sds of its variable. Its error is about the square, or rounding over it.
_STEP, _SINGLE_PRECISION_STEP = 1e-5, 1e-2


class Grid:
    def __init__(self, recipe: Recipe, row_weights: Floats | None, at: Any, weights: Any) -> None:
        if weights not in ("equal", "proportional"):
            raise BMLMerError(f"weights must be 'equal' or 'proportional', not {quoted(weights)}.")
        if not isinstance(at, Mapping | None):
            raise BMLMerError("at must map columns to values, as in {'x': [0, 1]}.")
        self._recipe, self._row_weights, self._is_equal = recipe, row_weights, weights == "equal"
        specification, self._columns = recipe.specification, recipe.fitted.columns
        self._terms = [set(specification.variables(list(term))) for term in specification.fixed]
        names = specification.variables(specification.fixed_predictors)
        declared = specification.variables(
            [x for x in specification.fixed_predictors if re.match(r"(C|factor|as\.factor)\(", x)]
        )
        #: Each variable's values on the grid.
        self.values: dict[str, Any] = {}
        #: Each fitted row's position among those values, for the variables with levels.
        self.codes: dict[str, Ints] = {}
        for name in (name for name in names if name in self._columns):
            column = self._columns[name]
            if is_numeric(plain(column)) and name not in declared:
                mean = to_numbers(column, name).mean(axis=0)
                self.values[name] = mean[None] if mean.ndim else pd.Index([mean])
            else:
                self.codes[name], self.values[name] = encode(column, name)
        for name, given in (at or {}).items():
            self._set(self.names(name, "at")[0], given)

    def names(self, given: Any, argument: str) -> list[str]:
        names = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        if unknown := [
            name for name in names if not isinstance(name, str) or name not in self.values
        ]:
            raise BMLMerError(
                f"{argument} has {show(unknown)}, but the fixed effects use only the columns "
                f"{show(list(self.values), 30)}."
            )
        return names

    def labels(self, shown: list[str]) -> pd.Index:
        if wide := [name for name in shown if not isinstance(self.values[name], pd.Index)]:
            raise BMLMerError(f"{show(wide)} has several columns, so it cannot label the rows.")
        if len(shown) == 1:
            return self.values[shown[0]].rename(shown[0])
        levels = [self.values[name] for name in shown]
        return pd.MultiIndex(levels, self._positions(shown), names=shown)

    def means(self, shown: list[str]) -> Floats:
        """A row of X, with its aliased columns, for each combination of the shown variables."""
        return self._averaged(shown, self._matrix)

    def slopes(self, shown: list[str], variable: str) -> Floats:
        if variable in self.codes or not isinstance(self.values[variable], pd.Index):
            raise BMLMerError(f"{variable!r} is no numeric covariate, so it has no slope.")
        column = self._columns[variable]
        is_single = column.dtype.kind == "f" and column.dtype.itemsize < 8
        values = to_numbers(column, variable)
        step = (_SINGLE_PRECISION_STEP if is_single else _STEP) * (values.std() or 1)

        def difference(rows: Rows) -> Floats:
            x = rows.columns[variable].to_numpy(dtype=float)
            # A spline ends where the data do.
            inside = (values.min() <= x) & (x <= values.max())
            ends = np.where(
                inside,
                np.clip([x - step, x + step], values.min(), values.max()),
                [x - step, x + step],
            )
            ends = ends.astype(np.float32 if is_single else float)
            low, high = (
                self._matrix(Rows(rows.columns | {variable: pd.Series(end)}, rows.labels))
                for end in ends
            )
            return (high - low) / (ends[1] - ends[0])[:, None]

        return self._averaged(shown, difference)

    def notes(self, shown: list[str]) -> list[str]:
        hidden = {name: values for name, values in self.values.items() if name not in shown}
        averaged = [name for name, values in hidden.items() if len(values) > 1]
        held = [
            f"{name} = {values[0]:.6g}" if isinstance(values[0], float) else f"{name} = {values[0]}"
            for name, values in hidden.items()
            if len(values) == 1 and isinstance(values, pd.Index)
        ]
        weights = "equal weights" if self._is_equal else "weights in proportion to the rows"
        return [f"Averaged over {', '.join(averaged)}, with {weights}."] * bool(averaged) + [
            f"At {', '.join(held)}."
        ] * bool(held)

    def _set(self, name: str, given: Any) -> None:
        values = as_column(given, f"at[{name!r}]")
        if (
            not isinstance(values, pd.Series)
            or not len(values)
            or values.hasnans
            or not values.is_unique
        ):
            raise BMLMerError(f"at[{name!r}] must be a value, or a list of distinct values.")
        if name not in self.codes:
            to_numbers(values, name)
            self.values[name] = pd.Index(plain(values))
            return
        levels, wanted = self.values[name], as_labels(values.tolist())
        if ((positions := find(wanted, levels)) < 0).any():
            raise BMLMerError(
                f"{name!r} has no level {show(wanted[positions < 0])}. Its levels are "
                f"{show(levels, 30)}."
            )
        self.values[name], self.codes[name] = (
            levels[positions],
            find(levels, wanted)[self.codes[name]],
        )

    def _averaged(self, shown: list[str], matrix: Callable[[Rows], Floats]) -> Floats:
        """Variables that share no term add up, so each set of them is averaged by itself."""
        sets: list[set[str]] = []
        for term in self._terms:
            hidden = {name for name in term - set(shown) if len(self.values.get(name, ())) > 1}
            joined = hidden.union(*(each for each in sets if each & hidden))
            sets = [each for each in sets if not each & hidden] + [joined] * bool(joined)
        total = base = matrix(self._rows(shown))
        for names in map(sorted, sets):
            cells = matrix(self._rows(shown + names)).reshape(len(base), -1, base.shape[1])
            # Differences, so that a column which these do not touch stays exactly as it is.
            total = total + self._weights(names) @ (cells - base[:, None])
        return total

    def _weights(self, names: list[str]) -> Floats:
        shape = [len(self.values[name]) for name in names]
        counted = [name for name in names if name in self.codes and not self._is_equal]
        weights = np.ones(shape)
        if counted:
            codes = np.array([self.codes[name] for name in counted])
            kept, own_shape = (codes >= 0).all(axis=0), [len(self.values[name]) for name in counted]
            row_weights = None if self._row_weights is None else self._row_weights[kept]
            counts = np.bincount(
                np.ravel_multi_index(tuple(codes[:, kept]), own_shape),
                row_weights,
                math.prod(own_shape),
            )
            if not counts.any():
                raise BMLMerError(f"No row has the levels of {show(counted)} that at= chooses.")
            weights = weights * counts.reshape(
                [n if name in counted else 1 for name, n in zip(names, shape, strict=True)]
            )
        return weights.ravel() / weights.sum()

    def _positions(self, names: list[str]) -> Ints:
        shape = [len(self.values[name]) for name in names]
        if math.prod(shape) * len(self._recipe.codings.fixed.names) > _MOST_CELLS:
            raise BMLMerError(
                f"{show(names)} make {math.prod(shape):,} combinations. Choose some with at=."
            )
        return np.indices(shape).reshape(len(shape), math.prod(shape))

    def _rows(self, varied: list[str]) -> Rows:
        """Every combination of some variables, with the others at their first values."""
        positions = self._positions(varied)
        chosen, first = (
            dict(zip(varied, positions, strict=True)),
            np.zeros(positions.shape[1], dtype=int),
        )
        columns = {
            name: as_column(values[chosen.get(name, first)], name)
            for name, values in self.values.items()
        }
        return Rows(columns, pd.RangeIndex(len(first)))

    def _matrix(self, rows: Rows) -> Floats:
        check_rows(self._recipe, self._recipe.specification.fixed_predictors, rows)
        return self._recipe.codings.fixed_matrix(rows)
