"""The checks that follow a fit."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from ..._fitting.methods import Fit
from ...errors import BMLMerError
from ...priors import Prior
from .._fitted import Fitted
from .left_out import LeaveOut
from .sensitivity import Sensitivity, read_table, sensitivity


class Checks(Fitted):
    def loo(self, by: str | None = None) -> LeaveOut:
        """Leave out each row or group in turn, and predict it.

        This is exact: it equals a refit without each, under the prior as it was fitted.

        Parameters
        ----------
        by : str, optional
            A grouping factor, whose levels are left out in place of the rows.

        Returns
        -------
        LeaveOut
            The expected log predictive density, in all and for each row or group.

        References
        ----------
        Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using leave-one-out
        cross-validation and WAIC. *Statistics and Computing* 27, 1413–1432.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> round(result.loo().elpd)
        -885
        """
        return LeaveOut(self._fit, by)

    def sensitivity(
        self,
        priors: Mapping[Any, Prior] | None = None,
        alpha: float = 0.05,
        of: Callable[[Any], Any] | None = None,
    ) -> Sensitivity:
        """Fit the model again under other priors, and show how far the answers move.

        Parameters
        ----------
        priors : dict, optional
            Priors by name. By default ``FlatPrior(lkj=1)``, ``FlatPrior.few_groups(lkj=1)`` and
            ``Priors.brms()``, beside the fitted one.
        alpha : float
            The intervals hold the probability 1 − alpha.
        of : callable, optional
            A function from a result to one of its tables, such as a trial's contrasts. By default
            the table is :meth:`summary_frame`.

        Returns
        -------
        Sensitivity
            Each row's median and interval under each prior. ``shift`` is the largest move of those
            three numbers, over the fitted interval's width.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> bool(result.sensitivity().loc["Days", "shift"].max() < 0.01)
        True
        >>> result.sensitivity(of=lambda other: other.derive(week="7 * Days")).shape
        (4, 5)
        """
        if not (of is None or callable(of)):
            raise BMLMerError(f"of= must be a function of a result, and not {of!r}.")

        def table_of(fit: Fit) -> pd.DataFrame:
            result = self if fit is self._fit else type(self)(self.model, fit)
            return read_table(of(result) if of else result, alpha)

        return sensitivity(self._fit, table_of, priors, alpha)
