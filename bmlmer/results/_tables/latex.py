"""Tables in LaTeX that fit the page of an article, and need no package."""

import re
import unicodedata

import numpy as np

from .text_table import Page, TextTable

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After a line break these would be read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
}
# pdflatex stops at Greek letters in text, and scientists' names are full of them.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
for _name in _GREEK.split():
    _case = "SMALL" if _name.islower() else "CAPITAL"
    _letter = unicodedata.lookup(f"GREEK {_case} LETTER {_name.upper().replace('MBD', 'MD')}")
    _LATEX[_letter] = f"$\\{_name}$"
# The other Greek capitals, and omicron, are written as Latin letters.
_LATEX |= dict(zip("\u0391\u0392\u0395\u0396\u0397\u0399\u039a", "ABEZHIK", strict=True))
_LATEX |= dict(zip("\u039c\u039d\u039f\u03a1\u03a4\u03a7\u03bf", "MNOPTXo", strict=True))
_SYMBOLS = {
    "LESS-THAN OR EQUAL TO": r"\leq",
    "GREATER-THAN OR EQUAL TO": r"\geq",
    "NOT EQUAL TO": r"\neq",
    "ALMOST EQUAL TO": r"\approx",
    "TILDE OPERATOR": r"\sim",
    "MINUS SIGN": "-",
    "INFINITY": r"\infty",
    "SQUARE ROOT": r"\surd",
    "INCREMENT": r"\Delta",
    "DOT OPERATOR": r"\cdot",
    "PRIME": "'",
    "GREEK SMALL LETTER FINAL SIGMA": r"\varsigma",
    "GREEK CAPITAL LETTER UPSILON": r"\Upsilon",
}
_LATEX |= {unicodedata.lookup(name): f"${symbol}$" for name, symbol in _SYMBOLS.items()}

# In points: an article's line, and the space between two columns.
_LINE, _GAP = 345, 8
# Each type size, with the width of a digit in it. A capital takes about half as much again.
_SIZES = {"small": 4.7, "footnotesize": 4.3, "scriptsize": 4.0, "tiny": 3.5}
# The labels keep at least this share of the line, and are wrapped if they need more.
_LABEL_SHARE = 0.27
# So many lines of a table fit on a page, with its header and some notes.
_PAGE = 32


def latex_text(text: str) -> str:
    escaped = "".join(
        map(_spelt, re.sub(r"[\s\x00-\x1f]+", " ", unicodedata.normalize("NFC", text)))
    )
    return re.sub("-(?=-)", "-{}", escaped)


def _spelt(character: str) -> str:
    """A subscript, a superscript or any other variant is spelt by the plain characters in it."""
    if character in _LATEX:
        return _LATEX[character]
    form, plain = unicodedata.decomposition(character), unicodedata.normalize("NFKC", character)
    if character <= "\xff" or plain == character or form.startswith("<fraction>"):
        return character
    command = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}.get(form.split()[0])
    spelt = "".join(map(_spelt, plain))
    return f"{command}{{{spelt}}}" if command else spelt


