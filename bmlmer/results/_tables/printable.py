"""The four forms in which any table goes into a report."""

from collections.abc import Sequence

from ...errors import BMLMerError
from . import layout
from .latex import latex_tables
from .text_table import Page


class Printable:
    def as_text(self, *, digits: int | None = None, columns: Sequence[str] | None = None) -> str:
        """Write the table and its notes as plain text.

        Parameters
        ----------
        digits : int, optional
            The decimals of every number. A probability is never rounded to 0 or 1.
        columns : list of str, optional
            The columns to show, in this order.

        Returns
        -------
        str
            The text.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> "Subject SD" in result.sd_frame().as_text()
        True
        """
        return layout.as_text(self._page(_checked(digits), columns))

    def as_html(self, *, digits: int | None = None, columns: Sequence[str] | None = None) -> str:
        """Write the table and its notes as HTML, with all text escaped.

        Parameters
        ----------
        digits : int, optional
            The decimals of every number. A probability is never rounded to 0 or 1.
        columns : list of str, optional
            The columns to show, in this order.

        Returns
        -------
        str
            The HTML.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> "<table" in result.sd_frame().as_html()
        True
        """
        return layout.as_html(self._page(_checked(digits), columns))

    def as_latex(
        self, label: str = "", *, digits: int | None = None, columns: Sequence[str] | None = None
    ) -> str:
        """Write the table and its notes as LaTeX.

        Parameters
        ----------
        label : str
            The label by which to refer to the table.
        digits : int, optional
            The decimals of every number. A probability is never rounded to 0 or 1.
        columns : list of str, optional
            The columns to show, in this order.

        Returns
        -------
        str
            The LaTeX, which fits the page of an article and needs no package.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> "tabular" in result.sd_frame().as_latex(label="tab:sds")
        True
        """
        return latex_tables(self._page(_checked(digits), columns), label)

    def as_markdown(
        self, *, digits: int | None = None, columns: Sequence[str] | None = None
    ) -> str:
        """Write the table and its notes as Markdown.

        Parameters
        ----------
        digits : int, optional
            The decimals of every number. A probability is never rounded to 0 or 1.
        columns : list of str, optional
            The columns to show, in this order.

        Returns
        -------
        str
            The Markdown, with pipe tables.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.sd_frame().as_markdown().startswith("|")
        True
        """
        return layout.as_markdown(self._page(_checked(digits), columns))

    def _page(self, digits: int | None, columns: Sequence[str] | None) -> Page:
        raise NotImplementedError


def _checked(digits: int | None) -> int | None:
    if digits is not None and (isinstance(digits, bool) or digits not in range(16)):
        raise BMLMerError(f"digits must be a whole number from 0 to 15, not {digits!r}.")
    return None if digits is None else int(digits)
