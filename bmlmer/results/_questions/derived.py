"""Any function of the parameters, from draws."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._fitting.estimates import Estimates, interval_note, limits_and_median
from ..._fitting.options import TOLERANCE
from ..._fitting.progress import reporting
from ..._numerics.arrays import Floats
from ...errors import AccuracyWarning, BMLMerError, DataWarning, warn
from ...errors._wording import quoted
from .._frame_like import FrameLike
from .._simulation import whole_number
from .._tables.noted import NotedFrame, with_notes
from .decisions import read_rope, read_value, rope_note
from .expressions import evaluate

Quantity = str | Callable[[pd.DataFrame], Any]

# The draws come in batches of one size, whose scatter shows the error.
_BATCH, _LEAST_BATCHES, _MOST_BATCHES = 4096, 8, 128
# In floats: the work after which no more batches are drawn.
_PATIENCE = 2**31


class Derived(FrameLike):
    """What :meth:`BMLMerResults.derive` returns. It prints as its :meth:`summary_frame`.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> result.derive(days_to_double="Intercept / Days")["median"].round().item()
    24.0
    """

    def __init__(self, estimates: Estimates, quantities: Mapping[str, Quantity]) -> None:
        if not quantities:
            raise BMLMerError('derive needs a named quantity, as in derive(ratio="x1 / x2").')
        self._estimates, self._quantities = estimates, quantities
        self._draw(8, np.random.default_rng(0))  # so that a mistake is reported at once

    def summary_frame(
        self, alpha: float = 0.05, value: float = 0.0, rope: tuple[float, float] | None = None
    ) -> NotedFrame:
        """Tabulate the posterior of each quantity.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        value : float
            What ``prob_above`` is the probability of exceeding.
        rope : tuple of two floats, optional
            A region of practical equivalence, whose probability is added as ``prob_within``.

        Returns
        -------
        NotedFrame
            ``median``, ``lower``, ``upper`` and ``prob_above``. A ratio may have no mean, so none
            is given.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.derive(week="7 * Days").summary_frame(value=70)["prob_above"].round(1).item()
        0.7
        """
        probabilities, value, (draws, error) = (
            limits_and_median(alpha),
            read_value(value),
            self._draws,
        )
        frame = draws.quantile(probabilities[[1, 0, 2]]).T.set_axis(
            ["median", "lower", "upper"], axis=1
        )
        frame["prob_above"] = (draws > value).sum() / draws.count()
        notes = [
            f"lower, upper: {interval_note(alpha)}",
            f"prob_above: the probability of exceeding {value:g}.",
        ]
        if rope is not None:
            low, high = read_rope(rope)
            frame["prob_within"] = ((low < draws) & (draws < high)).sum() / draws.count()
            notes.append(rope_note(low, high))
        notes.append(
            f"From {len(draws):,} draws, which leave an error of {100 * error:.2g}% of a 95% "
            "interval's width."
        )
        return with_notes(frame, notes)

    def sample(self, size: int, seed: Any = None) -> pd.DataFrame:
        """Draw the quantities from their joint posterior. The draws are independent.

        Parameters
        ----------
        size : int
            The number of draws.
        seed : int or Generator, optional
            Anything that :func:`numpy.random.default_rng` takes.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each quantity.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.derive(week="7 * Days").sample(100, seed=0).shape
        (100, 1)
        """
        return self._draw(whole_number("size", size), np.random.default_rng(seed))

    @cached_property
    @reporting(None, "drawing")
    def _draws(self) -> tuple[pd.DataFrame, float]:
        """Enough for the fit's tolerance if they are affordable, and the error that they leave."""
        posterior, rng = self._estimates.posterior, np.random.default_rng(0)
        most = np.clip(_PATIENCE // (_BATCH * posterior.structure.floats), 2, _MOST_BATCHES)
        batches: list[pd.DataFrame] = []
        limits, error, goal = [], np.inf, posterior.tolerance if posterior.error else TOLERANCE
        while len(batches) < most and (error > goal or len(batches) < _LEAST_BATCHES):
            batches.append(self._draw(_BATCH, rng))
            limits.append(batches[-1].quantile([0.025, 0.975]).to_numpy())
            widths = np.maximum(np.diff(np.mean(limits, axis=0), axis=0), 1e-300)
            errors = np.std(limits, axis=0) / widths / np.sqrt(max(len(limits) - 1, 1))
            error = float(np.nan_to_num(errors).max()) if limits[1:] else np.inf
        draws = pd.concat(batches, ignore_index=True)
        for name, share in draws.isna().mean().loc[lambda x: x > 0].items():
            warn(f"{name!r} is NaN in {share:.2%} of the draws, which are left out.", DataWarning)
        if error > 2 * goal:
            warn(
                f"The draws leave an error of {error:.2g} of an interval's width.", AccuracyWarning
            )
        return draws, error

    def _draw(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        estimates, draws = self._estimates, self._estimates.posterior.draw(size, rng)
        values = np.column_stack([draws.parameters, *(x(draws.nodes) for x in estimates.functions)])
        frame = pd.DataFrame(values, columns=estimates.names)
        for name in estimates.parameters[estimates.posterior.coordinates.n_fixed :]:
            if name.endswith(" Var"):
                frame[name.removesuffix("Var") + "SD"] = np.sqrt(frame[name])
        with np.errstate(all="ignore"):
            return pd.DataFrame(
                {x: _values(x, each, frame) for x, each in self._quantities.items()}
            )


def _values(name: str, quantity: Quantity, draws: pd.DataFrame) -> Floats:
    if isinstance(quantity, str):
        return evaluate(quantity, draws)
    if not callable(quantity) or np.shape(values := quantity(draws.copy())) != (len(draws),):
        raise BMLMerError(
            f"{quoted(name)} must be text, or a function that gives one number for each row of the "
            "frame of draws."
        )
    return np.asarray(values, dtype=float)
