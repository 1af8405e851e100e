"""The four forms in which any table goes into a report."""

from . import layout
from .latex import latex_tables
from .text_table import Page


class Printable:
    def as_text(self) -> str:
        """The table and its notes as plain text."""
        return layout.as_text(self._page())

    def as_html(self) -> str:
        """The same as HTML, with all text escaped."""
        return layout.as_html(self._page())

    def as_latex(self, label: str = "") -> str:
        """The same as LaTeX that fits the page of an article, and needs no package."""
        return latex_tables(self._page(), label)

    def as_markdown(self) -> str:
        """The same as Markdown, with pipe tables."""
        return layout.as_markdown(self._page())

    def _page(self) -> Page:
        raise NotImplementedError
