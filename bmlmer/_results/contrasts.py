"""The posterior of linear combinations of the fixed effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._columns.table import Table, column_names
from .._fitting.estimates import COLUMNS, limits, limits_and_median
from .._formula.patsy_bridge import linear_constraints
from .._posterior.posterior import Posterior
from ..errors import BMLMerError


class Contrasts:
    """The posterior of Rβ, held against the values r in Rβ = r.

    `effect` and `sd` are its mean and sd, `tvalue` is (effect − r)/sd, and `pvalue` is twice the
    smaller posterior probability on either side of r. Their shapes are those of MixedLM's t_test.
    """

    def __init__(self, posterior: Posterior, constraints: Any, names: list[str]) -> None:
        matrix, self._values = _read(constraints, names)
        self._mixture = mixture = posterior.combinations(matrix)
        growth = posterior.tails.linear_growth(posterior.coordinates.loadings(matrix))
        sd = np.where(posterior.tails.exists(2 * growth), mixture.sd, np.inf)
        single = len(matrix) == 1
        self.effect = mixture.mean
        self.sd = sd[None] if single else sd
        self.statistic = self.tvalue = (self.effect - self._values) / self.sd
        self.pvalue = np.squeeze(mixture.two_sided_tail(self._values))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Equal-tailed credible intervals for Rβ."""
        return self._mixture.quantiles(limits(alpha))

    def summary_frame(self, xname: list[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The columns of the results' own frame, with r and the probability of exceeding it."""
        quantiles = self._mixture.quantiles(limits_and_median(alpha))
        index = [f"c{k}" for k in range(len(self.effect))] if xname is None else list(xname)
        if len(index) != len(self.effect):
            raise BMLMerError(f"xname must list a name for each of {len(self.effect)} rows.")
        frame = pd.DataFrame(
            np.column_stack([self.effect, self.sd.ravel(), quantiles]), index, COLUMNS
        )
        above = self._mixture.negated().cdf(-self._values)
        return frame.assign(value=self._values, prob_above=above)

    def summary(self, xname: list[str] | None = None, alpha: float = 0.05, title: str = "") -> Any:
        """The same as a table for reports."""
        from .._reports.summary import contrast_summary

        return contrast_summary(self.summary_frame(xname, alpha), alpha, title)

    def __repr__(self) -> str:
        return str(self.summary())


def _read(constraints: Any, names: list[str]) -> tuple[Floats, Floats]:
    if not isinstance(constraints, Mapping) and (own := column_names(constraints)):
        constraints = pd.DataFrame({name: Table(constraints)[name] for name in own})
    if isinstance(constraints, pd.Series):
        constraints = constraints.to_frame().T
    if isinstance(constraints, pd.DataFrame):
        if set(constraints.columns) & set(names):
            if strangers := [name for name in constraints.columns if name not in names]:
                raise BMLMerError(f"{strangers} are not among the fixed effects {names}.")
            constraints = constraints.reindex(columns=names, fill_value=0)
        constraints = constraints.to_numpy()
    matrix, values = linear_constraints(constraints, names)
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()):
        raise BMLMerError(
            "Each constraint needs finite numbers, and a coefficient that is not zero."
        )
    return matrix, values
