"""What the residuals' structure needs of each row: its series, its time and its stratum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._covariance.residuals.serial import Serial, SeriesNames, Times
from .._covariance.residuals.variances import MOST_STRATA
from .._numerics.arrays import Floats, Ints
from ..errors import DataError
from ..errors._wording import distinct_texts, label_text, quoted, show
from .coding.evaluation import Value
from .columns import suspect_text
from .columns.dtypes import as_labels, encode, find, is_missing, is_numeric, plain, to_numbers
from .columns.grouping import Grouping
from .columns.table import Column, Table, as_column
from .columns.weights import SE, WEIGHTS, named
from .formula.column_names import unknown_name

#: The keys of the strata and of the planned visits among the columns. No variable has them.
STRATA, SCHEDULE = "variance_by=", "schedule="


class RowOptions(NamedTuple):
    """The arguments with a value for each row. Each may be a column's name."""

    weights: Any = None
    se: Any = None
    variance_by: Any = None

    def columns(self, table: Table) -> dict[str, Column]:
        if self.se is not None and (self.weights is not None or self.variance_by is not None):
            other = "weights=" if self.weights is not None else "variance_by="
            raise DataError(f"se= gives each row's residual sd, so it cannot go with {other}.")
        given = zip((WEIGHTS, SE, STRATA), self, strict=True)
        return {key: _column(table, each, key) for key, each in given if each is not None}


def _column(table: Table, given: Any, key: str) -> Column:
    if isinstance(given, str):
        if given not in table.names:
            raise unknown_name(given, table.names)
        return named(table[given], given)
    if table.are_names(given):
        if key != STRATA:
            raise DataError(f"{key} takes one column, and not the list {show(given)}.")
        return crossed(table, given)
    column = table.align(given, key.rstrip("="))
    # d.t >= 2 is still called t, and new rows must not take their strata from that column.
    name = getattr(column, "name", None)
    if key == STRATA and name in table.names and not _are_equal(column, table[name]):
        return column.rename(None)
    return column


def crossed(table: Table, names: Sequence[str]) -> Column:
    """Each row's combination of some columns."""
    columns, name = [table[each] for each in names], ":".join(names)
    if len(columns) == 1:
        return named(columns[0], name)
    cells = pd.Series(list(zip(*columns, strict=True)), dtype=object, name=name)
    return cells.mask(np.any([is_missing(each) for each in columns], axis=0))


def _are_equal(first: Column, second: Column) -> bool:
    is_there = ~is_missing(first)
    return first[is_there].tolist() == second[is_there].tolist()


@dataclass(frozen=True)
class Strata:
    name: str  # of their column
    codes: Ints
    labels: pd.Index

    @classmethod
    def of(cls, column: Column) -> "Strata":
        name = column.name if isinstance(getattr(column, "name", None), str) else "variance_by"
        codes, labels = encode(column, name)
        if not 1 < len(labels) <= MOST_STRATA:
            raise DataError(
                f"variance_by takes from 2 to {MOST_STRATA} levels, but {name!r} has "
                f"{len(labels):,}: {show(labels)}."
            )
        return cls(name, codes, labels)

    @property
    def doubts(self) -> list[str]:
        return suspect_text.label_doubts(self.labels, self.name, self.codes)

    @property
    def column_names(self) -> list[str]:
        """Where new rows have their strata."""
        is_crossed = isinstance(self.labels[0], tuple)
        return self.name.split(":") if is_crossed else [self.name]

    def match(self, column: Column) -> Ints:
        return _among(column, self.labels, self.name)


