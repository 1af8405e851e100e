"""The results of a fit."""

import copy
from typing import Any

import numpy as np

from ._formula.patsy_bridge import namespace_of_caller
from ._results.contrasts import Contrasts
from ._results.mirror import MixedLMMirror
from ._results.prediction import Prediction, Predictions
from ._results.questions.curves import fit_curves
from ._results.questions.marginal import MarginalEstimates
from ._results.questions.methods import Questions
from ._results.simulation import Simulations
from ._results.tables import PosteriorTables
from ._storage import archive, snapshot
from .errors import ComparisonWarning, StorageError, warn

__all__ = ["BMLMerResults", "Contrasts", "MarginalEstimates", "Prediction"]

# The summary and the plots are imported on first use: they load statsmodels and scipy.stats.


class BMLMerResults(MixedLMMirror, PosteriorTables, Predictions, Simulations, Questions):
    """The posterior of a :class:`BMLMer` model, under the names of MixedLM's results and more.

    Point estimates are posterior means, standard errors are posterior sds, and intervals are
    equal-tailed quantiles. Every variance is in the data's units. A moment that does not exist
    is inf.
    """

    def summary(
        self,
        yname: str | None = None,
        xname_fe: list[str] | None = None,
        xname_re: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        sd: bool = False,
    ) -> Any:
        """A statsmodels ``summary2.Summary``, with ``as_text``, ``as_html`` and ``as_latex``.

        The names replace those of the response, the fixed effects and the rest of `params`. With
        `sd`, standard deviations take the place of variances. The summary's ``estimates`` is its
        main table alone, with the same three methods.
        """
        from ._reports.summary import Names, model_summary

        parts = self._reduction, self._fit, self._estimates
        return model_summary(*parts, Names(yname, xname_fe, xname_re, title), alpha, sd)

    def plot_posterior(self, names: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Marginal posteriors with their intervals, and the prior where it is proper.

        `names` picks rows of the summary, and `ax` holds axes for each. Returns the figure.
        """
        from ._reports.plots import estimates as plot_estimates

        names = self._estimates.names if names is None else names
        return plot_estimates.posteriors(self._estimates, self._estimates.rows(names), alpha, ax)

    def plot_forest(
        self, names: Any = None, alpha: float = 0.05, mixedlm: bool = True, ax: Any = None
    ) -> Any:
        """The parameters' intervals, with MixedLM's beside them if it can fit the model.

        The coefficients share an axis that includes zero. The intercept and the variances have
        axes of their own. `ax` is one axes for all rows, or one for each. Returns the figure.
        """
        from ._reports.plots import estimates as plot_estimates

        estimates, exog = self._estimates, self._design.exog
        rows = estimates.rows(estimates.parameters if names is None else names)
        table = estimates.table(alpha).iloc[rows]
        if mixedlm:
            compared = self._beside_mixedlm(True, alpha)
            status = compared.attrs["mixedlm_status"]
            if status != "converged" and not status.startswith("was not fitted"):
                warn(
                    f"MixedLM {status}, so its intervals are not to be trusted.", ComparisonWarning
                )
            if compared["mixedlm_estimate"].notna().any():
                table = table.join(compared.filter(like="mixedlm")).assign(
                    mixedlm_converged=status == "converged"
                )
        kinds = ["Coefficients" if np.ptp(column) else "Intercept" for column in exog.T]
        kinds += ["Variances"] * (len(estimates.parameters) - len(kinds))
        kinds += ["Shares and correlations"] * (len(estimates.names) - len(kinds))
        return plot_estimates.forest(table, [kinds[row] for row in rows], alpha, ax)

    def plot_random_effects(self, alpha: float = 0.05, ax: Any = None) -> Any:
        """A caterpillar plot, with a panel for each effect. Returns the figure.

        A factor's groups have the same order in all its panels. If they are too many to label,
        the outlying ones are named.
        """
        from ._reports.plots import groups as plot_groups

        frame = self.random_effects_frame(alpha)
        frame = frame if "factor" in frame else frame.assign(factor=self._design.factors[0].name)
        return plot_groups.caterpillar(frame, alpha, ax)

    def plot_diagnostics(self, ax: Any = None) -> Any:
        """Residuals against fitted values, and normal plots of residuals and of group effects.

        `ax` holds three axes, or two for the residuals alone. Returns the figure.
        """
        from ._reports.plots import groups as plot_groups

        design, means = self._design, [iter(each.T) for each in self._group_effects.means]
        effects = {
            label: next(means[k])
            for label, k in zip(design.effect_labels, design.factor_of, strict=True)
        }
        parts = np.asarray(self.fittedvalues), np.asarray(self.resid), design.weights, effects
        return plot_groups.diagnostics(*parts, ax)

    def plot_fit(self, x: str, by: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """The data against the column `x`, with the fitted mean and its band. Returns the figure.

        Other columns are treated as in :meth:`marginal_means`. `by` gives a curve for each level of
        a column or of a list of them; for a grouping factor, each group's own curve.
        """
        from ._reports.plots import data as plot_data

        self._recipe_for("plot_fit")
        return plot_data.fit(fit_curves(self, x, by, alpha), alpha, ax)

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
