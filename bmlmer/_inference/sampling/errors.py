"""The standard error of each cell of the table.

To first order, errors e in the points' weights move a cell by Σ eᵢ ψ(θᵢ), where ψ is the cell's
*influence*: for a mean, the deviation from it; for a quantile, the probability beyond it over the
density there. So no table need be built for each scramble. An error has up to three sources:

- the points, which their scrambles show;
- a surrogate's values at them, which its errors at the exact nodes show;
- for β, the choice of those nodes, which shows in what the controls leave of ψ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._covariance.nodes import NodeFunction
from ..._numerics.arrays import Floats, chunks
from ..._numerics.lookup import student_cdf
from ..._numerics.mixtures import sparsity, student_density
from ..posterior.posterior import Posterior
from ..scale.interface import Product
from . import subsample
from .evaluation import Evaluation
from .sample import SCRAMBLES, representative

# A node that a surrogate leaves out can look far worse than any point is, so its error is capped.
_LARGEST_LOG_ERROR = 5.0
_LEVELS = np.array([0.025, 0.5, 0.975])


@dataclass(frozen=True)
class Errors:
    """Its methods give variances, with the three sources on their first axis."""

    posterior: Posterior
    evaluation: Evaluation
    controls: Floats | None  # None if every point is an exact node
    is_even: bool  # whether the first points are like the rest
    is_capped: bool  # whether no error is taken to exceed that of random points

    @cached_property
    def of_evidence(self) -> Floats:
        points = variance_of_mean(by_scramble(self.posterior.points.weights))
        surrogate = self._from_surrogate(np.ones(len(self.posterior.nodes)))
        return np.array([points, surrogate + self.posterior.structure.rounding**2, 0])

    def shares_of_coefficients(self) -> Floats:
        """In squared widths of the intervals, (sources, cells). They need the exact nodes alone."""
        table = self.posterior.coefficient_table(_LEVELS)
        return _relative(self._of_coefficient_table(table), table)

    def shares_of_others(
        self, products: list[Product], derived: tuple[NodeFunction, ...]
    ) -> Floats:
        """The same for the table's other rows, and then the log evidence's variances."""
        table, p = self.posterior.table(_LEVELS, derived), self.posterior.coordinates.n_fixed
        others = _relative(self.of_table(table, _LEVELS, products, derived, p), table[p:])
        return np.column_stack([others, self.of_evidence])

    def of_table(
        self,
        table: Floats,
        probabilities: Floats,
        products: list[Product],  # each variance parameter's posterior
        derived: tuple[NodeFunction, ...],
        first: int = 0,
    ) -> Floats:
        posterior, variances = self.posterior, np.zeros((3, *table.shape))
        p, (nodes, weights, scale) = posterior.coordinates.n_fixed, posterior.points
        if first < p:
            variances[:, :p] = self._of_coefficient_table(table[:p])
        some = representative(len(weights), self.is_even)
        first_weights = weights[some] / weights[some].sum()
        for row, cells in enumerate(table[max(p, first) :], max(p, first)):
            if row in posterior.variance_rows:
                means = posterior.multipliers[row - p] * scale.mean
                moments = _moments(means, means**2 * scale.relative_variance, *cells[:2])
                quantiles = products[row - p].influence(cells[2:], probabilities)
            else:
                own = derived[row - posterior.variance_rows.stop](nodes)
                moments = _moments(own, 0.0, *cells[:2])
                slopes = sparsity(first_weights, own[some], probabilities)
                quantiles = (own > cells[2:, None]) * slopes[:, None]
            # One cell at a time stays in the processor's cache.
            for column, values in enumerate([*moments, *quantiles]):
                variances[:2, row, column] = self._at_points(values - values @ weights)
        return variances[:, first:]

    def _at_points(self, values: Floats) -> tuple[Floats, Floats]:
        """From a cell's centred influences, the variances due to the points and the surrogate."""
        terms = values * self.posterior.points.weights
        points = variance_of_mean(by_scramble(terms))
        if self.is_capped:  # the worst of many rough estimates would overstate the error
            points = min(points, terms @ terms)
        return points, self._from_surrogate(values[self.evaluation.choice.points])

    def _of_coefficient_table(self, table: Floats) -> Floats:
        variances, width = np.zeros((3, *table.shape)), len(self.posterior.component_weights)
        for rows in chunks(len(table), table.shape[1] * width, floats=2**18):
            variances[:, rows] = self._at_exact_nodes(self._of_coefficients(rows, table[rows]))
        return variances

    def _of_coefficients(self, rows: slice, table: Floats) -> Floats:
        """The nodes' centred influences on the coefficients, (rows, columns, exact nodes)."""
        mixture = self.posterior.coefficients
        location, scale = mixture.location[rows], mixture.scale[rows]
        z = (table[:, 2:, None] - location[:, None]) / scale[:, None]
        density = student_density(z, mixture.df) / scale[:, None] @ mixture.weights
        moments = _moments(location, mixture.variances[rows], table[:, :1], table[:, 1:2])
        values = [np.stack(moments, axis=1), student_cdf(mixture.df)(z) / -density[..., None]]
        influences = self.posterior.given.by_node(np.concatenate(values, axis=1))
        return influences - (influences @ self.posterior.weights)[..., None]

    def _at_exact_nodes(self, values: Floats) -> Floats:
        surrogate, weights = self._from_surrogate(values), self.posterior.weights
        if self.controls is None:
            return np.array([variance_of_mean(self._by_scramble(values)), surrogate, 0 * surrogate])
        chosen = self.controls[:, self.evaluation.choice.points]
        slopes, residuals = subsample.regress(chosen, weights, values)
        unmatched = np.square(residuals * weights).sum(axis=-1) + (slopes @ (chosen @ weights)) ** 2
        points = variance_of_mean(slopes @ self._by_scramble(self.controls))
        return np.array([points, surrogate, unmatched])

    def _by_scramble(self, values: Floats) -> Floats:
        weights = self.posterior.points.weights.reshape(-1, SCRAMBLES)
        values = values.reshape(*values.shape[:-1], *weights.shape)
        return SCRAMBLES * np.einsum("...ks,ks->...s", values, weights)

    @cached_property
    def _weight_errors(self) -> Floats:
        """What the surrogate would add to each exact node's weight.

        Calibration can take all weight from a far node, so these are the weights before it. An
        error in a log is no first-order matter where it exceeds one, as it may in a tail.
        """
        points, chances = self.evaluation.choice
        # The nodes may have been chosen when there were fewer points.
        weights = self.posterior.points.weights[points] / chances
        weights /= weights.sum()
        return weights * np.expm1(np.minimum(-self.evaluation.errors, _LARGEST_LOG_ERROR))

    def _from_surrogate(self, values: Floats) -> Floats:
        """The exact nodes are a sample of its errors: their effect on the mean, and their noise."""
        effects = values * self._weight_errors
        return effects.sum(axis=-1) ** 2 + np.einsum("...k,...k->...", effects, effects)


