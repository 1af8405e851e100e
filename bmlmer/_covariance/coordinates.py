"""Working coordinates for β, in which the algebra is well conditioned.

X is replaced by orthonormal columns, and y by its residual from a pilot fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats, Mask

# A combination's share in a direction, below which it is rounding from the change of basis.
NEGLIGIBLE_LOADING = 1e-11


class Response(NamedTuple):
    """What the evidence needs of the rows, besides their scatter."""

    variance: Floats | float  # s², for the flat prior's height; of many responses, one each
    log_weights: float  # their sum

    @classmethod
    def of(cls, endog: Floats, weights: Floats | None) -> "Response":
        # Only known errors allow a constant response, and they put its variance at one.
        variance = float(variance_over_rows(endog, weights)) if np.ptp(endog) else 1.0
        return cls(variance, 0.0 if weights is None else np.log(weights).sum())


def variance_over_rows(values: Floats, weights: Floats | None) -> Floats:
    """Σ w (v − v̄)²/N along the last axis, where v̄ is the weighted mean."""
    if weights is None:
        return values.var(axis=-1)
    return (values - (values @ weights / weights.sum())[..., None]) ** 2 @ weights / len(weights)


@dataclass(frozen=True)
class Coordinates:
    n_rows: int
    origin: Floats  # β = origin + basis @ (working coefficients)
    basis: Floats
    inverse_basis: Floats
    between: Mask  # the working columns that Z is known to span exactly
    response: Response

    @property
    def n_fixed(self) -> int:
        return len(self.basis)

    def working(self, coefficients: Floats) -> Floats:
        return self.inverse_basis @ (coefficients - self.origin)

    def loadings(self, combinations: Floats) -> Floats:
        """Linear combinations of β, as combinations of the working coefficients."""
        loadings = combinations @ self.basis
        # A huge group variance would magnify rounding in the between-group directions.
        rounding = NEGLIGIBLE_LOADING * np.linalg.norm(loadings, axis=1, keepdims=True)
        loadings[self.between & (np.abs(loadings) < rounding)] = 0
        return loadings
