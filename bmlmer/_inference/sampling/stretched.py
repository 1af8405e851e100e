"""Coordinates y that draw in each of a parameterisation's far ends: x = centre + scale sinh y.

A hard posterior has thin arms, along which one coordinate goes ten sds out while the others stay.
A t distribution goes far in all its coordinates at once, and so finds no such arm in x. In y the
arms are short.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Floats, Ints
from ..conditional.joint import Joint
from .parameterisation import Parameterisation, Placed
from .side_by_side import SideBySide

# Within about so many sds, y is x. Further out it is its log.
_SDS = 3.0
# Beyond this, x is out of reach anyway, and must not overflow.
_LARGEST = 50.0


@dataclass(frozen=True)
class Stretched:
    inner: Parameterisation | SideBySide
    centre: Floats
    scales: Floats

    @classmethod
    def about(
        cls, inner: Parameterisation | SideBySide, points: Floats, weights: Floats
    ) -> "Stretched":
        centre = weights @ points
        return cls(inner, centre, _SDS * np.sqrt(weights @ (points - centre) ** 2) + 1e-8)

    @property
    def joint(self) -> Joint:
        return self.inner.joint

    def sides(self, points: Floats) -> Ints:
        return self.inner.sides(self._outward(points)[0])

    def place(self, points: Floats) -> Placed:
        inner, log_jacobian = self._outward(points)
        placed = self.inner.place(inner)
        return placed._replace(log_jacobian=placed.log_jacobian + log_jacobian)

    def inward(self, inner: Floats) -> tuple[Floats, Floats]:
        """y from x, and the log of the Jacobian dx/dy."""
        points = np.arcsinh((inner - self.centre) / self.scales)
        return points, self._outward(points)[1]

    def _outward(self, points: Floats) -> tuple[Floats, Floats]:
        growth = np.exp(np.clip(points, -_LARGEST, _LARGEST))
        sinh, cosh = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
        return self.centre + self.scales * sinh, np.log(self.scales * cosh).sum(axis=1)


AnyParameterisation = Parameterisation | SideBySide | Stretched
