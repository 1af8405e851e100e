"""The flat prior with one effect a group, along the eigenvectors e of Z'MZ.

With t = Z'My along them, and c = Λ/(1 + Λe),

    log|V| + log|X'V⁻¹X| = Σ log(1 + Λe),    2 rate = within + Σ t²/(e (1 + Λe)),
    β ~ N(X'y − G(ct), σ²(I + G diag(c) G')),    G = X'Z.

No node needs a p × p matrix, and any number of responses share all but t.
"""

import numpy as np

from .._arrays import Floats, Ints
from .._structure.interface import Structure
from .._structure.one.eigen import Eigensystem, Projected
from .._structure.one.structure import OneFactor
from .conditional import AnyDesign, Conditional, Hyperparameters, Spectrum, gamma_terms
from .spread import LowRankSpread


class Diagonal:
    """With several responses, their axis comes before that of the nodes."""

    def __init__(
        self, structure: Structure, prior: Hyperparameters, eigen: Eigensystem, projected: Projected
    ) -> None:
        self.structure, self.prior, self._eigen, self._projected = (
            structure,
            prior,
            eigen,
            projected,
        )
        self.shape, _, self._constant = gamma_terms(structure.coordinates, prior)
        self._squares = projected.along**2 / np.where(eigen.values > 0, eigen.values, 1)

    @classmethod
    def of(cls, structure: OneFactor, prior: Hyperparameters) -> "Diagonal":
        """For the structure's own response."""
        statistics, eigen = structure.statistics, Eigensystem(structure.statistics)
        within, by_group = statistics.within, statistics.projections[:, 0]
        least_squares = within[:, -1] @ within[:, :-1] + by_group[:, -1] @ by_group[:, :-1]
        projected = eigen.project(by_group[:, -1], least_squares, within[-1, -1] ** 2)
        return cls(structure, prior, eigen, projected)

    def take(self, responses: Ints) -> "Diagonal":
        projected = Projected(*(each[responses] for each in self._projected))
        return Diagonal(self.structure, self.prior, self._eigen, projected)

    def profile(self, ratio_root: Floats) -> tuple[Floats, Floats]:
        inflation = 1 + ratio_root[:, 0] ** 2 * self._eigen.values
        rate = (np.expand_dims(self._projected.within, -1) + self._squares @ (1 / inflation).T) / 2
        log_volume = np.log(inflation) @ self._eigen.counts / 2
        return self._constant - log_volume - self.shape * np.log(rate), rate

    def condition(self, ratio_root: Floats) -> Conditional:
        mean = self.means(ratio_root, np.eye(self.structure.coordinates.n_fixed)).T
        return Conditional(*self.profile(ratio_root), mean, self.spread(ratio_root))

    def means(self, ratio_root: Floats, loadings: Floats) -> Floats:
        """Of m combinations of β, (..., m, nodes)."""
        least_squares, along, _ = self._projected
        pull = along[..., None, :] * (loadings @ self._eigen.loadings)
        return (least_squares @ loadings.T)[..., None] - pull @ self.spread(ratio_root).scales.T

    def spread(self, ratio_root: Floats) -> LowRankSpread:
        ratio = ratio_root[:, 0] ** 2
        return LowRankSpread(self._eigen.loadings, ratio / (1 + ratio * self._eigen.values))

    def spectrum(self, ratio_root: Floats, mean: Floats) -> Spectrum:
        return AnyDesign(self.structure, self.prior).spectrum(ratio_root, mean)
