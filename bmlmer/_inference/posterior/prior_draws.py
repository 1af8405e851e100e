"""Draws from the prior, in the shape of the posterior's. What is improper is NaN."""

import numpy as np

from ..._covariance.interface import Structure
from ..densities.interface import BoundPrior
from .posterior import Draws


def draw_prior(
    structure: Structure, prior: BoundPrior, size: int, rng: np.random.Generator
) -> Draws:
    variance = prior.variance.draw(size, rng)
    # A term that is stated in the data's units has its variances whatever σ² is.
    unit = np.nan_to_num(variance, nan=1.0)
    with np.errstate(all="ignore"):  # a vague prior reaches beyond a double
        nodes = prior.draw_nodes(structure, unit, rng)
        is_relative = np.array(prior.follows_scale(structure), dtype=bool)[:, None]
        multipliers = structure.multipliers(nodes)
        variances = multipliers * np.where(is_relative, variance, unit)
        fixed = prior.coefficients.draw(nodes, variance, rng)
    return Draws(nodes, variance, np.column_stack([fixed, variances.T]), [])
