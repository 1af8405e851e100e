"""What the caller asks of some new rows."""

from typing import Any, NamedTuple

from ..residuals import RowOptions


class RowRequest(NamedTuple):
    """The caller's arguments, and how much of the design they must supply."""

    exog: Any
    transform: bool
    groups: Any
    exog_re: Any
    own: list[int]  # the factors whose effects count, so that the rows' levels are needed
    is_observation: bool = False  # then the other factors add noise, and need Z too
    options: RowOptions = RowOptions()
    #: Whether a new row of a seen series takes in that series' residuals.
    with_series: bool = False
