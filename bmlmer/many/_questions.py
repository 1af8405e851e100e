"""Linear combinations and marginal means of every response."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design.design import Design
from .._design.reduction.reduction import Reduction
from .._fitting.estimates import COLUMNS, limits
from .._inference.posterior.effects import Targets
from .._numerics.arrays import Floats
from ..errors import BMLMerError
from ..results._contrasts import contrast_names
from ..results._frame_like import FrameLike
from ..results._questions.estimands import Estimands
from ..results._tables.noted import NotedFrame, with_notes
from . import _requests as requests
from ._requests import ALPHA

if TYPE_CHECKING:
    from . import ManyResults


class ManyContrasts(FrameLike):
    """What :meth:`ManyResults.t_test` returns. It prints as its :meth:`summary_frame`.

    Examples
    --------
    >>> from bmlmer import datasets, fit_many
    >>> data = datasets.simulate(seed=1).eval("z = y**2")
    >>> results = fit_many("~ x1 + (1|id)", data, ["y", "z"])
    >>> results.t_test("x1")["mean"].round(1).tolist()
    [1.9, -0.4]
    """

    def __init__(
        self, results: "ManyResults", matrix: Floats, values: Floats, executor: Executor | None
    ) -> None:
        self._results, self._matrix, self._values = results, matrix, values
        self._labels = contrast_names(None, len(matrix))
        self._table = self._at(ALPHA, executor)

    @property
    def effect(self) -> NotedFrame:
        """The posterior means, with a row for each response."""
        return self._column(0)

    @property
    def sd(self) -> NotedFrame:
        """The posterior sds."""
        return self._column(1)

    @property
    def pvalue(self) -> NotedFrame:
        """Twice the smaller posterior probability on either side of each constraint's value."""
        return self._column(-1)

    def summary_frame(self, alpha: float = ALPHA, executor: Executor | None = None) -> NotedFrame:
        """Tabulate the posterior of each combination, for every response.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        executor : concurrent.futures.Executor, optional
            It runs the chunks of responses.

        Returns
        -------
        NotedFrame
            The frame of a single fit's ``t_test``, indexed by response and then by constraint.

        Examples
        --------
        >>> from bmlmer import datasets, fit_many
        >>> data = datasets.simulate(seed=1).eval("z = y**2")
        >>> results = fit_many("~ x1 + (1|id)", data, ["y", "z"])
        >>> results.t_test("x1").summary_frame().index.names[0]
        'response'
        """
        limits(alpha)
        table = self._table if alpha == ALPHA else self._at(alpha, executor)
        frame = self._results._stacked(table[..., :-1], self._labels, "constraint", COLUMNS)
        values, half = np.tile(self._values, len(table)), table[..., -1].ravel() / 2
        above = np.where(frame["median"] > values, 1 - half, half)
        return with_notes(frame.assign(value=values, prob_above=above))

    def _column(self, j: int) -> NotedFrame:
        names = self._results._names.copy()
        return with_notes(pd.DataFrame(self._table[..., j], names, self._labels, copy=True))

    def _at(self, alpha: float, executor: Executor | None) -> Floats:
        study = self._results._study

        def asking(reduction: Reduction) -> tuple[requests.Request, list[str]] | None:
            """Those constraints that this design can estimate."""
            matrix, kept = study.translated(self._matrix, reduction)
            request = requests.CombinationRows(Targets(matrix[kept]), self._values[kept], alpha)
            return (request, list(compress(self._labels, kept))) if kept.any() else None

        return self._results._run(asking, self._labels, len(COLUMNS) + 1, executor).table


