"""The plots of a fit. They are imported on first use, since they load matplotlib."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._design.columns.dtypes import encode
from ..._design.new_rows.rows import chosen_factors
from ..._fitting.prior_table import prior_values
from ...errors import ComparisonWarning, warn
from ...errors._wording import distinct_texts
from .._checks.left_out import levels_of
from .._fitted import Fitted
from .curves import fit_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plots(Fitted):
    """Most draw on the other parts of the results, and so leave their `self` untyped."""

    def plot_posterior(
        self, names: Any = None, alpha: float = 0.05, ax: Any = None, prior: bool = True
    ) -> "Figure":
        """Plot the marginal posteriors, with their intervals.

        Parameters
        ----------
        names : str or list of str, optional
            The rows of the summary to show; by default all.
        alpha : float
            The intervals hold the probability 1 − alpha.
        ax : Axes or list of Axes, optional
            Where to draw; by default a new figure.
        prior : bool
            Draw each proper prior behind its posterior.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> figure = result.plot_posterior(["Days", "Subject Var"])
        """
        from . import estimates as plot_estimates

        names = self._estimates.names if names is None else names
        rows, priors = self._estimates.rows(names), prior_values(self._estimates) if prior else None
        return plot_estimates.posteriors(self._estimates, rows, priors, alpha, ax)

    def plot_forest(
        self: Any, names: Any = None, alpha: float = 0.05, mixedlm: bool = True, ax: Any = None
    ) -> "Figure":
        """Plot the parameters' intervals.

        The coefficients share an axis that includes zero. The intercept and the variances have axes
        of their own.

        Parameters
        ----------
        names : str or list of str, optional
            The rows of the summary to show; by default all.
        alpha : float
            The intervals hold the probability 1 − alpha.
        mixedlm : bool
            Draw MixedLM's intervals beside ours, if it can fit the model.
        ax : Axes or list of Axes, optional
            One axes for all rows, or one for each.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> figure = result.plot_forest(mixedlm=False)
        """
        from . import estimates as plot_estimates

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

    def plot_random_effects(
        self: Any, alpha: float = 0.05, ax: Any = None, factor: str | None = None
    ) -> "Figure":
        """Draw a caterpillar plot, with a panel for each effect.

        A factor's groups have the same order in all its panels. If they are too many to label, the
        outlying ones are named.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        ax : Axes or list of Axes, optional
            Where to draw; by default a new figure.
        factor : str, optional
            The one grouping factor to show; by default all.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> figure = result.plot_random_effects()
        """
        from . import groups as plot_groups

        frame = self.random_effects_frame(alpha)
        frame = frame if "factor" in frame else frame.assign(factor=self._design.factors[0].name)
        if factor is not None:
            chosen_factors(self._design, [factor], "factor")
            frame = frame[frame["factor"] == factor]
        return plot_groups.caterpillar(frame, alpha, ax)

    def plot_diagnostics(self: Any, ax: Any = None) -> "Figure":
        """Plot residuals against fitted values, and normal plots of residuals and group effects.

        Weighted, unequal or correlated residuals are whitened first, and those of a series also
        show their autocorrelation.

        Parameters
        ----------
        ax : list of Axes, optional
            Axes for each panel, or two for the first two.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> figure = result.plot_diagnostics()
        """
        from . import groups as plot_groups

        design, means = self._design, [iter(each.T) for each in self._group_effects.means]
        effects = {
            label: next(means[k])
            for label, k in zip(design.effect_labels, design.factor_of, strict=True)
            if k not in design.smooths
        }
        residuals, name = np.asarray(self.resid), "residual"
        if design.has_varying_residuals or design.has_known_errors:
            residuals, name = np.asarray(self.resid_normalized), "normalized residual"
        elif design.weights is not None:
            residuals, name = residuals * np.sqrt(design.weights), "weighted residual"
        series_index = design.series_index if design.series else None
        return plot_groups.diagnostics(
            np.asarray(self.fittedvalues), residuals, name, effects, series_index, ax
        )

    def plot_predictive(
        self: Any, by: str | None = None, size: int = 50, seed: Any = 0, ax: Any = None
    ) -> "Figure":
        """Plot the response's distribution over those of data sets from :meth:`simulate`.

        Parameters
        ----------
        by : str, optional
            A column or a grouping factor, with a panel for each level.
        size : int
            The number of data sets.
        seed : int or Generator, optional
            Anything that :func:`numpy.random.default_rng` takes.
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
        >>> figure = result.plot_predictive(size=20)
        """
        from . import checks

        design, simulated = self._design, np.asarray(self.simulate(size, seed))
        codes, titles = np.zeros(len(design.endog), dtype=int), [""]
        if by is not None:
            columns = design.recipe.fitted.columns if design.recipe else {}
            if design.strata and by == design.strata.name:
                codes, labels = design.strata.codes, design.strata.labels
            elif design.series and by == design.series.time_name:
                codes, labels = design.series.visit_codes, design.series.visits
            else:
                is_column = isinstance(by, str) and by in columns
                codes, labels = encode(columns[by], by) if is_column else levels_of(design, by)
            titles = [f"{by} {text}" for text in distinct_texts(labels)]
        return checks.predictive(design.endog, simulated, codes, titles, design.endog_name, ax)

    def plot_studies(
        self: Any,
        alpha: float = 0.05,
        ax: Any = None,
        *,
        scale: str = "model",
        by: str | None = None,
        sort: bool = False,
    ) -> "Figure":
        """Draw the forest plot of a meta-analysis: each row as it was reported, and shrunken.

        A marker's area is its row's precision, and the numbers stand beside it. Without moderators,
        the mean effect and a new study's follow.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        ax : Axes or list of Axes, optional
            Where to draw; by default a new figure.
        scale : {"model", "response"}
            "response" takes the estimates for logs, and shows ratios on a log axis.
        by : str, optional
            A moderator or a grouping factor of the model, whose levels make subgroups with a mean
            for each.
        sort : bool
            Order the rows by their estimates.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer
        >>> data = {"y": [0.1, 0.5, 0.3, 0.9], "se": [0.2, 0.1, 0.3, 0.2], "study": list("abcd")}
        >>> result = BMLMer.from_formula("y ~ 1 + (1|study)", data, se="se").fit()
        >>> figure = result.plot_studies(scale="response", sort=True)
        """
        from . import meta_analysis, studies

        table = studies.forest_table(self, alpha, by, sort)
        return meta_analysis.forest(table, *studies.axis(self, scale), alpha, ax)

    def plot_funnel(
        self: Any, alpha: float = 0.05, ax: Any = None, *, scale: str = "model"
    ) -> "Figure":
        """Draw the funnel plot of a meta-analysis: each row's estimate against its standard error.

        With moderators it shows the residuals from their means. A funnel that is lopsided suggests
        that small studies differ from large ones, as under publication bias.

        Parameters
        ----------
        alpha : float
            The funnels hold the probability 1 − alpha.
        ax : Axes or list of Axes, optional
            Where to draw; by default a new figure.
        scale : {"model", "response"}
            As in :meth:`plot_studies`.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer
        >>> data = {"y": [0.1, 0.5, 0.3, 0.9], "se": [0.2, 0.1, 0.3, 0.2], "study": list("abcd")}
        >>> result = BMLMer.from_formula("y ~ 1 + (1|study)", data, se="se").fit()
        >>> figure = result.plot_funnel()
        """
        from . import meta_analysis, studies

        return meta_analysis.funnel(studies.funnel_of(self), *studies.axis(self, scale), alpha, ax)

    def plot_fit(
        self: Any,
        x: str,
        by: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
        at: Mapping[str, Any] | None = None,
        scale: str = "model",
    ) -> "Figure":
        """Plot the data against one column, with the fitted mean and its band.

        A curve spans its own data. The other columns are treated as in :meth:`marginal_means`.

        Parameters
        ----------
        x : str
            The column along the horizontal axis.
        by : str or list of str, optional
            Columns with a curve for each level. A grouping factor gives each group's own curve.
        alpha : float
            The intervals hold the probability 1 − alpha.
        ax : Axes or list of Axes, optional
            Where to draw; by default a new figure.
        at : dict, optional
            The values to use of any column.
        scale : {"model", "response"}
            "response" undoes a log or a square root of the response.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> figure = result.plot_fit("Days", by="Subject")
        """
        from . import data as plot_data

        return plot_data.fit(fit_curves(self, x, by, at, scale, alpha), alpha, ax)
