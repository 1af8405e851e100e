"""Marginal means, slopes or contrasts as labelled combinations. No posterior enters here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._design.columns.dtypes import as_labels
from ..._design.design import Design
from ..._design.recipe import Recipe
from ..._numerics.arrays import Ints
from ...errors import BMLMerError
from ...errors._wording import distinct_texts, show
from .combinations import Combinations
from .contrast_kinds import contrast_coefficients
from .layout import Layout
from .levels import LevelGrid
from .reference_grid import listed
from .transforms import transform_to_undo


@dataclass(frozen=True, eq=False)
class Estimands:
    rows: Combinations
    own_layout: Layout
    #: Each fitted row's family, or −1; None if some family has no row, or it does not matter.
    families: Ints | None = None

    @classmethod
    def means(
        cls, design: Design, recipe: Recipe, specs: Any, by: Any, at: Any, weights: Any, scale: Any
    ) -> "Estimands":
        grid = LevelGrid(design, recipe, {"by": by, "specs": specs}, at, weights)
        n_by, undo = len(set(listed(by))), transform_to_undo(recipe, scale)
        if n_by and n_by == len(grid.shown):
            raise BMLMerError("specs needs a column that is not in by.")
        quantity = f"Median {undo.inner}" if undo else f"Mean {design.endog_name}"
        notes = grid.notes() + _scale_note(design, recipe) * (undo is None)
        layout = replace(grid.layout("overall", quantity, notes), n_by=n_by, undo=undo)
        return cls(grid.means(), layout, grid.families(n_by) if design.has_unequal_rows else None)

    @classmethod
    def slopes(
        cls, design: Design, recipe: Recipe, variable: Any, by: Any, at: Any, weights: Any
    ) -> "Estimands":
        grid = LevelGrid(design, recipe, {"by": by}, at, weights)
        rows, notes = grid.slopes(variable), grid.notes() + _scale_note(design, recipe)
        if np.isnan(rows.matrix).any():
            notes.append("NaN: there is no slope where the curve jumps or turns a corner.")
        quantity = f"Slope of {design.endog_name} in {variable}"
        return cls(rows, grid.layout(variable, quantity, notes))

    @property
    def layout(self) -> Layout:
        """With a note on any rows that cannot be estimated."""
        layout, rows = self.own_layout, self.rows
        if (rows.known | (np.isnan(rows.matrix).any(axis=1) & (not rows.effects))).all():
            return layout
        note = "NaN: this cannot be estimated, since it needs a combination that no row has."
        return replace(layout, notes=[*layout.notes, note])

    def contrasted(
        self, kind: str | Mapping[str, Any], control: Any, interaction: Any
    ) -> "Estimands":
        layout = self.own_layout
        labels, levels, n_by = layout.labels, layout.levels, layout.n_by
        if layout.undo and layout.undo.log_base is None:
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
            texts = [f"({text})" if layout.is_contrast else text for text in distinct_texts(own)]
            rows, matrix = contrast_coefficients(own, texts, how, base, "/" if layout.undo else "-")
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
        kind_of = "Ratio of" if layout.undo else "Difference in"
        quantity = f"{kind_of} {layout.quantity[0].lower()}{layout.quantity[1:]}"
        notes = layout.notes + ["The trends take the levels as equally spaced."] * is_poly
        return Estimands(
            self.rows.contrasted(reduce(np.kron, matrices)),
            replace(layout, labels=index, quantity=quantity, notes=notes, is_contrast=True),
            self.families,
        )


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


def _scale_note(design: Design, recipe: Recipe) -> list[str]:
    is_plain = recipe.specification.names[recipe.specification.response].column
    return [] if is_plain else [f"On the scale of {design.endog_name}, as the model was fitted."]
