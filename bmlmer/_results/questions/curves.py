"""The data and the fitted curves of `plot_fit`."""

from typing import Any

import numpy as np
import pandas as pd

from ..._columns.dtypes import encode, is_numeric, plain, to_numbers
from ..._design.design import Design
from ..._design.recipe import Recipe
from ..._messages import quoted, show
from ..._reports.plots.curve import Curve, Curves
from ...errors import BMLMerError
from .grid import Grid
from .methods import Questions

_POINTS_ON_A_CURVE = 60
# A covariate with more values than this is shown at its quartiles, and does not colour the data.
_MOST_VALUES = 8


def fit_curves(result: Questions, x: str, by: str | None, alpha: float) -> Curves:
    design, recipe = result._design, result._recipe_for("plot_fit")
    grid = Grid(recipe, design.weights, None, "equal")
    factors = {factor.name: k for k, factor in enumerate(design.factors) if not factor.is_component}
    columns = {name: plain(each) for name, each in recipe.fitted.columns.items() if each.ndim == 1}
    is_by_group = by in factors and by not in grid.values
    for argument, name, choices in (
        (
            "x",
            x,
            list(columns) if is_by_group else [name for name in grid.values if name in columns],
        ),
        ("by", by, [None, *(name for name in (*grid.values, *factors) if name != x)]),
    ):
        if name not in choices:
            raise BMLMerError(
                f"{argument} is {quoted(name)}, but must be one of {show(choices, 30)}."
            )

    levels: pd.Index | None = None
    if x in grid.codes or not is_numeric(columns[x]):
        positions, levels = encode(columns[x], x)
        along = np.arange(len(levels))
    else:
        positions = to_numbers(columns[x], x)
        along = np.unique(np.linspace(positions.min(), positions.max(), _POINTS_ON_A_CURVE))
    values = along if levels is None else levels

    if is_by_group:
        factor = design.factors[factors[str(by)]]
        rows = _typical_rows(design, recipe, factors[str(by)], columns, len(along))
        rows[x] = np.tile(values, len(factor.labels))
        prediction = result.get_prediction(rows, group_effects=[factor.name])
        bands = np.column_stack([prediction.predicted_mean, prediction.conf_int(alpha=alpha)])
        codes, labels, notes = factor.codes, factor.labels, []
    else:
        at: dict[str, Any] = {x: list(values)}
        codes, labels = (
            encode(columns[by], by)
            if by
            else (np.zeros(len(positions), dtype=int), pd.Index([None]))
        )
        if by and by not in grid.codes and len(labels) > _MOST_VALUES:
            codes, labels = (
                np.full(len(codes), -1),
                pd.Index(np.unique(np.quantile(to_numbers(columns[by], by), [0.25, 0.5, 0.75]))),
            )
        frame = result.marginal_means(x, by, at | ({by: list(labels)} if by else {})).summary_frame(
            alpha
        )
        bands, notes = frame[["mean", "lower", "upper"]].to_numpy(), frame.attrs.get("notes", [])
    curves = [
        Curve(label, along, *band.T)
        for label, band in zip(labels, bands.reshape(len(labels), -1, 3), strict=True)
    ]
    return Curves(
        x, design.endog_name, by, levels, positions, design.endog, codes, curves, is_by_group, notes
    )


def _typical_rows(
    design: Design, recipe: Recipe, k: int, columns: dict[str, Any], repeats: int
) -> pd.DataFrame:
    """For each group, its own mean of each covariate and its commonest level of each factor."""
    factor, grid = design.factors[k], Grid(recipe, None, None, "equal")
    grouping, names = recipe.codings.groupings[k], recipe.specification.names
    if not grouping:
        raise BMLMerError("by= needs the groups to be a column of the data, given by its name.")
    typical = {}
    for name, column in columns.items():
        by_group = column.groupby(factor.codes)
        is_covariate = is_numeric(column) and name not in grid.codes
        typical[name] = (
            by_group.mean() if is_covariate else by_group.agg(lambda x: x.mode().iloc[0])
        )
    for j, code in enumerate(grouping):
        if (own := names[code].column) is not None:
            labels = [label[j] for label in factor.labels] if len(grouping) > 1 else factor.labels
            typical[own] = pd.Series(labels)
    frame = pd.DataFrame(typical)
    return frame.loc[frame.index.repeat(repeats)].reset_index(drop=True)
