"""What a posterior has beyond MixedLM's results: its evidence and its tables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._covariance.coordinates import variance_over_rows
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
        if not self._design.factors:
            return 0.0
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
        """The mean, sd, lower limit, median and upper limit of each parameter.

        The rows are those of `params` and the residual variance. With random intercepts alone,
        each factor's share of the total variance (ICC) follows, and for a single one δ.
        ``interval="hdi"`` gives the shortest intervals in place of equal-tailed ones.
        """
        table = self._estimates.table(alpha, interval)
        return _noted(table.iloc[: self._estimates.n_before_correlations].copy(), alpha, interval)

    def correlation_frame(self, alpha: float = 0.05) -> NotedFrame:
        """The same columns, for each correlation between group effects or visits."""
        table = self._estimates.table(alpha)
        return _noted(table.iloc[self._estimates.n_before_correlations :].copy(), alpha)

    def error_frame(self, alpha: float = 0.05) -> NotedFrame:
        """The integration's standard error in each cell of those two frames; 0 unless "qmc"."""
        note = "The integration's standard error in each cell, in that cell's units."
        return with_notes(self._estimates.errors(alpha), [note])

    def sd_frame(self, alpha: float = 0.05, interval: str = "equal-tailed") -> NotedFrame:
        """The same columns, for the standard deviations and correlations, as lme4's VarCorr."""
        return _noted(self._estimates.sd_table(alpha, interval), alpha, interval)

    def prior_frame(self, alpha: float = 0.05) -> NotedFrame:
        """The prior of each coefficient and each row of :meth:`sd_frame`, with its quantiles."""
        frame = prior_table(self._reduction, self._estimates, alpha)
        notes = [f"lower, upper: the prior's central {percent(alpha)}."]
        if frame["median"].isna().any():
            notes.append("NaN: the prior is improper, or in proportion to a residual sd that is.")
        return with_notes(frame, notes)

    @property
    def cov_resid(self) -> NotedFrame:
        """The posterior mean covariance of one series' residuals, over the visits or the strata."""
        if self._design.has_known_errors:
            raise BMLMerError("With se= each row's residual variance is known, and its own.")
        labels, series_index, is_met = self._design.distinct_visits()
        matrix = np.where(is_met, derived.residual_covariance(self._posterior, series_index), 0)
        return with_notes(pd.DataFrame(matrix, labels, labels.copy()))

    @reporting(None, "the group effects")
    def random_effects_frame(self, alpha: float = 0.05, total: bool = False) -> NotedFrame:
        """A row for each group and effect, with its mean, sd, credible interval and median.

        With `total` the matching fixed effects are added, which gives each group's own
        coefficients, as lme4's ``coef``.
        """
        return _noted(self._group_effects.frame(alpha, total), alpha)

    def compare_mixedlm(self, reml: bool = True, alpha: float = 0.05) -> NotedFrame:
        """Our estimates and intervals beside those of statsmodels' MixedLM, in the same units.

        MixedLM is fitted with its defaults to the same rows and design. If it cannot state the
        model, would take minutes, fails or does not converge, there is a warning,
        ``mixedlm_converged`` is False, and ``attrs`` has details.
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
        fixed = variance_over_rows(
            self._design.exog @ self._posterior.mean[self._fixed], self._design.weights
        )
        variances = np.array([fixed, *derived.median_variances(self._posterior)])
        return variances / variances.sum()


def _noted(
    frame: pd.DataFrame, alpha: float, interval: str = "equal-tailed", more: Sequence[str] = ()
) -> pd.DataFrame:
    return with_notes(frame, [f"lower, upper: {interval_note(alpha, interval)}", *more])
