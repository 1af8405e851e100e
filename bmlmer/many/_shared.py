"""One effect and a flat prior: many responses' posteriors at once.

The posterior is that of a single fit, with a leading axis for the responses. Any response that it
might not serve in full gets NaN here, and is then fitted by itself.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._covariance.centring import constant_combination
from .._covariance.coordinates import variance_over_rows
from .._covariance.one_factor.eigen import Eigensystem, Projected
from .._covariance.one_factor.structure import OneFactor
from .._design.columns.dtypes import LARGEST
from .._design.reduction.reduction import Reduction
from .._inference.conditional.diagonal import Diagonal
from .._inference.conditional.joint import Joint
from .._inference.even_grid import EvenGrid, GridPosterior
from .._inference.posterior.posterior import Posterior
from .._numerics.arrays import Floats, Ints
from ..priors import Prior

# Beyond this size, the eigenproblem would cost more than many single fits.
_LARGEST_RANK = 2000
# With less than this share of a response's length left within groups, rounding may matter.
_LEAST_WITHIN = 1e-10


class Shared:
    @staticmethod
    def applies(reduction: Reduction, prior: Prior) -> bool:
        structure = reduction.structure
        return (
            isinstance(structure, OneFactor)
            and Eigensystem.rank_for(structure.statistics) <= _LARGEST_RANK
            and not prior._bind(reduction).has_units
        )

    def __init__(self, reduction: Reduction, prior: Prior, values: Floats) -> None:
        """`values` are (responses, rows), finite and not constant."""
        assert isinstance(reduction.structure, OneFactor)
        self.reduction, self._prior, self._statistics = (
            reduction,
            prior,
            reduction.structure.statistics,
        )
        weights, constant = reduction.design.weights, constant_combination(reduction.design.exog)
        means = np.average(values, axis=1, weights=weights) * constant.any()
        eigen = Eigensystem(self._statistics)
        projected = self._project(eigen, values - means[:, None])

        sizes = np.abs(values).max(axis=1)
        total_weight = values.shape[1] if weights is None else weights.sum()
        is_sound = projected.within > (_LEAST_WITHIN * sizes) ** 2 * total_weight
        self._sound = np.flatnonzero(is_sound & (sizes >= 1 / LARGEST) & (sizes <= LARGEST))
        self._origins, self._variances = (
            np.outer(means, constant),
            variance_over_rows(values, weights),
        )
        self._diagonal, self._largest_size = Diagonal(eigen, projected), max(1, eigen.values.max())

    def batches(self, margin: float = 0) -> Iterator[tuple[Ints, Posterior]]:
        """`margin` takes the grid further to the right, in the log of the ratio."""
        if not len(self._sound):
            return
        grid = EvenGrid(joint := self._joint(self._sound), self._largest_size)
        for at, t in grid.batches(joint, margin):
            yield self._sound[at], GridPosterior(self._joint(self._sound[at]), grid, t)

    def _joint(self, responses: Ints) -> Joint:
        coordinates = self.reduction.coordinates
        response = coordinates.response._replace(variance=self._variances[responses])
        coordinates = replace(coordinates, origin=self._origins[responses], response=response)
        structure = OneFactor(
            replace(self._statistics, coordinates=coordinates), self.reduction.structure.residual
        )
        prior = self._prior._bind(replace(self.reduction, structure=structure))
        return Joint(structure, prior, self._diagonal.take(responses))

    def _project(self, eigen: Eigensystem, centred: Floats) -> Projected:
        design, coordinates = self.reduction.design, self.reduction.coordinates
        codes, roots = (
            design.factors[0].codes,
            1.0 if design.weights is None else np.sqrt(design.weights),
        )
        z = design.factors[0].z[:, 0] * roots
        lengths = np.sqrt(np.bincount(codes, z * z))
        z = z / np.where(lengths > 0, lengths, 1)[codes]
        order = np.argsort(codes, kind="stable")
        starts = np.searchsorted(codes[order], np.arange(len(lengths)))

        def split(rows: Floats) -> tuple[Floats, Floats]:
            by_group = np.add.reduceat((rows * z)[:, order], starts, axis=1)
            return by_group, rows - by_group[:, codes] * z

        x, y = (design.exog @ coordinates.basis).T * roots, centred * roots
        by_group, y_within = split(y)
        x_within = split(x[~coordinates.between])[1]  # its rows are orthogonal
        y_within -= y_within @ x_within.T / np.square(x_within).sum(axis=1) @ x_within
        return eigen.project(by_group, y @ x.T, np.square(y_within).sum(axis=1))