class ManyMarginalEstimates(FrameLike):
    """What :meth:`ManyResults.marginal_means` returns. It prints as its :meth:`summary_frame`.

    Examples
    --------
    >>> from bmlmer import datasets, fit_many
    >>> data = datasets.oats().eval("root = `yield`**0.5")
    >>> results = fit_many("~ Variety + (1|Block)", data, ["yield", "root"])
    >>> len(results.marginal_means("Variety").index)
    6
    """

    def __init__(
        self, results: "ManyResults", ask: Callable[[Design], Estimands], executor: Executor | None
    ) -> None:
        """A response with gaps is asked on its own rows, as its single fit would be."""
        self._results, self._ask, self._executor = results, ask, executor
        self._whole, self._tables = ask(results._study.whole.design), dict[float, Floats]()
        if self._whole.rows.effects:
            raise BMLMerError("The means of a grouping factor need one response's own fit.")

    def summary_frame(self, alpha: float = ALPHA) -> NotedFrame:
        """Tabulate the posterior of each row, for every response.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        NotedFrame
            The frame of a single fit's marginal means, indexed first by response.

        Examples
        --------
        >>> from bmlmer import datasets, fit_many
        >>> data = datasets.oats().eval("root = `yield`**0.5")
        >>> results = fit_many("~ Variety + (1|Block)", data, ["yield", "root"])
        >>> results.marginal_means("Variety").summary_frame().loc["yield", "mean"].round().tolist()
        [104.0, 110.0, 98.0]
        """
        limits(alpha)
        if alpha not in self._tables:
            self._tables[alpha] = self._at(alpha)
        table, labels, names = (
            self._tables[alpha].copy(),
            self._whole.layout.labels,
            self._results._names,
        )
        table[:, -1] = np.where(table[:, 3] > 0, 1 - table[:, -1] / 2, table[:, -1] / 2)
        rows = labels[np.tile(np.arange(len(labels)), len(names))]
        levels = [
            names.to_flat_index().repeat(len(labels)),
            *map(rows.get_level_values, range(rows.nlevels)),
        ]
        index = pd.MultiIndex.from_arrays(levels, names=["response", *labels.names])
        return self._whole.layout.frame(table, index, alpha, [])

    def contrasts(
        self,
        kind: str | Mapping[str, Any] = "pairwise",
        control: Any = None,
        interaction: bool | str | Sequence[str] = False,
    ) -> "ManyMarginalEstimates":
        """Take differences among the rows, for every response.

        Parameters
        ----------
        kind, control, interaction : various
            As in :meth:`~bmlmer.results.MarginalEstimates.contrasts`.

        Returns
        -------
        ManyMarginalEstimates
            A row for each response and contrast.

        Examples
        --------
        >>> from bmlmer import datasets, fit_many
        >>> data = datasets.oats().eval("root = `yield`**0.5")
        >>> results = fit_many("~ Variety + (1|Block)", data, ["yield", "root"])
        >>> len(results.marginal_means("Variety").contrasts("control").index)
        4
        """

        def ask(design: Design) -> Estimands:
            own = self._ask(design)
            kinds = [
                kind,
                *(interaction if isinstance(interaction, list | tuple) else [interaction]),
            ]
            if "poly" in kinds and len(own.layout.labels) < len(self._whole.layout.labels):
                raise BMLMerError("A trend over fewer levels would mean something else.")
            return own.contrasted(kind, control, interaction)

        return ManyMarginalEstimates(self._results, ask, self._executor)

    def _at(self, alpha: float) -> Floats:
        def asking(reduction: Reduction) -> tuple[requests.Request, list[Any]] | None:
            try:
                own = self._ask(reduction.design)
            except BMLMerError:  # its gaps have taken a level that was asked for
                return None
            at = np.flatnonzero(own.rows.uncertain)
            request = requests.CombinationRows(own.rows.targets.take(at), np.zeros(len(at)), alpha)
            return (request, own.layout.labels[at].tolist()) if len(at) else None

        labels, width = self._whole.layout.labels.tolist(), len(COLUMNS) + 1
        table = self._results._run(asking, labels, width, self._executor).table
        table[:, self._whole.rows.known & ~self._whole.rows.uncertain] = 0
        return table.reshape(-1, width)
