"""statsmodels' MixedLM on the very same rows and design."""

import importlib
from typing import Any

import numpy as np
import pandas as pd

from .._design.design import Design
from .._design.reduction.reduction import Reduction
from .._design.reduction.residuals import in_words
from .._numerics.arrays import Floats, Ints, is_nested
from ._quiet import collecting_warnings

_COLUMNS = ["mixedlm_estimate", "mixedlm_se", "mixedlm_lower", "mixedlm_upper"]
# Beyond this many seconds, by a rough reckoning, MixedLM is not started on variance components.
_PATIENCE = 60


class Unsuited(Exception):
    """Why MixedLM is not fitted."""


def beside_mixedlm(
    reduction: Reduction, ours: pd.DataFrame, reml: bool, alpha: float
) -> pd.DataFrame:
    # Its first import puts filters of its own before ours, so that must come first.
    importlib.import_module("statsmodels.regression.mixed_linear_model")
    theirs, converged = np.full((len(ours), len(_COLUMNS)), np.nan), False
    with collecting_warnings() as caught:
        try:
            theirs, converged = _fit(reduction.design, reml, alpha)
            status = "converged" if converged else "did not converge"
        except Unsuited as reason:
            status = f"was not fitted: {reason}"
        except Exception as error:  # whatever stops MixedLM, our side is still returned
            status = f"failed ({type(error).__name__}: {error})"
    frame = ours.copy()
    frame[_COLUMNS] = theirs
    frame["mixedlm_converged"] = converged
    frame.attrs["mixedlm_status"] = status
    frame.attrs["mixedlm_warnings"] = list(dict.fromkeys(caught))
    return frame


def _fit(design: Design, reml: bool, alpha: float) -> tuple[Floats, bool]:
    """The table in our order and units, and whether MixedLM converged."""
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

    if residuals := in_words(design):
        raise Unsuited(f"it cannot state a model with {residuals}")
    outer, groups = _outermost(design)
    # MixedLM has no weights, but rows multiplied by their roots make the same model.
    scale = (
        np.ones((len(groups), 1)) if design.weights is None else np.sqrt(design.weights)[:, None]
    )
    is_inner = design.factor_of != outer
    components = (
        _components(design, np.flatnonzero(is_inner), groups, scale) if is_inner.any() else None
    )
    z = None if outer is None else design.factors[outer].z * scale
    model = MixedLM(design.endog * scale[:, 0], design.exog * scale, groups, z, components)

    term = np.repeat(np.arange(len(design.terms)), [size for _, size in design.terms])[~is_inner]
    options = {}
    if len(set(term)) > 1:
        pattern = 1.0 * (term[:, None] == term)
        options["free"] = MixedLMParams.from_components(
            np.ones(model.k_fe), pattern, vcomp=np.ones(model.k_vc)
        )
    fitted = model.fit(reml=reml, **options)

    table, p = np.column_stack([fitted.params, fitted.bse, fitted.conf_int(alpha)]), model.k_fe
    rank = np.where(is_inner, np.cumsum(is_inner), np.cumsum(~is_inner)) - 1
    rows = [
        p + (model.k_re2 + rank[i] if is_inner[i] else rank[i] * (rank[i] + 1) // 2 + rank[j])
        for block in design.blocks
        for i in range(block.start, block.stop)
        for j in range(block.start, i + 1)
    ]
    # MixedLM holds the variances divided by its scale, for which it gives no interval.
    table = np.vstack([table[:p], table[rows] * fitted.scale, [fitted.scale, *[np.nan] * 3]])
    return table, bool(fitted.converged and np.isfinite(table[:, 0]).all())


def _outermost(design: Design) -> tuple[int | None, Ints]:
    """The factor that holds all others, if there is one, and MixedLM's groups."""
    factors = design.factors
    if design.has_components:
        return None if factors[0].is_component else 0, design.codes
    for k, factor in enumerate(factors):
        if all(each is factor or is_nested(each.codes, factor.codes) for each in factors):
            return k, factor.codes
    return None, np.zeros(len(design.endog), dtype=int)


def _components(design: Design, effects: Ints, groups: Ints, scale: Floats) -> Any:
    from statsmodels.regression.mixed_linear_model import VCSpec

    if any(
        size > 1 and design.factor_of[block.start] in design.factor_of[effects]
        for block, (_, size) in zip(design.blocks, design.terms, strict=True)
    ):
        raise Unsuited("it cannot state correlated effects for a factor that is nested or crossed")
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    width = sum(len(design.factors[k].labels) for k in design.factor_of[effects]) / len(members)
    seconds = (0.02 * len(members) + 2e-8 * len(groups) * width**2) * (1 + len(effects))
    if seconds > _PATIENCE:
        raise Unsuited("with so many levels it would take minutes")
    matrices = []
    for effect in effects:
        k = design.factor_of[effect]
        j, own = np.count_nonzero(design.factor_of[:effect] == k), []
        codes = np.column_stack([codes for codes, _ in design.factors[k].rows])
        values = np.column_stack([z[:, j] for _, z in design.factors[k].rows]) * scale
        for at in members:
            rows, cells = np.nonzero(values[at])
            levels, columns = np.unique(codes[at][rows, cells], return_inverse=True)
            own.append(matrix := np.zeros((len(at), max(1, len(levels)))))
            matrix[rows, columns] = values[at][rows, cells]
        matrices.append(own)
    names = [[list(map(str, range(matrix.shape[1]))) for matrix in own] for own in matrices]
    return VCSpec([f"v{effect}" for effect in effects], names, matrices)