def _relative(variances: Floats, table: Floats) -> Floats:
    """Each source's variances in squared widths of the intervals, (sources, cells)."""
    # What is known exactly has a width of rounding, and so has its error.
    widths = np.maximum(table[:, -1] - table[:, 2], 1e-11 * np.abs(table[:, 3]) + 1e-150)
    return (variances / widths[:, None] ** 2).reshape(3, -1)


def _moments(means: Floats, variances: Floats | float, mean: Floats, sd: Floats) -> list[Floats]:
    """The influences on a mean and an sd. That one is infinite is known without error."""
    gaps = means - np.where(np.isinf(mean), 0, mean)
    if np.isinf(mean).any():
        gaps *= np.isfinite(mean)
    # What is known exactly may have an sd of zero, and yet gaps of rounding's size.
    sd = np.maximum(sd, 1e-11 * np.abs(mean))
    return [gaps, (gaps**2 + variances) / (2 * sd + 1e-300)]


def by_scramble(terms: Floats) -> Floats:
    """Each scramble's estimate of the sum over the last axis."""
    terms = terms.reshape(*terms.shape[:-1], -1, SCRAMBLES)
    return np.full(terms.shape[-2], float(SCRAMBLES)) @ terms


def variance_of_mean(estimates: Floats) -> Floats:
    return estimates.var(axis=-1, ddof=1) / SCRAMBLES
