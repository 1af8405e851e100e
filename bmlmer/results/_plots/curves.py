"""The data and the fitted curves of `plot_fit`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._design.columns.dtypes import as_labels, encode, find, is_numeric, plain, to_numbers
from ..._design.design import Design
from ..._design.new_rows.request import RowRequest
from ..._design.recipe import Recipe
from ..._numerics.arrays import Floats, Ints, is_nested
from ...errors import BMLMerError
from ...errors._wording import label_text, quoted, show
from .._prediction import Prediction
from .._questions.transforms import transform_to_undo
from .._questions.variables import Variable, Variables
from .curve import Curve, Curves

if TYPE_CHECKING:
    from .. import BMLMerResults

_POINTS_ON_A_CURVE = 60
# A covariate with more values than this is shown at its quartiles, and does not colour the data.
_MOST_VALUES = 8


def fit_curves(
    result: "BMLMerResults", x: str, by: Any, at: Any, scale: str, alpha: float
) -> Curves:
    design, recipe = result._design, result._recipe_for("plot_fit")
    variables = Variables(recipe).columns
    groups = {factor.name: k for k, factor in enumerate(design.factors) if factor.is_simple}
    columns = {name: plain(each) for name, each in recipe.fitted.columns.items() if each.ndim == 1}
    fixed = [name for name in variables if name in columns]
    by = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    is_by_group = len(by) == 1 and by[0] in list(groups) and by[0] not in variables
    _refuse_unknown("x", x, list(columns) if is_by_group else fixed)
    for name in by:
        choices = fixed + list(groups) * (len(by) == 1)
        _refuse_unknown("by", name, [each for each in choices if each != x])

    if not isinstance(at, Mapping | None):
        raise BMLMerError("at must map columns to values, as in {'x': 0}.")
    at, undo = dict(at or {}), transform_to_undo(recipe, scale)
    for name in at:
        _refuse_unknown("A key of at", name, [each for each in fixed if each != x])
    positions, levels = _axis(variables.get(x), columns[x], x)
    if levels is None:
        along = np.unique(np.linspace(positions.min(), positions.max(), _POINTS_ON_A_CURVE))
    else:
        along = np.arange(len(levels))
    values = along if levels is None else levels

    if is_by_group:
        factor = design.factors[groups[by[0]]]
        codes, labels = factor.codes, factor.labels[: factor.n_seen]
        # A class's curve has its school's effect too.
        own = [k for k in groups.values() if is_nested(codes, design.factors[k].codes)]
        rows = _typical_rows(design, recipe, codes, own, variables, columns)
        if several := [name for name, value in at.items() if np.size(value) != 1]:
            raise BMLMerError(f"For each group's own curve, at takes one value of {show(several)}.")
        at = {name: np.ravel(value).tolist()[0] for name, value in at.items()}
        rows, typical = rows.assign(**at), [name for name in fixed if name not in (x, *at)]
        notes = [
            f"At {', '.join(f'{name} = {label_text(each)}' for name, each in at.items())}."
        ] * bool(at)
        notes += [f"{', '.join(typical)}: as is typical of each group."] * bool(typical)
        rows = rows.loc[rows.index.repeat(len(along))].reset_index(drop=True)
        if levels is None:  # each group's curve spans its own data
            ends = pd.Series(positions).groupby(codes).agg(["min", "max"]).to_numpy()
            along = np.linspace(ends[:, 0], ends[:, 1], len(along), axis=1)
        rows[x] = along.ravel() if levels is None else np.tile(levels, len(labels))
        prediction = Prediction(result, result._code(RowRequest(rows, True, None, None, own)), own)
        bands = np.column_stack([prediction.predicted_mean, prediction.conf_int(alpha=alpha)])
    else:
        chosen = {name: _curve_values(variables[name], columns[name], name) for name in by}
        chosen |= {name: as_labels(np.ravel(at[name]).tolist()) for name in by if name in at}
        codes, labels = _curve_of_each_row(chosen, columns, variables, len(positions))
        if levels is None and 1 < len(labels) <= _POINTS_ON_A_CURVE:  # each curve ends at its data
            ends = pd.Series(positions).groupby(codes).agg(["min", "max"])
            values = along = np.union1d(along, ends)
        at |= {name: list(each) for name, each in (chosen | {x: values}).items()}
        frame = result.marginal_means(x, by, at).summary_frame(alpha)
        bands, notes = frame[["mean", "lower", "upper"]].to_numpy(), frame.attrs["notes"]

    along = np.broadcast_to(along, (len(labels), along.shape[-1]))
    bands = bands.reshape(len(labels), -1, 3)
    y = design.endog
    if undo:
        y, bands = undo.undo(y), undo.undo(bands)
        notes = [note for note in notes if not note.startswith("On the scale of")]
    curves, members = [], pd.Series(positions).groupby(codes).indices
    for k, band in enumerate(bands):
        own_x = positions[members.get(k, slice(None))]
        is_seen = (own_x.min() <= along[k]) & (along[k] <= own_x.max())
        is_seen = is_seen if levels is None or not is_by_group else np.isin(along[k], own_x)
        curves.append(Curve(labels[k], along[k][is_seen], *band[is_seen].T))
    specification = recipe.specification
    response = specification.names[specification.response].column or design.endog_name
    names = x, undo.inner if undo else response, ":".join(by) or None
    centre = "median" if undo else "mean"
    return Curves(*names, levels, positions, y, codes, curves, is_by_group, centre, notes)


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
    chosen: Mapping[str, pd.Index],
    columns: Mapping[str, pd.Series],
    variables: Mapping[str, Variable],
    n_rows: int,
) -> tuple[Ints, pd.Index]:
    """−1 for a row that has no curve, and for all if the curves stand at some of a covariate's
    many values. And the curves' labels."""
    codes, has_curve = np.zeros(n_rows, dtype=int), np.ones(n_rows, dtype=bool)
    for name, values in chosen.items():
        own, levels = encode(columns[name], name)
        positions = find(levels, values)
        is_factor = variables[name].codes is not None
        has_curve &= positions[own] >= 0 if is_factor else (positions >= 0).all()
        codes = codes * len(values) + positions[own]
    labels = list(pd.MultiIndex.from_product(list(chosen.values()))) if chosen else [None]
    return np.where(has_curve, codes, -1), as_labels(labels)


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
