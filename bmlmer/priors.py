"""The three priors. All put δ ~ Beta(ν₁μ₁, ν₁(1 − μ₁)), or its matrix form for several effects."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import PriorError

Coefficients = float | Sequence[float] | Mapping[str, float]
Bounds = float | tuple[float, float | None] | None

# Outside these, the evidence's terms cancel or overflow in double precision.
_NU1_RANGE = (1e-8, 1e8)
_NU2_RANGE = (1e-200, 1e8)
_NU3_RANGE = (1e-200, 1e16)
_MU1_RANGE = (1e-8, 1 - 1e-8)
_MU2_RANGE = (1e-80, 1e80)
_LARGEST_BETA0 = 1e80
NU_RANGES = {"nu1": _NU1_RANGE, "nu2": _NU2_RANGE, "nu3": _NU3_RANGE}


@dataclass(frozen=True, kw_only=True)
class FlatPrior:
    """The default: flat in β and in log σ², and so free of the data's units and origin.

    Parameters
    ----------
    nu1, mu1
        The prior sample size and mean of δ, the share of a group mean's variance that is the
        group's own.
    """

    nu1: float = 1
    mu1: float = 0.5

    def __post_init__(self) -> None:
        _validate(self, nu1=_NU1_RANGE, mu1=_MU1_RANGE)

    @classmethod
    def few_groups(cls) -> "FlatPrior":
        """δ ~ Beta(0.5, 0.1), whose intervals cover better with fewer than about ten groups.

        Its tails are heavier, so fewer moments exist, and its Bayes factor leans against a small
        group effect.
        """
        return cls(nu1=0.6, mu1=5 / 6)


@dataclass(frozen=True, kw_only=True)
class ConjugatePrior:
    """The paper's prior: a gamma for 1/σ², and a normal for β.

    Its defaults say that σ² is near 1 and β near 0, so set them for the data's units.

    Parameters
    ----------
    nu1, mu1
        As in :class:`FlatPrior`.
    nu2, mu2
        The prior sample size and mean of 1/σ².
    beta0
        The prior mean of β: a number, a sequence, or a mapping by name in which a
        coefficient that is left out has 0.
    nu3
        The prior's worth for β, in groups: Υ₀ = ν₃X'X/N.
    upsilon0
        A positive definite Υ₀, in place of the one that `nu3` gives.
    """

    nu1: float = 1
    mu1: float = 0.5
    nu2: float = 1
    mu2: float = 1
    beta0: Coefficients = 0
    nu3: float = 1
    upsilon0: Any = None

    def __post_init__(self) -> None:
        _validate(self, mu1=_MU1_RANGE, mu2=_MU2_RANGE, **NU_RANGES)
        object.__setattr__(self, "beta0", _coefficients(self.beta0))
        if self.upsilon0 is not None:
            object.__setattr__(self, "upsilon0", _precision(self.upsilon0))


@dataclass(frozen=True, kw_only=True)
class EmpiricalBayes:
    """The :class:`ConjugatePrior` whose ν₁, ν₂ and ν₃ maximise the evidence.

    Parameters
    ----------
    nu1, nu2, nu3
        A pair of bounds, or a number that fixes this ν. None is half the number of groups.
    mu1, mu2, beta0
        As in :class:`ConjugatePrior`.
    """

    nu1: Bounds = (2, None)
    nu2: Bounds = (0, None)
    nu3: Bounds = (0, None)
    mu1: float = 0.5
    mu2: float = 1
    beta0: Coefficients = 0

    def __post_init__(self) -> None:
        _validate(self, mu1=_MU1_RANGE, mu2=_MU2_RANGE)
        object.__setattr__(self, "beta0", _coefficients(self.beta0))
        for name in NU_RANGES:
            object.__setattr__(self, name, _bounds(name, getattr(self, name)))


Prior = FlatPrior | ConjugatePrior | EmpiricalBayes


class NamedValues(Mapping[str, Any]):
    """A mapping that cannot change, so that a prior stays frozen and hashable."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Any:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def _validate(prior: Prior, **ranges: tuple[float, float]) -> None:
    for name, limits in ranges.items():
        object.__setattr__(prior, name, _number(name, getattr(prior, name), *limits))


def _number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= value <= high:  # type: ignore[operator]
        kind = "positive number" if low > 0 else "finite number"
        raise PriorError(f"{name} must be a {kind}, from {low:g} to {high:.8g}, not {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def _coefficients(beta0: Any) -> Coefficients:
    def number(value: Any) -> float:
        return _number("beta0", value, -_LARGEST_BETA0, _LARGEST_BETA0)

    if hasattr(beta0, "items"):
        return NamedValues({name: number(value) for name, value in beta0.items()})
    if isinstance(beta0, np.ndarray):
        beta0 = beta0.tolist()
    return tuple(map(number, beta0)) if isinstance(beta0, list | tuple | range) else number(beta0)


def _precision(upsilon0: Any) -> Any:
    """Rows as tuples; if they came labelled, a mapping from each name to its row."""
    names = None
    if hasattr(upsilon0, "columns"):
        names = list(upsilon0.columns)
        if list(upsilon0.index) != names:
            raise PriorError("upsilon0 must have the same labels on its rows and columns.")
        names = names if all(isinstance(name, str) for name in names) else None
    elif isinstance(upsilon0, Mapping):
        names, upsilon0 = list(upsilon0), list(upsilon0.values())
    try:
        matrix = np.array(upsilon0, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise PriorError(f"upsilon0 must be a matrix of numbers: {error}") from error
    if matrix.shape != (len(matrix), len(matrix)) or not np.isfinite(matrix).all():
        raise PriorError(f"upsilon0 must be square and finite; its shape is {matrix.shape}.")
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)).any():
        raise PriorError("upsilon0 must be symmetric.")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise PriorError("upsilon0 must be positive definite.") from None
    rows = tuple(map(tuple, matrix.tolist()))
    return rows if names is None else NamedValues(dict(zip(names, rows, strict=True)))


def _bounds(name: str, bounds: Any) -> Bounds:
    smallest, largest = NU_RANGES[name]
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list | np.ndarray):
        return _number(name, bounds, smallest, largest)
    if len(bounds) != 2:
        raise PriorError(f"{name} must be a number or a pair of bounds, not {bounds!r}.")
    low = _number(f"The lower bound of {name}", bounds[0], 0, largest)
    if bounds[1] is None:
        return low, None
    high = largest if bounds[1] == math.inf else bounds[1]
    return low, _number(f"The upper bound of {name}", high, max(low, smallest), largest)
