"""The results of a fit."""

import copy
from typing import Any

from ._fitting.progress import reporting
from ._formula.patsy_bridge import namespace_of_caller
from ._results.checks.left_out import LeaveOut
from ._results.checks.methods import Checks
from ._results.checks.sensitivity import Sensitivity
from ._results.contrasts import Contrasts
from ._results.mirror import MixedLMMirror
from ._results.plots.methods import Plots
from ._results.prediction import Prediction, Predictions
from ._results.questions.marginal import MarginalEstimates
from ._results.questions.methods import Questions
from ._results.simulation import Simulations
from ._results.tables import PosteriorTables
from ._storage import archive, snapshot
from .errors import StorageError

__all__ = [
    "BMLMerResults",
    "Contrasts",
    "LeaveOut",
    "MarginalEstimates",
    "Prediction",
    "Sensitivity",
]

# The summary is imported on first use, since it loads statsmodels.


class BMLMerResults(
    MixedLMMirror, PosteriorTables, Predictions, Simulations, Questions, Checks, Plots
):
    """The posterior of a :class:`BMLMer` model, under the names of MixedLM's results and more.

    Point estimates are posterior means, standard errors are posterior sds, and intervals are
    equal-tailed quantiles. Every variance is in the data's units. A moment that does not exist
    is inf.
    """

    @reporting(None, "the summary")
    def summary(
        self,
        yname: str | None = None,
        xname_fe: list[str] | None = None,
        xname_re: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        sd: bool = False,
        interval: str = "equal-tailed",
    ) -> Any:
        """A ``summary2.Summary``, with ``as_text``, ``as_html``, ``as_latex`` and ``as_markdown``.

        The names replace those of the response, the fixed effects and the rest of `params`. With
        `sd`, standard deviations take the place of variances. ``interval="hdi"`` gives the shortest
        intervals. The summary's ``estimates`` is its main table alone, with the same methods.
        """
        from ._reports.summary import Names, model_summary

        names = Names(yname, xname_fe, xname_re, title)
        return model_summary(self._fit, self._estimates, names, alpha, sd, interval)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the result, with its data, to a path or a binary file.

        If that fails, an existing file is left as it was. `remove_data` is refused.
        """
        if remove_data:
            raise StorageError("remove_data is not supported: a saved result holds its data.")
        archive.write(snapshot.to_bytes(self._design, self._fit), fname)

    @classmethod
    def load(cls, fname: Any, eval_env: Any = 0) -> "BMLMerResults":
        """Read a saved result. A formula is code, so load only files that you trust.

        Functions of your own that the formula calls are looked up as by
        :meth:`BMLMer.from_formula`.
        """
        result = snapshot.open_bytes(archive.read(fname), namespace_of_caller(eval_env))
        if not isinstance(result, BMLMerResults):
            raise StorageError(f"{fname} holds a model, not a fitted result.")
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return snapshot.unpickle, (snapshot.to_bytes(self._design, self._fit),)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "BMLMerResults":
        return BMLMerResults(copy.deepcopy(self.model, memo), self._fit)

    __copy__ = __deepcopy__

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
