"""What the plots of a meta-analysis show."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._design.columns.dtypes import encode
from ..._design.design import Design
from ..._fitting.estimates import limits
from ..._inference.posterior.derived import group_variance
from ..._numerics.arrays import Floats, Ints
from ...errors import BMLMerError
from ...errors._wording import distinct_texts, show
from .._questions.transforms import is_response_scale, transform_to_undo

REPORTED, POSTERIOR = ["y", "y_lower", "y_upper"], ["mean", "lower", "upper"]
# More levels than this are no subgroups.
_MOST_SUBGROUPS = 30


class Funnel(NamedTuple):
    estimates: Floats
    errors: Floats
    #: The mean effect; None where the estimates are residuals.
    centre: float | None
    #: The posterior median of the true effects' variance.
    between: float


def forest_table(result: Any, alpha: float, by: Any, sort: bool) -> pd.DataFrame:
    """A row for each line of the plot. Its kind is "study", "heading", "mean" or "new"."""
    design = result._design
    errors, own = _errors(design, "plot_studies"), result.get_prediction(group_effects=True, se=0)
    reported = design.endog[:, None] + np.outer(errors, [0, *special.ndtri(limits(alpha))])
    cells = np.column_stack([reported, own.predicted_mean, own.conf_int(alpha=alpha), errors**-2])
    studies = pd.DataFrame(cells, _names(design), [*REPORTED, *POSTERIOR, "precision"])
    order = np.argsort(design.endog, kind="stable") if sort else np.arange(len(studies))
    studies = studies.iloc[order].assign(kind="study")
    parts = [studies]
    if by is not None:
        (codes, levels), parts = _subgroups(design, by), []
        means = result.marginal_means(by, at={by: levels.tolist()}).summary_frame(alpha)[POSTERIOR]
        for k, level in enumerate(distinct_texts(levels)):
            parts += [_line(f"{by}: {level}", "heading", []), studies[codes[order] == k]]
            parts.append(_line("Subgroup mean", "mean", means.iloc[k]))
    if not _has_moderators(design):
        pooled = result.get_prediction(se=0)
        lines = [("Mean effect", "mean", False), ("A new study", "new", True)]
        for name, kind, is_new in lines[: 1 + bool(design.groupings)]:
            cells = np.append(pooled.predicted_mean[0], pooled.conf_int(is_new, alpha)[0])
            parts.append(_line(name, kind, cells))
    return pd.concat(parts)


def funnel_of(result: Any) -> Funnel:
    design = result._design
    errors, means = _errors(design, "plot_funnel"), np.asarray(result.predict())
    function = group_variance(result._posterior.terms, design.memberships)
    between = result._posterior.node_quantiles(function, np.array([0.5]))[0]
    if _has_moderators(design):
        return Funnel(design.endog - means, errors, None, between)
    return Funnel(design.endog, errors, means[0], between)


def axis(result: Any, scale: Any) -> tuple[str, float | None]:
    """The axis's name; and if it is to show ratios, the natural log of the logs' base."""
    design = result._design
    if not is_response_scale(scale):
        return design.endog_name, None
    if not (undo := design.recipe and transform_to_undo(design.recipe, scale)):
        return f"exp({design.endog_name})", 1.0
    if undo.log_base is None or undo.shift:
        raise BMLMerError(f"{design.endog_name} is no log of a ratio. Leave out scale='response'.")
    return undo.inner, undo.log_base


def _errors(design: Design, method: str) -> Floats:
    if not design.has_known_errors or design.weights is None:
        raise BMLMerError(f"{method} needs a model with se=. See plot_random_effects.")
    return design.weights**-0.5


def _has_moderators(design: Design) -> bool:
    return bool(np.ptp(design.exog, axis=0).any())


def _names(design: Design) -> list[str]:
    """Those of a factor that has a level for each row, or else the rows' own."""
    for factor in reversed(design.groupings):
        if factor.n_seen == len(design.endog) and len(factor.rows) == 1:
            return distinct_texts(factor.labels[factor.codes])
    return distinct_texts(
        pd.RangeIndex(len(design.endog)) if design.index is None else design.index
    )


def _subgroups(design: Design, by: Any) -> tuple[Ints, pd.Index]:
    recipe, found = (
        design.recipe,
        {x.name: (x.codes, x.labels) for x in design.groupings if x.is_simple},
    )
    if recipe:
        names = recipe.specification.variables(recipe.specification.fixed_predictors)
        columns = {x: recipe.fitted.columns[x] for x in names if x in recipe.fitted.columns}
        found |= {x: encode(column, x) for x, column in columns.items() if column.ndim == 1}
    found = {x: own for x, own in found.items() if len(own[1]) <= _MOST_SUBGROUPS}
    if not isinstance(by, str) or by not in found:
        raise BMLMerError(
            f"by= needs a moderator or a grouping factor of up to {_MOST_SUBGROUPS} levels, so "
            f"that the model has the subgroups' means. Add {by!r} to the formula"
            + (f", or choose among {show(list(found))}." if found else ".")
        )
    return found[by]


def _line(name: str, kind: str, cells: Any) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(POSTERIOR, cells, strict=False)) | {"kind": kind}, [name])
