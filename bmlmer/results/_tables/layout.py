"""Tables and their notes as text, HTML and Markdown, in which users' text stays text."""

import html
import re
import textwrap

from .text_table import Page, TextTable

# Text columns stand two spaces apart, or one if the table would be wider than this.
_LINE = 80


def as_text(page: Page) -> str:
    gap = 2 if max((grid.width(2) for grid in page.grids), default=0) <= _LINE else 1
    width = max((grid.width(gap) for grid in page.grids), default=0)
    rule = ["-" * width]
    lines = [page.title.center(width).rstrip()] if page.title else []
    lines.append("=" * width)
    if page.formula:
        lines += _wrapped(f"Formula: {page.formula}", width) + rule
    for number, grid in enumerate(page.grids):
        widths = _text_widths(grid, width - grid.width(gap))
        lines += rule * bool(number)
        lines += [_text_row(row, grid, widths, gap) for row in grid.header]
        lines += rule * bool(grid.header)
        for k, row in enumerate(grid.body):
            lines += rule * (k in grid.breaks) + [_text_row(row, grid, widths, gap)]
    lines.append("=" * width)
    return "\n".join(lines + [line for note in page.notes for line in _wrapped(note, width)])


def as_html(page: Page) -> str:
    lines = []
    for number, grid in enumerate(page.grids):
        lines.append('<table class="simpletable" style="border-collapse:collapse;margin:0 0 1em">')
        if (page.title or page.formula) and number == 0:
            parts = [f"<strong>{_html_text(page.title)}</strong>", _html_text(page.formula)]
            style = "caption-side:top;text-align:left;padding:0.3em 0.5em"
            lines.append(f'<caption style="{style}">{"<br/>".join(filter(None, parts))}</caption>')
        for k, row in enumerate([*grid.header, *grid.body], -len(grid.header)):
            is_first = k in (-len(grid.header), 0, *grid.breaks)
            cells = (
                _html_cell(text, "th" if k < 0 or is_label else "td", side)
                for text, is_label, side in zip(row, grid.is_label, grid.align, strict=True)
            )
            rule = ' style="border-top:1px solid #888"' * is_first
            lines.append(f"<tr{rule}>{''.join(cells)}</tr>")
        lines.append("</table>")
    return "\n".join(lines + html_notes(page.notes))


def html_notes(notes: list[str]) -> list[str]:
    style = "margin:0.2em 0;font-size:90%;max-width:45em"
    return [f'<p style="{style}">{_html_text(note)}</p>' for note in notes]


def as_markdown(page: Page) -> str:
    """Write the page with the pipe tables of GitHub and Pandoc."""
    paragraphs = [f"**{_markdown_text(page.title)}**"] * bool(page.title)
    paragraphs += [f"Formula: {_markdown_text(page.formula)}"] * bool(page.formula)
    for grid in page.grids:
        header = grid.header or [[""] * len(grid.align)]
        rows = [list(map(_markdown_text, row)) for row in header + grid.body]
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        rule = [
            ":".ljust(n, "-") if side == "l" else ":".rjust(n, "-")
            for n, side in zip(widths, grid.align, strict=True)
        ]
        rows.insert(1, rule)
        lines = (" | ".join(_padded(row, grid, widths)) for row in rows)
        paragraphs.append("\n".join(f"| {line} |" for line in lines))
    # At the start of a paragraph, these would make a list or a heading's rule.
    notes = (re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", _markdown_text(x)) for x in page.notes)
    return "\n\n".join([*paragraphs, *notes])


def _padded(row: list[str], grid: TextTable, widths: list[int]) -> list[str]:
    cells = zip(row, widths, grid.align, strict=True)
    return [x.ljust(n) if side == "l" else x.rjust(n) for x, n, side in cells]


def _text_row(row: list[str], grid: TextTable, widths: list[int], gap: int) -> str:
    return (" " * gap).join(_padded(row, grid, widths)).rstrip()


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|#$&~^@])", r"\\\1", " ".join(text.split()))


def _text_widths(grid: TextTable, spare: int) -> list[int]:
    """What is left of the width goes before the numbers, or between two pairs."""
    widths = grid.widths
    widths[0 if grid.header else min(1, len(widths) - 1)] += spare
    return widths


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
