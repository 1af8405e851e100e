"""What the columns of the data mean in the fixed effects, as the fitted coding has it.

A column is a *factor* if the model has a parameter for each of its levels, and else a *covariate*.
Means, slopes, term tests and plots all ask here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._design.columns.dtypes import encode, is_numeric, plain, to_numbers
from ..._design.formula.patsy_bridge import Coding, Levels, Term
from ..._design.recipe import Recipe
from ..._numerics.arrays import Floats, Ints, is_nested
from ...errors import BMLMerError
from ...errors._wording import show


@dataclass(frozen=True)
class Variable:
    #: A factor's levels in the coding's order, or a covariate's mean.
    values: Any
    #: Each fitted row's position among the levels; None for a covariate.
    codes: Ints | None = None
    #: For numbers that the formula cuts into classes, as C(x > 3) does, each value's class.
    classes: Ints | None = None

    def by_class(self) -> "Variable":
        """The variable with one value to stand for each class."""
        if self.classes is None or self.codes is None:
            return self
        first = np.unique(self.classes, return_index=True)[1]
        return Variable(self.values[first], self.classes[self.codes])


class Variables:
    def __init__(self, recipe: Recipe, effects: Sequence[Coding] = ()) -> None:
        """The columns of some bar terms' `effects` may count too."""
        self._specification, self._coder = recipe.specification, recipe.codings.coder
        self._rows, codings = recipe.fitted, [recipe.codings.fixed, *effects]
        self._coded = list(dict.fromkeys(code for each in codings for code in each.predictors))
        #: Every predictor, those of the smooths too.
        self.codes = list(dict.fromkeys([*self._specification.fixed_predictors, *self._coded]))
        #: The columns that each term uses.
        self.terms = [
            set(self._specification.variables(list(x))) for each in codings for x in each.terms
        ]

    @cached_property
    def predictors(self) -> dict[str, Floats | Levels]:
        """Each predictor's values in the fitted rows."""
        predictors = self._coder.predictors
        return {code: predictors[code].apply(self._rows) for code in self._coded}

    @cached_property
    def columns(self) -> dict[str, Variable]:
        names = self._specification.variables(self.codes)
        return {name: self._variable(name) for name in names if name in self._rows.columns}

    def refuse_unknown(self, argument: str, names: list[Any], groups: Sequence[str] = ()) -> None:
        known = [*self.columns, *groups]
        if unknown := [name for name in names if not isinstance(name, str) or name not in known]:
            others = f", and the groups {show(groups, 30)}" * bool(groups)
            raise BMLMerError(
                f"{argument} has {show(unknown)}, but the fixed effects use only the columns "
                f"{show(list(self.columns), 30)}{others}."
            )

    def contains(self, outer: Term, inner: Term) -> bool:
        """As in lmerTest: it has the same covariates, and more factors or bases such as bs(t)."""
        extra = (self.predictors[code] for code in set(outer) - set(inner))
        return set(inner) < set(outer) and all(isinstance(x, Levels) or x.ndim > 1 for x in extra)

    def parents(self, name: str, factors: list[str]) -> list[str]:
        """Those of the factors in which this is nested, by the formula (A/B) or by its labels."""
        if name not in factors:
            return []
        return [x for x in factors if self._lies_in(name, x) and not self._lies_in(x, name)]

    def determines(self, name: str, other: str) -> bool:
        """Whether each level of one factor occurs with a single level of another."""
        codes, others = (self.columns[each].by_class().codes for each in (name, other))
        return codes is not None and others is not None and is_nested(codes, others)

    def _lies_in(self, name: str, other: str) -> bool:
        is_tied = all(other in term for term in self.terms if name in term)
        return is_tied or self.determines(name, other)

    def _variable(self, name: str) -> Variable:
        column, names = self._rows.columns[name], self._specification.names
        uses = [code for code in self._coded if name in names[code].values]
        # A bare comparison, as in I(x > 3), bends a covariate's line and leaves it a covariate.
        coded = [code for code in uses if self._coder.predictors[code].is_factor]
        is_number = is_numeric(plain(column))
        if column.ndim == 1 and (coded or not is_number):
            codes, values = encode(column, name)
            classes = np.zeros(len(codes), dtype=int)
            for code in uses:
                value = self.predictors[code]
                if not isinstance(value, Levels) or not is_nested(codes, value.codes):
                    continue
                if is_nested(value.codes, codes):
                    order = codes[np.unique(value.codes, return_index=True)[1]]
                    return Variable(values[order], np.argsort(order)[codes])
                classes = classes * len(value.levels) + value.codes
            if not is_number:
                return Variable(values, codes)
            if all(isinstance(self.predictors[code], Levels) for code in uses):
                if any(len(self._own_columns(code)) > 1 for code in uses):
                    return Variable(values, codes)
                of_value = classes[np.unique(codes, return_index=True)[1]]
                return Variable(values, codes, np.unique(of_value, return_inverse=True)[1])
        mean = to_numbers(column, name).mean(axis=0)
        return Variable(mean[None] if mean.ndim else pd.Index([mean]))

    def _own_columns(self, code: str) -> set[str]:
        return self._rows.columns.keys() & self._specification.names[code].values
