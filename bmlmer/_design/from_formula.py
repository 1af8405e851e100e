"""From a formula and a table to a design."""

from collections.abc import Mapping
from typing import Any

from .._columns import suspect_text
from .._columns.dtypes import to_numbers
from .._columns.grouping import group_by
from .._columns.table import Table
from .._formula.column_names import blaming_unquoted_columns
from .._formula.patsy_bridge import Levels
from .._formula.specification import Specification, specify
from ..errors import DataError, FormulaError
from .design import Design
from .limits import refuse_many_effects
from .recipe import Coder, Recipe, Values
from .variables import complete_rows, gather, refuse_no_rows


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
    table = Table(data)
    spelling = groups if isinstance(groups, str) else groups is not None
    with blaming_unquoted_columns(f"{formula} {re_formula or ''}", table.names):
        specification = specify(formula, spelling, re_formula)
        raw, namespace = gather(specification, table, environment)
        if spelling is True:
            raw["groups="] = table.align(groups, "groups")
        rows = complete_rows(raw, None if subset is None else table.positions(subset), missing)
        refuse_no_rows(rows, raw)
        columns, index = rows.columns, table.rows()[rows.positions]

        coder, response = Coder(specification, namespace), specification.response
        endog = to_numbers(coder.predictors[response].column(columns), response)
        if endog.ndim > 1:
            raise DataError(f"The response {response!r} has {endog.shape[1]} columns, not one.")
        given = columns.pop("groups=", None)
        grouping = coder.grouping(columns) if given is None else group_by({"groups": given})
        # The predictors alone are kept for prediction, and the rest makes room for the matrices.
        predictors = specification.fixed_predictors + specification.effect_predictors
        for name in columns.keys() - specification.variables(predictors):
            del columns[name]
        values = coder.learn(columns, len(index))

    effect_names, block_sizes = _effects(specification, coder)
    recipe = Recipe(formula, spelling, re_formula, columns, list(raw), namespace)
    vars(recipe).update(specification=specification, coder=coder)  # already at hand
    return Design(
        endog=endog,
        exog=coder.fixed.matrix(values, len(index)),
        exog_re=coder.stack_effects(values, len(index)),
        codes=grouping.codes,
        group_labels=grouping.labels,
        endog_name=response,
        exog_names=list(coder.fixed.names),
        effect_names=effect_names,
        block_sizes=block_sizes,
        group_name=specification.group_name,
        index=index,
        n_missing=rows.n_missing,
        notes=grouping.doubts + _level_doubts(values),
        recipe=recipe,
    )


def _effects(specification: Specification, coder: Coder) -> tuple[list[str], list[int]]:
    """The random effects' names, and the sizes of their correlated blocks."""
    names, block_sizes = [], []
    for effects, coding in zip(specification.effects, coder.effects, strict=True):
        names += [specification.group_name if n == "Intercept" else n for n in coding.names]
        block_sizes += [len(coding.names)] if effects.correlated else [1] * len(coding.names)
    refuse_many_effects(names)
    if repeated := [name for name in names if names.count(name) > 1]:
        raise FormulaError(
            f"The formula has the random effect {repeated[0]!r} twice. A bar term has an "
            "intercept unless it says 0, as in (1|id) + (0 + x|id)."
        )
    return names, [size for size in block_sizes if size]


def _level_doubts(values: Values) -> list[str]:
    doubts = []
    for code, value in values.items():
        if isinstance(value, Levels):
            doubts += suspect_text.label_doubts(value.levels, code)
            if len(value.levels) == 1:
                doubts.append(
                    f"{code!r} has the one level {value.levels[0]!r}, so it has no effect."
                )
    return doubts
