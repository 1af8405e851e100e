"""What a posterior has beyond MixedLM's results: its evidence and its tables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._covariance.coordinates import variance_over_rows
from .._design.new_rows.request import RowRequest
from .._fitting.estimates import interval_note
from .._fitting.methods import log_evidence_without_groups
from .._fitting.prior_table import prior_table
from .._fitting.progress import reporting
from .._inference.closed_form import ClosedForm
from .._inference.posterior import derived
from ..errors import BMLMerError, ComparisonWarning, warn
from ..errors._wording import percent
from ..priors import Prior
from ._fitted import Fitted
from ._mixedlm import beside_mixedlm
from ._tables.noted import NotedFrame, with_notes


class PosteriorTables(Fitted):
    @property
    def prior(self) -> Prior:
        """The prior that was used; after empirical Bayes, the chosen one."""
        return self._fit.prior

    @cached_property
    def posterior(self) -> Any:
        """A :class:`~bmlmer.distributions.BGN` for the closed form; else an opaque set of nodes."""
        if not isinstance(own := self._posterior, ClosedForm):
            return own
        from ..distributions import BGN

        shapes = own.phi1, own.phi2, own.phi3, own.kappa1, own.kappa2
        return BGN(*shapes, own.mu, kappa_gap=own.kappa_gap, sigma_root=own.sigma_root)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood. Under the flat prior its level is a convention."""
        return np.float64(self._posterior.log_evidence)

    @property
    def group_log_bayes_factor(self) -> float:
        """The log Bayes factor for this model against the same one without group effects."""
        if not self._design.groupings:
            return 0.0
        if self._design.smooths:
            raise BMLMerError(
                "With a smooth, fit the model without its groups, and use compare_models."
            )
        return self.log_evidence - log_evidence_without_groups(self._fit)

    @property
    def rsquared_marginal(self) -> float:
        """The fixed effects' share of the variance, with the variances at their medians."""
        return float(self._variance_shares[0])

    @property
    def rsquared_conditional(self) -> float:
        """The share of the fixed and group effects together."""
        return float(self._variance_shares[:2].sum())

    @property
    def integration_error(self) -> float:
        """The largest standard error of "qmc", in the units of `tolerance`; 0 for the others."""
        return self._fit.error

    @property
    def log_evidence_error(self) -> float:
        """The standard error that "qmc" leaves in `log_evidence`; 0 for the other methods."""
        return self._posterior.evidence_error

    def summary_frame(self, alpha: float = 0.05, interval: str = "equal-tailed") -> NotedFrame:
        """Tabulate the posterior of each parameter.

        The rows are those of `params` and the residual variance. With random intercepts alone, each
        factor's share of the total variance (ICC) follows, and for a single one δ.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        interval : {"equal-tailed", "hdi"}
            "hdi" gives the shortest intervals.

        Returns
        -------
        NotedFrame
            The columns ``mean``, ``sd``, ``lower``, ``median`` and ``upper``.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.summary_frame().round(2)
                          mean      sd   lower   median    upper
        Intercept       251.41   10.00  231.65   251.41   271.16
        Days             10.47    0.81    8.87    10.47    12.06
        Subject Var    1461.85  589.74  693.07  1341.53  2934.52
        Residual Var    979.18  110.93  785.58   970.97  1219.58
        Subject ICC       0.58    0.09    0.40     0.58     0.76
        Subject delta     0.93    0.03    0.87     0.93     0.97
        """
        table = self._estimates.table(alpha, interval)
        return _noted(table.iloc[: self._estimates.n_before_correlations].copy(), alpha, interval)

    def correlation_frame(self, alpha: float = 0.05) -> NotedFrame:
        """Tabulate each correlation between group effects, or between visits.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        NotedFrame
            The columns of :meth:`summary_frame`.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (Days|Subject)", data).fit()
        >>> result.correlation_frame().index.tolist()
        ['Subject x Days Corr']
        """
        table = self._estimates.table(alpha)
        return _noted(table.iloc[self._estimates.n_before_correlations :].copy(), alpha)

    def error_frame(self, alpha: float = 0.05) -> NotedFrame:
        """Tabulate the integration's standard errors.

        There is one for each cell of :meth:`summary_frame` and :meth:`correlation_frame`.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        NotedFrame
            The rows and columns of those two frames. It is 0 unless the method is "qmc".

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (Days|Subject)", data).fit()
        >>> bool(result.error_frame().loc["Days", "median"] < 0.01)
        True
        """
        note = "The integration's standard error in each cell, in that cell's units."
        return with_notes(self._estimates.errors(alpha), [note])

    def sd_frame(self, alpha: float = 0.05, interval: str = "equal-tailed") -> NotedFrame:
        """Tabulate the standard deviations and correlations, as lme4's VarCorr does.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        interval : {"equal-tailed", "hdi"}
            "hdi" gives the shortest intervals.

        Returns
        -------
        NotedFrame
            The columns of :meth:`summary_frame`.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.sd_frame().round(1)
                     mean   sd  lower  median  upper
        Subject SD   37.6  7.2   26.3    36.6   54.2
        Residual SD  31.2  1.8   28.0    31.2   34.9
        """
        return _noted(self._estimates.sd_table(alpha, interval), alpha, interval)

    def prior_frame(self, alpha: float = 0.05) -> NotedFrame:
        """Tabulate the prior of each coefficient, and of each row of :meth:`sd_frame`.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        NotedFrame
            The ``prior`` in words, and its ``lower``, ``median`` and ``upper`` quantiles if it is
            proper.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.prior_frame()["prior"].tolist()[1:]
        ['flat', 'beta(0.5, 0.5) on its share', 'flat in its log']
        """
        frame = prior_table(self._reduction, self._estimates, alpha)
        notes = [f"lower, upper: the prior's central {percent(alpha)}."]
        if frame["median"].isna().any():
            notes.append("NaN: the prior is improper, or in proportion to a residual sd that is.")
        return with_notes(frame, notes)

    @property
    def cov_resid(self) -> NotedFrame:
        """The posterior mean covariance of one series' residuals, over the visits or the strata."""
        if self._design.has_known_errors:
            raise BMLMerError("With se= or error_cov= the residuals' covariance is known.")
        labels, series_index, is_met = self._design.distinct_visits()
        matrix = np.where(is_met, derived.residual_covariance(self._posterior, series_index), 0)
        return with_notes(pd.DataFrame(matrix, labels, labels.copy()))

    @reporting(None, "the group effects")
    def random_effects_frame(self, alpha: float = 0.05, total: bool = False) -> NotedFrame:
        """Tabulate the posterior of each group's effects.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        total : bool
            Add the matching fixed effects, which gives each group's own coefficients, as lme4's
            ``coef``.

        Returns
        -------
        NotedFrame
            A row for each group and effect, with ``mean``, ``sd``, ``lower``, ``median`` and
            ``upper``.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.random_effects_frame()["mean"].round(1).tolist()[:3]
        [40.5, -77.4, -62.7]
        """
        return _noted(self._group_effects.frame(alpha, total), alpha)

    def compare_mixedlm(self, reml: bool = True, alpha: float = 0.05) -> NotedFrame:
        """Our estimates and intervals beside those of statsmodels' MixedLM, in the same units.

        MixedLM is fitted with its defaults to the same rows and design. If it cannot state the
        model, would take minutes, fails or does not converge, there is a warning,
        ``mixedlm_converged`` is False, and ``attrs`` has details.

        Parameters
        ----------
        reml : bool
            Whether MixedLM is fitted by REML, or by maximum likelihood.
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        NotedFrame
            A row for each parameter, with both estimates and both intervals.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> table = result.compare_mixedlm()
        >>> bool(table["mixedlm_converged"].all())
        True
        """
        frame = self._beside_mixedlm(reml, alpha)
        if not frame["mixedlm_converged"].all():
            status = frame.attrs["mixedlm_status"]
            state = "empty" if frame["mixedlm_estimate"].isna().all() else "not to be trusted"
            warn(f"MixedLM {status}, so its columns are {state}.", ComparisonWarning)
        return _noted(frame, alpha, more=[f"MixedLM {frame.attrs['mixedlm_status']}."])

    @reporting(None, "fitting MixedLM")
    def _beside_mixedlm(self, reml: bool, alpha: float) -> pd.DataFrame:
        ours = self._estimates.table(alpha).iloc[: len(self._estimates.parameters)]
        return beside_mixedlm(self._reduction, ours, reml, alpha)

    @cached_property
    def _variance_shares(self) -> np.ndarray:
        population = self._mean_of(self._code(RowRequest(None, True, None, None, [])))
        fixed = variance_over_rows(population, self._design.weights)
        variances = np.array([fixed, *derived.median_variances(self._posterior)])
        return variances / variances.sum()


def _noted(
    frame: pd.DataFrame, alpha: float, interval: str = "equal-tailed", more: Sequence[str] = ()
) -> pd.DataFrame:
    return with_notes(frame, [f"lower, upper: {interval_note(alpha, interval)}", *more])
