"""The inner integral at each node, over u = log σ²:

∫ exp(−shape u − rate e⁻ᵘ) × (the prior's other factors) du.
"""

from collections.abc import Sequence

from ..._numerics.arrays import Floats
from .interface import Scale, ScaleDensity
from .inverse_gamma import InverseGamma
from .known import Known
from .tabulated import Tabulated


def integrate_scale(
    shape: float,
    rate: Floats,
    densities: Sequence[ScaleDensity],
    known: float | None,
    precise: bool,
) -> tuple[Floats, Scale]:
    """Give the integral's log and the posterior of σ², if `precise` to an exact rule's accuracy."""
    if known is not None:
        return Known.integrate(shape, rate, densities, known)
    if densities:
        return Tabulated.integrate(shape, rate, densities, precise)
    return InverseGamma.integrate(shape, rate)
