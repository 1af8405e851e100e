"""A DataFrame that prints and exports with its notes."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...errors._wording import label_text
from .digits import with_decimals
from .layout import html_notes
from .printable import Printable
from .text_table import Page, TextTable, chosen_columns

_PROBABILITIES = ("probability", "tail_probability", "prob_above", "prob_within", "prob_best")


class NotedFrame(Printable, pd.DataFrame):
    """A DataFrame that prints its notes below it, and exports with them.

    The notes are in ``attrs["notes"]``. Whatever is made from it is a plain DataFrame.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> type(result.summary_frame()).__name__
    'NotedFrame'
    """

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 80) for note in self._notes)
        return "\n".join(
            [self._printed.to_string(max_rows=200, max_cols=30, float_format=_five_digits), *notes]
        )

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.float_format", _five_digits):
            table = self._printed._repr_html_()
        return table and "\n".join([table, *html_notes(self._notes)])

    def to_html(self, buf: Any = None, **options: Any) -> str | None:
        """Write pandas' own HTML table, with the notes below it.

        Parameters
        ----------
        buf : path or file, optional
            Where to write.
        **options : dict
            As in :meth:`pandas.DataFrame.to_html`.

        Returns
        -------
        str or None
            The HTML, unless it is written to `buf`.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.anova().to_html().startswith("<table")
        True
        """
        text = "\n".join([super().to_html(**options), *html_notes(self._notes)])
        if buf is None:
            return text
        with pd.io.common.get_handle(buf, "w", encoding=options.get("encoding")) as handles:
            handles.handle.write(text)
        return None

    @property
    def _notes(self) -> list[str]:
        return list(self.attrs.get("notes", ()))

    @property
    def _printed(self) -> pd.DataFrame:
        """With each cell that has a known error cut to the digits that are right."""
        frame = pd.DataFrame(self).copy(deep=False)
        for column, errors in self.attrs.get("errors", {}).items():
            if column in frame and frame[column].dtype.kind == "f" and any(errors.values()):
                frame[column] = [
                    _right_digits(x, errors.get(key)) for key, x in frame[column].items()
                ]
        return frame

    def _page(self, digits: int | None, columns: Sequence[str] | None) -> Page:
        index, n_labels = self.index, self.index.nlevels
        labels = [list(map(label_text, index.get_level_values(k))) for k in range(n_labels)]
        printed = self._printed if digits is None else self
        cells = labels + [_texts(printed.iloc[:, j], digits) for j in range(self.shape[1])]
        header = ["" if name is None else str(name) for name in index.names]
        header += map(label_text, self.columns)
        align = "l" * n_labels + "".join("r" if x.kind in "iufb" else "l" for x in self.dtypes)
        is_label = [j < n_labels for j in range(len(header))]
        body = list(map(list, zip(*cells, strict=True)))
        chosen = [n_labels + j for j in chosen_columns(columns, list(self.columns))]
        table = TextTable([header], body, align, is_label, []).columns([*range(n_labels), *chosen])
        return Page("", "", [table], self._notes)


def with_notes(frame: pd.DataFrame, notes: Sequence[str] = ()) -> NotedFrame:
    noted = NotedFrame(frame)
    noted.attrs = frame.attrs | {"notes": list(notes)}
    return noted


def _texts(column: pd.Series, digits: int | None) -> list[str]:
    if digits is not None and column.dtype.kind == "f":
        return [with_decimals(value, digits, column.name in _PROBABILITIES) for value in column]
    return list(map(_five_digits if column.dtype.kind == "f" else label_text, column))


def _right_digits(value: float, error: float | None) -> str:
    if not error or not math.isfinite(value):
        return _five_digits(value)
    decimals = min(4, math.floor(-math.log10(min(error, 1e9) / 3)))
    return f"{round(value, decimals):z.{max(decimals, 0)}f}"


def _five_digits(value: float) -> str:
    if value != value:
        return "NaN"
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:#.5g}".rstrip(".")
