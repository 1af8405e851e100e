"""The posterior's rows by name: the parameters, and the quantities derived from the ratio."""

import numbers
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._posterior import derived
from .._posterior.posterior import Posterior, RatioFunction
from ..errors import BMLMerError
from .reduction import Reduction

COLUMNS = ["mean", "sd", "lower", "median", "upper"]


def limits(alpha: Any) -> Floats:
    """The probabilities at the ends of an equal-tailed interval."""
    if not isinstance(alpha, numbers.Real) or not 1e-9 <= float(alpha) < 1:
        raise BMLMerError(f"alpha must lie between 1e-9 and 1, such as 0.05, not {alpha!r}.")
    return np.array([float(alpha) / 2, 1 - float(alpha) / 2])


def limits_and_median(alpha: Any) -> Floats:
    return np.insert(limits(alpha), 1, 0.5)


class Estimates:
    def __init__(self, reduction: Reduction, posterior: Posterior) -> None:
        self.posterior = posterior
        design, terms = reduction.design, reduction.terms
        self.parameters = design.exog_names + reduction.variance_names
        self.shares: dict[str, RatioFunction] = {}
        if design.has_intercepts_only:
            per_row = np.divide(terms.n_levels, reduction.coordinates.n_rows)
            for k, factor in enumerate(design.factors):
                self.shares[f"{factor.name} ICC"] = derived.variance_share(per_row, k)
            if len(design.factors) == 1:
                self.shares[f"{design.factors[0].name} delta"] = derived.variance_share(
                    np.ones(1), 0
                )
        self.correlations = {
            design.entry_name(i, j, "Corr"): derived.correlation(terms, i, j)
            for i, j in terms.entries
            if i != j
        }
        self._tables: dict[float, Floats] = {}

    @cached_property
    def names(self) -> list[str]:
        return [*self.parameters, *self.shares, *self.correlations]

    @cached_property
    def functions(self) -> tuple[RatioFunction, ...]:
        return (*self.shares.values(), *self.correlations.values())

    @property
    def n_before_correlations(self) -> int:
        return len(self.parameters) + len(self.shares)

    def table(self, alpha: float) -> pd.DataFrame:
        probabilities = limits_and_median(alpha)
        if alpha not in self._tables:
            self._tables[alpha] = self.posterior.table(probabilities, self.functions)
        return pd.DataFrame(self._tables[alpha], self.names, COLUMNS, copy=True)

    def errors(self, alpha: float) -> pd.DataFrame:
        errors = self.posterior.errors(limits_and_median(alpha), self.functions)
        return pd.DataFrame(errors, self.names, COLUMNS)

    def quantiles(self, row: int, probabilities: Floats) -> Floats:
        if row < len(self.parameters):
            return self.posterior.quantiles(probabilities, [row])[0]
        function = self.functions[row - len(self.parameters)]
        return self.posterior.ratio_quantiles(function, probabilities)

    def rows(self, names: str | list[str]) -> list[int]:
        names = [names] if isinstance(names, str) else list(names)
        if not names or any(name not in self.names for name in names):
            raise BMLMerError(f"{names} is not a choice among the parameters {self.names}.")
        return [self.names.index(name) for name in names]
