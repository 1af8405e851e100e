"""A table as text cells, ready for any markup."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...errors import BMLMerError
from ...errors._wording import show


class TextTable(NamedTuple):
    header: list[list[str]]
    body: list[list[str]]
    align: str  # "l" or "r" for each column
    is_label: list[bool]  # for each column
    breaks: list[int]  # the rows of the body that start a section

    @property
    def widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self.header, *self.body, strict=True)]

    def width(self, gap: int) -> int:
        return sum(self.widths) + gap * (len(self.align) - 1)

    def columns(self, chosen: list[int]) -> "TextTable":
        header, body = ([[row[j] for j in chosen] for row in x] for x in (self.header, self.body))
        align, is_label = "".join(self.align[j] for j in chosen), [self.is_label[j] for j in chosen]
        return TextTable(header, body, align, is_label, self.breaks)


class Page(NamedTuple):
    title: str
    formula: str
    grids: list[TextTable]
    notes: list[str]


def chosen_columns(wanted: Sequence[str] | None, known: list[Any]) -> list[int]:
    """Their positions; by default all."""
    names = known if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
    if wanted is not None and (not names or any(name not in known for name in names)):
        raise BMLMerError(f"columns must be chosen among {show(known, 30)}, not {show(names)}.")
    return list(range(len(known))) if wanted is None else [known.index(name) for name in names]
