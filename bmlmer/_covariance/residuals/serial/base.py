"""What a structure for series says of itself: its syntax, its times, its refusals and its note."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from scipy import special

from ...._numerics.arrays import Floats
from ....errors import DataError
from ....errors._wording import distinct_texts
from ..interface import SeriesIndex
from ..variances import MOST_STRATA, Variances


class Times(Enum):
    """How a structure reads the column before its bar."""

    LABELS = auto()  # visits of any kind, whose gaps do not matter
    STEPS = auto()  # whole numbers, periods or ordered levels
    DISTANCES = auto()  # any numbers or dates
    PLACES = auto()  # one to three coordinates; the bar and the series may be left out


class SeriesNames(NamedTuple):
    """The user's own words for the series, from which labels and messages are made."""

    series: str
    time: str
    visits: Sequence[Any]
    step: str  # one unit of time, such as "7 days"
    strata: list[str]  # the levels of variance_by, if it is given
    switches: Sequence[str] = ()  # the structure's options that are True


class Serial(Variances):
    """A residual structure for series. Its constructor refuses those that it cannot take."""

    #: Every structure, by its keyword.
    by_keyword: ClassVar[dict[str, type["Serial"]]] = {}
    #: Its name in a formula.
    keyword: ClassVar[str]
    times: ClassVar[Times]
    #: If so, a row's stratum is its visit.
    has_variance_by_visit: ClassVar[bool] = False
    #: Its options, such as nugget=True.
    switches: ClassVar[tuple[str, ...]] = ()
    #: Added to the error for a call that is written like a bar term, as in us(1 + t|id).
    mistaken_for: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        if "keyword" in vars(cls):
            Serial.by_keyword[cls.keyword] = cls

    def __init__(self, rows: SeriesIndex, names: SeriesNames) -> None:
        if self.has_variance_by_visit and names.strata:
            raise DataError(
                f"{self.keyword}() has a variance for each visit, and does not go with "
                f"variance_by=. For a covariance at each level of a column f, write "
                f"{self.keyword}({names.time}|{names.series}, by=f)."
            )
        labels = distinct_texts(names.visits) if self.has_variance_by_visit else names.strata
        if len(labels) > MOST_STRATA:
            raise DataError(
                f"{self.keyword}() has a variance for each visit, and takes up to {MOST_STRATA}, "
                f"but {names.time!r} has {len(labels):,}."
            )
        super().__init__(rows.strata, labels)
        self.rows, self.names = rows, names


def log_logistic(x: Floats) -> Floats:
    """The log density of x where expit x is uniform on (0, 1)."""
    return special.log_expit(x) + special.log_expit(-x)
