"""The sufficient statistics, in working coordinates where the algebra is well conditioned.

X is replaced by orthonormal columns whose within-group scatter is diagonal, y by its residual
from a pilot fit, and each correlated block of Z by columns with Z'Z/n = I.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Ints, Mask, square_root
from .split import Split

# A combination's share in a direction, below which it is rounding from the change of basis.
NEGLIGIBLE_LOADING = 1e-11


@dataclass(frozen=True)
class Statistics:
    sizes: Ints  # (n,)
    roots: Floats  # R_i, (n, q, q)
    projections: Floats  # P_i, (n, q, p + 1)
    within: Floats  # the root of the within-group scatter, (p + 1, p + 1)
    between: Mask  # the directions of X that Z spans in every group
    blocks: tuple[slice, ...]  # the effects that may be correlated
    origin: Floats  # β = origin + basis @ (working coefficients)
    basis: Floats
    inverse_basis: Floats
    effect_basis: Floats  # u = effect_basis @ (working effects)
    response_variance: float
    fits_within: bool  # X and Z leave no residual
    fits_exactly: bool  # X alone leaves none

    @property
    def n_rows(self) -> int:
        return int(self.sizes.sum())

    @property
    def n_groups(self) -> int:
        return len(self.sizes)

    @property
    def n_fixed(self) -> int:
        return len(self.origin)

    @property
    def n_effects(self) -> int:
        return len(self.effect_basis)

    @property
    def rank_of_z(self) -> int:
        return int(np.count_nonzero(self.roots.any(axis=2)))

    @property
    def df_within(self) -> int:
        return self.n_rows - self.rank_of_z - int(np.count_nonzero(~self.between))

    @cached_property
    def entries(self) -> list[tuple[int, int]]:
        """The free entries of Λ, row by row through the lower triangle as in MixedLM."""
        return [
            (i, j)
            for block in self.blocks
            for i in range(block.start, block.stop)
            for j in range(block.start, i + 1)
        ]

    def loadings(self, combinations: Floats) -> Floats:
        """Linear combinations of β, as combinations of the working coefficients."""
        loadings = combinations @ self.basis
        # A huge group variance would magnify rounding in the between-group directions.
        noise = NEGLIGIBLE_LOADING * np.linalg.norm(loadings, axis=1, keepdims=True)
        loadings[self.between & (np.abs(loadings) < noise)] = 0
        return loadings


def standardise(split: Split, blocks: tuple[slice, ...], response_variance: float) -> Statistics:
    """The statistics of a split whose X, and each of whose blocks of Z, has full rank."""
    p = len(split.total) - 1
    whitening = np.linalg.inv(split.total[:p, :p])
    within = split.within * split.varies_within
    left, spread, rotation = np.linalg.svd(within[:p, :p] @ whitening)
    basis = whitening @ rotation.T
    # These directions need an exact zero: rounding here would cut off the posterior's far tail.
    between = spread <= split.noise[:p] @ np.abs(basis)
    spread[between] = 0
    explained = left.T @ within[:p, p]
    residual = np.hypot(within[p, p], np.linalg.norm(explained[between]))
    explained[between] = 0

    def is_rounding(length: float, coefficients: Floats) -> bool:
        return bool(length <= split.noise[p] + split.noise[:p] @ np.abs(basis @ coefficients))

    fits_within = is_rounding(residual, explained / np.where(between, 1, spread))
    fits_exactly = is_rounding(abs(split.total[p, p]), rotation @ split.total[:p, p])

    # The pilot weighs the groups about as the posterior will, so little cancels near its mode.
    x = split.projections[..., :p].reshape(split.roots[..., 0].size, p) @ basis
    y = split.projections[..., p].ravel()
    weight = 1.0 if fits_within or fits_exactly else (residual / split.total[p, p]) ** 2
    information = spread**2 + weight * np.einsum("ij,ij->j", x, x)
    pilot = (spread * explained + weight * (y @ x)) / information

    within = np.diag(np.append(spread, residual))
    within[:p, p] = explained - spread * pilot
    effect_basis = _effect_basis(split.roots, blocks)
    centring = split.centring[:p, :p]
    return Statistics(
        sizes=split.sizes,
        roots=(split.roots.reshape(len(x), -1) @ effect_basis).reshape(split.roots.shape),
        projections=np.column_stack([x, y - x @ pilot]).reshape(split.projections.shape),
        within=within,
        between=between,
        blocks=blocks,
        origin=centring @ (basis @ pilot) - split.centring[:p, p],
        basis=centring @ basis,
        inverse_basis=rotation @ split.total[:p, :p] @ (2 * np.eye(p) - centring),
        effect_basis=effect_basis,
        response_variance=response_variance,
        fits_within=fits_within,
        fits_exactly=fits_exactly,
    )


def _effect_basis(roots: Floats, blocks: tuple[slice, ...]) -> Floats:
    n, q, _ = roots.shape
    basis = np.zeros((q, q))
    for block in blocks:
        root = square_root(roots.reshape(n * q, q)[:, block])
        root *= np.sign(np.diag(root))[:, None]
        basis[block, block] = np.linalg.inv(root) * np.sqrt(n)
    return basis
