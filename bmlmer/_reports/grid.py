"""A table as text cells, ready for any markup."""

from typing import NamedTuple


class Grid(NamedTuple):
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


class Page(NamedTuple):
    title: str
    formula: str
    grids: list[Grid]
    notes: list[str]
