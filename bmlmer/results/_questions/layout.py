"""How a table of quantities is labelled, and on what scale it stands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._fitting.estimates import COLUMNS, interval_note
from ..._numerics.arrays import Floats
from .._tables.noted import NotedFrame, with_notes
from .transforms import Transform


@dataclass(frozen=True, eq=False)
class Layout:
    labels: pd.Index
    quantity: str
    notes: list[str]
    #: How many of the labels' levels, from the first, divide the rows into families.
    n_by: int = 0
    #: The response's transform, if the rows are to be without it.
    undo: Transform | None = None
    is_contrast: bool = False
    has_moments: bool = True
    #: Those of the labels' levels that are numbers along which a curve may run.
    covariates: tuple[str, ...] = ()
    #: Whether the last of those levels is a grouping factor, whose numbers are mere names.
    has_groups: bool = False

    @property
    def levels(self) -> pd.Index:
        """Those of one family."""
        outer = list(range(self.n_by))
        return self.labels.droplevel(outer).unique() if outer else self.labels

    def on_its_scale(self, values: Floats) -> Floats:
        """Values on the model's scale, with the response's transform undone if that was asked."""
        if self.undo is None:
            return values
        return self.undo.ratios(values) if self.is_contrast else self.undo.undo(values)

    def on_the_models_scale(self, value: float) -> float:
        """The inverse of that. A value below all that the scale has gives −inf."""
        if self.undo is None:
            return value
        inner = value + self.undo.shift * (not self.is_contrast)
        if inner <= 0:
            return -np.inf
        return float(np.log(inner) / self.undo.log_base if self.undo.log_base else np.sqrt(inner))

    def frame(
        self, table: Floats, index: pd.Index, alpha: float, more_notes: list[str]
    ) -> NotedFrame:
        """`table` has the usual columns on the model's scale, and the probability above zero."""
        frame = pd.DataFrame(table, index, [*COLUMNS, "prob_above"])
        notes = [*self.notes, f"lower, upper: {interval_note(alpha)}", *more_notes]
        columns = COLUMNS if self.has_moments and not self.undo else ["median", "lower", "upper"]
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
