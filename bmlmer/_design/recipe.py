"""What a formula has learnt from the fitted rows, and so how it codes any rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, Ints
from .coding.coder import Coder, Values, code_terms
from .coding.evaluation import Interpreter, Value
from .columns.dtypes import to_numbers
from .columns.grouping import Grouping, group_by
from .columns.rows import Rows
from .components import Component
from .formula.patsy_bridge import Coding, Term
from .formula.specification import Specification, Spelling, specify
from .smooths import Smooth


@dataclass(frozen=True)
class Recipe:
    """All that it takes to code new rows as the fitted rows were. It holds nothing of patsy's."""

    spelling: Spelling
    fitted: Rows  # from which levels and transforms are learnt
    group_codes: Ints  # of those rows, since variance components are learnt group by group
    row_wise: list[str]  # the variables that new rows must supply
    namespace: dict[str, Any]  # the caller's functions and constants
    lost: tuple[str, ...] = ()  # those of them that a saved file could not bring along
    is_restored: bool = False

    @cached_property
    def specification(self) -> Specification:
        return specify(
            self.spelling, self.row_wise, callable(self.namespace.get("s")) or "s" in self.lost
        )

    @cached_property
    def codings(self) -> "Codings":
        specification, available = self.specification, self.fitted.columns.keys()
        codings = Codings(specification, self.namespace)
        serial = specification.serial
        for code in serial.times if serial else []:
            if not specification.names[code].column:
                codings.coder.predictor(code).evaluation.learn(self.fitted)
        for grouping in codings.groupings + ([serial.grouping] if serial else []):
            needed = set(specification.variables(list(grouping))) & set(self.row_wise)
            if grouping and needed <= available:
                codings.group(grouping, self.fitted, learn=True)
        codings.learn(self.fitted)
        for component in codings.components:
            component.learn(self.fitted, self.group_codes)
        return codings


class Codings:
    """How the fixed effects, groupings, bar terms and variance components are coded."""

    def __init__(self, specification: Specification, namespace: dict[str, Any]) -> None:
        self._specification = specification

        def new_coder() -> Coder:
            return Coder(specification.names, namespace)

        self.coder = new_coder()
        self.components = [Component(*x, new_coder) for x in specification.components.items()]
        #: Each factor's first spelling, or else the groups that only components use.
        self.groupings: list[Term] = []
        #: Each bar term's factor.
        self.factor_of: list[int] = []
        positions: dict[frozenset[str], int] = {}
        for effects in specification.effects:
            identity = specification.identity(effects.grouping)
            self.factor_of.append(positions.setdefault(identity, len(positions)))
            if len(positions) > len(self.groupings):
                self.groupings.append(effects.grouping)
        if not self.groupings and specification.groups is not None:
            self.groupings = [specification.groups]

    def learn(self, rows: Rows) -> Values:
        specification = self._specification
        values = self.coder.learn(specification.matrix_predictors, rows)
        self.fixed = code_terms(specification.fixed, values, rows.size)
        self.effects = [code_terms(each.terms, values, rows.size) for each in specification.effects]
        self.sigma = (
            code_terms(specification.sigma, values, rows.size) if specification.sigma else None
        )
        self.smooths = [Smooth(each, values) for each in specification.smooths]
        return values

    def sigma_matrix(self, rows: Rows) -> Floats | None:
        """The columns of sigma_formula, without the intercept."""
        return self.coder.matrix(self.sigma, rows)[:, 1:] if self.sigma else None

    def smooth_columns(self, rows: Rows) -> list[Floats]:
        """The Z of each smooth's curves."""
        codes = {code for each in self.smooths for code in each.term.line}
        values = {code: self.coder.predictors[code].apply(rows) for code in codes}
        return [z for each in self.smooths for z in each.columns(values)]

    def mean_matrix(self, rows: Rows) -> Floats:
        """All the columns of the population's mean: those of X, and then the smooths'."""
        return np.hstack([self.fixed_matrix(rows), *self.smooth_columns(rows)])

    def group(self, grouping: Term, rows: Rows, learn: bool = False) -> Grouping:
        if not grouping:
            return Grouping(np.zeros(rows.size, dtype=int), pd.Index(["all"]), [])
        return group_by({x: self.coder.predictor(x).labels(rows, learn) for x in grouping})

    def time(self, rows: Rows, learn: bool = False) -> Value:
        """The time that the residuals' structure names."""
        evaluation = self.coder.predictor(self._specification.serial_predictors[0]).evaluation
        return evaluation.learn(rows) if learn else evaluation.apply(rows)

    def places(self, rows: Rows, learn: bool = False) -> Floats:
        """The coordinates that a spatial structure names, a column each."""
        assert self._specification.serial is not None
        evaluations = (self.coder.predictor(x).evaluation for x in self._specification.serial.times)
        values = [(x.learn if learn else x.apply)(rows).column for x in evaluations]
        return np.column_stack(list(map(to_numbers, values, self._specification.serial.times)))

    def fixed_matrix(self, rows: Rows) -> Floats:
        return self.coder.matrix(self.fixed, rows)

    def effect_matrix(self, factor: int, rows: Rows, values: Values | None = None) -> Floats:
        """The Z of one factor, from the values of its predictors if they are at hand."""
        parts = [
            self.coder.matrix(coding, rows) if values is None else coding.matrix(values, rows.size)
            for coding in self.of_factor(factor)
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def of_factor(self, factor: int) -> list[Coding]:
        return [each for each, k in zip(self.effects, self.factor_of, strict=True) if k == factor]

    def evaluations(self, codes: list[str]) -> Iterator[Interpreter]:
        for coder in self.coder, *(component.coder for component in self.components):
            yield from (x.evaluation for code, x in coder.predictors.items() if code in codes)
