"""The results of a fit."""

import copy
from typing import TYPE_CHECKING, Any, ClassVar

from .._design.formula.patsy_bridge import namespace_of_caller
from .._fitting.progress import reporting
from ..errors import StorageError
from ._checks.left_out import LeaveOut
from ._checks.methods import Checks
from ._checks.sensitivity import Sensitivity
from ._contrasts import Contrasts
from ._frames import PosteriorTables
from ._mirror import MixedLMMirror
from ._plots.methods import Plots
from ._prediction import Prediction, Predictions
from ._questions.marginal import MarginalEstimates
from ._questions.methods import Questions
from ._questions.quantities import Quantities
from ._simulation.methods import Simulations
from ._storage import archive, snapshot
from ._tables.noted import NotedFrame

if TYPE_CHECKING:
    from ..model import BMLMer
    from ._tables.markup import Summary

__all__ = [
    "BMLMerResults",
    "Contrasts",
    "LeaveOut",
    "MarginalEstimates",
    "NotedFrame",
    "Prediction",
    "Quantities",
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

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> result.params.round(1).to_dict()
    {'Intercept': 251.4, 'Days': 10.5, 'Subject Var': 1461.8}
    """

    # The model's module imports this one, and then fills this in.
    _model_type: ClassVar[type["BMLMer"]]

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
    ) -> "Summary":
        """Lay out the posterior as a table for a report.

        Parameters
        ----------
        yname : str, optional
            A name for the response.
        xname_fe, xname_re : list of str, optional
            Names for the fixed effects, and for the rest of `params`.
        title : str, optional
            The table's title.
        alpha : float
            The intervals hold the probability 1 − alpha.
        sd : bool
            Show standard deviations in place of variances.
        interval : {"equal-tailed", "hdi"}
            "hdi" gives the shortest intervals.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_markdown``. Its ``estimates`` is
            the main table alone, with the same methods.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> "Subject SD" in result.summary(sd=True).as_text()
        True
        """
        from ._tables.summary import Titles, model_summary

        names = Titles(yname, xname_fe, xname_re, title)
        return model_summary(self._fit, self._estimates, names, alpha, sd, interval)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the result, with its data, to a file.

        If that fails, an existing file is left as it was.

        Parameters
        ----------
        fname : path or binary file
            The file.
        remove_data : bool
            For MixedLM's sake. True is refused, since a saved result needs its data.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> import io
        >>> result.save(file := io.BytesIO())
        """
        if remove_data:
            raise StorageError("remove_data is not supported: a saved result holds its data.")
        archive.write(snapshot.to_bytes(self._design, self._fit), fname)

    @classmethod
    def load(cls, fname: Any, eval_env: Any = 0) -> "BMLMerResults":
        """Read a saved result.

        A formula is code, so load only files that you trust.

        Parameters
        ----------
        fname : path or binary file
            The file.
        eval_env : int or mapping
            Where the formula's own functions are, as in :meth:`BMLMer.from_formula`.

        Returns
        -------
        BMLMerResults
            The result as it was saved, by this release or an earlier one.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> import io
        >>> result.save(file := io.BytesIO())
        >>> type(result).load(io.BytesIO(file.getvalue())).nobs
        180
        """
        reduction, fit = snapshot.restore(archive.read(fname), namespace_of_caller(eval_env))
        if fit is None:
            raise StorageError(f"{fname} holds a model, not a fitted result.")
        return BMLMerResults(cls._model_type._from_reduction(reduction), fit)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.model._unpickle, (snapshot.to_bytes(self._design, self._fit),)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "BMLMerResults":
        return BMLMerResults(copy.deepcopy(self.model, memo), self._fit)

    __copy__ = __deepcopy__

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
