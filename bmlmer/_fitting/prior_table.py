"""The prior's rows by name: each parameter's prior in words, and its quantiles."""

import numpy as np
import pandas as pd

from .._design.reduction.reduction import Reduction
from .._inference.densities.interface import BoundPrior, Statement
from .._inference.posterior.prior_draws import draw_prior
from .._numerics.arrays import Floats
from .estimates import Estimates, limits_and_median, sd_name

# Draws times rows. With a few rows, they give a quantile or a density to half a percent.
_FLOATS, _LEAST_DRAWS = 2**23, 2**15


def statements(reduction: Reduction, prior: BoundPrior) -> dict[str, Statement]:
    """Each prior in words: the coefficients', and then those of the rows of `sd_frame`."""
    design, residual = reduction.design, reduction.structure.residual
    found = {name: prior.coefficients.statement(j) for j, name in enumerate(design.exog_names)}
    for term in prior.terms:
        first = term.block.start
        entries = [(i, j) for i in range(term.n_effects) for j in range(i + 1)]
        for i, j in sds_first(entries):
            found[sd_name(design.entry_name(first + i, first + j, "Corr"))] = term.statement(i, j)
    own, words = prior.variance.statement(), residual.prior_words
    if "SD" in words:
        own = Statement(f"sigma {own.words}; {words['SD']}", None, own.is_proper)
    for i, j in sds_first(residual.entries):
        found[sd_name(residual.entry_name(i, j, "Corr"))] = (
            own if i == j else Statement(words["Corr"])
        )
    return found | {name: Statement(words[name]) for name in residual.functions}


def prior_table(reduction: Reduction, estimates: Estimates, alpha: float) -> pd.DataFrame:
    found, probabilities = (
        statements(reduction, estimates.posterior.prior),
        limits_and_median(alpha),
    )
    p, draws, cells = reduction.coordinates.n_fixed, prior_values(estimates), []
    for row, (words, law, _) in zip([*range(p), *estimates.sd_rows], found.values(), strict=True):
        if law:
            quantiles = law.quantiles(probabilities)
        else:
            with np.errstate(invalid="ignore"):
                quantiles = np.quantile(draws[row], probabilities)
            quantiles = np.sqrt(quantiles) if p <= row < len(estimates.parameters) else quantiles
        cells.append([words, *quantiles])
    return pd.DataFrame(cells, list(found), ["prior", "lower", "median", "upper"])


def prior_values(estimates: Estimates) -> Floats:
    """Draws of every row from the prior, (rows, draws); NaN where that is improper."""
    joint, size = estimates.posterior.joint, max(_LEAST_DRAWS, _FLOATS // len(estimates.names))
    draws = draw_prior(joint.structure, joint.prior, size, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        derived = np.reshape([each(draws.nodes) for each in estimates.functions], (-1, size))
    # A share of variances has no proper prior if some are stated, and σ² is flat.
    if not joint.prior.variance.is_proper and not all(x.is_relative for x in joint.prior.terms):
        derived[len(joint.structure.residual.functions) : len(estimates.listed)] = np.nan
    return np.vstack([draws.parameters.T, derived])


def sds_first(entries: list[tuple[int, int]]) -> list[tuple[int, int]]:
    return sorted(entries, key=lambda entry: entry[0] != entry[1])
