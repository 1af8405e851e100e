"""From a formula and a table to a design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from .._covariance.residuals.serial import Serial, Times
from ..errors import DataError, FormulaError
from .coding.coder import Values
from .coding.limits import refuse_many_variances
from .coding.scope import gather
from .columns.dtypes import plain, to_numbers
from .columns.grouping import Grouping, each_row, group_by
from .columns.rows import Rows, Selection, complete_rows, refuse_no_rows
from .columns.table import Table
from .columns.weights import SE, set_weights_aside
from .components import as_factor
from .design import Design, Factor
from .formula.column_names import blaming_unquoted_columns, is_name
from .formula.specification import Specification, Spelling, specify
from .matrices import ERROR_ROW, Matrices, read_cov, read_error_cov, with_relatedness
from .recipe import Codings, Recipe
from .residuals import SCHEDULE, STRATA, RowOptions, Series, Strata, schedule

_GROUPS = "groups="


def read_spelling(
    formula: Any, groups: Any, re_formula: Any, vc_formula: Any, sigma_formula: Any
) -> Spelling:
    if not isinstance(formula, str) or not all(
        isinstance(x, str | None) for x in (re_formula, sigma_formula)
    ):
        raise FormulaError("A formula must be a string, such as 'y ~ x + (1|id)'.")
    if vc_formula and not (
        isinstance(vc_formula, Mapping)
        and all(isinstance(text, str) for item in vc_formula.items() for text in item)
    ):
        raise FormulaError("vc_formula must map names to formulas, as in {'room': '0 + C(room)'}.")
    given = groups if isinstance(groups, str) else groups is not None
    return Spelling(
        formula, given, re_formula, dict(vc_formula) if vc_formula else None, sigma_formula
    )


class Prepared(NamedTuple):
    """A formula that has been read, and its complete rows."""

    spelling: Spelling
    specification: Specification
    selection: Selection
    row_wise: list[str]
    namespace: dict[str, Any]
    column_names: list[Any]  # those in the formula's text, for messages
    matrices: Matrices = Matrices()


def prepare(
    spelling: Spelling,
    table: Table,
    groups: Any,
    options: RowOptions,
    subset: Any,
    missing: str,
    environment: Mapping[str, Any],
    cov: Any = None,
    error_cov: Any = None,
) -> Prepared:
    text = spelling.text
    with blaming_unquoted_columns(text, table.names):
        specification = specify(spelling, table.names, callable(environment.get("s")))
        raw, namespace = gather(specification, table, environment)
    row_wise = list(raw)
    if (serial := specification.serial) and serial.by:
        if options.variance_by is not None:
            raise DataError(
                "by= gives each level a variance of its own, and does not go with variance_by=. "
                "For one at each visit too, use ar1h(), csh(), toeph() or us()."
            )
        options = options._replace(variance_by=serial.by)
    raw |= _given_columns(table, groups if spelling.groups is True else None) | options.columns(
        table
    )
    matrices = Matrices(read_cov(cov))
    if error_cov is not None:
        if any(each is not None for each in options) or specification.serial:
            raise DataError(
                "error_cov= gives all of the errors' covariance, so it cannot go with se=, "
                "weights= or a residual structure."
            )
        errors, correlations = read_error_cov(error_cov, table.rows())
        raw |= {SE: pd.Series(errors), ERROR_ROW: pd.Series(range(len(errors)))}
        matrices = matrices._replace(correlations=correlations)
    everything = Rows(raw, table.rows())
    chosen = None if subset is None else table.positions(subset)
    refuse_no_rows(selection := complete_rows(everything, chosen, missing), everything)
    # The levels of C(week) are steps, so one must not vanish with its rows.
    name = specification.serial and specification.names[specification.serial.times[0]].as_levels
    if name and name in raw and not isinstance(raw[name].dtype, pd.CategoricalDtype):
        times = raw[name] if chosen is None else raw[name].iloc[chosen]
        selection.rows.columns[SCHEDULE] = schedule(times, selection.rows.columns[name], name)
    written = [name for name in table.names if isinstance(name, str) and name in text]
    return Prepared(spelling, specification, selection, row_wise, namespace, written, matrices)


def build_design(prepared: Prepared) -> Design:
    """Code the prepared columns as a design, which uses them up."""
    spelling, specification, selection, row_wise, namespace, written, matrices = prepared
    with blaming_unquoted_columns(spelling.text, written):
        has_known_errors = SE in selection.rows.columns
        (rows, _, n_missing), weights, n_weightless = set_weights_aside(selection)
        correlations = matrices.correlations and matrices.correlations_among(
            rows.columns[ERROR_ROW].to_numpy()
        )
        codings, response = Codings(specification, namespace), specification.response
        endog = to_numbers(
            codings.coder.predictor(response).evaluation.learn(rows).column, response
        )
        if endog.ndim > 1:
            raise DataError(f"The response {response!r} has {endog.shape[1]} columns, not one.")
        groupings = [
            codings.group(each, rows, learn=True)
            if each
            else group_by({"groups": rows.columns[_GROUPS]})
            for each in codings.groupings
        ]
        strata = Strata.of(rows.columns[STRATA]) if STRATA in rows.columns else None
        doubts = list(specification.doubts)
        series, first = None, groupings[0] if groupings else each_row(rows.size)
        name = specification.group_name(codings.groupings[0]) if groupings else "row"
        if serial := specification.serial:
            own = codings.group(serial.grouping, rows, learn=True)
            series = _series(specification, codings, rows, own, doubts)
            series = series.split_by(strata) if serial.by and strata else series
            first, name = (first, name) if groupings or not serial.grouping else (own, series.name)
            groupings.append(own)
        rows = _needed_later(specification, rows)
        selection.rows.columns.clear()
        values = codings.learn(rows)
        factors, terms = _factors(specification, codings, groupings, rows, values)

    recipe = Recipe(spelling, rows, first.codes, row_wise, namespace)
    vars(recipe).update(specification=specification, codings=codings)  # already at hand
    doubts += [doubt for each in groupings for doubt in each.doubts]
    doubts += codings.coder.doubts(values) + (strata.doubts if strata else [])
    doubts += [doubt for each in codings.components for doubt in each.coder.doubts({})]
    return Design(
        endog=endog,
        exog=codings.fixed.matrix(values, rows.size),
        factors=with_relatedness(factors, matrices),
        terms=terms,
        codes=first.codes,
        group_labels=first.labels,
        group_name=name,
        endog_name=response,
        exog_names=list(codings.fixed.names),
        index=rows.labels,
        n_missing=n_missing,
        weights=weights,
        n_weightless=n_weightless,
        notes=list(dict.fromkeys(doubts)),
        recipe=recipe,
        term_names=codings.fixed.names_by_term,
        series=series,
        strata=strata,
        has_known_errors=has_known_errors,
        sigma_names=list(codings.sigma.names[1:]) if codings.sigma else [],
        sigma_columns=codings.sigma_matrix(rows),
        error_correlations=correlations,
    )


def _series(
    specification: Specification, codings: Codings, rows: Rows, groups: Grouping, doubts: list[str]
) -> Series:
    serial = specification.serial
    assert serial is not None
    name = specification.group_name(serial.grouping) if serial.grouping else "the field"
    if Serial.by_keyword[serial.kind].times is Times.PLACES:
        series = Series.at(
            serial.kind, name, groups, serial.times, codings.places(rows, learn=True)
        )
    else:
        time = codings.time(rows, learn=True)
        time = time._replace(column=rows.columns.get(SCHEDULE, time.column))
        series = Series.of(serial.kind, name, groups, serial.times[0], time, doubts)
    return replace(series, switches=serial.switches)


def _given_columns(table: Table, groups: Any) -> dict[str, Any]:
    if table.are_names(groups):
        raise FormulaError(
            "groups= takes one grouping factor. For several, leave it out and add "
            f"{' + '.join(f'(1|{name})' for name in groups)} to the formula, or "
            f"(1|{'/'.join(groups)}) if they are nested."
        )
    return {} if groups is None else {_GROUPS: table.align(groups, "groups")}


def _needed_later(specification: Specification, rows: Rows) -> Rows:
    """The columns from which new rows' coding is learnt. The rest make room for the matrices."""
    codes = specification.matrix_predictors + specification.component_predictors
    labels = specification.grouping_predictors + specification.serial_predictors
    codes += [x for x in labels if not specification.names[x].column]
    # Only an expression can tell a column's own type from the plain one, which is simpler to save.
    in_expressions = set(specification.variables([code for code in codes if not is_name(code)]))
    columns = {
        name: rows.columns[name] if name in in_expressions else plain(rows.columns[name])
        for name in specification.variables(codes)
        if name in rows.columns
    }
    return Rows(columns, rows.labels)


