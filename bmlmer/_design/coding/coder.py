"""Lists of terms, coded as matrices in the way that was learnt from the fitted rows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..._numerics.arrays import Floats
from ..columns import suspect_text
from ..columns.rows import Rows
from ..formula.column_names import Names
from ..formula.patsy_bridge import Coding, Levels, Term
from .limits import refuse_large_design
from .predictor import Predictor

Values = dict[str, Floats | Levels]


class Coder:
    """Shares its predictors among any number of lists of terms."""

    def __init__(self, names: Mapping[str, Names], namespace: Mapping[str, Any]) -> None:
        self._names, self._namespace = names, namespace
        self.predictors: dict[str, Predictor] = {}

    def predictor(self, code: str) -> Predictor:
        if code not in self.predictors:
            self.predictors[code] = Predictor(code, self._names[code], self._namespace)
        return self.predictors[code]

    def learn(self, codes: Sequence[str], rows: Rows) -> Values:
        return {code: self.predictor(code).learn(rows) for code in dict.fromkeys(codes)}

    def matrix(self, coding: Coding, rows: Rows) -> Floats:
        values = {code: self.predictors[code].apply(rows) for code in coding.predictors}
        return coding.matrix(values, rows.size)

    def doubts(self, values: Values) -> list[str]:
        doubts = [each for x in self.predictors.values() for each in x.evaluation.doubts]
        for code, value in values.items():
            if isinstance(value, Levels):
                doubts += suspect_text.label_doubts(value.levels, code, value.codes)
                if len(value.levels) == 1:
                    level = value.levels[0]
                    doubts.append(f"{code!r} has the one level {level!r}, so it has no effect.")
        return doubts


def code_terms(terms: list[Term], values: Values, n_rows: int) -> Coding:
    """Refuses a matrix beyond the limits, before patsy looks at the terms."""
    present = set(map(frozenset, terms))

    def width(term: Term) -> int:
        widths, n_categorical = [], 0
        for code in term:
            if isinstance(value := values[code], Levels):
                # It loses a level where the term without it is in the model too.
                widths.append(max(1, len(value.levels) - (frozenset(term) - {code} in present)))
                n_categorical += 1
            else:
                widths.append(value[0].size)
        # patsy goes through every subset of the categorical predictors, whatever their levels.
        return max(math.prod(widths), 2**n_categorical * (n_categorical >= 10))

    if widths := {":".join(term): width(term) for term in terms}:
        refuse_large_design(n_rows, widths)
    return Coding(terms, values)
