"""Marginal means and slopes, and contrasts among them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Floats
from ..._columns.dtypes import as_labels, find
from ..._fitting.estimates import COLUMNS, limits_and_median
from ..._messages import distinct_texts, quoted, show
from ..._posterior.posterior import Posterior
from ..._posterior.simultaneous import LEAST_ALPHA, simultaneous_limits
from ..._reports.noted import with_notes
from ...errors import BMLMerError
from ..contrasts import linear_table, probability_above
from ..frame_like import FrameLike
from .combinations import Combinations


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEstimates(FrameLike):
    """The posterior of marginal means or slopes, or of contrasts among them.

    It prints as its :meth:`summary_frame`, whose columns, ``loc`` and ``index`` it also has.
    """

    _posterior: Posterior
    _rows: Combinations
    _labels: pd.Index
    _n_by: int  # how many of the labels' levels, from the first, divide the rows into families
    _quantity: str
    _notes: list[str]
    _is_contrast: bool = False

    def summary_frame(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """The mean, sd, interval and median of each row, or NaN if it cannot be estimated.

        With `simultaneous`, the intervals are widened until all of them hold together with the
        probability 1 − alpha. For contrasts, ``prob_above`` is the probability of exceeding zero.
        """
        probabilities, notes = limits_and_median(alpha), list(self._notes)
        matrix, known = self._rows.estimable()
        uncertain = known & matrix.any(axis=1)
        table = np.where(known[:, None], np.zeros(len(COLUMNS) + 1), np.nan)
        if uncertain.any():
            table[uncertain, :-1] = linear_table(self._posterior, matrix[uncertain], probabilities)
        if uncertain.any() and self._is_contrast:
            table[uncertain, -1] = probability_above(
                self._posterior, matrix[uncertain], np.zeros(uncertain.sum())
            )
        if simultaneous and uncertain.any():
            if alpha < LEAST_ALPHA:
                raise BMLMerError(f"Simultaneous intervals need an alpha of {LEAST_ALPHA} or more.")
            table[uncertain, 2:5] = simultaneous_limits(
                self._posterior, matrix[uncertain], table[uncertain, 2:5], alpha
            )
            notes.append(f"All the intervals hold together with probability {1 - alpha:.10g}.")
        if not (known | np.isnan(self._rows.matrix).any(axis=1)).all():
            notes.append(
                "NaN: this cannot be estimated, since it needs a combination that no row has."
            )
        frame = pd.DataFrame(table, self._labels.copy(), [*COLUMNS, "prob_above"])
        return with_notes(frame if self._is_contrast else frame[COLUMNS], notes)

    def contrasts(
        self, kind: str | Mapping[str, Any] = "pairwise", control: Any = None
    ) -> "MarginalEstimates":
        """Differences among the rows, within each level of `by`.

        Parameters
        ----------
        kind
            "pairwise" is each level minus each later one, "control" each level minus the control,
            and "consecutive" each level minus the one before. A mapping names your own: a list with
            a coefficient for each level, or a mapping from levels to coefficients.
        control
            The control's level; by default the first.
        """
        labels, n_by = self._labels, self._n_by
        levels = labels.droplevel(list(range(n_by))).unique() if n_by else labels
        levels = as_labels(levels.tolist())
        texts = [f"({text})" if self._is_contrast else text for text in distinct_texts(levels)]
        names, coefficients = _coefficients(levels, texts, kind, control)
        index = pd.Index(names, name="contrast")
        if n_by:
            outer = [
                labels.get_level_values(k)[:: len(levels)].repeat(len(names)) for k in range(n_by)
            ]
            index = pd.MultiIndex.from_arrays(
                [*outer, pd.Index(names * (len(labels) // len(levels)), name="contrast")]
            )
        quantity = f"Difference in {self._quantity[0].lower()}{self._quantity[1:]}"
        return replace(
            self,
            _rows=self._rows.contrasted(coefficients),
            _labels=index,
            _quantity=quantity,
            _is_contrast=True,
        )

    def plot(self, alpha: float = 0.05, simultaneous: bool = False, ax: Any = None) -> Any:
        """The medians and intervals. Returns the figure."""
        from ..._reports.plots import data as plot_data
        from ..._reports.plots import estimates as plot_estimates

        frame = self.summary_frame(alpha, simultaneous)
        if self._is_contrast:
            return plot_estimates.contrasts(frame, self._quantity, alpha, simultaneous, ax)
        return plot_data.marginal(frame, self._quantity, alpha, simultaneous, ax)


def _coefficients(
    levels: pd.Index, texts: list[str], kind: Any, control: Any
) -> tuple[list[str], Floats]:
    count = len(levels)
    if control is not None and kind != "control":
        raise BMLMerError("control= goes with kind='control'.")
    if isinstance(kind, Mapping) and kind:
        return list(map(str, kind)), np.array([_own(levels, *item) for item in kind.items()])
    if not isinstance(kind, str) or kind not in ("pairwise", "control", "consecutive"):
        raise BMLMerError(
            "kind must be 'pairwise', 'control', 'consecutive' or a mapping from names to "
            f"coefficients, not {quoted(kind)}."
        )
    if count < 2:
        raise BMLMerError(
            "There is only one level to contrast. For a covariate, give values in at=."
        )
    base = 0 if control is None else _positions(levels, [control])[0]
    pairs = {
        "pairwise": list(combinations(range(count), 2)),
        "control": [(k, base) for k in range(count) if k != base],
        "consecutive": [(later, earlier) for earlier, later in pairwise(range(count))],
    }[kind]
    first, second = np.transpose(pairs)
    names = [f"{texts[i]} - {texts[j]}" for i, j in pairs]
    return names, np.eye(count)[first] - np.eye(count)[second]


def _own(levels: pd.Index, name: str, given: Any) -> Floats:
    if hasattr(given, "items"):
        by_level = dict(given.items())
        by_position = dict(zip(_positions(levels, list(by_level)), by_level.values(), strict=True))
        given = [by_position.get(k, 0) for k in range(len(levels))]
    try:
        coefficients = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        coefficients = np.zeros(0)
    if coefficients.shape != levels.shape or not np.isfinite(coefficients).all():
        raise BMLMerError(f"The contrast {name!r} needs a number for each of {show(levels, 30)}.")
    return coefficients


def _positions(levels: pd.Index, wanted: list[Any]) -> list[int]:
    if ((positions := find(as_labels(wanted), levels)) < 0).any():
        unknown = as_labels(wanted)[positions < 0]
        raise BMLMerError(f"There is no level {show(unknown)}. The levels are {show(levels, 30)}.")
    return positions.tolist()
