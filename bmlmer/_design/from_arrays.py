"""From arrays or pandas objects to a design, named as MixedLM names it."""

from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, Ints
from ..errors import DataError
from .coding.limits import refuse_large_design, refuse_many_variances
from .columns.dtypes import is_missing, to_numbers
from .columns.grouping import Grouping, each_row, group_by
from .columns.rows import Rows, complete_rows, refuse_no_rows
from .columns.table import Column, Table, column_names
from .columns.weights import set_weights_aside
from .components import ComponentColumns, as_factor, given_cells
from .design import Design, Factor
from .residuals import STRATA, RowOptions, Strata


def design_from_arrays(
    endog: Any,
    exog: Any,
    groups: Any,
    exog_re: Any,
    exog_vc: Any,
    options: RowOptions,
    missing: str,
) -> Design:
    labelled = [x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)]
    table = Table(pd.DataFrame(index=labelled[0].index) if labelled else {})
    given = {"endog": endog, "exog": exog, "groups": groups, "exog_re": exog_re}
    is_grouped = exog_re is not None or exog_vc
    if absent := [x for x in ["endog", "exog", *["groups"] * bool(is_grouped)] if given[x] is None]:
        raise DataError(f"{absent[0]} is None, but needs a value for each row.")
    if any(isinstance(each, str) for each in options):
        raise DataError(
            "Without a formula there are no columns to name: pass each row's weight, se or stratum."
        )
    raw = {name: table.align(x, name) for name, x in given.items() if x is not None}
    everything = Rows(raw | options.columns(table), table.rows())
    refuse_large_design(everything.size, {"exog": np.shape(raw["exog"][:1])[-1]})
    refuse_no_rows(selection := complete_rows(everything, None, missing), everything)
    (rows, positions, n_missing), weights, n_weightless = set_weights_aside(selection)

    response = as_matrix(rows.columns["endog"], _own_names(endog), "endog")
    if response.shape[1] != 1:
        raise DataError(f"endog must be one column, but has {response.shape[1]}.")
    fixed = as_matrix(rows.columns["exog"], _own_names(exog), "exog")
    grouping = (
        each_row(rows.size) if groups is None else group_by({"groups": rows.columns["groups"]})
    )
    strata = Strata.of(rows.columns[STRATA]) if STRATA in rows.columns else None
    components = _components(exog_vc, everything, positions, grouping) if exog_vc else []
    factors = []
    if exog_re is not None:
        z = as_matrix(rows.columns["exog_re"], _own_names(exog_re), "exog_re")
        names = _own_names(exog_re) or [f"x_re{k + 1}" for k in range(z.shape[1])]
        factors = [Factor("Group", grouping.labels, [(grouping.codes, z)], names)]
    elif not components and groups is not None:
        z = np.broadcast_to(1.0, (rows.size, 1))
        factors = [Factor("Group", grouping.labels, [(grouping.codes, z)], ["Group"])]
    factors += components
    terms = [(k, len(factor.effect_names)) for k, factor in enumerate(factors)]
    refuse_many_variances([size for _, size in terms])
    named = {what: column_names(given[what]) for what in ("exog", "exog_re")}
    return Design(
        endog=response[:, 0],
        exog=fixed,
        factors=factors,
        terms=terms,
        codes=grouping.codes,
        group_labels=grouping.labels,
        group_name="Group",
        endog_name=(_own_names(endog) or ["y"])[0],
        exog_names=_own_names(exog) or _default_names(fixed),
        index=rows.labels if labelled else None,
        n_missing=n_missing,
        weights=weights,
        n_weightless=n_weightless,
        notes=grouping.doubts + (strata.doubts if strata else []),
        strata=strata,
        has_known_errors=options.se is not None,
        given_names={what: list(map(str, names)) for what, names in named.items() if names},
    )


def _components(
    exog_vc: Any, everything: Rows, used: Ints | slice, groups: Grouping
) -> list[Factor]:
    """The matrices have a row for each of a group's rows, those that are left out too."""
    grouped = np.flatnonzero(~is_missing(everything.columns["groups"]))
    all_groups = group_by({"groups": everything.take(grouped).columns["groups"]})
    position = np.full(everything.size, -1)
    position[used] = np.arange(len(groups.codes))
    factors = []
    for name, (rows, columns, values, names) in given_cells(exog_vc, all_groups):
        kept = (rows := position[grouped[rows]]) >= 0
        factors.append(
            as_factor(
                name, ComponentColumns(rows[kept], columns[kept], values[kept], names), groups
            )
        )
    return factors


def as_matrix(column: Column, names: list[str] | None, what: str) -> Floats:
    if isinstance(column, pd.Series):
        return to_numbers(column, names[0] if names else what)[:, None]
    matrix = np.empty(column.shape, order="F")
    for j, values in enumerate(column.T):
        matrix[:, j] = to_numbers(values[:, None], names[j] if names else f"{what}[:, {j}]")[:, 0]
    return matrix


def _own_names(values: Any) -> list[str] | None:
    if isinstance(values, pd.DataFrame):
        if not values.columns.is_unique:
            repeated = values.columns[values.columns.duplicated()][0]
            raise DataError(f"Several columns are called {repeated!r}. Rename all but one.")
        return [str(name) for name in values.columns]
    if isinstance(values, pd.Series) and values.name is not None:
        return [str(values.name)]
    return getattr(getattr(values, "design_info", None), "column_names", None)


def _default_names(exog: Floats) -> list[str]:
    names = [f"x{k + 1}" for k in range(exog.shape[1])]
    constant = np.flatnonzero((np.ptp(exog, axis=0) == 0) & (exog[0] != 0))
    if len(constant):
        names = [*names[: constant[0]], "const", *names[constant[0] : -1]]
    return names
