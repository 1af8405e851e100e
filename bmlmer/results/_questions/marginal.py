"""Marginal means and slopes, and contrasts among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._fitting.estimates import COLUMNS, interval_note, limits_and_median
from ..._fitting.progress import reporting
from ..._inference.posterior.posterior import Posterior
from ..._inference.posterior.simultaneous import LEAST_ALPHA, simultaneous_limits
from ..._inference.posterior.smooths import draw_curve_coefficients
from ..._numerics.arrays import Floats, Mask
from ...errors import BMLMerError
from ...errors._wording import quoted
from .._contrasts import linear_table, probability_above
from .._frame_like import FrameLike
from .._simulation import whole_number
from .._tables.noted import NotedFrame, with_notes
from .decisions import read_rope, read_value, rope_note
from .estimands import Estimands
from .letters import letters_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# They leave an error of at most 0.003 in a probability.
_DRAWS = 2**15


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEstimates(FrameLike):
    """The posterior of marginal means or slopes, or of contrasts among them.

    It prints as its :meth:`summary_frame`, whose columns, ``loc`` and ``index`` it also has.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
    >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
    >>> result.marginal_means("Variety").index.tolist()
    ['Golden Rain', 'Marvellous', 'Victory']
    """

    _posterior: Posterior
    _asked: Estimands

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
            estimated. For contrasts, ``prob_above`` is the probability of exceeding zero, or for
            ratios one.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("Variety").summary_frame().columns.tolist()
        ['mean', 'sd', 'lower', 'median', 'upper']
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
        frame = self._asked.frame(table, self._asked.labels.copy(), alpha, notes)
        notes = frame.attrs["notes"]
        if value is not None:
            frame["prob_above"] = self._probability_above(read_value(value))
            notes[:] = [note.replace("; prob_above is that of exceeding 1", "") for note in notes]
            notes.append(f"prob_above: the probability of exceeding {value:g}.")
        if rope is not None:
            low, high = read_rope(rope)
            frame["prob_within"] = self._probability_above(low) - self._probability_above(high)
            notes.append(rope_note(low, high))
        return frame

    def _probability_above(self, value: float) -> Floats:
        """`value` is on the table's own scale."""
        matrix, known = self._asked.rows.estimable()
        value, uncertain = self._asked.on_the_models_scale(value), known & matrix.any(axis=1)
        probabilities = np.where(known, 1.0 * (value < 0), np.nan)
        if np.isfinite(value) and uncertain.any():
            values = np.full(uncertain.sum(), value)
            probabilities[uncertain] = probability_above(self._posterior, matrix[uncertain], values)
        return probabilities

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
        """Take differences among the rows, within each level of `by`.

        Parameters
        ----------
        kind : str or dict
            "pairwise" is each level minus each later one, "control" each level minus the control,
            and "consecutive" each level minus the one before. "poly" has the trends over equally
            spaced levels. A mapping names your own: a list with a coefficient for each level, or a
            mapping from levels to coefficients.
        control : label, optional
            The control's level; by default the first.
        interaction : bool, str or list of str
            With several `specs`, contrast each in turn: differences of differences. `control` may
            then list a level for each. As in emmeans, a kind, or a list with one for each, may
            stand in place of True.

        Returns
        -------
        MarginalEstimates
            A row for each contrast.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("Variety").contrasts("control")["mean"].round(1).tolist()
        [5.3, -6.9]
        """
        return replace(self, _asked=self._asked.contrasted(kind, control, interaction))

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
        size, rng = whole_number("size", size), np.random.default_rng(seed)
        matrix, known = self._asked.rows.estimable()
        coefficients = draw_curve_coefficients(self._posterior, size, rng)
        values = self._asked.on_its_scale(np.where(known, coefficients @ matrix.T, np.nan))
        return pd.DataFrame(values, columns=self._asked.labels.copy())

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
        draws = self.sample(_DRAWS, seed=0).to_numpy().reshape(_DRAWS, -1, size)
        ranks = 1 + np.argsort(np.argsort(-draws, axis=2), axis=2).reshape(_DRAWS, -1)
        quantiles = np.quantile(ranks, probabilities, axis=0, method="inverted_cdf")
        frame = pd.DataFrame(quantiles.T, self._asked.labels.copy(), ["median", "lower", "upper"])
        notes = [
            f"Rank 1 is the highest. lower, upper: {interval_note(alpha)}",
            f"prob_best: the probability of rank 1, from {_DRAWS:,} draws.",
        ]
        return with_notes(frame.assign(prob_best=(ranks == 1).mean(axis=0)), notes)

    def letters(self, alpha: float = 0.05) -> pd.Series:
        """Give letters to the rows, within each level of `by`.

        Two share a letter just if the simultaneous interval of their difference holds zero.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        Series
            Each row's letters. The highest mean has an a.

        References
        ----------
        Piepho (2004). An algorithm for a letter-based representation of all-pairwise comparisons.
        *Journal of Computational and Graphical Statistics* 13, 456–466.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("nitro", at={"nitro": [0, 0.6]}).letters().tolist()
        ['b', 'a']
        """
        size, plain = (
            self._family_size("letters"),
            replace(self, _asked=replace(self._asked, undo=None)),
        )
        pairs = plain.contrasts().summary_frame(alpha, simultaneous="by")
        apart = ((pairs["lower"] > 0) | (pairs["upper"] < 0)).to_numpy()
        means, letters = plain["mean"].to_numpy().reshape(-1, size), []
        for own, family in zip(means, apart.reshape(len(means), -1), strict=True):
            differ = np.zeros((size, size), dtype=bool)
            differ[np.triu_indices(size, 1)] = family
            letters += letters_of(differ, own)
        return pd.Series(letters, self._asked.labels.copy(), name="letters")

    def _family_size(self, method: str) -> int:
        matrix, known = self._asked.rows.estimable()
        families = matrix.reshape(-1, size := len(self._asked.levels), matrix.shape[1])
        if not known.all() or any(len(np.unique(x, axis=0)) < max(size, 2) for x in families):
            raise BMLMerError(
                f"{method} needs two or more rows that can all be estimated, and that the model "
                "lets differ. Choose some with at=."
            )
        return size

    def plot(
        self, alpha: float = 0.05, simultaneous: bool | str = False, ax: Any = None
    ) -> "Figure":
        """Plot the medians and intervals.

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
        from .._plots import data as plot_data
        from .._plots import estimates as plot_estimates

        frame = self.summary_frame(alpha, simultaneous)
        if self._asked.is_contrast:
            parts = self._asked.quantity, alpha, bool(simultaneous), self._asked.undo is not None
            return plot_estimates.contrasts(frame, *parts, ax)
        return plot_data.marginal(frame, self._asked.quantity, alpha, bool(simultaneous), ax)
