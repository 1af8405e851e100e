"""From a formula and a table to a design, and the same again for new rows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics.arrays import Floats
from ..errors import DataError, FormulaError
from . import text
from .design import Design
from .factors import Factor
from .grouping import Grouping, group_by
from .limits import refuse_large_design, refuse_many_effects
from .names import refuse_unquoted
from .specification import Specification, specify
from .table import Column, Table
from .terms import Coding, Levels, Term
from .values import to_numbers
from .variables import complete_rows, gather, refuse_no_rows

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

    def refuse_lost_names(self) -> None:
        if self.lost:
            raise FormulaError(
                f"{self.formula!r} uses {text.show(self.lost)}, which a saved result cannot hold. "
                "To predict for new rows, define it before you load the result."
            )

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
        self.factors = {
            code: Factor(code, names, namespace) for code, names in specification.names.items()
        }

    def learn(self, columns: Mapping[str, Column], n_rows: int) -> Values:
        specification = self._specification
        codes = dict.fromkeys(specification.fixed_factors + specification.effect_factors)
        values = {code: self.factors[code].learn(columns) for code in codes}
        for terms in specification.fixed, *(effects.terms for effects in specification.effects):
            _refuse_large_terms(terms, values, n_rows)
        self.fixed = Coding(specification.fixed, values)
        self.effects = [Coding(effects.terms, values) for effects in specification.effects]
        return values

    def apply(self, codes: list[str], columns: Mapping[str, Column]) -> Values:
        return {code: self.factors[code].apply(columns) for code in dict.fromkeys(codes)}

    def effect_matrix(self, values: Values, n_rows: int) -> Floats:
        parts = [coding.matrix(values, n_rows) for coding in self.effects]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def grouping(self, columns: Mapping[str, Column]) -> Grouping:
        codes = self._specification.grouping
        return group_by({code: self.factors[code].column(columns) for code in codes})


def design_from_formula(
    formula: str,
    data: Any,
    groups: Any,
    re_formula: str | None,
    subset: Any,
    missing: str,
    environment: Mapping[str, Any],
) -> Design:
    if not isinstance(formula, str) or not isinstance(re_formula, str | None):
        raise FormulaError("A formula must be a string, such as 'y ~ x + (1|id)'.")
    table, texts = Table(data), [formula, re_formula or ""]
    refuse_unquoted(texts, table.names, only_deceptive=True)
    try:
        return _build(formula, table, groups, re_formula, subset, missing, environment)
    except FormulaError:
        refuse_unquoted(texts, table.names, only_deceptive=False)
        raise


def _build(
    formula: str,
    table: Table,
    groups: Any,
    re_formula: str | None,
    subset: Any,
    missing: str,
    environment: Mapping[str, Any],
) -> Design:
    spelling = groups if isinstance(groups, str) else groups is not None
    specification = specify(formula, spelling, re_formula)
    raw, namespace = gather(specification, table, environment)
    if spelling is True:
        raw["groups="] = table.align(groups, "groups")
    rows = complete_rows(raw, None if subset is None else table.positions(subset), missing)
    refuse_no_rows(rows, raw)
    columns, index = rows.columns, table.rows()[rows.positions]

    coder = Coder(specification, namespace)
    response = specification.response
    endog = to_numbers(coder.factors[response].column(columns), response)
    if endog.ndim > 1:
        raise DataError(f"The response {response!r} must be one column, but has {endog.shape[1]}.")
    grouping = (
        group_by({"groups": columns["groups="]}) if spelling is True else coder.grouping(columns)
    )
    predictors = specification.variables(specification.fixed_factors + specification.effect_factors)
    columns = {name: columns[name] for name in predictors if name in columns}
    n_missing = rows.n_missing
    del rows  # at ten million rows, the ids alone are worth freeing
    values = coder.learn(columns, len(index))

    group_name = specification.group_name
    effect_names = [
        group_name if name == "Intercept" else name for each in coder.effects for name in each.names
    ]
    refuse_many_effects(effect_names)
    if repeated := [name for name in effect_names if effect_names.count(name) > 1]:
        raise FormulaError(
            f"{formula!r} has the random effect {repeated[0]!r} twice. A bar term has an "
            "intercept unless it says 0, as in (1|id) + (0 + x|id)."
        )
    block_sizes: list[int] = []
    for effects, coding in zip(specification.effects, coder.effects, strict=True):
        block_sizes += [len(coding.names)] if effects.correlated else [1] * len(coding.names)

    recipe = Recipe(formula, spelling, re_formula, columns, list(raw), namespace)
    vars(recipe).update(specification=specification, coder=coder)  # already at hand
    return Design(
        endog=endog,
        exog=coder.fixed.matrix(values, len(index)),
        exog_re=coder.effect_matrix(values, len(index)),
        codes=grouping.codes,
        group_labels=grouping.labels,
        endog_name=response,
        exog_names=list(coder.fixed.names),
        effect_names=effect_names,
        block_sizes=block_sizes,
        group_name=group_name,
        index=index,
        n_missing=n_missing,
        notes=grouping.doubts + _level_doubts(values),
        recipe=recipe,
    )


def _refuse_large_terms(terms: list[Term], values: Values, n_rows: int) -> None:
    def width(code: str) -> int:
        value = values[code]
        return len(value.levels) if isinstance(value, Levels) else value[0].size

    def reduced_width(term: Term) -> int:
        """A factor loses one level wherever the term without it is in the model too."""
        margins = (frozenset(term) - {code} in present for code in term)
        return math.prod(
            max(1, width(code) - (margin and isinstance(values[code], Levels)))
            for code, margin in zip(term, margins, strict=True)
        )

    present = set(map(frozenset, terms))
    if widths := {":".join(term): reduced_width(term) for term in terms}:
        refuse_large_design(n_rows, sum(widths.values()), max(widths, key=widths.__getitem__))


def _level_doubts(values: Values) -> list[str]:
    doubts = []
    for code, value in values.items():
        if isinstance(value, Levels):
            doubts += text.label_doubts(value.levels, code)
            if len(value.levels) == 1:
                doubts.append(
                    f"{code!r} has the one level {value.levels[0]!r}, so it has no effect."
                )
    return doubts
