"""The attributes that results share with MixedLM's, in its types, order and labels."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._fitting.estimates import is_shortest, limits
from .._fitting.progress import reporting
from .._inference.posterior import derived, likelihood
from .._inference.posterior.effects import Targets
from .._inference.posterior.laws import LinearLaw
from .._numerics.arrays import Floats
from ..errors import AccuracyWarning, BMLMerError, warn
from ._contrasts import Contrasts
from ._fitted import Fitted


class MixedLMMirror(Fitted):
    """`params` has the fixed effects and the groups' (co)variances, and not the residuals'."""

    @property
    def params(self) -> pd.Series | Floats:
        """The posterior means of the fixed effects, and then of the groups' (co)variances."""
        return self._vector(self._posterior.mean, self._params)

    @property
    def fe_params(self) -> pd.Series | Floats:
        """The posterior means of the fixed effects."""
        return self._vector(self._posterior.mean, self._fixed)

    @property
    def bse(self) -> pd.Series | Floats:
        """The posterior sds of `params`."""
        return self._vector(self._sd, self._params)

    @property
    def bse_fe(self) -> pd.Series | Floats:
        """The posterior sds of the fixed effects."""
        return self._vector(self._sd, self._fixed)

    @property
    def bse_re(self) -> pd.Series | Floats:
        """The posterior sds of the groups' variances and covariances."""
        return self._vector(self._sd, self._variances)

    @property
    def tvalues(self) -> pd.Series | Floats:
        """Mean over sd for the fixed effects, and NaN for the rest."""
        return self._for_fixed(self._posterior.mean[self._fixed] / self._sd[self._fixed])

    @property
    def pvalues(self) -> pd.Series | Floats:
        """Twice the smaller posterior tail about 0 for the fixed effects, and NaN for the rest."""
        return self._for_fixed(
            LinearLaw(self._posterior, Targets(np.eye(self.k_fe))).two_sided_tails(
                np.zeros(self.k_fe)
            )
        )

    @property
    def scale(self) -> float:
        """The posterior mean of the residual variance, averaged over the rows if they differ."""
        if self._design.has_known_errors and self._design.weights is not None:
            return float(np.mean(1 / self._design.weights))
        return derived.mean_residual_variance(self._posterior)

    @property
    def cov_re(self) -> pd.DataFrame | Floats:
        """The posterior mean of the group effects' covariance matrix, without any components."""
        matrix = derived.group_covariance(self._posterior, self._posterior.mean)
        return self._matrix(matrix[: self.k_re, : self.k_re], self._labels.exog_re_names)

    @property
    def vcomp(self) -> Floats:
        """The posterior mean of each variance component."""
        return self._posterior.mean[self._params.stop - self.k_vc : self._params.stop].copy()

    @property
    def cov_re_unscaled(self) -> pd.DataFrame | Floats:
        """`cov_re` divided by `scale`; inf wherever either is."""
        with np.errstate(invalid="ignore"):
            ratio = np.asarray(self.cov_re) / self.scale
        return self._matrix(np.where(np.isnan(ratio), np.inf, ratio), self._labels.exog_re_names)

    @cached_property
    @reporting(None, "the likelihood")
    def llf(self) -> float:
        """The log-likelihood: its maximum after ``fit(reml=False)``, else at the posterior means.

        A variance whose mean does not exist stands at its median.
        """
        if self.reml:
            return likelihood.typical_log_likelihood(self._posterior)
        height, is_reached = likelihood.maximum_log_likelihood(self._posterior)
        if not is_reached:
            warn(
                "The likelihood may have no maximum: the data are too few for these variance "
                "parameters, and llf is a local peak or the end of the search. Do not rely on llf, "
                "aic or bic. The posterior is not affected.",
                AccuracyWarning,
            )
        return height

    @property
    def reml(self) -> bool:
        """The `reml` given to `fit`. It decides `llf`, `aic` and `bic`, and nothing else."""
        return self._fit.reml

    @property
    def df_modelwc(self) -> int:
        """The number of `params`."""
        return len(self._labels.param_names)

    @property
    def aic(self) -> float:
        """Akaike's criterion after ``fit(reml=False)``; else NaN, as in MixedLM."""
        return np.nan if self.reml else 2 * self._n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion after ``fit(reml=False)``; else NaN, as in MixedLM."""
        return np.nan if self.reml else np.log(self.nobs) * self._n_parameters - 2 * self.llf

    @property
    def converged(self) -> bool:
        """Whether the integration reached its accuracy."""
        return self._fit.shortfall is None

    @property
    def nobs(self) -> int:
        """The number of rows that were used."""
        return self.model.nobs

    @property
    def df_resid(self) -> np.int64:
        """The number of rows less the number of fixed effects."""
        return np.int64(self.nobs - self.k_fe)

    @property
    def k_fe(self) -> int:
        """The number of fixed effects."""
        return self.model.k_fe

    @property
    def k_re(self) -> int:
        """The number of rows of `cov_re`."""
        return self.model.k_re

    @property
    def k_vc(self) -> int:
        """The number of variance components."""
        return self.model.k_vc

    def conf_int(
        self, alpha: float = 0.05, cols: Any = None, interval: str = "equal-tailed"
    ) -> pd.DataFrame | Floats:
        """Give credible intervals for `params`.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        cols : list of int, optional
            The positions of the parameters; by default all.
        interval : {"equal-tailed", "hdi"}
            "hdi" gives the shortest intervals.

        Returns
        -------
        DataFrame or ndarray
            The lower and the upper limits, in two columns.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.conf_int().round(1)
                         0       1
        Intercept    231.7   271.2
        Days           8.9    12.1
        Subject Var  693.1  2934.5
        """
        names = self._labels.param_names
        rows = np.arange(len(names))[slice(None) if cols is None else np.ravel(cols).tolist()]
        wanted = sorted(set(rows.tolist()))
        intervals = self._posterior.quantiles(limits(alpha), wanted)[np.searchsorted(wanted, rows)]
        if is_shortest(interval):
            intervals[:] = [self._estimates.shortest(row, alpha) for row in rows]
        if self._design.index is None:
            return intervals
        return pd.DataFrame(intervals, pd.Index([names[row] for row in rows], str), copy=False)

    def cov_params(self) -> pd.DataFrame | Floats:
        """Give the posterior covariance matrix of `params`.

        Returns
        -------
        DataFrame or ndarray
            A row and a column for each parameter.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.cov_params().iloc[:2, :2].round(1)
                   Intercept  Days
        Intercept      100.0  -3.0
        Days            -3.0   0.7
        """
        return self._matrix(
            self._posterior.covariance[self._params, self._params], self._labels.param_names
        )

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> Contrasts:
        """Give the posterior of linear combinations of the fixed effects.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints such as ``"x1 = x2, Intercept = 1"``, a matrix R with a column for each
            fixed effect, or a pair (R, r).
        use_t : bool, optional
            For MixedLM's sake; the exact posterior is used either way.

        Returns
        -------
        Contrasts
            Their posterior, under the names of statsmodels' contrast results.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.t_test("Days = 10").pvalue.round(2).item()
        0.56
        """
        if not self.k_fe:
            raise BMLMerError("The model has no fixed effects to combine.")
        return Contrasts(self._posterior, r_matrix, self._design.exog_names)

    @cached_property
    def random_effects(self) -> dict[Any, pd.Series]:
        """The posterior mean of each group's effects; by (factor, level) for several factors."""
        return self._group_effects.series()

    @cached_property
    def random_effects_cov(self) -> dict[Any, pd.DataFrame]:
        """The posterior covariance of each group's effects, with all uncertainty included."""
        return self._group_effects.covariances()

    @property
    def _params(self) -> slice:
        return slice(len(self._labels.param_names))

    @property
    def _n_parameters(self) -> int:
        residual = self._reduction.structure.residual
        return self.df_modelwc + residual.size + (residual.known_variance is None)

    @property
    def _variances(self) -> slice:
        return slice(self.k_fe, self._params.stop)

    @property
    def _sd(self) -> Floats:
        return self._posterior.sd

    def _vector(self, values: Floats, rows: slice) -> Any:
        if self._design.index is None:
            return values[rows].copy()
        return pd.Series(values[rows], self._labels.param_names[rows], copy=True)

    def _for_fixed(self, values: Floats) -> Any:
        padded = np.full(len(self._posterior.mean), np.nan)
        padded[self._fixed] = values
        return self._vector(padded, self._params)

    def _matrix(self, values: Floats, names: list[str]) -> Any:
        values = values.copy()
        return values if self._design.index is None else pd.DataFrame(values, names, names)
