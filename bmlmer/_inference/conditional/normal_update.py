"""What a normal prior in the data's own units does to β, given σ².

Its k standardised combinations have least-squares estimates with the covariance σ²W. Along W's
eigenvectors they are independent, with the eigenvalues w and the distances g from the prior's
centre. So each value of σ² costs O(k):

    the evidence has the factor  Π N(g; 0, 1 + σ²w),
    β ~ N(β̂ − G(cg), σ²((X'V⁻¹X)⁻¹ − G diag(c) G')),    c = σ²/(1 + σ²w),

where G has the covariances of β̂ with those estimates, over σ².
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.arrays import LOG_2PI, Floats, Ints, transpose

# Beyond this ratio of eigenvalues, the smallest keeps its digits only as a singular value.
_ILL_CONDITIONED = 1e8


@dataclass(frozen=True)
class NormalUpdate:
    values: Floats  # w, (nodes, k)
    gaps: Floats  # g
    axes: Floats  # from the combinations to the eigenvectors, (nodes, k, k)
    log_height: Floats

    @classmethod
    def of(cls, gaps: Floats, root: Floats, precisions: Floats) -> "NormalUpdate":
        """`root` is that of W, before the combinations are scaled to their precisions."""
        units = np.sqrt(precisions)
        root = root * units[:, None]
        if gaps.shape[1] == 1:
            values, vectors = root[:, 0] ** 2, np.ones_like(root)
        else:
            values, vectors = np.linalg.eigh(transpose(root) @ root)
            if (hard := values[:, -1] > _ILL_CONDITIONED * values[:, 0]).any():
                vectors[hard], lengths, _ = np.linalg.svd(transpose(root[hard]))
                values[hard] = lengths**2
        axes = units[..., None] * vectors
        log_height = (np.log(units) - LOG_2PI / 2).sum(axis=1)
        return cls(values, np.einsum("ki,kij->kj", gaps, axes), axes, log_height)

    def take(self, nodes: Ints) -> "NormalUpdate":
        return replace(self, **{name: each[nodes] for name, each in vars(self).items()})

    def shrinkage(self, variance: Floats) -> Floats:
        """c, (nodes, values of σ², k)."""
        return variance[..., None] / (1 + variance[..., None] * self.values[:, None])

    def __call__(self, u: Floats, nodes: Ints | slice) -> Floats:
        variance, total = np.exp(u), np.zeros(u.shape)
        for value, gap in zip(self.values[nodes].T, self.gaps[nodes].T, strict=True):
            inflation = 1 + variance * value
            total += np.log(inflation) + gap**2 / inflation
        return self.log_height[nodes] - total / 2

    @property
    def ceiling(self) -> Floats:
        squares = self.gaps**2
        return (
            self.log_height - (np.log(np.maximum(squares, 1)) + np.minimum(squares, 1)).sum(1) / 2
        )

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf
