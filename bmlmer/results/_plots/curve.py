"""What a plot of the fit is drawn from."""

from typing import Any, NamedTuple

import pandas as pd

from ..._numerics.arrays import Floats, Ints


class Curve(NamedTuple):
    label: Any
    x: Floats
    mean: Floats
    lower: Floats
    upper: Floats


class Curves(NamedTuple):
    x_name: str
    y_name: str
    by_name: str | None
    levels: pd.Index | None  # if x has levels, positions among them stand for it
    x: Floats
    y: Floats
    codes: Ints  # each row's curve, or −1
    curves: list[Curve]
    are_groups: bool
    centre: str  # what the curves are of: "mean" or "median"
    notes: list[str]
