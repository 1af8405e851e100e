"""The data and the fitted curves of `plot_fit`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._arrays import Floats, Ints, is_nested
from ..._columns.dtypes import as_labels, encode, find, is_numeric, plain, to_numbers
from ..._design.design import Design
from ..._design.recipe import Recipe
from ..._messages import quoted, show
from ..._reports.plots.curve import Curve, Curves
from ...errors import BMLMerError
from .variables import Variable, Variables

if TYPE_CHECKING:
    from ...results import BMLMerResults

_POINTS_ON_A_CURVE = 60
# A covariate with more values than this is shown at its quartiles, and does not colour the data.
_MOST_VALUES = 8


def fit_curves(result: "BMLMerResults", x: str, by: Any, alpha: float) -> Curves:
    design, recipe = result._design, result._recipe_for("plot_fit")
    variables = Variables(recipe).columns
    groups = {factor.name: k for k, factor in enumerate(design.factors) if not factor.is_component}
    columns = {name: plain(each) for name, each in recipe.fitted.columns.items() if each.ndim == 1}
    fixed = [name for name in variables if name in columns]
    by = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    is_by_group = len(by) == 1 and by[0] in list(groups) and by[0] not in variables
    _refuse_unknown("x", x, list(columns) if is_by_group else fixed)
    for name in by:
        choices = fixed + list(groups) * (len(by) == 1)
        _refuse_unknown("by", name, [each for each in choices if each != x])

    positions, levels = _axis(variables.get(x), columns[x], x)
    if levels is None:
        along = np.unique(np.linspace(positions.min(), positions.max(), _POINTS_ON_A_CURVE))
    else:
        along = np.arange(len(levels))
    values = along if levels is None else levels

    if is_by_group:
        factor = design.factors[groups[by[0]]]
        codes, labels = factor.codes, factor.labels
        # A class's curve has its school's effect too.
        own = [k for k in groups.values() if is_nested(codes, design.factors[k].codes)]
        rows = _typical_rows(design, recipe, codes, own, variables, columns)
        notes = ["Other columns are typical of each group."] * (len(set(fixed) - {x}) > 0)
        rows = rows.loc[rows.index.repeat(len(along))].reset_index(drop=True)
        if levels is None:  # each group's curve spans its own data
            ends = pd.Series(positions).groupby(codes).agg(["min", "max"]).to_numpy()
            along = np.linspace(ends[:, 0], ends[:, 1], len(along), axis=1)
        rows[x] = along.ravel() if levels is None else np.tile(levels, len(labels))
        prediction = result.get_prediction(rows, [design.factors[k].name for k in own])
        bands = np.column_stack([prediction.predicted_mean, prediction.conf_int(alpha=alpha)])
    else:
        chosen = {name: _curve_values(variables[name], columns[name], name) for name in by}
        codes, labels = _curve_of_each_row(chosen, columns, len(positions))
        at = {name: list(each) for name, each in (chosen | {x: values}).items()}
        frame = result.marginal_means(x, by, at).summary_frame(alpha)
        bands, notes = frame[["mean", "lower", "upper"]].to_numpy(), frame.attrs["notes"]

    along = np.broadcast_to(along, (len(labels), along.shape[-1]))
    bands = bands.reshape(len(labels), -1, 3)
    curves = [Curve(labels[k], along[k], *band.T) for k, band in enumerate(bands)]
    specification = recipe.specification
    response = specification.names[specification.response].column or design.endog_name
    by_name = ":".join(by) or None
    return Curves(
        x, response, by_name, levels, positions, design.endog, codes, curves, is_by_group, notes
    )


def _refuse_unknown(argument: str, name: Any, choices: list[str]) -> None:
    if not isinstance(name, str) or name not in choices:
        raise BMLMerError(f"{argument} is {quoted(name)}, but must be one of {show(choices, 30)}.")


def _axis(variable: Variable | None, column: pd.Series, name: str) -> tuple[Floats, Any]:
    """Each row's place on the axis, and the levels that those places stand for, if any."""
    if variable and variable.codes is not None and variable.classes is None:
        return variable.codes, variable.values
    return (to_numbers(column, name), None) if is_numeric(column) else encode(column, name)


def _curve_values(variable: Variable, column: pd.Series, name: str) -> pd.Index:
    if variable.codes is not None and variable.classes is None:
        return variable.values
    if len(distinct := encode(column, name)[1]) <= _MOST_VALUES:
        return distinct
    # Rounded at the third digit of their spread, so that the legend is short and exact.
    numbers = to_numbers(column, name)
    quartiles = np.quantile(numbers, [0.25, 0.5, 0.75])
    rounded = quartiles.round(2 - int(np.floor(np.log10(numbers.std()))))
    return pd.Index(np.unique(np.clip(rounded, numbers.min(), numbers.max())))


def _curve_of_each_row(
    chosen: Mapping[str, pd.Index], columns: Mapping[str, pd.Series], n_rows: int
) -> tuple[Ints, pd.Index]:
    """−1 for all, if the curves stand at quartiles. And the curves' labels."""
    codes, is_complete = np.zeros(n_rows, dtype=int), True
    for name, values in chosen.items():
        own, levels = encode(columns[name], name)
        positions = find(levels, values)
        is_complete &= bool((positions >= 0).all())
        codes = codes * len(values) + positions[own]
    labels = list(pd.MultiIndex.from_product(list(chosen.values()))) if chosen else [None]
    return codes if is_complete else np.full(n_rows, -1), as_labels(labels)


def _typical_rows(
    design: Design,
    recipe: Recipe,
    codes: Ints,
    factors: list[int],
    variables: Mapping[str, Variable],
    columns: Mapping[str, pd.Series],
) -> pd.DataFrame:
    """For each group, its own mean of each covariate and its commonest level of each factor."""
    names, typical = recipe.specification.names, {}
    in_groupings = recipe.specification.variables(recipe.specification.grouping_predictors)
    for name, column in columns.items():
        is_factor = name in in_groupings or (
            name in variables and variables[name].codes is not None
        )
        is_covariate = is_numeric(column) and not is_factor
        by_group = column.groupby(codes)
        typical[name] = by_group.mean() if is_covariate else by_group.agg(lambda x: x.mode()[0])
    first_rows = np.unique(codes, return_index=True)[1]
    for k in factors:
        if not (grouping := recipe.codings.groupings[k]):
            raise BMLMerError("by= needs the groups to be a column of the data, given by its name.")
        labels = design.factors[k].labels[design.factors[k].codes[first_rows]]
        for j, code in enumerate(grouping):
            if (column_name := names[code].column) is not None:
                own = [label[j] for label in labels] if len(grouping) > 1 else labels
                typical[column_name] = pd.Series(own)
    return pd.DataFrame(typical)
