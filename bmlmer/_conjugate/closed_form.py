"""The beta-gamma-normal posterior of Gangsei and Vinje (2026), for balanced designs."""

from functools import partial

import numpy as np

from .._arrays import Floats, square_root
from .._structure.interface import Structure
from .._structure.one.structure import OneFactor
from .conditional import Conditional, Hyperparameters, Spectrum, gamma_terms
from .spread import RootSpread


class ClosedForm:
    """BGN(φ₁, φ₂, φ₃, κ₁, κ₂, μ, Σ), for equal groups and an X that is constant within them.

    κ₁ − κ₂ is carried as `kappa_gap`: by subtraction it would vanish when the ICC is near one.
    """

    def __init__(self, structure: OneFactor, prior: Hyperparameters) -> None:
        self.structure: Structure = structure
        self.prior, statistics = prior, structure.statistics
        self.shape, prior_rate, constant = gamma_terms(structure.coordinates, prior)
        n, p = len(statistics.sizes), structure.coordinates.n_fixed

        # Least squares on the group means, with the prior as further rows, leaves Q₂ + wQ₃.
        root = self._group_means = square_root(statistics.projections[:, 0])
        if conjugate := prior.conjugate:
            rows = np.column_stack([conjugate.root, conjugate.root @ conjugate.mean])
            root = square_root(np.vstack([root, rows]))
        self._q1 = statistics.within[p, p] ** 2

        self._power = (n if conjugate else n - p) / 2
        self.phi = (self.shape, prior.a, self._power + prior.b)
        self.kappa2 = root[p, p] ** 2 / 2
        self.kappa_gap = self._q1 / 2 + prior_rate
        self.sigma_root = np.linalg.inv(root[:p, :p])
        self.mu = self.sigma_root @ root[:p, p]
        self._constant = constant - np.log(np.abs(np.diag(root)[:p])).sum()

    def profile(self, ratio_root: Floats) -> tuple[Floats, Floats]:
        ratio = ratio_root[:, 0, 0] ** 2  # δ/(1 − δ)
        rate = self.kappa_gap + self.kappa2 / (1 + ratio)  # κ₁ − κ₂δ
        return self._constant - self._power * np.log1p(ratio) - self.shape * np.log(rate), rate

    def condition(self, ratio_root: Floats) -> Conditional:
        mean = np.tile(self.mu, (len(ratio_root), 1))
        spread = RootSpread(
            len(self.mu), np.hypot(1, ratio_root), partial(np.multiply, self.sigma_root)
        )
        return Conditional(*self.profile(ratio_root), mean, spread)

    def spectrum(self, ratio_root: Floats, mean: Floats) -> Spectrum:
        complement = 1 / (1 + ratio_root[:, 0] ** 2)
        gap = self._group_means @ np.append(-mean, 1)
        return Spectrum(
            log_det=-self.structure.terms.fewest_levels * np.log(complement[:, 0]),
            residual=self._q1 + gap[-1] ** 2 * complement[:, 0],
            information=complement * np.ones(len(mean)),
            distance=complement * gap[:-1] ** 2,
        )
