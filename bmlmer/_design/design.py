"""The design: the model's arrays, with the names and row labels that results give back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints

if TYPE_CHECKING:
    from .recipe import Recipe


@dataclass(frozen=True)
class Aliasing:
    """The columns of a matrix that were left out because earlier ones span them."""

    names: list[str]  # of all the columns, as they were
    dropped: list[int]
    relations: Floats  # for each one left out, the combination of all columns that is zero

    @property
    def kept(self) -> list[int]:
        return [j for j in range(len(self.names)) if j not in self.dropped]


@dataclass(frozen=True)
class Design:
    endog: Floats
    exog: Floats
    exog_re: Floats
    codes: Ints
    group_labels: pd.Index
    endog_name: str
    exog_names: list[str]
    effect_names: list[str]
    block_sizes: list[int]  # of the runs of effects that may be correlated
    group_name: str
    index: pd.Index | None  # None if no pandas object came in, so that none goes out
    n_missing: int
    notes: list[str] = field(default_factory=list)
    recipe: "Recipe | None" = None
    fixed_aliasing: Aliasing | None = None
    effect_aliasing: Aliasing | None = None

    @property
    def blocks(self) -> tuple[slice, ...]:
        stops = np.cumsum(self.block_sizes).tolist()
        return tuple(map(slice, [0, *stops[:-1]], stops))

    @cached_property
    def is_random_intercept(self) -> bool:
        return self.exog_re.shape[1] == 1 and bool((self.exog_re == 1).all())

    def entry_name(self, i: int, j: int, kind: str = "Cov") -> str:
        names = self.effect_names
        return f"{names[i]} Var" if i == j else f"{names[j]} x {names[i]} {kind}"
