"""The posterior's rows by name: the parameters, and the quantities derived from a node."""

import numbers
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._covariance.nodes import NodeFunction, Nodes
from .._design.reduction.reduction import Reduction
from .._inference.posterior import derived
from .._inference.posterior.posterior import Posterior
from .._inference.posterior.shortest import shortest_interval
from .._numerics.arrays import Floats, is_ones
from ..errors import BMLMerError
from ..errors._wording import percent, show

COLUMNS = ["mean", "sd", "lower", "median", "upper"]


def limits(alpha: Any) -> Floats:
    """The probabilities at the ends of an equal-tailed interval."""
    if not isinstance(alpha, numbers.Real) or not 1e-9 <= float(alpha) < 1:
        raise BMLMerError(f"alpha must lie between 1e-9 and 1, such as 0.05, not {alpha!r}.")
    return np.array([float(alpha) / 2, 1 - float(alpha) / 2])


def limits_and_median(alpha: Any) -> Floats:
    return np.insert(limits(alpha), 1, 0.5)


def is_shortest(interval: Any) -> bool:
    if not isinstance(interval, str) or interval.lower() not in ("equal-tailed", "eti", "hdi"):
        raise BMLMerError(f"interval must be 'equal-tailed' or 'hdi', not {interval!r}.")
    return interval.lower() == "hdi"


def interval_note(alpha: float, interval: str = "equal-tailed") -> str:
    kind = "highest-density (shortest)" if is_shortest(interval) else "equal-tailed"
    return f"limits of the {percent(alpha)} {kind} credible interval."


def sd_name(name: str) -> str:
    """The label of a variance's root. Any other label stays as it is."""
    return name.removesuffix("Var") + "SD" if name.endswith("Var") else name


def listed_functions(reduction: Reduction, by_level: bool = False) -> dict[str, NodeFunction]:
    """The rows that follow the parameters in `summary_frame`; `by_level`, with each level's I²."""
    if reduction.design.has_known_errors:
        return _heterogeneity(reduction, by_level)
    return derived.residual_functions(reduction.structure.residual) | _shares(reduction)


def _shares(reduction: Reduction) -> dict[str, NodeFunction]:
    """With random intercepts alone, each one's ICC; and for a single one, δ."""
    factors, structure = reduction.design.groupings, reduction.structure
    if not reduction.design.has_intercepts_only:
        return {}
    per_row = np.divide(reduction.terms.n_seen, reduction.coordinates.n_rows)
    per_row[len(factors) :] = 0  # a smooth is part of the mean
    shares: dict[str, NodeFunction] = {
        f"{factor.name} ICC": derived.variance_share(structure, per_row, k)
        for k, factor in enumerate(factors)
    }
    if len(per_row) == 1 and not (structure.residual.size or reduction.terms.related):
        shares[f"{factors[0].name} delta"] = derived.variance_share(structure, np.ones(1), 0)
    return shares


def _heterogeneity(reduction: Reduction, by_level: bool) -> dict[str, NodeFunction]:
    """I² (Higgins and Thompson 2002), with the typical within-study variance as metafor has it."""
    design, (n, p) = reduction.design, reduction.design.exog.shape
    columns = [iter(factor.z.T) for factor in design.factors]
    if not (intercepts := [j for j, k in enumerate(design.factor_of) if is_ones(next(columns[k]))]):
        return {}
    rows, factors = reduction.rows, design.factor_of[intercepts]
    within = (n - p) / (rows.roots**2 @ (1 - np.square(rows.d[:, :-1]).sum(axis=1)))
    units = np.sqrt([[reduction.terms.new_level_variance(k)] for k in factors])

    def share(levels: slice, nodes: Nodes) -> Floats:
        between = np.square(units * reduction.terms.basis[intercepts] @ nodes.root).sum(axis=2)
        return between[:, levels].sum(axis=1) / (between.sum(axis=1) + within)

    return {"I2": partial(share, slice(None))} | {
        f"{design.factors[k].name} I2": partial(share, slice(j, j + 1))
        for j, k in enumerate(factors)
        if by_level and len(factors) > 1
    }


