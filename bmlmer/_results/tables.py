"""What a posterior has beyond MixedLM's results: its evidence, its tables and its draws."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._conjugate.conditional import LOG_2PI
from .._design.new_rows import Request, chosen_factors
from .._fitting.estimates import Estimates
from .._messages import distinct_texts
from .._posterior import derived
from .._reports.export import Variable, to_arviz
from .._structure.coordinates import variance_over_rows
from ..errors import ComparisonWarning, warn
from ..priors import ConjugatePrior, FlatPrior
from . import simulation
from .mirror import MixedLMMirror
from .mixedlm import beside_mixedlm
from .prediction import Prediction


class PosteriorTables(MixedLMMirror):
    @property
    def prior(self) -> FlatPrior | ConjugatePrior:
        """The prior that was used; after empirical Bayes, the chosen one."""
        return self._fit.prior

    @cached_property
    def posterior(self) -> Any:
        """A :class:`~bmlmer.distributions.BGN` for the closed form; else an opaque set of nodes."""
        return self._fit.distribution()

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood. Under the flat prior its level is a convention."""
        return self._posterior.log_evidence

    @property
    def group_log_bayes_factor(self) -> float:
        """The log Bayes factor for this model against the same one without group effects."""
        return self.log_evidence - derived.log_evidence_without_groups(self._posterior)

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
        return self._posterior.error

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

    def sample(self, size: int, seed: Any = None, group_effects: bool = False) -> pd.DataFrame:
        """Independent joint draws, with a column for each row of :meth:`summary_frame`.

        `seed` is anything that :func:`numpy.random.default_rng` takes. `group_effects` adds a
        column for each effect of each group, such as ``Days[308]``.
        """
        size, rng = simulation.whole_number("size", size), np.random.default_rng(seed)
        draws = self._posterior.draw(size, rng, group_effects)
        frame = simulation.parameter_frame(self._estimates, draws)
        if not group_effects:
            return frame
        return pd.concat([frame, simulation.effect_frame(self._design, draws)], axis=1)

    def simulate(
        self, size: int, seed: Any = None, new_groups: bool | Sequence[str] = False
    ) -> Any:
        """Responses from the posterior predictive: a row for each fitted row, a column a draw.

        With `new_groups` the groups are drawn anew too; a list names the factors to draw anew.
        """
        size, rng = simulation.whole_number("size", size), np.random.default_rng(seed)
        new = chosen_factors(self._design, new_groups, "new_groups")
        draws = self._posterior.draw(size, rng, with_effects=len(new) < len(self._design.factors))
        draws = simulation.with_new_levels(self._posterior, draws, new, rng)
        responses = rng.normal(*simulation.row_distributions(self._design, draws)).T
        return (
            responses
            if self._design.index is None
            else pd.DataFrame(responses, self._design.index.copy())
        )

    def to_arviz(
        self, draws: int = 1000, chains: int = 4, seed: Any = None, pointwise: bool = False
    ) -> Any:
        """Independent draws as ArviZ's ``InferenceData`` (0.x) or ``DataTree`` (1.x).

        `pointwise` adds the group effects, the data, and each row's log-likelihood and replicate
        given its groups' effects. ``arviz.loo`` and ``arviz.plot_ppc`` need those.
        """
        size = simulation.whole_number("draws", draws) * simulation.whole_number("chains", chains)
        design, rng, effects, by_row = self._design, np.random.default_rng(seed), {}, {}
        drawn = self._posterior.draw(size, rng, pointwise)
        if pointwise:
            for label, (k, values) in simulation.effects_by_label(design, drawn).items():
                levels = distinct_texts(design.factors[k].labels)
                effects[f"{label} effect"] = Variable(
                    values, f"{design.factors[k].name} level", levels
                )
            mean, sd = simulation.row_distributions(design, drawn)
            by_row["observed_data"] = np.array(design.endog)
            by_row["log_likelihood"] = -(((design.endog - mean) / sd) ** 2 + LOG_2PI) / 2 - np.log(
                sd
            )
            by_row["posterior_predictive"] = rng.normal(mean, sd)
        frame = simulation.parameter_frame(self._estimates, drawn)
        return to_arviz(frame, chains, effects, by_row, design.endog_name, design.index)

    def get_prediction(
        self,
        exog: Any = None,
        group_effects: bool | Sequence[str] = False,
        *,
        transform: bool = True,
        groups: Any = None,
        exog_re: Any = None,
        weights: Any = None,
    ) -> Prediction:
        """Credible and predictive intervals; the arguments are those of :meth:`predict`.

        Without `group_effects` the mean is the population's, and the observation comes from a
        new group. With them both belong to the row's own group, whether seen before or not.
        `weights` are the observations': a number, a column's name, or each row's. By default new
        rows have 1, and the fitted rows their own.
        """
        own = chosen_factors(self._design, group_effects)
        rows = self._code(Request(exog, transform, groups, exog_re, own, True, weights))
        return Prediction(self._posterior, rows, self._mean_of(rows), own)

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
    def _estimates(self) -> Estimates:
        return Estimates(self._reduction, self._posterior)

    @cached_property
    def _variance_shares(self) -> np.ndarray:
        fixed = variance_over_rows(self.predict(), self._design.weights)
        variances = np.array([fixed, *derived.median_variances(self._posterior)])
        return variances / variances.sum()