def latex_tables(whole: Page, label: str) -> str:
    """A float, or several if the last table is too long for one page."""
    title, formula, (*before, last), notes = whole
    blocks, floats = _blocks(_narrowed(last)), []
    pages = list(zip(*(_pages(block, _PAGE // len(blocks)) for block in blocks), strict=True))
    for number, page in enumerate(pages):
        lines = [r"\begin{table}", r"\centering"]
        if title or label:
            lines.append(rf"\caption{{{latex_text(title)}{' (continued)' * bool(number)}}}")
        if not number:
            lines += [rf"\label{{{label}}}"] if label else []
            lines += [rf"\smallskip{{\small {_breakable(formula)}\par}}"] if formula else []
        for grid in [] if number else before:
            lines += _tabular(grid, grid)
        for part, block in zip(page, blocks, strict=True):
            lines += _tabular(part, block)
        if notes and page is pages[-1]:
            lines += [
                r"\medskip\raggedright\footnotesize",
                *(_breakable(x) + r"\par" for x in notes),
            ]
        floats.append("\n".join([*lines, r"\end{table}"]))
    return "\n\\clearpage\n".join(floats)


def _narrowed(grid: TextTable) -> TextTable:
    """A table that is too wide has its header in two lines, broken at an underscore."""
    numbers = sum(n for n, side in zip(grid.widths, grid.align, strict=True) if side == "r")
    room = (1 - _LABEL_SHARE) * _LINE - _GAP * len(grid.align)
    if len(grid.header) != 1 or numbers * _SIZES["footnotesize"] <= room:
        return grid
    above, _, below = zip(*(text.rpartition("_") for text in grid.header[0]), strict=True)
    return grid._replace(header=[list(above), list(below)]) if any(above) else grid


def _blocks(grid: TextTable) -> list[TextTable]:
    """A table that is still too wide is cut between its columns. Each block has the labels."""
    labels = [j for j, is_label in enumerate(grid.is_label) if is_label]
    values = [j for j, is_label in enumerate(grid.is_label) if not is_label]
    for count in range(1, len(values)):
        blocks = [grid.columns([*labels, *part]) for part in np.array_split(values, count)]
        if all(_layout(block)[0] != "tiny" for block in blocks):
            return blocks
    return [grid]


def _pages(grid: TextTable, height: int) -> list[TextTable]:
    starts, used = [0], 0
    for k, row in enumerate(grid.body):
        used += (lines := 1 + len(row[0]) // 30)
        if used > height and k:
            starts.append(k)
            used = lines
    return [
        grid._replace(
            body=grid.body[start:stop], breaks=[k - start for k in grid.breaks if start < k]
        )
        for start, stop in zip(starts, [*starts[1:], len(grid.body)], strict=True)
    ]


def _tabular(grid: TextTable, whole: TextTable) -> list[str]:
    size, columns, wrapped = _layout(whole)
    lines = [
        rf"\medskip{{\{size}\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}",
        rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"\hline",
    ]
    for rows in filter(None, (grid.header, grid.body)):
        for k, row in enumerate(rows):
            lines += [r"\hline"] * (rows is grid.body and k in grid.breaks)
            cells = (
                rf"\raggedright {_breakable(x)}" if j in wrapped else _cell(x)
                for j, x in enumerate(row)
            )
            lines.append(
                " & ".join(cells) + (r" \tabularnewline" if len(row) - 1 in wrapped else r" \\")
            )
        lines.append(r"\hline")
    return [*lines, r"\end{tabular}\par}"]


def _layout(grid: TextTable) -> tuple[str, str, list[int]]:
    """The largest type in which the table fits, its columns, and which of them are wrapped."""
    columns = zip(*grid.header, *grid.body, strict=True)
    lengths = [
        max(len(x) + sum(c.isupper() or c in "mw%" for c in x) / 2 for x in column)
        for column in columns
    ]
    room = _LINE - _GAP * (len(lengths) - 1)
    for size in "small", "footnotesize":
        if sum(lengths) * _SIZES[size] <= room:
            return size, grid.align, []
    wrapped = [
        j
        for j, (side, length) in enumerate(zip(grid.align, lengths, strict=True))
        if side == "l" and length > 12
    ]
    fixed = sum(length for j, length in enumerate(lengths) if j not in wrapped)
    needed = _LABEL_SHARE * _LINE * bool(wrapped)
    size = next((x for x in list(_SIZES)[1:] if fixed * _SIZES[x] + needed <= room), "tiny")
    width = max(room - fixed * _SIZES[size], 30) / max(len(wrapped), 1)
    return (
        size,
        "".join(
            f"p{{{width:.0f}pt}}" if j in wrapped else side for j, side in enumerate(grid.align)
        ),
        wrapped,
    )


def _breakable(text: str) -> str:
    """A long name may be broken after a colon or a bracket, or if need be anywhere."""
    pieces = (
        re.findall(r"[^\s:(_]{1,14}[:(_]?|\s+|.", text) if re.search(r"\S{20}", text) else [text]
    )
    return r"\allowbreak{}".join(map(latex_text, pieces))


def _cell(text: str) -> str:
    return "$-$" + text[1:] if re.fullmatch(r"-[\d.e+-]+", text) else latex_text(text)
