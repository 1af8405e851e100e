"""The conjugate prior that the data choose."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.reduction.reduction import Reduction
from .._inference.densities import interface
from .._inference.empirical_bayes import maximise_evidence
from .._inference.posterior.posterior import Integrator
from ..errors import PriorError
from ._base import Choice, Prior, number
from ._conjugate import MU2_RANGE, NU_RANGES, Coefficients, ConjugatePrior, coefficients
from ._shares import LKJ_RANGE, MU1_RANGE

Bounds = float | tuple[float, float | None] | None


@dataclass(frozen=True, kw_only=True)
class EmpiricalBayes(Prior):
    """The :class:`ConjugatePrior` whose ν₁, ν₂ and ν₃ maximise the evidence.

    Parameters
    ----------
    nu1, nu2, nu3 : tuple or float
        A pair of bounds, or a number that fixes this ν. None is half the number of groups.
    mu1, mu2, beta0, lkj : various
        As in :class:`ConjugatePrior`.

    References
    ----------
    Gangsei and Vinje (2026). A closed form solution for Bayesian analysis of a simple linear mixed
    model. arXiv:2602.10730.

    Examples
    --------
    >>> from bmlmer import BMLMer, EmpiricalBayes, datasets
    >>> model = BMLMer.from_formula("y ~ x1 + x2 + (1|id)", datasets.simulate(seed=2))
    >>> type(model.fit(EmpiricalBayes()).prior).__name__
    'ConjugatePrior'
    """

    _kind = "empirical Bayes"

    nu1: Bounds = (2, None)
    nu2: Bounds = (0, None)
    nu3: Bounds = (0, None)
    mu1: float = 0.5
    mu2: float = 1
    beta0: Coefficients = 0
    lkj: float | None = None

    def __post_init__(self) -> None:
        self._validate(mu1=MU1_RANGE, mu2=MU2_RANGE, lkj=LKJ_RANGE)
        object.__setattr__(self, "beta0", coefficients(self.beta0))
        for name in NU_RANGES:
            object.__setattr__(self, name, _bounds(name, getattr(self, name)))

    @property
    def _member(self) -> ConjugatePrior:
        """One of those that it chooses among."""
        return ConjugatePrior(mu1=self.mu1, mu2=self.mu2, beta0=self.beta0, lkj=self.lkj)

    def _bind(self, reduction: Reduction) -> interface.BoundPrior:
        return self._member._bind(reduction)

    def _choose(self, reduction: Reduction, integrate: Integrator) -> Choice:
        half = reduction.terms.fewest_levels / 2
        bounds = np.array([_resolve_bounds(name, getattr(self, name), half) for name in NU_RANGES])
        nu, posterior, settled = maximise_evidence(
            self._member._family(reduction), bounds, integrate
        )
        on_bounds = {
            name: "upper" if value == high else "lower"
            for name, value, (low, high) in zip(NU_RANGES, nu, bounds, strict=True)
            if value in (low, high) and isinstance(getattr(self, name), tuple)
        }
        chosen = replace(self._member, nu1=nu[0], nu2=nu[1], nu3=nu[2])
        shortfall = "Empirical Bayes did not settle on a maximum; narrow the bounds on nu."
        return Choice(chosen, posterior, on_bounds, None if settled else shortfall)


def _bounds(name: str, bounds: Any) -> Bounds:
    smallest, largest = NU_RANGES[name]
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list | np.ndarray):
        return number(name, bounds, smallest, largest)
    if len(bounds) != 2:
        raise PriorError(f"{name} must be a number or a pair of bounds, not {bounds!r}.")
    low = number(f"The lower bound of {name}", bounds[0], 0, largest)
    if bounds[1] is None:
        return low, None
    high = largest if bounds[1] == math.inf else bounds[1]
    return low, number(f"The upper bound of {name}", high, max(low, smallest), largest)


def _resolve_bounds(name: str, bounds: Bounds, half: float) -> tuple[float, float]:
    low, high = bounds if isinstance(bounds, tuple) else (bounds or half, bounds or half)
    low = max(low, NU_RANGES[name][0])
    return low, max(low, high or half)
