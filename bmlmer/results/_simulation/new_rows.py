"""Responses for new rows, drawn jointly."""

import numpy as np

from ..._covariance.residuals.interface import SeriesIndex
from ..._covariance.residuals.neighbours import Neighbours
from ..._covariance.terms import NEW_LEVEL
from ..._design.new_rows.rows import NewRows
from ..._design.reduction.reduction import Reduction
from ..._inference.posterior.effects import Targets
from ..._inference.posterior.posterior import Draws
from ..._numerics.arrays import Floats, chunks
from ...errors import DataError
from ...errors._wording import label_text
from .responses import row_means


def new_responses(
    reduction: Reduction,
    rows: NewRows,
    variances: Floats,
    fitted: Draws | None,
    draws: Draws,
    rng: np.random.Generator,
) -> Floats:
    """(draws, rows). `fitted` gives the seen residuals. Without it every series is new."""
    if not len(rows.x):
        return np.zeros((len(draws.variance), 0))
    sds = np.sqrt(np.outer(draws.variance, variances))
    return _means(reduction, rows, draws, rng) + sds * _noise(reduction, rows, fitted, draws, rng)


def _means(reduction: Reduction, rows: NewRows, draws: Draws, rng: np.random.Generator) -> Floats:
    """Each group that the fit has not seen gets a further level, with effects from the prior."""
    terms, effects, memberships = reduction.terms, list(draws.effects), []
    for each in rows.memberships:
        k, is_new = each.factor, each.levels == NEW_LEVEL
        if is_new.any() and (factor := reduction.design.factors[k]).is_component:
            raise DataError(
                f"Some rows have new levels of the variance component {factor.name!r}. To draw "
                "those, state the model with bar terms, as in (1|a/b)."
            )
        if is_new.any():
            groups, own = np.unique(rows.groups[k].codes[is_new], return_inverse=True)
            root = terms.part(terms.basis @ draws.nodes.root, k)
            root = root * np.sqrt(draws.variance * terms.new_level_variance(k))[:, None, None]
            new = rng.standard_normal((len(root), len(groups), root.shape[1])) @ root.swapaxes(1, 2)
            each = each._replace(levels=each.levels.copy())
            each.levels[is_new] = terms.n_levels[k] + own
            effects[k] = np.concatenate([effects[k], new], axis=1)
        memberships.append(each)
    coefficients = draws.parameters[:, : rows.x.shape[1]]
    return Targets(rows.x, tuple(memberships)).value(coefficients, effects)


def _noise(
    reduction: Reduction,
    rows: NewRows,
    fitted: Draws | None,
    draws: Draws,
    rng: np.random.Generator,
) -> Floats:
    """The residuals over their sds, given those of their series that were seen.

    All are drawn together, and the new ones are moved by what the draw missed of the seen ones.
    """
    design, residual, own = reduction.design, reduction.structure.residual, rows.series_index
    if own is None:
        return rng.standard_normal((len(draws.variance), len(rows.x)))
    if not (design.series and rows.series):
        return residual.draw(draws.nodes.residual, own, rng)
    is_new = (own.series < 0) | (fitted is None)
    series = np.where(is_new, len(design.series.labels) + rows.series.codes, own.series)
    _, first, counts = np.unique(series + 1j * own.times, return_index=True, return_counts=True)
    if counts.max() > 1:
        label = label_text(rows.series.labels[rows.series.codes[first[counts.argmax()]]])
        raise DataError(
            f"{design.series.kind}() needs one row for each time of a series, but among the new "
            f"rows {design.series.name} {label} has several at one {design.series.time_name}."
        )
    seen = np.flatnonzero(np.isin(design.series_index.series, series))
    earlier = design.series_index.take(seen)
    both = SeriesIndex.joined(earlier, own._replace(series=series))
    both = both._replace(series=np.unique(both.series, return_inverse=True)[1])
    reach = residual.memory * bool(len(seen))
    near, noise = Neighbours.of(own, earlier, reach, reach), []
    width = np.square(np.minimum(np.bincount(both.series), residual.memory + 1)).sum()
    for at in chunks(len(draws.variance), width + len(both.series) + near.rows.size, 2**22):
        missed, new = np.hsplit(residual.draw(draws.nodes.residual[at], both, rng), [len(seen)])
        if fitted is not None and near.rows.size:
            errors = design.endog[seen] - row_means(design, fitted.take(at), seen)
            missed -= errors * reduction.rows.roots[seen] / np.sqrt(draws.variance[at, None])
            slopes, _ = near.regression(residual, draws.nodes.residual[at])
            new -= np.einsum("nmk,nmk->nm", slopes, missed[:, near.rows])
        noise.append(new)
    return np.vstack(noise)