@dataclass(frozen=True)
class Series:
    kind: str  # the keyword of its structure
    name: str
    codes: Ints
    labels: pd.Index
    time_name: str
    visits: pd.Index  # the distinct times, in order
    visit_codes: Ints
    #: One step, in the times' own units; None if it is one of the visits.
    step: float | None
    #: Whether each of the design's strata has the structure's parameters to itself.
    is_split: bool = False
    #: Each row's coordinates in space. Each row is then a visit of its own.
    places: Floats | None = None
    switches: Sequence[str] = ()

    @classmethod
    def at(
        cls, kind: str, name: str, groups: Grouping, axes: list[str], places: Floats
    ) -> "Series":
        visits, each = as_labels(list(map(tuple, places.tolist()))), np.arange(len(places))
        return cls(
            kind,
            name,
            groups.codes,
            groups.labels,
            ", ".join(axes),
            visits,
            each,
            None,
            places=places,
        )

    @classmethod
    def of(
        cls, kind: str, name: str, groups: Grouping, time_name: str, time: Value, doubts: list[str]
    ) -> "Series":
        codes, visits, is_numbered = _visits(kind, time_name, time, doubts)
        order = np.lexsort((codes, groups.codes))
        is_next = np.diff(groups.codes[order]) == 0
        if len(twice := np.flatnonzero(is_next & (np.diff(codes[order]) == 0))):
            row = order[twice[0]]
            raise DataError(
                f"{kind}() needs one row for each time of a series, but {name} "
                f"{label_text(groups.labels[groups.codes[row]])} has several at {time_name} = "
                f"{label_text(visits[codes[row]])}. If it holds several series, name them all, "
                f"as in {kind}({time_name}|{name}:session)."
            )
        if not is_next.any():
            raise DataError(
                f"Every series of {name!r} has one row, so {kind}() has nothing to fit."
            )
        step = None
        if is_numbered:
            times = _since_first(visits, visits, time_name)
            gaps = np.diff(times[codes[order]])[is_next]
            if Serial.by_keyword[kind].times is Times.STEPS:
                _refuse_fractions(kind, _as_numbers(visits, time_name), time_name, name)
                step = float(np.gcd.reduce(gaps.astype(np.int64)))
            else:
                step = float(np.median(gaps))
        return cls(kind, name, groups.codes, groups.labels, time_name, visits, codes, step)

    @property
    def structure(self) -> type[Serial]:
        return Serial.by_keyword[self.kind]

    def split_by(self, strata: Strata) -> "Series":
        first_rows = np.unique(self.codes, return_index=True)[1]
        if (changes := strata.codes != strata.codes[first_rows][self.codes]).any():
            raise DataError(
                f"by={strata.name} changes within the series "
                f"{show(self.labels[np.unique(self.codes[changes])])} of {self.name!r}."
            )
        return replace(self, is_split=True)

    def strata_of(self, levels: Ints, times: Floats) -> Ints:
        """Rows' strata in R, from their strata in the design and their times in steps."""
        if not self.structure.has_variance_by_visit:
            return levels
        visits = np.searchsorted(self.visit_times, times - 1e-9).clip(max=len(self.visits) - 1)
        if (np.abs(self.visit_times[visits] - times) > 1e-9).any():
            raise DataError(
                f"{self.kind}() has a variance for each of {show(self.visits, 12)} in "
                f"{self.time_name!r}, and for no other time."
            )
        return levels * len(self.visits) + visits

    def names(self, strata: Strata | None) -> SeriesNames:
        step = "one level" if self.step is None else f"{self.step:.4g} {self._unit}".strip()
        levels = distinct_texts(strata.labels) if strata else []
        return SeriesNames(
            self.name, self.time_name, self.visits.tolist(), step, levels, self.switches
        )

    @property
    def visit_times(self) -> Floats:
        """The time of each visit, in steps."""
        if self.step is None:
            return np.arange(len(self.visits), dtype=float)
        return _since_first(self.visits, self.visits, self.time_name) / self.step

    @property
    def _unit(self) -> str:
        """The step's unit, if the times are no plain numbers."""
        if _are_periods(self.visits):
            return "period" if self.step == 1 else "periods"
        return "days" * _are_dates(self.visits)

    def times_of(self, column: Column) -> Floats:
        """The times of new rows, in steps."""
        if self.step is None:
            return _among(column, self.visits, self.time_name).astype(float)
        return _since_first(plain(column), self.visits, self.time_name) / self.step