class Estimates:
    def __init__(self, reduction: Reduction, posterior: Posterior, by_level: bool = False) -> None:
        self.posterior, self._reduction = posterior, reduction
        design, terms, residual = reduction.design, reduction.terms, reduction.structure.residual
        self.parameters = design.exog_names + reduction.variance_names
        self.listed = listed_functions(reduction, by_level)
        self.correlations = {
            design.entry_name(i, j, "Corr"): derived.correlation(terms, i, j)
            for i, j in terms.entries
            if i != j
        } | derived.residual_correlations(residual)
        self._tables: dict[float, Floats] = {}

    @cached_property
    def names(self) -> list[str]:
        return [*self.parameters, *self.listed, *self.correlations]

    @cached_property
    def functions(self) -> tuple[NodeFunction, ...]:
        return (*self.listed.values(), *self.correlations.values())

    @property
    def n_before_correlations(self) -> int:
        return len(self.parameters) + len(self.listed)

    def table(self, alpha: float, interval: str = "equal-tailed") -> pd.DataFrame:
        return pd.DataFrame(self.cells(alpha, interval), self.names, COLUMNS)

    def cells(self, alpha: float, interval: str = "equal-tailed") -> Floats:
        probabilities = limits_and_median(alpha)
        if alpha not in self._tables:
            self._tables[alpha] = self.posterior.table(probabilities, self.functions)
        values = self._tables[alpha].copy()
        for row in range(len(values)) if is_shortest(interval) else ():
            values[row, 2::2] = self.shortest(row, alpha)
        return values

    def shortest(
        self, row: int, alpha: float, scale: Callable[[Floats], Floats] = np.asarray
    ) -> Floats:
        """The interval is not the same on another scale."""
        return shortest_interval(
            lambda probabilities: scale(self.quantiles(row, probabilities)), alpha
        )

    @cached_property
    def sd_rows(self) -> list[int]:
        """Each term's variances and then its correlations, and last the same for the residuals."""
        terms, residual = self._reduction.terms, self._reduction.structure.residual
        groups = [[x for x in terms.entries if at.start <= x[0] < at.stop] for at in terms.blocks]
        rows, first = [], self._reduction.coordinates.n_fixed
        correlations = iter(range(self.n_before_correlations, len(self.names)))
        for entries in [*groups, residual.entries]:
            rows += [first + k for k, (i, j) in enumerate(entries) if i == j]
            rows += [next(correlations) for i, j in entries if i != j]
            first += len(entries)
        return [*rows, *range(first, first + len(residual.functions))]

    def sd_table(self, alpha: float, interval: str = "equal-tailed") -> pd.DataFrame:
        p, moments = self.posterior.coordinates.n_fixed, derived.standard_deviations(self.posterior)
        values, names = self.cells(alpha)[self.sd_rows], []
        for cells, row in zip(values, self.sd_rows, strict=True):
            names.append(self.names[row])
            if row < len(self.parameters):
                cells[:] = [*moments[row - p], *np.sqrt(cells[2:])]
                names[-1] = sd_name(names[-1])
            if is_shortest(interval):
                cells[2::2] = self.shortest(
                    row, alpha, np.sqrt if row < len(self.parameters) else np.asarray
                )
        return pd.DataFrame(values, names, COLUMNS)

    def errors(self, alpha: float) -> pd.DataFrame:
        errors = self.posterior.errors(self.cells(alpha), limits_and_median(alpha), self.functions)
        return pd.DataFrame(errors, self.names, COLUMNS)

    @cached_property
    def derived_error(self) -> float:
        """The integration error in the ICCs and correlations, measured as `Posterior.error` is."""
        if not self.functions:
            return 0.0
        whole, first = self.cells(0.05), len(self.parameters)
        errors, table = (
            self.posterior.errors(whole, limits_and_median(0.05), self.functions, first),
            whole[first:],
        )
        return float((errors.max(axis=1) / np.maximum(table[:, 4] - table[:, 2], 1e-150)).max())

    def quantiles(self, row: int, probabilities: Floats) -> Floats:
        if row < len(self.parameters):
            return self.posterior.quantiles(probabilities, [row])[0]
        function = self.functions[row - len(self.parameters)]
        return self.posterior.node_quantiles(function, probabilities)

    def rows(self, names: str | list[str]) -> list[int]:
        names = [names] if isinstance(names, str) else list(names)
        if not names or any(name not in self.names for name in names):
            raise BMLMerError(
                f"{show(names)} is not a choice among the parameters {show(self.names, 30)}."
            )
        return [self.names.index(name) for name in names]
