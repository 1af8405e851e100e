"""A DataFrame that prints with its notes."""

import html
import textwrap

import pandas as pd


class NotedFrame(pd.DataFrame):
    """The notes are in ``attrs["notes"]``. Whatever is made from it is a plain DataFrame."""

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 80) for note in self.attrs.get("notes", ()))
        return "\n".join([self.to_string(max_rows=200, float_format=_five_digits), *notes])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(
            f"<p>{html.escape(x)}</p>" for x in self.attrs.get("notes", ())
        )


def _five_digits(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:#.5g}".rstrip(".")


def with_notes(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    noted = NotedFrame(frame)
    noted.attrs["notes"] = list(notes)
    return noted
