"""statsmodels' Summary, with HTML and LaTeX in which users' text stays text."""

import html
import re
import unicodedata

from statsmodels.iolib import summary2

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
_LATEX |= {"\u2264": r"$\leq$", "\u2265": r"$\geq$", "\u2212": "$-$"}


def latex_text(text: str) -> str:
    escaped = re.sub(r"[\s\x00-\x1f]+", " ", text).translate(str.maketrans(_LATEX))
    return re.sub("-(?=-)", "-{}", escaped)


class Summary(summary2.Summary):
    def as_html(self) -> str:
        lines = []
        for number, (header, body, align) in enumerate(self._grids()):
            lines.append('<table class="simpletable">')
            if self.title and number == 0:
                lines.append(f"<caption>{_html_text(self.title)}</caption>")
            for tag, rows in ("th", header), ("td", body):
                tags = ["th", *[tag] * (len(align) - 1)]
                lines += [f"<tr>{''.join(map(_html_cell, row, tags, align))}</tr>" for row in rows]
            lines.append("</table>")
        return "\n".join(lines + [f"<p>{_html_text(note)}</p>" for note in self.extra_txt])

    def as_latex(self, label: str = "") -> str:
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex_text(self.title or '')}}}"]
        lines += [rf"\label{{{label}}}"] if label else []
        for header, body, align in self._grids():
            lines += [r"\medskip", rf"\begin{{tabular}}{{{align}}}", r"\hline"]
            for rows in filter(None, (header, body)):
                lines += [" & ".join(map(_latex_cell, row)) + r" \\" for row in rows] + [r"\hline"]
            lines += [r"\end{tabular}", ""]
        notes = [latex_text(note) + r"\par" for note in self.extra_txt]
        return "\n".join([*lines, r"\medskip\raggedright\footnotesize", *notes, r"\end{table}"])

    def __repr__(self) -> str:
        return self.as_text()

    def _grids(self) -> list[tuple[list[list[str]], list[list[str]], str]]:
        """Each table's header rows, body rows and column alignments."""
        grids = []
        for table, settings in zip(self.tables, self.settings, strict=True):
            stub, pattern = settings["index"], settings["float_format"]
            header = [[""] * stub + [str(name) for name in table.columns]] * settings["header"]
            body = [
                [pattern % cell if isinstance(cell, float) else str(cell) for cell in row]
                for row in table.itertuples(index=stub)
            ]
            grids.append((header, body, "l" * stub + settings["align"] * table.shape[1]))
        return grids


def _html_cell(text: str, tag: str, align: str) -> str:
    style = f"text-align:{'right' if align == 'r' else 'left'};padding:0 0.5em;white-space:nowrap"
    return f'<{tag} style="{style}">{_html_text(text)}</{tag}>'


def _html_text(text: str) -> str:
    # A notebook would hand anything between two dollar signs to MathJax.
    return html.escape(text).replace("$", "<span>$</span>")


def _latex_cell(text: str) -> str:
    return "$-$" + text[1:] if re.fullmatch(r"-[\d.e+-]+", text) else latex_text(text)
