"""statsmodels' Summary, with sections, and with HTML and LaTeX in which users' text stays text."""

import html
import textwrap

from statsmodels.iolib import summary2

from .grid import Grid
from .latex import latex_tables

# Text columns stand two spaces apart, or one if the table would be wider than this.
_LINE = 80


class Summary(summary2.Summary):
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

    def as_text(self) -> str:
        grids = self._grids()
        gap = 2 if max((grid.width(2) for grid in grids), default=0) <= _LINE else 1
        width = max((grid.width(gap) for grid in grids), default=0)
        lines = [self.title.center(width).rstrip()] if self.title else []
        lines.append("=" * width)
        if self.formula:
            lines += [*_wrapped(f"Formula: {self.formula}", width), "-" * width]
        for number, grid in enumerate(grids):
            lines += ["-" * width] * bool(number)
            widths = _text_widths(grid, width - grid.width(gap))
            lines += [_text_row(row, grid, widths, gap) for row in grid.header] + [
                "-" * width
            ] * bool(grid.header)
            for k, row in enumerate(grid.body):
                lines += ["-" * width] * (k in grid.breaks) + [_text_row(row, grid, widths, gap)]
        lines.append("=" * width)
        return "\n".join(
            lines + [line for note in self.extra_txt for line in _wrapped(note, width)]
        )

    def as_html(self) -> str:
        lines = []
        for number, grid in enumerate(self._grids()):
            lines.append(
                '<table class="simpletable" style="border-collapse:collapse;margin:0 0 1em">'
            )
            if (self.title or self.formula) and number == 0:
                parts = [
                    f"<strong>{_html_text(self.title or '')}</strong>",
                    _html_text(self.formula),
                ]
                style = "caption-side:top;text-align:left;padding:0.3em 0.5em"
                lines.append(
                    f'<caption style="{style}">{"<br/>".join(filter(None, parts))}</caption>'
                )
            for k, row in enumerate([*grid.header, *grid.body], -len(grid.header)):
                is_first = k in (-len(grid.header), 0, *grid.breaks)
                cells = (
                    _html_cell(text, "th" if k < 0 or is_label else "td", side)
                    for text, is_label, side in zip(row, grid.is_label, grid.align, strict=True)
                )
                rule = ' style="border-top:1px solid #888"' * is_first
                lines.append(f"<tr{rule}>{''.join(cells)}</tr>")
            lines.append("</table>")
        style = "margin:0.2em 0;font-size:90%;max-width:45em"
        return "\n".join(
            lines + [f'<p style="{style}">{_html_text(x)}</p>' for x in self.extra_txt]
        )

    def as_latex(self, label: str = "") -> str:
        return latex_tables(self._grids(), self.title or "", self.formula, self.extra_txt, label)

    def __repr__(self) -> str:
        return self.as_text()

    def _grids(self) -> list[Grid]:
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
        return grids


def _text_widths(grid: Grid, spare: int) -> list[int]:
    """What is left of the width goes before the numbers, or between two pairs."""
    widths = grid.widths
    widths[0 if grid.header else min(1, len(widths) - 1)] += spare
    return widths


def _text_row(row: list[str], grid: Grid, widths: list[int], gap: int) -> str:
    cells = (
        x.ljust(n) if side == "l" else x.rjust(n)
        for x, n, side in zip(row, widths, grid.align, strict=True)
    )
    return (" " * gap).join(cells).rstrip()


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, max(width, 40), break_long_words=False, break_on_hyphens=False)


def _html_cell(text: str, tag: str, align: str) -> str:
    style = (
        f"text-align:{'right' if align == 'r' else 'left'};padding:0.1em 0.5em;white-space:nowrap"
    )
    return f'<{tag} style="{style}">{_html_text(text)}</{tag}>'


def _html_text(text: str) -> str:
    # A notebook would hand anything between two dollar signs to MathJax.
    return html.escape(text).replace("$", "<span>$</span>")
