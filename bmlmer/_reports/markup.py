"""statsmodels' Summary, with sections, and with our own layouts."""

from statsmodels.iolib import summary2

from .grid import Grid, Page
from .printable import Printable


class Summary(Printable, summary2.Summary):
    def __init__(self) -> None:
        super().__init__()
        self.formula = ""
        #: For a table's position, the rows that start a section.
        self.breaks: dict[int, list[int]] = {}

    @property
    def estimates(self) -> "Summary":
        """The table of estimates by itself, without the title, the header or the notes."""
        alone, main = Summary(), min(1, len(self.tables) - 1)
        alone.tables, alone.settings = [self.tables[main]], [self.settings[main]]
        alone.breaks = {0: self.breaks.get(main, [])}
        return alone

    def __repr__(self) -> str:
        return self.as_text()

    def _page(self) -> Page:
        grids = []
        for number, (table, settings) in enumerate(zip(self.tables, self.settings, strict=True)):
            stub, pattern, n = settings["index"], settings["float_format"], table.shape[1]
            header = [[""] * stub + [str(name) for name in table.columns]] * settings["header"]
            body = [
                [pattern % cell if isinstance(cell, float) else str(cell) for cell in row]
                for row in table.itertuples(index=stub)
            ]
            # A table without a header or row names is pairs of a label and its value.
            is_label = [True] * stub + [not (stub or header or j % 2) for j in range(n)]
            align = "l" * stub + settings["align"] * n
            grids.append(Grid(header, body, align, is_label, self.breaks.get(number, [])))
        return Page(self.title or "", self.formula, grids, self.extra_txt)
