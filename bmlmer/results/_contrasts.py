"""The posterior of linear combinations of the fixed effects."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design.columns.table import Table, column_names
from .._design.formula.patsy_bridge import linear_constraints
from .._fitting.estimates import COLUMNS, interval_note, limits, limits_and_median
from .._inference.posterior.hypothesis import Hypothesis
from .._inference.posterior.posterior import Posterior
from .._inference.posterior.smooths import curve_mixture, with_smooths
from .._numerics.arrays import Floats, Ints, chunks
from ..errors import BMLMerError
from ..errors._wording import brief, show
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
        self._posterior, self._names = posterior, names
        self.effect, sd = linear_moments(posterior, matrix)
        self.sd = sd[None] if len(matrix) == 1 else sd
        self.statistic = self.tvalue = (self.effect - values) / self.sd
        self.pvalue = np.squeeze(two_sided_tails(posterior, matrix, values))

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
        return linear_table(self._posterior, self._matrix, limits(alpha))[:, 2:]

    def summary_frame(self, xname: list[str] | None = None, alpha: float = 0.05) -> NotedFrame:
        """Tabulate the posterior of each combination.

        Parameters
        ----------
        xname : list of str, optional
            A name for each row.
        alpha : float
            The intervals hold the probability 1 − alpha.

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
        table = linear_table(self._posterior, self._matrix, limits_and_median(alpha))
        above = probability_above(self._posterior, self._matrix, self._values)
        frame = pd.DataFrame(table, contrast_names(xname, len(table)), COLUMNS)
        rows = zip(frame.index, self._matrix, self._values, strict=True)
        notes = [f"{name}: {constraint_text(row, value, self._names)}" for name, row, value in rows]
        frame = frame.assign(value=self._values, prob_above=above)
        return with_notes(frame, [*notes, f"lower, upper: {interval_note(alpha)}"])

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


def linear_moments(posterior: Posterior, matrix: Floats) -> tuple[Floats, Floats]:
    mixture = curve_mixture(posterior, matrix)
    x, memberships, _ = with_smooths(posterior, matrix).working(posterior)
    growth = posterior.tails.linear_growth(x, memberships)
    return mixture.mean, np.where(posterior.tails.exists(2 * growth), mixture.sd, np.inf)


def linear_table(posterior: Posterior, matrix: Floats, probabilities: Floats) -> Floats:
    """The mean, the sd and the quantiles of each row of matrix @ β."""
    rule, parts = posterior.reaching(probabilities), []
    for rows in chunks(len(matrix), rule.component_weights.size, floats=2**21):
        quantiles = curve_mixture(rule, matrix[rows]).quantiles(probabilities)
        moments = np.stack(linear_moments(posterior, matrix[rows]), axis=-1)
        parts.append(np.concatenate([moments, quantiles], axis=-1))
    return np.concatenate(parts, axis=-2)


def probability_above(posterior: Posterior, matrix: Floats, values: Floats) -> Floats:
    tails = two_sided_tails(posterior, matrix, values, is_precise=False)
    return np.where(curve_mixture(posterior, matrix).cdf(values) < 0.5, 1 - tails / 2, tails / 2)


def two_sided_tails(
    posterior: Posterior, matrix: Floats, values: Floats, is_precise: bool = True
) -> Floats:
    """Unless they are to be precise, very small ones may be far too small."""

    def far(rows: Ints) -> list[Floats]:
        hypotheses = (Hypothesis.of(posterior.coordinates, matrix[[k]], values[[k]]) for k in rows)
        return [each.far_tail(posterior) for each in hypotheses]

    def on_nodes(rule: Posterior) -> Floats:
        return curve_mixture(rule, matrix).two_sided_tail(values)

    is_precise &= matrix.shape[1] == posterior.coordinates.n_fixed
    return posterior.tail_probabilities(on_nodes, far if is_precise else None)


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
