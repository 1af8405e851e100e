"""The four forms in which any table goes into a report."""

from . import layout
from .latex import latex_tables
from .text_table import Page


class Printable:
    def as_text(self) -> str:
        """Write the table and its notes as plain text.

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
        return layout.as_text(self._page())

    def as_html(self) -> str:
        """Write the table and its notes as HTML, with all text escaped.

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
        return layout.as_html(self._page())

    def as_latex(self, label: str = "") -> str:
        """Write the table and its notes as LaTeX.

        Parameters
        ----------
        label : str
            The label by which to refer to the table.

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
        return latex_tables(self._page(), label)

    def as_markdown(self) -> str:
        """Write the table and its notes as Markdown.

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
        return layout.as_markdown(self._page())

    def _page(self) -> Page:
        raise NotImplementedError
