"""The posterior's rows by name: the parameters, and the quantities derived from the ratio."""

import numbers
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._messages import show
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


def variance_shares(reduction: Reduction) -> dict[str, RatioFunction]:
    """With random intercepts alone, each one's ICC; and for a single one, δ."""
    factors = reduction.design.factors
    if not reduction.design.has_intercepts_only:
        return {}
    per_row = np.divide(reduction.terms.n_levels, reduction.coordinates.n_rows)
    shares = {f"{x.name} ICC": derived.variance_share(per_row, k) for k, x in enumerate(factors)}
    if len(factors) == 1:
        shares[f"{factors[0].name} delta"] = derived.variance_share(np.ones(1), 0)
    return shares


class Estimates:
    def __init__(self, reduction: Reduction, posterior: Posterior) -> None:
        self.posterior = posterior
        design, terms = reduction.design, reduction.terms
        self.parameters = design.exog_names + reduction.variance_names
        self.shares = variance_shares(reduction)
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

    @cached_property
    def sd_rows(self) -> list[int]:
        """Each term's variances and then its correlations, and last the residual variance."""
        terms, p = self.posterior.terms, self.posterior.coordinates.n_fixed
        rows, correlations = [], iter(range(self.n_before_correlations, len(self.names)))
        for block in terms.blocks:
            effects = range(block.start, block.stop)
            rows += [p + terms.entries.index((i, i)) for i in effects]
            rows += [next(correlations) for _ in combinations(effects, 2)]
        return [*rows, len(self.parameters) - 1]

    def sd_table(self, alpha: float) -> pd.DataFrame:
        p, moments = self.posterior.coordinates.n_fixed, derived.standard_deviations(self.posterior)
        values, names = self.table(alpha).to_numpy()[self.sd_rows], []
        for cells, row in zip(values, self.sd_rows, strict=True):
            names.append(self.names[row])
            if row < len(self.parameters):
                cells[:] = [*moments[row - p], *np.sqrt(cells[2:])]
                names[-1] = names[-1].removesuffix("Var") + "SD"
        return pd.DataFrame(values, names, COLUMNS)

    def errors(self, alpha: float) -> pd.DataFrame:
        errors = self.posterior.errors(limits_and_median(alpha), self.functions)
        return pd.DataFrame(errors, self.names, COLUMNS)

    @cached_property
    def largest_error(self) -> float:
        """As `Posterior.error`, but in the ICCs and correlations too."""
        if not (self.posterior.error and self.functions):
            return self.posterior.error
        table, errors = (x(0.05).iloc[len(self.parameters) :] for x in (self.table, self.errors))
        widths = np.maximum(table["upper"] - table["lower"], 1e-150)
        return max(self.posterior.error, float((errors.max(axis=1) / widths).max()))

    def quantiles(self, row: int, probabilities: Floats) -> Floats:
        if row < len(self.parameters):
            return self.posterior.quantiles(probabilities, [row])[0]
        function = self.functions[row - len(self.parameters)]
        return self.posterior.ratio_quantiles(function, probabilities)

    def rows(self, names: str | list[str]) -> list[int]:
        names = [names] if isinstance(names, str) else list(names)
        if not names or any(name not in self.names for name in names):
            raise BMLMerError(
                f"{show(names)} is not a choice among the parameters {show(self.names, 30)}."
            )
        return [self.names.index(name) for name in names]
