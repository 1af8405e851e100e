"""Draws, with their labels."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ..._design.design import Design
from ..._fitting.estimates import Estimates
from ..._inference.posterior.posterior import Draws
from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import distinct_texts


def whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise BMLMerError(f"{name} must be a positive whole number, not {value!r}.")
    return int(value)


def parameter_frame(estimates: Estimates, draws: Draws) -> pd.DataFrame:
    shares = [share(draws.nodes) for share in estimates.listed.values()]
    names = estimates.names[: estimates.n_before_correlations]
    return pd.DataFrame(np.column_stack([draws.parameters, *shares]), columns=names)


def effects_by_label(design: Design, draws: Draws) -> dict[str, tuple[int, Floats]]:
    """Each effect's factor, and its draws, (draws, levels)."""
    columns = [iter(each.transpose(2, 0, 1)) for each in draws.effects]
    return {
        label: (k, next(columns[k]))
        for label, k in zip(design.effect_labels, design.factor_of.tolist(), strict=True)
    }


def effect_frame(design: Design, draws: Draws) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            values, columns=[f"{label}[{x}]" for x in distinct_texts(design.factors[k].labels)]
        )
        for label, (k, values) in effects_by_label(design, draws).items()
    ]
    return pd.concat(parts, axis=1)
