"""Whether the closed form applies, and if not, exactly why."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Ints
from ..errors._wording import show


@dataclass(frozen=True, eq=False, repr=False)
class Balance:
    """The outcome of the balance check: true when the closed form applies.

    Printed, it names the groups of another size and the columns that vary within a group.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> model = BMLMer.from_formula("Yield ~ 1 + (1|Batch)", datasets.dyestuff())
    >>> bool(model.balance)
    True
    """

    _sizes: Ints
    _labels: pd.Index
    #: The columns of the fixed effects that vary within a group.
    varying_columns: list[str]
    #: The random effects, unless they are a lone intercept.
    slopes: list[str]
    #: The grouping factors, if there are several.
    factors: list[str] = field(default_factory=list)
    #: Whether the rows' weights differ.
    unequal_weights: bool = False
    #: What the residuals have, if they are more than independent with one unknown variance.
    residuals: str = ""

    @cached_property
    def size(self) -> int:
        """The most common group size."""
        sizes, counts = np.unique(self._sizes, return_counts=True)
        return int(sizes[counts == counts.max()][-1])

    @cached_property
    def other_sizes(self) -> dict[Any, int]:
        """The size of each group that has another."""
        other = self._sizes != self.size
        return dict(zip(self._labels[other].tolist(), self._sizes[other].tolist(), strict=True))

    @property
    def reason(self) -> str:
        """In a few words, why the closed form does not apply."""
        if self.residuals:
            return self.residuals
        if self.factors:
            return "several grouping factors"
        reasons = ["random slopes"] * bool(self.slopes) + ["unequal weights"] * self.unequal_weights
        if not self.slopes and np.ptp(self._sizes):
            reasons.append(f"unequal groups ({self._sizes.min()} to {self._sizes.max()} rows)")
        if self.varying_columns:
            first, *others = self.varying_columns
            reasons.append(f"{first}{', ... vary' if others else ' varies'} within groups")
        return "; ".join(reasons)

    def __bool__(self) -> bool:
        return not self.reason

    def __repr__(self) -> str:
        if self:
            return (
                f"Balanced: {len(self._sizes):,} groups of {self.size:,} rows, and every column "
                "is constant within its group."
            )
        lines = ["Not balanced, so the closed form does not apply:"]
        if self.residuals:
            return f"{lines[0]}\n- The model has {self.residuals}."
        if self.factors:
            return f"{lines[0]}\n- There are several grouping factors: {show(self.factors)}."
        if self.unequal_weights:
            lines.append("- The weights are not all equal.")
        if self.slopes:
            lines.append(f"- The random effects are not a lone intercept: {show(self.slopes)}.")
        if others := [f"group {label!r} has {size:,}" for label, size in self.other_sizes.items()]:
            more = f", and {len(others) - 10:,} more differ" if len(others) > 10 else ""
            listed = ", ".join(others[:10]) + more
            lines.append(f"- The most common group size is {self.size:,}, but {listed}.")
        if self.varying_columns:
            lines.append(f"- These columns vary within a group: {show(self.varying_columns, 10)}.")
        return "\n".join(lines)
