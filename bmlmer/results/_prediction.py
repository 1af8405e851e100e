"""Predictions and their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._design.new_rows.request import RowRequest
from .._design.new_rows.rows import NewRows, chosen_factors
from .._design.residuals import RowOptions
from .._fitting.estimates import limits
from .._fitting.progress import reporting
from .._inference.posterior.effects import Targets
from .._inference.posterior.intervals import describe
from .._numerics.arrays import Floats
from ..errors._wording import percent
from ._fitted import Fitted, warn_without_variances
from ._tables.noted import NotedFrame, with_notes
from ._tables.printable import Printable
from ._tables.text_table import Page


class Prediction(Printable):
    """The posterior of some rows' expected response, and of a new observation in each.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> result.get_prediction({"Days": [10]}).predicted_mean.round(1)
    array([356.1])
    """

    def __init__(self, result: Fitted, rows: NewRows, own: list[int]) -> None:
        self._posterior, self._rows = result._posterior, rows
        self._design = result._design
        residuals, own = result._residuals_of(rows), [*own, *result._design.smooths]
        # The other factors are left out of the mean, and a new level of each adds to the noise.
        memberships = tuple(each for each in rows.memberships if each.factor in own)
        self._means, self._mean = result._mean_of(rows), Targets(rows.x, memberships, residuals)
        self._observation = Targets(rows.x, rows.memberships, residuals._replace(is_observed=True))
        self._tables: dict[tuple[float, bool], Floats] = {}

    @property
    def predicted_mean(self) -> Floats:
        """The posterior mean in each row."""
        return self._rows.spread(self._means)

    @property
    def se_mean(self) -> Floats:
        """The posterior sd of each row's expected response."""
        return self._table(0.05, obs=False)[:, 0].copy()

    @property
    def se_obs(self) -> Floats:
        """The sd of a new observation in each row."""
        return self._table(0.05, obs=True)[:, 0].copy()

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Floats:
        """Give credible intervals for the expected response.

        Parameters
        ----------
        obs : bool
            Give predictive intervals for a new observation instead.
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        ndarray
            The lower and the upper limits, in two columns.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.get_prediction({"Days": [10]}).conf_int().round()
        array([[336., 376.]])
        """
        return self._table(alpha, obs)[:, 1:].copy()

    def summary_frame(self, alpha: float = 0.05) -> NotedFrame:
        """Tabulate the mean with its credible interval, and the predictive interval.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        NotedFrame
            The columns of statsmodels' OLS prediction frame.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.get_prediction({"Days": [10]}).summary_frame().round(1)
            mean  mean_se  mean_ci_lower  mean_ci_upper  obs_ci_lower  obs_ci_upper
        0  356.1     10.3          335.7          376.5         256.7         455.5
        """
        values = [self.predicted_mean, self._table(alpha, obs=False), self.conf_int(True, alpha)]
        columns = [
            "mean",
            "mean_se",
            "mean_ci_lower",
            "mean_ci_upper",
            "obs_ci_lower",
            "obs_ci_upper",
        ]
        frame = pd.DataFrame(np.column_stack(values), self._rows.labels.copy(), columns, copy=False)
        note = f"{percent(alpha)} intervals of the expected response (mean) and a new one (obs)."
        return with_notes(frame, [note])

    def _page(self, digits: int | None, columns: Sequence[str] | None) -> Page:
        return self.summary_frame()._page(digits, columns)

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _table(self, alpha: float, obs: bool) -> Floats:
        probabilities = limits(alpha)
        if (alpha, obs) not in self._tables:
            if obs:
                warn_without_variances(self._design, self._rows)
            targets = self._observation if obs else self._mean
            with reporting(None, "predicting"):
                table = describe(self._posterior, targets, probabilities)
            self._tables[alpha, obs] = self._rows.spread(table)
        return self._tables[alpha, obs]


class Predictions(Fitted):
    @property
    def fittedvalues(self) -> pd.Series | Floats:
        """The posterior mean of each row's fixed and group effects together."""
        return self._by_row(self.predict(group_effects=True))

    @property
    def resid(self) -> pd.Series | Floats:
        """The response less `fittedvalues`."""
        return self._by_row(self._design.endog - self.predict(group_effects=True))

    @property
    def resid_normalized(self) -> pd.Series | Floats:
        """`resid`, freed of its weights, unequal variances and correlation, over the residual sd.

        If the model holds these are about independent and standard normal, as in nlme.
        """
        posterior, rows = self._posterior, self._reduction.rows
        weighted = rows._replace(d=(np.asarray(self.resid) * rows.roots)[:, None], memberships=())
        white, _ = weighted.whitened(posterior.structure.residual, posterior.typical_residual)
        variance = np.exp(posterior.points.scale.log_centre @ posterior.points.weights)
        return self._by_row(white.d[0, :, 0] / np.sqrt(variance))

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        group_effects: bool | Sequence[str] = False,
        groups: Any = None,
        exog_re: Any = None,
    ) -> pd.Series | Floats:
        """Predict the posterior mean response.

        Parameters
        ----------
        exog : DataFrame, table or array_like, optional
            New rows, in the form that the model was given. By default, the fitted rows.
        transform : bool
            False if `exog` is a design matrix although the model has a formula.
        group_effects : bool or list of str
            Add the effects of each row's group, which are zero for a group not seen before. A list
            names the grouping factors whose effects to add. With True, a new time of a series that
            was seen also gets what that series' residuals foretell.
        groups, exog_re : array_like, optional
            The new rows' groups and random design, where the formula cannot supply them.

        Returns
        -------
        Series or ndarray
            One value for each row, or NaN for a row with a missing value.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.predict({"Days": [0, 10]}).round(1).tolist()
        [251.4, 356.1]
        """
        own = chosen_factors(self._design, group_effects)
        rows = self._code(
            RowRequest(
                exog, transform, groups, exog_re, own, with_series=self._foretells(group_effects)
            )
        )
        mean = rows.spread(self._mean_of(rows))
        return pd.Series(mean, rows.labels.copy()) if rows.labelled else mean

    def get_prediction(
        self,
        exog: Any = None,
        group_effects: bool | Sequence[str] = False,
        *,
        transform: bool = True,
        groups: Any = None,
        exog_re: Any = None,
        weights: Any = None,
        se: Any = None,
        variance_by: Any = None,
    ) -> Prediction:
        """Give credible intervals for the mean response, and predictive ones for an observation.

        Without `group_effects` the mean is the population's, and the observation comes from a new
        group. With them both belong to the row's own group, whether seen before or not.

        Parameters
        ----------
        exog, group_effects, transform, groups, exog_re : various
            As in :meth:`predict`.
        weights : float, str or array_like, optional
            The observations' weights. By default new rows have 1, and the fitted rows their own.
        se : float, str or array_like, optional
            It takes their place if the errors are known. 0 gives the interval of a new study's true
            effect.
        variance_by : str or array_like, optional
            The rows' strata, if `exog` does not have them.

        Returns
        -------
        Prediction
            With ``summary_frame`` and ``conf_int``.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.get_prediction({"Days": [10]}).conf_int(obs=True).round()
        array([[257., 455.]])
        """
        own = chosen_factors(self._design, group_effects)
        options, with_series = RowOptions(weights, se, variance_by), self._foretells(group_effects)
        request = RowRequest(exog, transform, groups, exog_re, own, True, options, with_series)
        return Prediction(self, self._code(request), own)

    def _foretells(self, group_effects: Any) -> bool:
        is_named = isinstance(group_effects, str) or pd.api.types.is_list_like(group_effects)
        return bool(self._design.series and not is_named and group_effects)
