"""Any function of the parameters, from draws."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._fitting.estimates import Estimates, sd_name
from ..._inference.posterior.laws import DrawnLaw
from ..._inference.posterior.posterior import Draws
from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import quoted
from .expressions import evaluate
from .layout import Layout
from .quantities import Quantities

Quantity = str | Callable[[pd.DataFrame], Any]


def derive(estimates: Estimates, quantities: Mapping[str, Quantity]) -> Quantities:
    if not quantities:
        raise BMLMerError('derive needs a named quantity, as in derive(ratio="x1 / x2").')
    posterior, used = estimates.posterior, set[str]()
    fixed = set(estimates.names[: posterior.coordinates.n_fixed])

    def function(draws: Draws) -> Floats:
        columns = _columns(estimates, draws)
        with np.errstate(all="ignore"):
            return np.column_stack([_values(*x, columns, used) for x in quantities.items()])

    # A mistake is reported at once, and the labels that are used show how to draw.
    function(posterior.draw(8, np.random.default_rng(0)))
    draw: Any = posterior.draw_on_rule if used <= fixed else posterior.draw_variances
    law = DrawnLaw(
        posterior, function, posterior.quickest_draw if used & fixed and used - fixed else draw
    )
    layout = Layout(pd.Index(list(quantities)), "Value", [], is_contrast=True, has_moments=False)
    return Quantities(layout, law, *np.ones((2, len(quantities)), dtype=bool))


def _columns(estimates: Estimates, draws: Draws) -> dict[str, Callable[[], Floats]]:
    """By label. Each is computed when it is asked for."""
    columns: dict[str, Callable[[], Floats]] = {
        name: partial(np.copy, values)
        for name, values in zip(estimates.parameters, draws.parameters.T, strict=True)
    }
    for name, function in (estimates.listed | estimates.correlations).items():
        columns[name] = partial(function, draws.nodes)
    variances = slice(estimates.posterior.coordinates.n_fixed, None)
    for name, values in zip(
        estimates.parameters[variances], draws.parameters.T[variances], strict=True
    ):
        if name.endswith(" Var"):
            columns[sd_name(name)] = partial(np.sqrt, values)
    return columns


def _values(
    name: str, quantity: Quantity, columns: dict[str, Callable[[], Floats]], used: set[str]
) -> Floats:
    """`used` gains the labels that the quantity may depend on."""
    if isinstance(quantity, str):
        return evaluate(quantity, columns, used)
    used.update(columns)
    draws = pd.DataFrame({label: column() for label, column in columns.items()})
    if not callable(quantity) or np.shape(values := quantity(draws)) != (len(draws),):
        raise BMLMerError(
            f"{quoted(name)} must be text, or a function that gives one number for each row of the "
            "frame of draws."
        )
    return np.asarray(values, dtype=float)
