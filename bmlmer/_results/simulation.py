"""Draws with their labels, and responses that are simulated from them."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._design.design import Design
from .._fitting.estimates import Estimates
from .._messages import distinct_texts
from .._posterior.posterior import Draws, Posterior
from ..errors import BMLMerError


def whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise BMLMerError(f"{name} must be a positive whole number, not {value!r}.")
    return int(value)


def parameter_frame(estimates: Estimates, draws: Draws) -> pd.DataFrame:
    shares = [share(draws.ratio_root) for share in estimates.shares.values()]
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


def with_new_levels(
    posterior: Posterior, draws: Draws, factors: list[int], rng: np.random.Generator
) -> Draws:
    """The effects of these factors come from their distribution, and not from the fitted levels."""
    terms, sd = posterior.terms, np.sqrt(draws.parameters[:, -1, None, None])
    effects = dict(enumerate(draws.effects))
    for k in factors:
        root = terms.part(terms.basis, k) @ terms.part(draws.ratio_root, k)
        effects[k] = (
            sd
            * rng.standard_normal((len(sd), terms.n_levels[k], root.shape[1]))
            @ root.swapaxes(1, 2)
        )
    return draws._replace(effects=[effects[k] for k in range(len(terms.n_levels))])


def row_distributions(design: Design, draws: Draws) -> tuple[Floats, Floats]:
    """The mean and sd of each row's response given each draw, (draws, rows)."""
    means = draws.parameters[:, : len(design.exog_names)] @ design.exog.T
    for factor, levels, z in design.memberships:
        for j, loading in enumerate(z.T):
            means += draws.effects[factor][:, levels, j] * loading
    variances = draws.parameters[:, -1:] / (1 if design.weights is None else design.weights)
    return means, np.sqrt(variances)
