"""Marginal means and slopes, and contrasts among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._fitting.estimates import COLUMNS, limits_and_median
from ..._fitting.progress import reporting
from ..._inference.posterior.posterior import Posterior
from ..._inference.posterior.simultaneous import LEAST_ALPHA, simultaneous_limits
from ..._numerics.arrays import Floats, Mask
from ...errors import BMLMerError
from ...errors._wording import quoted
from .._contrasts import linear_table, probability_above
from .._frame_like import FrameLike
from .._simulation import whole_number
from .._tables.noted import NotedFrame
from .estimands import Estimands


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEstimates(FrameLike):
    """The posterior of marginal means or slopes, or of contrasts among them.

    It prints as its :meth:`summary_frame`, whose columns, ``loc`` and ``index`` it also has.
    """

    _posterior: Posterior
    _asked: Estimands

    @reporting(None, "the intervals")
    def summary_frame(self, alpha: float = 0.05, simultaneous: bool | str = False) -> NotedFrame:
        """The mean, sd, interval and median of each row, or NaN if it cannot be estimated.

        With `simultaneous`, the intervals are widened until all of them hold together with the
        probability 1 − alpha; with "by", all within each level of `by`, as in emmeans. For
        contrasts, ``prob_above`` is the probability of exceeding zero, or for ratios one.
        """
        probabilities, notes = limits_and_median(alpha), []
        matrix, known = self._asked.rows.estimable()
        uncertain = known & matrix.any(axis=1)
        table = np.where(known[:, None], np.zeros(len(COLUMNS) + 1), np.nan)
        if uncertain.any():
            table[uncertain, :-1] = linear_table(self._posterior, matrix[uncertain], probabilities)
        if uncertain.any() and self._asked.is_contrast:
            table[uncertain, -1] = probability_above(
                self._posterior, matrix[uncertain], np.zeros(uncertain.sum())
            )
        if simultaneous:
            notes.append(self._widen(table, matrix, uncertain, alpha, simultaneous))
        return self._asked.frame(table, self._asked.labels.copy(), alpha, notes)

    def _widen(
        self, table: Floats, matrix: Floats, uncertain: Mask, alpha: float, scope: Any
    ) -> str:
        """Make the table's intervals simultaneous, and say how."""
        if isinstance(scope, str) and scope != "by":
            raise BMLMerError(f"simultaneous must be True, False or 'by', not {quoted(scope)}.")
        if alpha < LEAST_ALPHA:
            raise BMLMerError(f"Simultaneous intervals need an alpha of {LEAST_ALPHA} or more.")
        is_by = scope == "by" and self._asked.n_by > 0
        families = np.arange(len(table)) // (len(self._asked.levels) if is_by else len(table))
        for family in np.unique(families[uncertain]):
            own = uncertain & (families == family)
            table[own, 2:5] = simultaneous_limits(
                self._posterior, matrix[own], table[own, 2:5], alpha
            )
        within = (
            f" within each {':'.join(self._asked.labels.names[: self._asked.n_by])}"
            if is_by
            else ""
        )
        return f"All the intervals{within} hold together with probability {1 - alpha:.10g}."

    def contrasts(
        self,
        kind: str | Mapping[str, Any] = "pairwise",
        control: Any = None,
        interaction: bool | str | Sequence[str] = False,
    ) -> "MarginalEstimates":
        """Differences among the rows, within each level of `by`.

        Parameters
        ----------
        kind
            "pairwise" is each level minus each later one, "control" each level minus the control,
            and "consecutive" each level minus the one before. "poly" has the trends over equally
            spaced levels. A mapping names your own: a list with a coefficient for each level, or a
            mapping from levels to coefficients.
        control
            The control's level; by default the first.
        interaction
            With several `specs`, contrast each in turn: differences of differences. `control` may
            then list a level for each. As in emmeans, a kind, or a list with one for each, may
            stand in place of True.
        """
        return replace(self, _asked=self._asked.contrasted(kind, control, interaction))

    def sample(self, size: int, seed: Any = None) -> pd.DataFrame:
        """Independent joint draws from the posterior, with a column for each row of the table."""
        size, rng = whole_number("size", size), np.random.default_rng(seed)
        matrix, known = self._asked.rows.estimable()
        coefficients = self._posterior.draw(size, rng).parameters[:, : matrix.shape[1]]
        values = self._asked.on_its_scale(np.where(known, coefficients @ matrix.T, np.nan))
        return pd.DataFrame(values, columns=self._asked.labels.copy())

    def plot(self, alpha: float = 0.05, simultaneous: bool | str = False, ax: Any = None) -> Any:
        """The medians and intervals. Returns the figure."""
        from .._plots import data as plot_data
        from .._plots import estimates as plot_estimates

        frame = self.summary_frame(alpha, simultaneous)
        if self._asked.is_contrast:
            parts = self._asked.quantity, alpha, bool(simultaneous), self._asked.undo is not None
            return plot_estimates.contrasts(frame, *parts, ax)
        return plot_data.marginal(frame, self._asked.quantity, alpha, bool(simultaneous), ax)