def _factors(
    specification: Specification,
    codings: Codings,
    groupings: list[Grouping],
    rows: Rows,
    values: Values,
) -> tuple[list[Factor], list[tuple[int, int]]]:
    terms = []
    for effects, coding, k in zip(
        specification.effects, codings.effects, codings.factor_of, strict=True
    ):
        size = len(coding.names)
        terms += [(k, size)] * (size > 0) if effects.correlated else [(k, 1)] * size
    n_factors = len(set(codings.factor_of))
    terms += [(n_factors + k, 1) for k in range(len(codings.components))]
    curves = [factor for each in codings.smooths for factor in each.factors(values)]
    terms += [(n_factors + len(codings.components) + k, 1) for k in range(len(curves))]
    refuse_many_variances([size for _, size in terms])

    factors = []
    for k in range(n_factors):
        name = specification.group_name(codings.groupings[k])
        names = _effect_names(name, [x for coding in codings.of_factor(k) for x in coding.names])
        members = [(groupings[k].codes, codings.effect_matrix(k, rows, values))]
        factors.append(Factor(name, groupings[k].labels, members, names))
    for component in codings.components:
        if factors and component.name in factors[0].effect_names:
            raise FormulaError(
                f"{component.name!r} names both a variance component and a random effect. Give "
                "the component another name."
            )
        cells = component.learn(rows, groupings[0].codes)
        factors.append(as_factor(component.name, cells, groupings[0]))
    return factors + curves, terms


def _effect_names(factor: str, columns: list[str]) -> list[str]:
    """As in MixedLM, the intercept takes the factor's name."""
    renamed = {"Intercept": factor} | (
        {factor: f"{factor} slope"} if "Intercept" in columns else {}
    )
    names = [renamed.get(name, name) for name in columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise FormulaError(
            f"The formula has the random effect {repeated[0]!r} twice. A bar term has an "
            f"intercept unless it says 0, as in (1|{factor}) + (0 + x|{factor})."
        )
    return names
