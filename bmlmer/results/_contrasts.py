"""The posterior of linear combinations of the fixed effects."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design.columns.table import Table, column_names
from .._design.formula.patsy_bridge import linear_constraints
from .._fitting.estimates import COLUMNS, interval_note, limits, limits_and_median
from .._inference.posterior.effects import Targets
from .._inference.posterior.laws import LinearLaw
from .._inference.posterior.posterior import Posterior
from .._numerics.arrays import Floats
from ..errors import BMLMerError
from ..errors._wording import brief, show
from ._questions.decisions import read_value, with_rope
from ._simulation.frames import whole_number
from ._tables.noted import NotedFrame, with_notes
from ._tables.printable import Printable
from ._tables.text_table import Page

if TYPE_CHECKING:
    from ._tables.markup import Summary


class Contrasts(Printable):
    """The posterior of Rβ, held against the values r in Rβ = r.

    `effect` and `sd` are its mean and sd, `tvalue` is (effect − r)/sd, and `pvalue` is twice the
    smaller posterior probability on either side of r. Their shapes are those of MixedLM's t_test.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> result.t_test("Days = 10").effect.round(2)
    array([10.47])
    """

    def __init__(self, posterior: Posterior, constraints: Any, names: list[str]) -> None:
        self._matrix, self._values = matrix, values = read_constraints(constraints, names)
        self._law, self._names = LinearLaw(posterior, Targets(matrix)), names
        self.effect, sd = self._law.moments()
        self.sd = sd[None] if len(matrix) == 1 else sd
        self.statistic = self.tvalue = (self.effect - values) / self.sd
        self.pvalue = np.squeeze(self._law.two_sided_tails(values))

    def _page(self, digits: int | None, columns: Sequence[str] | None) -> Page:
        return self.summary_frame()._page(digits, columns)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give equal-tailed credible intervals for Rβ.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        ndarray
            The lower and the upper limits, in two columns.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.t_test("Intercept + 5 * Days").conf_int().round()
        array([[285., 322.]])
        """
        return self._law.table(limits(alpha))[:, 2:]

    def summary_frame(
        self,
        xname: list[str] | None = None,
        alpha: float = 0.05,
        value: float | None = None,
        rope: tuple[float, float] | None = None,
    ) -> NotedFrame:
        """Tabulate the posterior of each combination.

        Parameters
        ----------
        xname : list of str, optional
            A name for each row.
        alpha : float
            The intervals hold the probability 1 − alpha.
        value : float, optional
            A margin, to stand in place of r.
        rope : tuple of two floats, optional
            A region of practical equivalence, whose probability is added as ``prob_within``.

        Returns
        -------
        NotedFrame
            The columns of the results' own frame, with r and the probability of exceeding it.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.t_test("Days = 10").summary_frame()["prob_above"].round(2).item()
        0.72
        """
        table, ones = self._law.table(limits_and_median(alpha)), np.ones(len(self._values))
        values = self._values if value is None else read_value(value) * ones
        frame = pd.DataFrame(table, contrast_names(xname, len(table)), COLUMNS)
        rows = zip(frame.index, self._matrix, values, strict=True)
        notes = [f"{name}: {constraint_text(row, r, self._names)}" for name, row, r in rows]
        frame = frame.assign(value=values, prob_above=self._law.probability_above(values))
        frame = with_notes(frame, [*notes, f"lower, upper: {interval_note(alpha)}"])
        return with_rope(frame, rope, lambda limit: self._law.probability_above(limit * ones))

    def sample(self, size: int, seed: Any = None) -> pd.DataFrame:
        """Draw the combinations from their joint posterior. The draws are independent.

        Parameters
        ----------
        size : int
            The number of draws.
        seed : int or Generator, optional
            Anything that :func:`numpy.random.default_rng` takes.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each combination.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.t_test("7 * Days").sample(100, seed=0).shape
        (100, 1)
        """
        draws = self._law.sample(whole_number("size", size), np.random.default_rng(seed))
        return pd.DataFrame(draws, columns=contrast_names(None, draws.shape[1]))

    def summary(
        self, xname: list[str] | None = None, alpha: float = 0.05, title: str = ""
    ) -> "Summary":
        """Lay out the posterior as a table for a report, with each constraint spelt out.

        Parameters
        ----------
        xname : list of str, optional
            A name for each row.
        alpha : float
            The intervals hold the probability 1 − alpha.
        title : str, optional
            The table's title.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_markdown``.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> "Days" in result.t_test("Days = 10").summary().as_text()
        True
        """
        from ._tables.summary import contrast_summary

        return contrast_summary(self.summary_frame(xname, alpha), alpha, title)

    def __repr__(self) -> str:
        return str(self.summary())


def contrast_names(xname: Any, count: int) -> list[str]:
    names = [f"c{k}" for k in range(count)] if xname is None else list(xname)
    if len(names) != count:
        raise BMLMerError(f"xname must list a name for each of {count} rows.")
    return names


def constraint_text(row: Floats, value: float, names: list[str]) -> str:
    parts = (
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):g} * ' * bool(abs(weight) != 1)}{name}"
        for weight, name in zip(row, names, strict=True)
        if weight
    )
    return f"{brief(' '.join(parts).removeprefix('+ '), 200)} = {value + 0.0:g}"


def read_constraints(constraints: Any, names: list[str]) -> tuple[Floats, Floats]:
    if isinstance(constraints, tuple) and len(constraints) == 2:
        rows, values = constraints
        if isinstance(values, pd.Series) and isinstance(rows, pd.DataFrame):
            rows = _by_name(rows, names)
            values = Table(rows).align(values, "r").to_numpy()
        constraints = _by_name(rows, names), values
    matrix, values = map(np.array, linear_constraints(_by_name(constraints, names), names))
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()):
        raise BMLMerError(
            "Each constraint needs finite numbers, and a coefficient that is not zero."
        )
    return matrix, values


def _by_name(table: Any, names: list[str]) -> Any:
    """A labelled table with a column for each coefficient, whichever way round it came."""
    if not isinstance(table, Mapping) and (own := column_names(table)):
        table = pd.DataFrame({name: Table(table)[name] for name in own})
    if isinstance(table, pd.Series):
        table = table.to_frame().T
    if not isinstance(table, pd.DataFrame):
        return table
    if table.index.isin(names).any() and not table.columns.isin(names).any():
        table = table.T
    if table.columns.equals(pd.RangeIndex(table.shape[1])):
        return table
    if strangers := [name for name in table.columns if name not in names]:
        raise BMLMerError(f"{show(strangers)}: not among the fixed effects {show(names, 30)}.")
    if not table.columns.is_unique:
        raise BMLMerError(f"{show(table.columns[table.columns.duplicated()])} is given twice.")
    return table.reindex(columns=names, fill_value=0)
