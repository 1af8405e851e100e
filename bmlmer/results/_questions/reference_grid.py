"""The reference grid of emmeans: rows of X at chosen values, averaged over the rest."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._design.columns.dtypes import as_labels, find, plain, to_numbers
from ..._design.columns.rows import Rows
from ..._design.columns.table import as_column
from ..._design.new_rows.verification import check_rows
from ..._design.recipe import Recipe
from ..._numerics.arrays import Floats, Ints
from ...errors import BMLMerError
from ...errors._wording import quoted, show
from .slopes import derivative
from .variables import Variable, Variables

#: Of one set of rows of the grid times the columns of X.
MOST_CELLS = 10**8
# So many fitted rows show how large each column of X is.
_TYPICAL_ROWS = 200


class ReferenceGrid:
    """A row for each combination of the `shown` columns' values."""

    def __init__(
        self,
        recipe: Recipe,
        meaning: Variables,
        row_weights: Floats | None,
        shown: list[str],
        at: Mapping[str, Any],
        weights: Any,
        factors: Sequence[int] = (),
    ) -> None:
        """The Z of each of the grouping `factors` follows the mean's own columns."""
        if weights not in ("equal", "proportional"):
            raise BMLMerError(f"weights must be 'equal' or 'proportional', not {quoted(weights)}.")
        self._recipe, self._row_weights, self._is_equal = recipe, row_weights, weights == "equal"
        codings = [each for k in factors for each in recipe.codings.of_factor(k)]
        self._meaning = meaning = Variables(recipe, codings) if codings else meaning
        self.shown, self._factors = shown, factors
        meaning.refuse_unknown("at", list(at))
        self._variables = {
            name: chosen_values(variable, name, at[name]) if name in at else self._default(name)
            for name, variable in meaning.columns.items()
        }
        coded = [name for name, x in self._variables.items() if x.codes is not None]
        self._parents = {name: meaning.parents(name, coded) for name in self._variables}

    def values(self, name: str) -> pd.Index:
        if not isinstance(values := self._variables[name].values, pd.Index):
            raise BMLMerError(f"{name!r} has several columns, so it cannot label the rows.")
        return values

    def means(self) -> Floats:
        """Rows of X, with its aliased columns, and then of the smooths' columns."""
        return self._averaged(self._matrix)

    def slopes(self, name: str) -> tuple[Floats, Floats]:
        """The grid's derivatives in a covariate, and a bound on the error of each."""
        self._meaning.refuse_unknown("variable", [name])
        variable, fitted = self._meaning.columns[name], self._recipe.fitted
        if variable.codes is not None or not isinstance(variable.values, pd.Index):
            raise BMLMerError(f"{name!r} is no numeric covariate, so it has no slope.")
        values = to_numbers(fitted.columns[name], name)
        some = np.append(np.arange(fitted.size)[:: -(-fitted.size // _TYPICAL_ROWS)], -1)
        typical = np.abs(self._columns(fitted.take(some))).max(axis=0)

        def slopes_and_errors(rows: Rows) -> Floats:
            def matrix(x: Floats) -> Floats:
                return self._matrix(rows._replace(columns=rows.columns | {name: pd.Series(x)}))

            x = rows.columns[name].to_numpy(dtype=float)
            return np.hstack(derivative(matrix, x, values, typical))

        slopes, errors = np.hsplit(self._averaged(slopes_and_errors), 2)
        return slopes, np.abs(errors)

    def notes(self) -> list[str]:
        hidden = {name: x.values for name, x in self._variables.items() if name not in self.shown}
        averaged = [name for name, values in hidden.items() if len(values) > 1]
        held = [
            f"{name} = {values[0]:.6g}" if isinstance(values[0], float) else f"{name} = {values[0]}"
            for name, values in hidden.items()
            if len(values) == 1 and isinstance(values, pd.Index)
        ]
        weights = "equal weights" if self._is_equal else "weights in proportion to the rows"
        notes = [f"Averaged over {', '.join(averaged)}, with {weights}."] * bool(averaged)
        notes += [f"At {', '.join(held)}."] * bool(held)
        for name in averaged:
            if parents := self._parents[name]:
                notes.append(f"{name} is nested in {', '.join(parents)}.")
        return notes

    def _default(self, name: str) -> Variable:
        variable, column = self._meaning.columns[name], self._recipe.fitted.columns[name]
        if name not in self.shown:
            return variable.by_class()
        if variable.codes is None and column.ndim == 1 and column.nunique() == 2:
            return chosen_values(
                variable, name, np.unique(column)
            )  # such as a treatment coded 0 and 1
        return variable

    def _averaged(self, matrix: Callable[[Rows], Floats]) -> Floats:
        """Variables that share no term add up, so each set of them is averaged by itself."""
        families = [{name, *parents} for name, parents in self._parents.items()]
        sets: list[set[str]] = []
        for together in self._meaning.terms + families:
            hidden = (together & self._variables.keys()) - set(self.shown)
            hidden = {name for name in hidden if len(self._variables[name].values) > 1}
            joined = hidden.union(*(each for each in sets if each & hidden))
            sets = [each for each in sets if not each & hidden] + [joined] * bool(joined)
        total = base = matrix(self._rows(self.shown))
        for names in map(sorted, sets):
            cells = matrix(self._rows(self.shown + names)).reshape(len(base), -1, base.shape[1])
            # Differences, so that a column which these do not touch stays exactly as it is.
            total = total + (self._weights(names)[:, None] @ (cells - base[:, None]))[:, 0]
        return total

    def _weights(self, hidden: list[str]) -> Floats:
        """The weights of the hidden variables' combinations, for each row of the grid."""
        names = self.shown + hidden
        weights = np.ones([len(self._variables[name].values) for name in names])
        free = [name for name in hidden if self._variables[name].codes is not None]
        for name, parents in self._parents.items():
            if name not in hidden:  # then its labels alone may say which parent it has
                parents = [x for x in parents if x in hidden and self._meaning.determines(name, x)]
                free = [each for each in free if each not in parents]
            if not parents:
                continue
            counts = self._counts([x for x in (name, *parents) if x in names], names, name)
            if name in hidden:
                counts = np.sign(counts) if self._is_equal else counts
                sums = counts.sum(axis=names.index(name), keepdims=True)
                counts = counts / np.where(sums > 0, sums, 1)
                free.remove(name)
            weights = weights * counts
        if free and not self._is_equal:
            weights = weights * self._counts(free, names)
        weights = weights.reshape(math.prod(weights.shape[: len(self.shown)]), -1)
        sums = weights.sum(axis=1, keepdims=True)
        return weights / np.where(sums > 0, sums, np.nan)

    def _counts(self, counted: list[str], axes: list[str], nested: str | None = None) -> Floats:
        """The rows in each cell of some factors, among those with the levels that at= chooses.

        Which levels of a `nested` factor exist does not depend on the other factors' levels.
        """
        codes = {name: x.codes for name, x in self._variables.items() if x.codes is not None}
        is_structural = nested is not None and self._is_equal
        filters = [nested, *self._parents[nested]] if nested and is_structural else codes
        kept = np.min([codes[name] for name in filters], axis=0) >= 0
        if not kept.any():
            raise BMLMerError("No row has all the levels that at= chooses.")
        counts = np.zeros([len(self._variables[x].values) if x in counted else 1 for x in axes])
        cells = tuple(
            codes[name][kept] * (name in counted) if name in codes else 0 for name in axes
        )
        np.add.at(counts, cells, 1 if self._row_weights is None else self._row_weights[kept])
        return counts

    def _positions(self, names: Sequence[str]) -> Ints:
        shape = [len(self._variables[name].values) for name in names]
        if math.prod(shape) * len(self._recipe.codings.fixed.names) > MOST_CELLS:
            raise BMLMerError(
                f"{show(names)} make {math.prod(shape):,} combinations. Choose some with at=."
            )
        return np.indices(shape).reshape(len(shape), math.prod(shape))

    def _rows(self, varied: list[str]) -> Rows:
        """Every combination of some variables, with the others at their first values."""
        positions = self._positions(varied)
        chosen = dict(zip(varied, positions, strict=True))
        first = np.zeros(positions.shape[1], dtype=int)
        columns = {
            name: as_column(variable.values[chosen.get(name, first)], name)
            for name, variable in self._variables.items()
        }
        covariates = [name for name, x in self._meaning.columns.items() if x.codes is None]
        return Rows(columns, pd.RangeIndex(len(first)), tuple(covariates))

    def _matrix(self, rows: Rows) -> Floats:
        check_rows(self._recipe, self._meaning.codes, rows)
        return self._columns(rows)

    def _columns(self, rows: Rows) -> Floats:
        codings = self._recipe.codings
        effects = (codings.effect_matrix(k, rows) for k in self._factors)
        return np.hstack([codings.mean_matrix(rows), *effects])


def listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def chosen_values(variable: Variable, name: str, given: Any) -> Variable:
    values = as_column(given, f"at[{name!r}]")
    if not isinstance(values, pd.Series) or values.empty or values.hasnans or not values.is_unique:
        raise BMLMerError(f"at[{name!r}] must be a value, or a list of distinct values.")
    if variable.codes is None or variable.classes is not None:
        to_numbers(values, name)
        if values.dtype == np.float32 and variable.codes is None:  # 0.1, and not 0.10000000149
            values = pd.Series(values.to_numpy().astype(str).astype(float))
        return Variable(pd.Index(plain(values), copy=True))
    levels, wanted = variable.values, as_labels(values.tolist())
    if ((positions := find(wanted, levels)) < 0).any():
        raise BMLMerError(
            f"{name!r} has no level {show(wanted[positions < 0])}. Its levels are "
            f"{show(levels, 30)}."
        )
    return Variable(levels[positions], find(levels, wanted)[variable.codes])
