"""The results of a fit."""

import copy
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ._design.new_rows import Request, chosen_factors
from ._fitting.estimates import Estimates, limits_and_median
from ._formula.patsy_bridge import namespace_of_caller
from ._posterior import derived, effects
from ._posterior.intervals import describe
from ._reports.export import to_arviz
from ._results.mirror import MixedLMMirror
from ._results.mixedlm import beside_mixedlm
from ._results.prediction import Prediction
from ._storage import archive, snapshot
from .errors import BMLMerError, StorageError
from .priors import ConjugatePrior, FlatPrior

# The summary and the plots are imported on first use: they load statsmodels and scipy.stats.


class BMLMerResults(MixedLMMirror):
    """The posterior of a :class:`BMLMer` model, under the names of MixedLM's results and more.

    Point estimates are posterior means, standard errors are posterior sds, and intervals are
    equal-tailed quantiles. Every variance is in the data's units. A moment that does not exist
    is inf.
    """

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

        The rows are those of `params`, the residual variance, and for a lone random intercept
        the intraclass correlation and δ.
        """
        return self._estimates.table(alpha).iloc[: self._estimates.n_before_correlations].copy()

    def correlation_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The same columns, for each correlation between group effects."""
        return self._estimates.table(alpha).iloc[self._estimates.n_before_correlations :].copy()

    def error_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The integration's standard error in each cell of those two frames; 0 unless "qmc"."""
        return self._estimates.errors(alpha)

    def random_effects_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each group and effect, with its mean, sd, credible interval and median."""
        design, posterior = self._design, self._posterior
        targets = effects.each_effect(posterior, 0)
        table = describe(posterior, targets, limits_and_median(alpha))
        return pd.DataFrame(
            {
                "group": design.group_labels[targets.memberships[0].levels],
                "effect": design.effect_names * len(design.group_labels),
                "mean": self._effect_means[0].ravel(),
                **dict(zip(["sd", "lower", "median", "upper"], table.T, strict=True)),
            }
        )

    def sample(self, size: int, seed: Any = None) -> pd.DataFrame:
        """Independent joint draws, with a column for each row of :meth:`summary_frame`.

        `seed` is anything that :func:`numpy.random.default_rng` takes.
        """
        if not isinstance(size, numbers.Integral) or size < 1:
            raise BMLMerError(f"size must be a positive whole number, not {size!r}.")
        estimates = self._estimates
        draws = self._posterior.draw(int(size), np.random.default_rng(seed))
        shares = [share(draws.ratio_root) for share in estimates.shares.values()]
        return pd.DataFrame(
            np.column_stack([draws.parameters, *shares]),
            columns=estimates.names[: estimates.n_before_correlations],
        )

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

        MixedLM is fitted with its defaults to the same rows and design. If it fails or does not
        converge there is a warning, ``mixedlm_converged`` is False, and ``attrs`` has details.
        """
        ours = self._estimates.table(alpha).iloc[: len(self._estimates.parameters)]
        return beside_mixedlm(self._reduction, ours, reml, alpha)

    def summary(
        self,
        yname: str | None = None,
        xname_fe: list[str] | None = None,
        xname_re: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """A statsmodels ``summary2.Summary``, with ``as_text``, ``as_html`` and ``as_latex``.

        The names replace those of the response, the fixed effects and the rest of `params`.
        """
        from ._reports.summary import model_summary

        parts = self._reduction, self._fit, self._estimates
        return model_summary(*parts, yname, xname_fe, xname_re, title, alpha)

    def plot_posterior(self, names: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Marginal posteriors with their intervals, and the prior where it is proper.

        `names` picks rows of the summary, and `ax` holds axes for each. Returns the figure.
        """
        from ._reports import plots

        names = self._estimates.names if names is None else names
        return plots.posteriors(self._estimates, self._estimates.rows(names), alpha, ax)

    def plot_forest(
        self, names: Any = None, alpha: float = 0.05, mixedlm: bool = True, ax: Any = None
    ) -> Any:
        """The parameters' intervals, with MixedLM's beside them. Returns the figure.

        Each row has its own scale, unless `ax` is a single axes.
        """
        from ._reports import plots

        rows = self._estimates.rows(self._estimates.parameters if names is None else names)
        table = self._estimates.table(alpha).iloc[rows]
        if mixedlm:
            compared = self.compare_mixedlm(alpha=alpha).filter(like="mixedlm")
            table = table.join(compared).assign(mixedlm_converged=compared.iloc[0, -1])
        return plots.forest(table, alpha, ax)

    def plot_random_effects(self, alpha: float = 0.05, ax: Any = None) -> Any:
        """A caterpillar plot of the groups, with one panel an effect. Returns the figure."""
        from ._reports import plots

        return plots.caterpillar(
            self.random_effects_frame(alpha), self._design.group_name, alpha, ax
        )

    def plot_diagnostics(self, ax: Any = None) -> Any:
        """Residuals against fitted values and normal quantiles, on two axes. Returns the figure."""
        from ._reports import plots

        return plots.diagnostics(np.asarray(self.fittedvalues), np.asarray(self.resid), ax)

    def to_arviz(self, draws: int = 1000, chains: int = 4, seed: Any = None) -> Any:
        """Independent draws as ArviZ's ``InferenceData`` (0.x) or ``DataTree`` (1.x)."""
        return to_arviz(self.sample(draws * chains, seed), chains)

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
        result = snapshot.restore(archive.read(fname), namespace_of_caller(eval_env))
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

    @cached_property
    def _estimates(self) -> Estimates:
        return Estimates(self._reduction, self._posterior)

    @cached_property
    def _variance_shares(self) -> np.ndarray:
        variances = np.array([self.predict().var(), *derived.median_variances(self._posterior)])
        return variances / variances.sum()
