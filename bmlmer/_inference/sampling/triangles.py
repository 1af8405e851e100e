"""One term's root T from its coordinates x, in the form that suits its prior.

Every array has the nodes on its last axis. A Jacobian is against the nodes' measure, without its
factor 2^q.

A prior that treats all directions alike gets `Bartlett`. Its axes are the principal ones of a guess
c, and with s = √(1 + T²) on the diagonal,

    T_jj = exp(x_jj),    T_ij = s_i Σ sinh(x_ik) T_kj/√(1 + c_k²) over j ≤ k < i,

where s_j stands for T_jj. Large effects in a balanced design have an inverse Wishart posterior, and
x then has the independent entries of T⁻¹. Small ones have no funnel, since s does not shrink.

A prior on sds and correlations has a spike wherever one of its own sds nears zero, with any
correlations. It gets `Separate`: x_jj is the log of an sd, and tanh x_ij a partial correlation.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Floats, upper_root


@dataclass(frozen=True)
class Bartlett:
    axes: Floats
    centre: Floats  # x at the guess, as a lower triangle

    @classmethod
    def about(cls, root: Floats) -> "Bartlett":
        axes, lengths, _ = np.linalg.svd(root)
        # The sign of an axis is arbitrary; fixing it keeps the fit continuous in the data.
        signs = np.sign(np.sqrt(np.arange(2, len(axes) + 2)) @ axes)
        return cls(axes * signs, np.diag(np.log(lengths + 1e-100)))

    def __call__(self, logs: Floats, angles: Floats) -> tuple[Floats, Floats, Floats]:
        """Turn x's diagonal and the rest into a root on orthonormal axes, log|Λ| and a Jacobian."""
        q, lengths = len(logs), np.exp(logs)
        triangle, log_jacobian = np.zeros((q, *logs.shape)), np.zeros(logs.shape[1])
        triangle[range(q), range(q)] = lengths
        if q > 1:
            sizes, units = np.hypot(1, lengths), np.hypot(1, np.exp(np.diag(self.centre)))
            for angle, i, j in zip(angles, *np.tril_indices(q, -1), strict=True):
                stretch = sizes[i] / units[j]
                slope = stretch * np.sinh(angle)
                triangle[i, :j] += slope * triangle[j, :j]
                triangle[i, j] += slope * sizes[j]
                log_jacobian += np.log(stretch * sizes[j] * np.cosh(angle)) - logs[i]
        return triangle, 2 * logs.sum(axis=0), log_jacobian

    def in_working_units(self, root: Floats) -> Floats:
        return np.tensordot(self.axes, root, 1) if len(root) > 1 else root

    def on_own_axes(self, root: Floats) -> Floats:
        return np.tensordot(self.axes.T, root, 1) if len(root) > 1 else root


@dataclass(frozen=True)
class Separate:
    axes: Floats  # the prior's own, of unit length, with the largest effect first
    centre: Floats

    @classmethod
    def about(cls, root: Floats, axes: Floats) -> "Separate":
        axes = axes / np.linalg.norm(axes, axis=0)
        own = np.linalg.solve(axes, root)
        order = np.argsort(-(sds := np.linalg.norm(own, axis=1) + 1e-100), kind="stable")
        lower = upper_root(own[order].T).T
        lower *= np.where(np.diag(lower) < 0, -1, 1)
        # A partial correlation is an entry's share of what the earlier ones leave of its row.
        later = np.sqrt(np.cumsum(lower[:, ::-1] ** 2, axis=1)[:, ::-1] + 1e-200)
        angles = np.tril(np.arcsinh(lower / np.roll(later, -1, axis=1)), -1)
        return cls(axes[:, order], angles + np.diag(np.log(sds[order])))

    def __call__(self, logs: Floats, angles: Floats) -> tuple[Floats, Floats, Floats]:
        q, left = len(logs), np.exp(logs)
        triangle, log_jacobian = np.zeros((q, *logs.shape)), np.zeros(logs.shape[1])
        log_det = 2 * (logs.sum(axis=0) + np.linalg.slogdet(self.axes)[1])
        for angle, i, j in zip(angles, *np.tril_indices(q, -1), strict=True):
            triangle[i, j] = left[i] * np.tanh(angle)
            left[i] /= (cosh := np.cosh(angle))
            log_det -= 2 * (log_cosh := np.log(cosh))
            log_jacobian += (j + 1) * log_cosh
        triangle[range(q), range(q)] = left
        return np.tensordot(self.axes, triangle, 1), log_det, log_jacobian

    def in_working_units(self, root: Floats) -> Floats:
        return root

    on_own_axes = in_working_units
