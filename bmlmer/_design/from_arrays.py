"""From arrays or pandas objects to a design, named as MixedLM names it."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._columns.dtypes import to_numbers
from .._columns.grouping import group_by
from .._columns.table import Column, Table
from ..errors import DataError
from .design import Design
from .limits import refuse_large_design, refuse_many_effects
from .variables import complete_rows, refuse_no_rows


def design_from_arrays(endog: Any, exog: Any, groups: Any, exog_re: Any, missing: str) -> Design:
    labelled = [x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)]
    table = Table(pd.DataFrame(index=labelled[0].index) if labelled else {})
    given = {"endog": endog, "exog": exog, "groups": groups, "exog_re": exog_re}
    if absent := [name for name in ("endog", "exog", "groups") if given[name] is None]:
        raise DataError(f"{absent[0]} is None, but needs a value for each row.")
    raw = {name: table.align(x, name) for name, x in given.items() if x is not None}
    refuse_large_design(len(table.rows()), np.shape(raw["exog"][:1])[-1], "exog")
    rows = complete_rows(raw, None, missing)
    refuse_no_rows(rows, raw)

    response = as_matrix(rows.columns["endog"], _own_names(endog), "endog")
    if response.shape[1] != 1:
        raise DataError(f"endog must be one column, but has {response.shape[1]}.")
    fixed = as_matrix(rows.columns["exog"], _own_names(exog), "exog")
    if exog_re is None:
        effects, effect_names = np.broadcast_to(1.0, (len(fixed), 1)), ["Group"]
    else:
        effects = as_matrix(rows.columns["exog_re"], _own_names(exog_re), "exog_re")
        effect_names = _own_names(exog_re) or [f"x_re{k + 1}" for k in range(effects.shape[1])]
    refuse_many_effects(effect_names)
    grouping = group_by({"groups": rows.columns["groups"]})
    return Design(
        endog=response[:, 0],
        exog=fixed,
        exog_re=effects,
        codes=grouping.codes,
        group_labels=grouping.labels,
        endog_name=(_own_names(endog) or ["y"])[0],
        exog_names=_own_names(exog) or _default_names(fixed),
        effect_names=effect_names,
        block_sizes=[len(effect_names)],
        group_name="Group",
        index=table.rows()[rows.positions] if labelled else None,
        n_missing=rows.n_missing,
        notes=grouping.doubts,
    )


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
