"""Marginal means, slopes or contrasts as labelled rows of X. No posterior enters here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._design.columns.dtypes import as_labels
from ..._design.design import Design
from ..._design.recipe import Recipe
from ..._fitting.estimates import COLUMNS, interval_note
from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import distinct_texts, show
from .._tables.noted import NotedFrame, with_notes
from .combinations import Combinations
from .contrast_kinds import contrast_coefficients
from .reference_grid import ReferenceGrid
from .transforms import Transform, transform_to_undo


@dataclass(frozen=True, eq=False)
class Estimands:
    rows: Combinations
    labels: pd.Index
    n_by: int  # how many of the labels' levels, from the first, divide the rows into families
    quantity: str
    notes: list[str]
    undo: Transform | None = None  # the response's transform, if the rows are to be without it
    is_contrast: bool = False

    @classmethod
    def means(
        cls, design: Design, recipe: Recipe, specs: Any, by: Any, at: Any, weights: Any, scale: Any
    ) -> "Estimands":
        grid = ReferenceGrid(recipe, _row_weights(design), {"by": by, "specs": specs}, at, weights)
        n_by, undo = len(set(grid.names("by", by))), transform_to_undo(recipe, scale)
        if n_by and n_by == len(grid.shown):
            raise BMLMerError("specs needs a column that is not in by.")
        quantity = f"Median {undo.inner}" if undo else f"Mean {design.endog_name}"
        notes = grid.notes() + _scale_note(design, recipe) * (undo is None)
        rows = Combinations.of(design, grid.means())
        return cls(rows, grid.labels("overall"), n_by, quantity, notes, undo)

    @classmethod
    def slopes(
        cls, design: Design, recipe: Recipe, variable: Any, by: Any, at: Any, weights: Any
    ) -> "Estimands":
        grid = ReferenceGrid(recipe, _row_weights(design), {"by": by}, at, weights)
        (variable,) = grid.names("variable", [variable])
        rows = Combinations.of(design, *grid.slopes(variable))
        notes = grid.notes() + _scale_note(design, recipe)
        if np.isnan(rows.matrix).any():
            notes.append("NaN: there is no slope where the curve jumps or turns a corner.")
        quantity = f"Slope of {design.endog_name} in {variable}"
        return cls(rows, grid.labels(variable), 0, quantity, notes)

    @property
    def levels(self) -> pd.Index:
        """Those of one family."""
        outer = list(range(self.n_by))
        return self.labels.droplevel(outer).unique() if outer else self.labels

    def contrasted(
        self, kind: str | Mapping[str, Any], control: Any, interaction: Any
    ) -> "Estimands":
        labels, levels, n_by = self.labels, self.levels, self.n_by
        if self.undo and self.undo.log_base is None:
            raise BMLMerError(
                "A difference of square roots has no meaning on the response's scale. Take the "
                "contrasts without scale='response'."
            )
        if interaction and levels.nlevels < 2:
            raise BMLMerError("interaction=True needs two or more columns in specs.")
        factors, titles, kinds, controls = [levels], ["contrast"], [kind], [control]
        if interaction:
            factors, titles = list(map(levels.unique, range(levels.nlevels))), list(levels.names)
            kinds = _for_each(titles, "interaction", _named_kind(kind, interaction))
            controls = _for_each(titles, "control", control)
            if "control" in kinds:  # then a lone control is for those columns alone
                controls = [
                    x if k == "control" else None for k, x in zip(kinds, controls, strict=True)
                ]
        elif isinstance(control, list):
            controls = [tuple(control)]
        names, matrices = [], []
        for own, how, base in zip(factors, kinds, controls, strict=True):
            own = as_labels(own.tolist())
            texts = [f"({text})" if self.is_contrast else text for text in distinct_texts(own)]
            rows, matrix = contrast_coefficients(own, texts, how, base, "/" if self.undo else "-")
            names.append(rows)
            matrices.append(matrix)
        inner, families = (
            pd.MultiIndex.from_product(names, names=titles),
            len(labels) // len(levels),
        )
        arrays = [
            labels.get_level_values(k)[:: len(levels)].repeat(len(inner)) for k in range(n_by)
        ]
        arrays += [pd.Index(list(inner.get_level_values(x)) * families, name=x) for x in titles]
        index = pd.MultiIndex.from_arrays(arrays) if len(arrays) > 1 else arrays[0]
        is_poly = "poly" in kinds
        kind_of = "Ratio of" if self.undo else "Difference in"
        quantity = f"{kind_of} {self.quantity[0].lower()}{self.quantity[1:]}"
        return replace(
            self,
            rows=self.rows.contrasted(reduce(np.kron, matrices)),
            labels=index,
            quantity=quantity,
            notes=self.notes + ["The trends take the levels as equally spaced."] * is_poly,
            is_contrast=True,
        )

    def on_its_scale(self, values: Floats) -> Floats:
        """Values on the model's scale, with the response's transform undone if that was asked."""
        if self.undo is None:
            return values
        return self.undo.ratios(values) if self.is_contrast else self.undo.undo(values)

    def on_the_models_scale(self, value: float) -> float:
        """The inverse of that, by bisection. Every transform is increasing."""
        if self.undo is None or np.isinf(value):
            return value
        low, high = -1e150, 1e150
        with np.errstate(over="ignore"):
            while low < (middle := (low + high) / 2) < high:
                is_above = self.on_its_scale(np.array(middle)) > value
                low, high = (low, middle) if is_above else (middle, high)
        return middle

    def frame(
        self, table: Floats, index: pd.Index, alpha: float, more_notes: list[str]
    ) -> NotedFrame:
        """`table` has the usual columns on the model's scale, and the probability above zero."""
        frame = pd.DataFrame(table, index, [*COLUMNS, "prob_above"])
        notes = [*self.notes, f"lower, upper: {interval_note(alpha)}", *more_notes]
        if not (self.rows.estimable()[1] | np.isnan(self.rows.matrix).any(axis=1)).all():
            notes.append(
                "NaN: this cannot be estimated, since it needs a combination that no row has."
            )
        columns = ["median", "lower", "upper"] if self.undo else COLUMNS
        if undo := self.undo:
            frame[columns] = self.on_its_scale(frame[columns].to_numpy())
            shifted = (
                f"{undo.inner} + {undo.shift:g}".replace("+ -", "- ") if undo.shift else undo.inner
            )
            notes.append(
                f"Ratios of the medians of {shifted}; prob_above is that of exceeding 1."
                if self.is_contrast
                else f"On the scale of {undo.inner}: these are its medians, and not its means."
            )
        return with_notes(frame[columns + ["prob_above"] * self.is_contrast], notes)


def _named_kind(kind: Any, interaction: Any) -> Any:
    """As in emmeans, `interaction` may itself name the kind, or one for each column."""
    if not isinstance(interaction, str | list | tuple):
        return kind
    if kind not in ("pairwise", interaction):
        raise BMLMerError("kind= and interaction= both name a kind. Write interaction=True.")
    return interaction


def _for_each(columns: list[str], argument: str, given: Any) -> list[Any]:
    if not isinstance(given, list | tuple):
        return [given] * len(columns)
    if len(given) != len(columns):
        raise BMLMerError(f"{argument} needs one entry for each of {show(columns)}.")
    return list(given)


def _row_weights(design: Design) -> Floats | None:
    """What "proportional" adds up, as in emmeans. Known errors say nothing of a cell's size."""
    return None if design.has_known_errors else design.weights


def _scale_note(design: Design, recipe: Recipe) -> list[str]:
    is_plain = recipe.specification.names[recipe.specification.response].column
    return [] if is_plain else [f"On the scale of {design.endog_name}, as the model was fitted."]
