"""statsmodels' Summary, with sections, and with our own layouts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from .digits import with_decimals
from .printable import Printable
from .text_table import Page, TextTable, chosen_columns


class Summary(Printable, summary2.Summary):
    def __init__(self) -> None:
        super().__init__()
        self.formula = ""
        #: For a table's position, the rows that start a section.
        self.breaks: dict[int, list[int]] = {}
        #: The estimates before they were rounded.
        self.numbers: list[list[float]] = []

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older release's pickle lacks the attributes that came later."""
        self.__dict__.update(vars(Summary()) | state)

    @property
    def estimates(self) -> "Summary":
        """The table of estimates by itself, without the title, the header or the notes."""
        alone, main = Summary(), min(1, len(self.tables) - 1)
        alone.numbers = self.numbers
        alone.tables, alone.settings = [self.tables[main]], [self.settings[main]]
        alone.breaks = {0: self.breaks.get(main, [])}
        return alone

    def add_cells(
        self,
        cells: list[list[str]],
        index: list[str] | None = None,
        columns: list[str] | None = None,
        align: str = "r",
    ) -> None:
        """As `add_df`, for text. As objects, that is several times as quick to make and read."""
        labels = (None if each is None else pd.Index(each, object) for each in (index, columns))
        frame = pd.DataFrame(np.array(cells, dtype=object), *labels, dtype=object, copy=False)
        self.add_df(frame, index is not None, columns is not None, align=align)

    def __repr__(self) -> str:
        return self.as_text()

    def _page(self, digits: int | None, columns: Sequence[str] | None) -> Page:
        grids = []
        for number, (table, settings) in enumerate(zip(self.tables, self.settings, strict=True)):
            stub, pattern, n = settings["index"], settings["float_format"], table.shape[1]
            header = [[""] * stub + [str(name) for name in table.columns]] * settings["header"]
            rows = zip(table.index.tolist(), table.to_numpy(object).tolist(), strict=True)
            body = [
                [pattern % x if isinstance(x, float) else str(x) for x in [name] * stub + row]
                for name, row in rows
            ]
            # A table without a header or row names is pairs of a label and its value.
            is_label = [True] * stub + [not (stub or header or j % 2) for j in range(n)]
            align = "l" * stub + settings["align"] * n
            grids.append(TextTable(header, body, align, is_label, self.breaks.get(number, [])))
            if number == min(1, len(self.tables) - 1):
                for row, values in zip(
                    body, self.numbers if digits is not None else [], strict=False
                ):
                    for j, value in enumerate(values, stub):
                        row[j] = with_decimals(value, digits or 0, "P(" in header[0][j])
                chosen = [stub + j for j in chosen_columns(columns, list(table.columns))]
                grids[-1] = grids[-1].columns([*range(stub), *chosen])
        return Page(self.title or "", self.formula, grids, self.extra_txt)
