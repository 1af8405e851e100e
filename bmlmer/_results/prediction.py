"""Predictions and their intervals."""

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._design.new_rows import NewRows
from .._fitting.estimates import limits
from .._posterior.effects import Targets
from .._posterior.intervals import describe
from .._posterior.posterior import Posterior
from ..errors import DataWarning, warn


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
