"""statsmodels' MixedLM on the very same rows and design."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._design.design import Design
from .._fitting.reduction import Reduction
from ..errors import ComparisonWarning, warn
from .quiet import collecting_warnings

_COLUMNS = ["mixedlm_estimate", "mixedlm_se", "mixedlm_lower", "mixedlm_upper"]


def beside_mixedlm(
    reduction: Reduction, ours: pd.DataFrame, reml: bool, alpha: float
) -> pd.DataFrame:
    theirs, converged = np.full((len(ours), len(_COLUMNS)), np.nan), False
    with collecting_warnings() as caught:
        try:
            fitted = _fit(reduction.design, reml)
            theirs = _in_data_units(fitted, reduction, alpha)
            converged = bool(fitted.converged and np.isfinite(theirs[:, 0]).all())
            status = "converged" if converged else "did not converge"
        except Exception as error:  # whatever stops MixedLM, our side is still returned
            status = f"failed ({type(error).__name__}: {error})"
    if not converged:
        warn(f"MixedLM {status}, so its columns are not to be trusted.", ComparisonWarning)
    frame = ours.copy()
    frame[_COLUMNS] = theirs
    frame["mixedlm_converged"] = converged
    frame.attrs["mixedlm_status"] = status
    frame.attrs["mixedlm_warnings"] = list(dict.fromkeys(caught))
    return frame


def _fit(design: Design, reml: bool) -> Any:
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

    arrays = (design.endog, design.exog, design.codes, design.exog_re)
    model = MixedLM(*(np.array(array) for array in arrays))
    if len(design.blocks) == 1:
        return model.fit(reml=reml)
    block = np.repeat(np.arange(len(design.blocks)), [size for _, size in design.terms])
    free = MixedLMParams.from_components(np.ones(model.k_fe), 1.0 * (block[:, None] == block))
    return model.fit(reml=reml, free=free)


def _in_data_units(fitted: Any, reduction: Reduction, alpha: float) -> Floats:
    table = np.column_stack([fitted.params, fitted.bse, fitted.conf_int(alpha)])
    p = reduction.coordinates.n_fixed
    rows = [p + i * (i + 1) // 2 + j for i, j in reduction.terms.entries]
    # MixedLM holds the variances divided by its scale, for which it gives no interval.
    return np.vstack([table[:p], table[rows] * fitted.scale, [fitted.scale, *[np.nan] * 3]])
