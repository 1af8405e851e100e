"""A labelled set of quantities, which gives its summary, its draws and its plot."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._fitting.estimates import COLUMNS, interval_note, limits_and_median
from ..._fitting.progress import reporting
from ..._inference.posterior.laws import DrawnLaw, JointLaw
from ..._inference.posterior.simultaneous import LEAST_ALPHA
from ..._numerics.arrays import Floats, Mask, chunks
from ...errors import AccuracyWarning, BMLMerError, DataWarning, warn
from ...errors._wording import quoted
from .._frame_like import FrameLike
from .._simulation.frames import whole_number
from .._tables.noted import NotedFrame, with_notes
from .decisions import read_value, with_rope
from .layout import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Quantities(FrameLike):
    """The posterior of some labelled quantities: means, slopes, contrasts or derived ones.

    It prints as its :meth:`summary_frame`, whose columns, ``loc`` and ``index`` it also has.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> result.derive(days_to_double="Intercept / Days")["median"].round().item()
    24.0
    """

    def __init__(self, layout: Layout, law: JointLaw, known: Mask, uncertain: Mask) -> None:
        """The law is that of the `uncertain` rows. The others that are `known` are zero."""
        self._layout, self._law, self._known, self._uncertain = layout, law, known, uncertain
        self._tables: dict[float, Floats] = {}

    @reporting(None, "the intervals")
    def summary_frame(
        self,
        alpha: float = 0.05,
        simultaneous: bool | str = False,
        value: float | None = None,
        rope: tuple[float, float] | None = None,
    ) -> NotedFrame:
        """Tabulate the posterior of each row.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        simultaneous : bool or "by"
            Widen the intervals until all hold together; with "by", all within each level of `by`.
        value : float, optional
            What ``prob_above`` is the probability of exceeding, on the table's own scale.
        rope : tuple of two floats, optional
            A region of practical equivalence, whose probability is added as ``prob_within``.

        Returns
        -------
        NotedFrame
            ``mean``, ``sd``, ``lower``, ``median`` and ``upper``, or NaN for a row that cannot be
            estimated. Ratios and derived quantities have no mean or sd. For contrasts and
            derived quantities, ``prob_above`` is the probability of exceeding zero, or for ratios
            one.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("Variety").summary_frame().columns.tolist()
        ['mean', 'sd', 'lower', 'median', 'upper']
        """
        layout, table = self._layout, np.column_stack([self._table(alpha), self._above_zero])
        notes = [self._widen(table, alpha, simultaneous)] if simultaneous else []
        frame = layout.frame(table, layout.labels.copy(), alpha, notes + self._error_notes())
        if value is not None:
            frame["prob_above"] = self._probability_above(read_value(value))
            notes = frame.attrs["notes"]
            notes[:] = [note.replace("; prob_above is that of exceeding 1", "") for note in notes]
            notes.append(f"prob_above: the probability of exceeding {value:g}.")
        return with_rope(frame, rope, self._probability_above)

    def sample(self, size: int, seed: Any = None) -> pd.DataFrame:
        """Draw the rows from their joint posterior. The draws are independent.

        Parameters
        ----------
        size : int
            The number of draws.
        seed : int or Generator, optional
            Anything that :func:`numpy.random.default_rng` takes.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each row of the table.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("Variety").sample(1000, seed=0).shape
        (1000, 3)
        """
        draws = self._law.sample(whole_number("size", size), np.random.default_rng(seed))
        values = self._layout.on_its_scale(self._in_all_rows(draws))
        return pd.DataFrame(values, columns=self._layout.labels.copy())

    def ranks(self, alpha: float = 0.05) -> NotedFrame:
        """Rank the rows within each level of `by`. Rank 1 is the highest.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        NotedFrame
            Each rank's ``median``, ``lower`` and ``upper``, and ``prob_best``.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("Variety").ranks()["prob_best"].idxmax()
        'Marvellous'
        """
        probabilities, size = limits_and_median(alpha)[[1, 0, 2]], self._family_size("ranks")
        draws = self._in_all_rows(self._law.many_draws())
        families, shares = draws.reshape(len(draws), -1, size), np.zeros(draws.shape[1] * size)
        for at in chunks(len(draws), draws.shape[1], floats=2**22):
            # How often each row has each rank.
            rows = np.argsort(-families[at], axis=2) + size * np.arange(families.shape[1])[:, None]
            shares += np.bincount((rows * size + np.arange(size)).ravel(), minlength=len(shares))
        shares = shares.reshape(-1, size) / len(draws)
        ranks = 1 + (np.cumsum(shares, axis=1)[..., None] < probabilities).sum(axis=1)
        frame = pd.DataFrame(ranks, self._layout.labels.copy(), ["median", "lower", "upper"])
        notes = [
            *self._layout.notes,
            f"Rank 1 is the highest. lower, upper: {interval_note(alpha)}",
            f"prob_best: the probability of rank 1, from {len(draws):,} draws.",
        ]
        return with_notes(frame.assign(prob_best=shares[:, 0]), notes)

    def plot(
        self, alpha: float = 0.05, simultaneous: bool | str = False, ax: Any = None
    ) -> "Figure":
        """Plot the medians and intervals: along a number, as a curve with its band.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        simultaneous : bool or "by"
            Widen the intervals until all hold together; with "by", all within each level of `by`.
        ax : Axes or list of Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> figure = result.marginal_means("Variety").plot()
        """
        from .._plots import quantities

        frame = self.summary_frame(alpha, simultaneous)
        return quantities.plot(frame, self._layout, alpha, bool(simultaneous), ax)

    def _table(self, alpha: float) -> Floats:
        """The usual columns, on the model's scale."""
        probabilities = limits_and_median(alpha)
        if alpha not in self._tables:
            nothing = np.zeros((0, len(COLUMNS)))
            values = self._law.table(probabilities) if self._uncertain.any() else nothing
            self._tables[alpha] = self._in_all_rows(values.T).T
            self._warn_of_draws()
        return self._tables[alpha]

    @cached_property
    def _above_zero(self) -> Floats:
        return self._above(0.0 if self._layout.is_contrast else np.inf)

    def _in_all_rows(self, values: Floats) -> Floats:
        """From the law's rows, on the last axis."""
        if self._uncertain.all():
            return values
        whole = np.tile(np.where(self._known, 0.0, np.nan), (len(values), 1))
        whole[:, self._uncertain] = values
        return whole

    def _probability_above(self, value: float) -> Floats:
        """`value` is on the table's own scale."""
        return self._above(self._layout.on_the_models_scale(value))

    def _above(self, value: float) -> Floats:
        probabilities = np.where(self._known, 1.0 * (value < 0), np.nan)
        if np.isfinite(value) and (count := self._uncertain.sum()):
            probabilities[self._uncertain] = self._law.probability_above(np.full(count, value))
        return probabilities

    def _widen(self, table: Floats, alpha: float, scope: Any) -> str:
        """Make the table's intervals simultaneous, and say how."""
        if isinstance(scope, str) and scope != "by":
            raise BMLMerError(f"simultaneous must be True, False or 'by', not {quoted(scope)}.")
        if alpha < LEAST_ALPHA:
            raise BMLMerError(f"Simultaneous intervals need an alpha of {LEAST_ALPHA} or more.")
        layout, rows = self._layout, np.flatnonzero(self._uncertain)
        is_by = scope == "by" and layout.n_by > 0
        families = rows // (len(layout.levels) if is_by else len(table))
        for family in np.unique(families):
            own = families == family
            table[rows[own], 2:5] = self._law.simultaneous(own, table[rows[own], 2:5], alpha)
        within = f" within each {':'.join(layout.labels.names[: layout.n_by])}" if is_by else ""
        return f"All the intervals{within} hold together with probability {1 - alpha:.10g}."

    def _family_size(self, method: str) -> int:
        """Two rows that are equal in two draws are equal in all."""
        size, rng = len(self._layout.levels), np.random.default_rng(0)
        draws = self._in_all_rows(self._law.sample(2, rng)).T.reshape(-1, size, 2)
        if not self._known.all() or any(len(np.unique(x, axis=0)) < max(size, 2) for x in draws):
            raise BMLMerError(
                f"{method} needs two or more rows that can all be estimated, and that the model "
                "lets differ. Choose some with at=."
            )
        return size

    def _error_notes(self) -> list[str]:
        if not (isinstance(law := self._law, DrawnLaw) and self._uncertain.any()):
            return []
        return [
            f"From {len(law.many_draws()):,} draws, which leave an error of {100 * law.error:.2g}% "
            "of a 95% interval's width."
        ]

    def _warn_of_draws(self) -> None:
        if not (isinstance(law := self._law, DrawnLaw) and self._uncertain.any()):
            return
        shares = np.isnan(law.many_draws()).mean(axis=0)
        for name, share in zip(self._layout.labels[self._uncertain], shares, strict=True):
            if share:
                text = f"{name!r} is NaN in {share:.2%} of the draws, which are left out."
                warn(text, DataWarning)
        if law.is_rough:
            text = f"The draws leave an error of {law.error:.2g} of an interval's width."
            warn(text, AccuracyWarning)
