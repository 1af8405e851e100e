"""The checks that follow a fit."""

from collections.abc import Mapping
from typing import Any

from ...priors import Prior
from .._fitted import Fitted
from .left_out import LeaveOut
from .sensitivity import Sensitivity, sensitivity


class Checks(Fitted):
    def loo(self, by: str | None = None) -> LeaveOut:
        """Leave out each row, or each level of the grouping factor `by`, and predict it.

        This is exact: it equals a refit without each, under the prior as it was fitted.
        """
        return LeaveOut(self._fit, by)

    def sensitivity(
        self, priors: Mapping[Any, Prior] | None = None, alpha: float = 0.05
    ) -> Sensitivity:
        """Each parameter's median and interval under each of some named priors.

        By default those are the fitted one, ``FlatPrior(lkj=1)``, ``FlatPrior.few_groups(lkj=1)``
        and ``Priors.brms()``. ``shift`` is the largest move of the three numbers, over the fitted
        interval's width. The table has a ``plot()``.
        """
        return sensitivity(self._fit, self._estimates, priors, alpha)
