"""Exact leaving out, with its labels."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._design.design import Design
from ..._fitting.methods import Fit
from ..._fitting.progress import reporting
from ..._inference.leave_out.groups import WholeGroups
from ..._inference.leave_out.reweighting import TOLERANCE, leave_out
from ..._inference.leave_out.rows import SingleRows
from ..._inference.leave_out.sets import Sets
from ..._numerics.arrays import Ints, is_nested
from ...errors import AccuracyWarning, BMLMerError, DataWarning, warn
from ...errors._wording import quoted, show
from .._frame_like import FrameLike
from .._tables.noted import NotedFrame, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LeaveOut(FrameLike):
    """What :meth:`BMLMerResults.loo` returns. It prints as its :meth:`summary_frame`.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> round(result.loo(by="Subject").elpd)
    -905
    """

    def __init__(self, fit: Fit, by: str | None) -> None:
        reduction, design = fit.reduction, fit.reduction.design
        #: The grouping factor whose levels were left out, or None for rows.
        self.by = by
        sets: Sets
        with reporting(None, "leaving out") as report:
            if by is None:
                sets = SingleRows(reduction.structure, reduction.rows)
                labels = pd.RangeIndex(len(design.endog)) if design.index is None else design.index
            else:
                codes, labels = levels_of(design, by)
                sets = WholeGroups(reduction.structure, reduction.rows, codes)
            table, error = leave_out(fit.posterior, sets, reduction.on_rows, report)
        if by is None:
            table[:, 1] = design.endog - table[:, 1]
        self._table = pd.DataFrame(table, labels.copy(), ["elpd", *sets.columns])
        self._sizes, self._observed, self._response = sets.sizes, design.endog, design.endog_name
        self._notes = [f"elpd: the log density of each {by or 'row'}, given all the others."]
        if (is_lost := np.isnan(table[:, 0])).any():
            self._notes.append(
                f"NaN: without {show(labels[is_lost].tolist())} a flat coefficient is not "
                f"identified, so there is no density. The total has the other {sum(~is_lost):,}."
            )
            warn(self._notes[-1], DataWarning)
        if error > 2 * TOLERANCE:
            self._notes.append(f"The integration leaves an error of up to {error:.2g} in an elpd.")
            warn(self._notes[-1], AccuracyWarning)

    @property
    def elpd(self) -> float:
        """The sum of the log densities, which estimates how well new data would be predicted."""
        return total_and_error(self._table["elpd"])[0]

    @property
    def se(self) -> float:
        """The standard error of `elpd`, from how the rows or groups differ."""
        return total_and_error(self._table["elpd"])[1]

    @property
    def pointwise(self) -> NotedFrame:
        """Each one's ``elpd``. For rows, also the ``mean`` and ``sd`` of the prediction from the
        others, and ``pit``, its probability of a lower response than the one observed."""
        return with_notes(self._table.copy(), self._notes)

    def summary_frame(self) -> NotedFrame:
        """Tabulate the totals.

        Returns
        -------
        NotedFrame
            `elpd` and `se`, with the number of rows or groups behind them.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.loo().summary_frame().round(1)
               elpd    se  left_out
        rows -885.0  14.4       180
        """
        cells = {"elpd": self.elpd, "se": self.se, "left_out": self._table["elpd"].count()}
        return with_notes(pd.DataFrame(cells, [self.by or "rows"]), self._notes)

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the calibration, and the rows or groups that are predicted worst.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> figure = result.loo().plot()
        """
        from .._plots import checks

        if self.by is None:
            return checks.rows_left_out(
                self._table.assign(observed=self._observed), self._response, ax
            )
        return checks.groups_left_out(self._table["elpd"], self._sizes, self.by, ax)


def total_and_error(values: pd.Series) -> tuple[float, float]:
    return float(values.sum(min_count=1)), float(values.std() * np.sqrt(values.count()))


def levels_of(design: Design, by: Any) -> tuple[Ints, pd.Index]:
    """The levels of a grouping factor, or of the residuals' series."""
    known = {x.name: (x.codes, x.labels[: x.n_seen]) for x in design.factors if x.is_simple}
    if design.has_components:
        known[design.group_name] = design.codes, design.group_labels
    if design.series:
        known.setdefault(design.series.name, (design.series.codes, design.series.labels))
    if not isinstance(by, str) or by not in known:
        raise BMLMerError(
            f"by is {quoted(by)}, but the grouping factors are {show(list(known), 30) or 'none'}."
        )
    if not is_nested(design.series_index.series, known[by][0]):
        raise BMLMerError(
            f"The residuals are correlated across the levels of {by!r}, so those cannot be left "
            "out one at a time. Leave out single rows, or a factor that holds the whole series."
        )
    return known[by][0], known[by][1].rename(by)
