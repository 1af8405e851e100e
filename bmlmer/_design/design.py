"""The design: the model's arrays, with the names and row labels that results give back."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._covariance.related.relatedness import Relatedness
from .._covariance.residuals.correlated_errors import blocks_of
from .._covariance.residuals.interface import SeriesIndex
from .._covariance.terms import Membership
from .._numerics.arrays import Floats, Ints, Mask, is_nested, is_ones
from ..errors import DataError
from .residuals import Series, Strata

if TYPE_CHECKING:
    from .recipe import Recipe

# Of the residuals' covariance matrix.
_MOST_VISITS = 2000


@dataclass(frozen=True)
class Aliasing:
    """The columns of a matrix that were left out because earlier ones span them."""

    names: list[str]  # of all the columns, as they were
    dropped: list[int]
    relations: Floats  # for each one left out, the combination of all columns that is zero

    @cached_property
    def kept(self) -> list[int]:
        return sorted(set(range(len(self.names))) - set(self.dropped))


@dataclass(frozen=True)
class Factor:
    """A grouping factor, or one of MixedLM's variance components.

    A component has one effect, and a level for each of its columns in each group. So a row may
    belong to several of its levels, and then `rows` has several entries.
    """

    name: str
    labels: pd.Index  # a component's are (group, column)
    rows: list[tuple[Ints, Floats]]  # each row's level, and its row of Z
    effect_names: list[str]
    is_component: bool = False
    aliasing: Aliasing | None = None
    #: A smooth has a level for each of its columns, and every row belongs to them all.
    is_smooth: bool = False
    relatedness: Relatedness | None = None

    @property
    def is_simple(self) -> bool:
        """Whether each row lies in one group."""
        return not (self.is_component or self.is_smooth)

    @property
    def n_seen(self) -> int:
        """How many of its levels have rows."""
        return self.relatedness.n_seen if self.relatedness else len(self.labels)

    @property
    def codes(self) -> Ints:
        return self.rows[0][0]

    @property
    def z(self) -> Floats:
        return self.rows[0][1]

    @cached_property
    def is_intercept(self) -> bool:
        return len(self.rows) == len(self.effect_names) == 1 and is_ones(self.z[:, 0])


@dataclass(frozen=True)
class Design:
    endog: Floats
    exog: Floats
    factors: list[Factor]
    #: The runs of effects that may be correlated, in the formula's order: (factor, their number).
    terms: list[tuple[int, int]]
    # MixedLM's groups, or else the first factor, the series, or the rows.
    codes: Ints
    group_labels: pd.Index
    group_name: str
    endog_name: str
    exog_names: list[str]
    index: pd.Index | None  # None if no pandas object came in, so that none goes out
    n_missing: int
    weights: Floats | None = None
    n_weightless: int = 0
    notes: list[str] = field(default_factory=list)
    recipe: "Recipe | None" = None
    fixed_aliasing: Aliasing | None = None
    #: For exog and exog_re from a table that is not pandas', its names for the columns.
    given_names: dict[str, list[str]] = field(default_factory=dict)
    #: The columns of each term of a formula, aliased ones too.
    term_names: dict[str, list[str]] = field(default_factory=dict)
    series: Series | None = None
    strata: Strata | None = None
    #: Whether the weights are 1/se², with σ = 1.
    has_known_errors: bool = False
    #: Whether the prior of R measures each visit or stratum in units of its own. It did not in
    #: the results that older releases saved.
    has_own_units: bool = True
    #: Between known errors, where they are not zero: the later row, the earlier one, the value.
    error_correlations: tuple[Ints, Ints, Floats] | None = None
    #: Of sigma_formula, without the intercept.
    sigma_names: list[str] = field(default_factory=list)
    sigma_columns: Floats | None = None

    @property
    def has_varying_residuals(self) -> bool:
        """Whether a row's place in R matters to a prediction."""
        return bool(self.series or self.strata or self.sigma_names)

    @property
    def has_unequal_rows(self) -> bool:
        """Whether new observations of one weight may differ in their variance."""
        by_visit = self.series is not None and self.series.structure.has_variance_by_visit
        has_slopes = not all(factor.is_intercept for factor in self.groupings)
        return bool(by_visit or has_slopes or self.strata or self.sigma_names)

    @property
    def has_several_series(self) -> bool:
        return self.series is not None and len(self.series.labels) > 1

    @property
    def groupings(self) -> list[Factor]:
        """The factors that are no smooths. They come first."""
        return [factor for factor in self.factors if not factor.is_smooth]

    @property
    def smooths(self) -> tuple[int, ...]:
        """The positions of the others."""
        return tuple(range(len(self.groupings), len(self.factors)))

    @cached_property
    def series_index(self) -> SeriesIndex:
        if self.error_correlations is not None:
            return blocks_of(len(self.endog), *self.error_correlations[:2])
        apart = SeriesIndex.apart(len(self.endog))
        strata = self.strata.codes if self.strata else apart.strata
        if not (series := self.series):
            return apart._replace(strata=strata, covariates=self.sigma_columns)
        times = series.visit_times[series.visit_codes]
        return SeriesIndex(
            series.codes, times, series.strata_of(strata, times), self.sigma_columns, series.places
        )

    def distinct_visits(self) -> tuple[pd.Index, SeriesIndex, Mask]:
        """Each visit and stratum that occurs: its label, and whether some series can have both."""
        series, strata, series_index = self.series, self.strata, self.series_index
        visits = series.visit_codes if series else 0 * series_index.strata
        keys = visits * (series_index.strata.max() + 1) + series_index.strata
        rows = np.unique(keys, return_index=True)[1]
        if len(rows) > _MOST_VISITS:
            raise DataError(f"There are {len(rows):,} distinct times, too many for one matrix.")
        levels = [series.visits[visits[rows]].rename(series.time_name)] if series else []
        if strata and not (levels and levels[0].is_unique):
            levels.insert(0, strata.labels[strata.codes[rows]].rename(strata.name))
        labels = (
            pd.MultiIndex.from_arrays(levels)
            if len(levels) > 1
            else [*levels, pd.Index(["Residual"])][0]
        )
        own = series_index.take(rows)._replace(covariates=None)
        is_met = (visits[rows, None] != visits[rows]) | np.eye(len(rows), dtype=bool)
        if strata and is_nested(series_index.series, strata.codes):
            is_met &= strata.codes[rows, None] == strata.codes[rows]
        return labels, own, is_met

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """Where each fixed term's own columns stand in X."""
        places = {name: j for j, name in enumerate(self.exog_names)}
        return {
            term: [places[name] for name in names if name in places]
            for term, names in self.term_names.items()
        }

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        stops = list(accumulate(size for _, size in self.terms))
        return tuple(map(slice, [0, *stops], stops))

    @cached_property
    def factor_of(self) -> Ints:
        """Each effect's factor."""
        return np.array([factor for factor, size in self.terms for _ in range(size)], dtype=int)

    @property
    def memberships(self) -> tuple[Membership, ...]:
        return tuple(
            Membership(k, *each) for k, factor in enumerate(self.factors) for each in factor.rows
        )

    @property
    def has_components(self) -> bool:
        return any(factor.is_component for factor in self.factors)

    @property
    def has_intercepts_only(self) -> bool:
        return bool(self.groupings) and all(factor.is_intercept for factor in self.groupings)

    @cached_property
    def effect_names(self) -> list[str]:
        """The effects' names without their factors'. An intercept has its factor's name."""
        names = [iter(factor.effect_names) for factor in self.factors]
        return [next(names[factor]) for factor in self.factor_of]

    @property
    def effect_labels(self) -> list[str]:
        return [self._label(i) for i in range(len(self.factor_of))]

    @cached_property
    def exog_re(self) -> Floats:
        """A column for each effect that is no variance component."""
        if len(self.factors) == 1 and self.factors[0].is_simple:
            return self.factors[0].z
        columns = [iter(factor.z.T) for factor in self.factors]
        kept = [next(columns[k]) for k in self.factor_of if self.factors[k].is_simple]
        return np.reshape(kept, (len(kept), len(self.endog))).T

    def entry_name(self, i: int, j: int, kind: str = "Cov") -> str:
        return f"{self._label(i)} Var" if i == j else f"{self._label(j, i)} {kind}"

    def _label(self, *effects: int) -> str:
        """Among several factors, a label that lacks its factor's name gets it after a bar."""
        names = [self.effect_names[i] for i in effects]
        factor = self.factors[self.factor_of[effects[0]]].name
        is_clear = len(self.groupings) == 1 or self.has_components or factor in names
        return " x ".join(names) + ("" if is_clear else f"|{factor}")
