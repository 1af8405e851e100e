"""What a formula has learnt from the training rows, and so how it codes any rows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats
from .._columns.grouping import Grouping, group_by
from .._columns.table import Column
from .._formula.patsy_bridge import Coding, Levels, Term
from .._formula.specification import Specification, specify
from .limits import refuse_large_design
from .predictor import Predictor

Values = dict[str, Floats | Levels]


@dataclass(frozen=True)
class Recipe:
    """All that it takes to code new rows as the training rows were. It holds nothing of patsy's."""

    formula: str
    groups: str | bool
    re_formula: str | None
    columns: dict[str, Column]  # the training rows, from which levels and transforms are learnt
    row_wise: list[str]  # the variables that new rows must supply
    namespace: dict[str, Any]  # the caller's functions and constants
    lost: tuple[str, ...] = ()  # those of them that a saved file could not bring along

    @cached_property
    def specification(self) -> Specification:
        return specify(self.formula, self.groups, self.re_formula)

    @cached_property
    def coder(self) -> "Coder":
        coder = Coder(self.specification, self.namespace)
        coder.learn(self.columns, n_rows=max(map(len, self.columns.values()), default=0))
        return coder


class Coder:
    def __init__(self, specification: Specification, namespace: dict[str, Any]) -> None:
        self._specification = specification
        self.predictors = {
            code: Predictor(code, names, namespace) for code, names in specification.names.items()
        }

    def learn(self, columns: Mapping[str, Column], n_rows: int) -> Values:
        specification = self._specification
        codes = dict.fromkeys(specification.fixed_predictors + specification.effect_predictors)
        values = {code: self.predictors[code].learn(columns) for code in codes}
        for terms in specification.fixed, *(effects.terms for effects in specification.effects):
            _refuse_large_terms(terms, values, n_rows)
        self.fixed = Coding(specification.fixed, values)
        self.effects = [Coding(effects.terms, values) for effects in specification.effects]
        return values

    def fixed_matrix(self, columns: Mapping[str, Column], n_rows: int) -> Floats:
        return self.fixed.matrix(self._apply(self._specification.fixed_predictors, columns), n_rows)

    def effect_matrix(self, columns: Mapping[str, Column], n_rows: int) -> Floats:
        return self.stack_effects(
            self._apply(self._specification.effect_predictors, columns), n_rows
        )

    def stack_effects(self, values: Values, n_rows: int) -> Floats:
        parts = [coding.matrix(values, n_rows) for coding in self.effects]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _apply(self, codes: list[str], columns: Mapping[str, Column]) -> Values:
        return {code: self.predictors[code].apply(columns) for code in dict.fromkeys(codes)}

    def grouping(self, columns: Mapping[str, Column]) -> Grouping:
        codes = self._specification.grouping
        return group_by({code: self.predictors[code].column(columns) for code in codes})


def _refuse_large_terms(terms: list[Term], values: Values, n_rows: int) -> None:
    def width(code: str) -> int:
        value = values[code]
        return len(value.levels) if isinstance(value, Levels) else value[0].size

    def reduced_width(term: Term) -> int:
        """A categorical predictor loses a level where the term without it is in the model too."""
        margins = (frozenset(term) - {code} in present for code in term)
        return math.prod(
            max(1, width(code) - (margin and isinstance(values[code], Levels)))
            for code, margin in zip(term, margins, strict=True)
        )

    present = set(map(frozenset, terms))
    if widths := {":".join(term): reduced_width(term) for term in terms}:
        refuse_large_design(n_rows, sum(widths.values()), max(widths, key=widths.__getitem__))
