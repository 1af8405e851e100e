"""What a posterior has beyond MixedLM's results: its evidence and its tables."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._fitting.closed_form import beta_gamma_normal
from .._posterior import derived
from .._posterior.hypothesis import log_evidence_without_groups
from .._structure.coordinates import variance_over_rows
from ..errors import ComparisonWarning, warn
from ..priors import Prior
from .fitted import Fitted
from .mixedlm import beside_mixedlm


class PosteriorTables(Fitted):
    @property
    def prior(self) -> Prior:
        """The prior that was used; after empirical Bayes, the chosen one."""
        return self._fit.prior

    @cached_property
    def posterior(self) -> Any:
        """A :class:`~bmlmer.distributions.BGN` for the closed form; else an opaque set of nodes."""
        is_closed = self.method == "closed-form"
        return beta_gamma_normal(self._posterior.joint) if is_closed else self._posterior

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood. Under the flat prior its level is a convention."""
        return float(self._posterior.log_evidence)

    @property
    def group_log_bayes_factor(self) -> float:
        """The log Bayes factor for this model against the same one without group effects."""
        return self.log_evidence - log_evidence_without_groups(self._posterior)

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

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean, sd, lower limit, median and upper limit of each parameter.

        The rows are those of `params` and the residual variance. With random intercepts alone,
        each factor's share of the total variance (ICC) follows, and for a single one δ.
        """
        return self._estimates.table(alpha).iloc[: self._estimates.n_before_correlations].copy()

    def correlation_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The same columns, for each correlation between group effects."""
        return self._estimates.table(alpha).iloc[self._estimates.n_before_correlations :].copy()

    def error_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The integration's standard error in each cell of those two frames; 0 unless "qmc"."""
        return self._estimates.errors(alpha)

    def sd_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The same columns, for the standard deviations and correlations, as lme4's VarCorr."""
        return self._estimates.sd_table(alpha)

    def random_effects_frame(self, alpha: float = 0.05, total: bool = False) -> pd.DataFrame:
        """A row for each group and effect, with its mean, sd, credible interval and median.

        With `total` the matching fixed effects are added, which gives each group's own
        coefficients, as lme4's ``coef``.
        """
        return self._group_effects.frame(alpha, total)

    def compare_mixedlm(self, reml: bool = True, alpha: float = 0.05) -> pd.DataFrame:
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
        return frame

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