def _visits(kind: str, name: str, time: Value, doubts: list[str]) -> tuple[Ints, pd.Index, bool]:
    """Each row's visit, the visits in order, and whether their values measure the gaps."""
    column, declared, _ = time
    if declared is not None and declared.levels is not None:
        stated = as_labels(as_column(declared.levels, f"levels= in {name!r}").tolist())
        column = pd.Series(pd.Categorical.from_codes(_among(column, stated, name), stated, True))
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    is_ordered = is_categorical and column.cat.ordered
    if is_categorical and not is_ordered and _have_order(column.cat.categories):
        # Its own order may be that of a reference level, or that in which Arrow met the values.
        column = column.cat.reorder_categories(column.cat.categories.sort_values())
    codes, visits = encode(column, name)
    if (times := Serial.by_keyword[kind].times) is Times.LABELS:
        return codes, visits, False
    if times is Times.DISTANCES:
        visits = pd.Index(visits.tolist()) if _are_dates(visits) else visits
        order = np.argsort(_since_first(visits, visits, name))
        return np.argsort(order)[codes], visits[order], True
    if not (is_ordered or _have_order(visits)):
        advice = "Make it an ordered Categorical, or give the times as numbers."
        if not is_categorical or visits.is_monotonic_increasing:
            raise DataError(
                f"{kind}() needs the order of {name!r}, and text sorts as {show(visits)}. {advice}"
            )
        doubts.append(f"{kind}() takes {show(visits, 12)} for the order of {name!r}. {advice}")
    if not is_categorical and declared is None:
        if _are_dates(visits):
            raise DataError(
                f"{name!r} holds dates or durations. For those, write car1() for {kind}()."
            )
        return codes, visits, True
    if declared is None and not is_ordered and _are_whole(visits, name):
        return codes, visits, True
    if is_categorical:
        return column.cat.codes.to_numpy(np.intp), column.cat.categories, False
    return codes, visits, False


def schedule(times: Column, used: Column, name: str) -> Column:
    """The times of the rows that are used, as a Categorical that has the dropped rows' too."""
    levels = encode(times[~is_missing(times)], name)[1]
    return pd.Series(pd.Categorical.from_codes(_among(used, levels, name), levels))


def _have_order(values: pd.Index) -> bool:
    return is_numeric(pd.Series(values.tolist())) or _are_dates(values) or _are_periods(values)


def _are_whole(values: pd.Index, name: str) -> bool:
    if _are_dates(values) or not _have_order(values):
        return False
    return not (_as_numbers(values, name) % 1).any()


def _are_periods(values: Any) -> bool:
    return _frequency(values) is not None


def _frequency(values: Any) -> str | None:
    first = next(iter(values))
    return first.freqstr if isinstance(first, pd.Period) else None


def _as_numbers(values: Any, name: str) -> Floats:
    """Periods are counted."""
    if not _are_periods(values):
        return to_numbers(pd.Series(values), name)
    if len({getattr(each, "freqstr", None) for each in values}) > 1:
        raise DataError(f"{name!r} must hold periods of one length.")
    return np.array([each.ordinal for each in values], dtype=float)


def _are_dates(values: Any) -> bool:
    kinds = ("date", "datetime", "datetime64", "timedelta", "timedelta64")
    return pd.api.types.infer_dtype(values) in kinds


def _since_first(values: Any, visits: pd.Index, name: str) -> Floats:
    """The times since the first visit, which for dates and durations are in days."""
    if not _are_dates(visits):
        if _frequency(values) != _frequency(visits):
            raise DataError(f"{name!r} must hold times of the kind that was fitted, {visits[0]!r}.")
        return _as_numbers(values, name) - _as_numbers(visits[:1], name)[0]
    try:
        gaps = pd.to_timedelta([value - visits[0] for value in pd.Index(values).unique()])
    except TypeError as error:
        raise DataError(f"{name!r} must hold dates of the kind that was fitted: {error}") from error
    return np.asarray(gaps / pd.Timedelta(days=1))[pd.factorize(pd.Index(values))[0]]


def _refuse_fractions(kind: str, times: Floats, name: str, series: str) -> None:
    if (is_odd := (times != np.rint(times)) | (np.abs(times) >= 2**53)).any():
        raise DataError(
            f"{kind}() needs times that are whole numbers, but {name!r} has "
            f"{show(times[is_odd].tolist(), 3)}. For any times, write car1({name}|{series})."
        )


def _among(column: Column, known: pd.Index, name: str) -> Ints:
    codes, levels = encode(column, name)
    if ((positions := find(levels, known)) < 0).any():
        raise DataError(
            f"{quoted(name)} has no level {show(levels[positions < 0])}. Its levels in the model "
            f"are {show(known, 10)}."
        )
    return positions[codes]
