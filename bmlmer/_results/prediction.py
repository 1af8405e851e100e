"""Predictions and their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._design.new_rows import NewRows, Request, chosen_factors
from .._fitting.estimates import limits
from .._posterior.effects import Targets
from .._posterior.intervals import describe
from .._posterior.posterior import Posterior
from ..errors import DataWarning, warn
from .fitted import Fitted


class Prediction:
    """The posterior of some rows' expected response, and of a new observation in each."""

    def __init__(self, posterior: Posterior, rows: NewRows, mean: Floats, own: list[int]) -> None:
        self._posterior, self._rows = posterior, rows
        self._means = mean
        # The other factors are left out of the mean, and a new level of each adds to the noise.
        self._mean = Targets(rows.x, tuple(each for each in rows.memberships if each.factor in own))
        weights = np.broadcast_to(1.0, len(rows.x)) if rows.weights is None else rows.weights
        self._observation = Targets(rows.x, rows.memberships, 1 / weights)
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
        """Credible intervals for the expected response, or with `obs` predictive intervals."""
        return self._table(alpha, obs)[:, 1:].copy()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Both intervals, in the columns of statsmodels' OLS prediction frame."""
        values = [self.predicted_mean, self._table(alpha, obs=False), self.conf_int(True, alpha)]
        columns = [
            "mean",
            "mean_se",
            "mean_ci_lower",
            "mean_ci_upper",
            "obs_ci_lower",
            "obs_ci_upper",
        ]
        return pd.DataFrame(np.column_stack(values), self._rows.labels.copy(), columns, copy=False)

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _table(self, alpha: float, obs: bool) -> Floats:
        probabilities = limits(alpha)
        if (alpha, obs) not in self._tables:
            if obs and self._rows.weights is None:
                warn(
                    "The model has weights, and these rows were given none, so each observation "
                    "is taken to have the weight 1. Pass weights= to get_prediction.",
                    DataWarning,
                )
            targets = self._observation if obs else self._mean
            table = describe(self._posterior, targets, probabilities)
            self._tables[alpha, obs] = self._rows.spread(table)
        return self._tables[alpha, obs]


class Predictions(Fitted):
    @property
    def fittedvalues(self) -> Any:
        """The posterior mean of each row's fixed and group effects together."""
        return self._by_row(self.predict(group_effects=True))

    @property
    def resid(self) -> Any:
        """The response less `fittedvalues`."""
        return self._by_row(self._design.endog - self.predict(group_effects=True))

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        group_effects: bool | Sequence[str] = False,
        groups: Any = None,
        exog_re: Any = None,
    ) -> Any:
        """The posterior mean response. A row with a missing value gets NaN.

        Parameters
        ----------
        exog
            New rows, in the form that the model was given. By default, the fitted rows.
        transform
            False if `exog` is a design matrix although the model has a formula.
        group_effects
            Add the effects of each row's group, which are zero for a group not seen before. A list
            names the grouping factors whose effects to add.
        groups, exog_re
            The new rows' groups and random design, where the formula cannot supply them.
        """
        own = chosen_factors(self._design, group_effects)
        rows = self._code(Request(exog, transform, groups, exog_re, own))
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
