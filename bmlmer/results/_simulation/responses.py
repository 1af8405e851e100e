"""The fitted rows' responses in each draw: replicates, and the log-likelihood."""

import numpy as np

from ..._covariance.residuals.neighbours import Neighbours
from ..._covariance.terms import Terms
from ..._design.design import Design
from ..._design.reduction.reduction import Reduction
from ..._inference.posterior.effects import Targets
from ..._inference.posterior.posterior import Draws
from ..._numerics.arrays import LOG_2PI, Floats, Ints, chunks


def with_new_levels(
    terms: Terms, draws: Draws, factors: list[int], rng: np.random.Generator
) -> Draws:
    """The effects of these factors come from their distribution, and not from the fitted levels."""
    sd = np.sqrt(draws.variance[:, None, None])
    effects = dict(enumerate(draws.effects))
    for k in factors:
        effects[k] = (
            sd * terms.draw_effects(draws.nodes.root, k, rng) @ terms.part(terms.basis, k).T
        )
    return draws._replace(effects=[effects[k] for k in range(len(terms.n_levels))])


def row_means(design: Design, draws: Draws, rows: Ints | slice = slice(None)) -> Floats:
    """The mean of each row's response given each draw, (draws, rows)."""
    targets = Targets(design.exog, design.memberships).take(rows)
    return targets.value(draws.parameters[:, : len(design.exog_names)], draws.effects)


def _sds(design: Design, draws: Draws) -> Floats:
    """Each row's residual sd given each draw, before R is applied."""
    return np.sqrt(draws.variance[:, None] / (1 if design.weights is None else design.weights))


def responses(reduction: Reduction, draws: Draws, rng: np.random.Generator) -> Floats:
    design = reduction.design
    noise = reduction.structure.residual.draw(draws.nodes.residual, design.series_index, rng)
    return row_means(design, draws) + _sds(design, draws) * noise


def log_likelihood(reduction: Reduction, draws: Draws) -> Floats:
    design, residual = reduction.design, reduction.structure.residual
    sds = _sds(design, draws)
    scores, variances = (design.endog - row_means(design, draws)) / sds, np.ones((len(sds), 1))
    if not residual.is_identity:
        near = Neighbours.of(
            design.series_index, design.series_index, residual.memory, residual.memory
        )
        variances = np.empty(scores.shape)
        for at in chunks(len(sds), near.rows.size + len(near.rows), floats=2**22):
            slopes, variances[at] = near.regression(residual, draws.nodes.residual[at])
            scores[at] -= (slopes * scores[at][:, near.rows]).sum(axis=2)
    return -(scores**2 / variances + np.log(variances) + LOG_2PI) / 2 - np.log(sds)
