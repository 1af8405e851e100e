"""What the rest of the package asks of a user's prior, and the checks that all kinds share."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

from .._design.reduction.reduction import Reduction
from .._inference.densities import interface
from .._inference.posterior.posterior import Integrator, Posterior
from ..errors import PriorError

#: A conflict is plain when the prior gives data like these less than this probability.
IMPLAUSIBLE = 1e-5


class Choice(NamedTuple):
    """The prior that a fit has used, and its posterior."""

    prior: "Prior"
    posterior: Posterior
    #: If the data chose the prior: "lower" or "upper" for each setting that sits on a bound.
    on_bounds: dict[str, str] | None = None
    shortfall: str | None = None


@dataclass(frozen=True, kw_only=True)
class Prior(ABC):
    #: Its name in the summary and in a saved file.
    _kind: ClassVar[str]
    _kinds: ClassVar[dict[str, type["Prior"]]] = {}

    def __init_subclass__(cls) -> None:
        Prior._kinds.setdefault(cls._kind, cls)

    @abstractmethod
    def _bind(self, reduction: Reduction) -> interface.BoundPrior:
        """Turn it into arrays for one design, or raise a PriorError if the two do not match."""

    def _choose(self, reduction: Reduction, integrate: Integrator) -> Choice:
        return Choice(self, integrate(self._bind(reduction)))

    def _conflicts(self, reduction: Reduction, posterior: Posterior) -> list[str]:
        """Where it and the data are plainly at odds."""
        return []

    def _notes(self, reduction: Reduction, bound: interface.BoundPrior) -> list[str]:
        """The lines that it adds to the summary's notes."""
        texts = (
            f"{name} as given"
            if isinstance(value, tuple | Mapping)
            else f"{name}={value:{'' if isinstance(value, str) else '.4g'}}"
            for name, value in self._shown().items()
            if value is not None
        )
        return [f"Prior: {', '.join(texts)}."]

    def _notes_on_few_df(self, terms: str) -> list[str]:
        """For terms that are tested against a variance with few levels behind it."""
        return [
            f"Tested against a stratum of few degrees of freedom: {terms}. Such a test leans on "
            "the prior; FlatPrior.few_groups() comes closer to the F test."
        ]

    def _shown(self) -> dict[str, Any]:
        return self._settings()

    def _settings(self) -> dict[str, Any]:
        """Plain values, from which `_from_settings` makes it again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _from_settings(cls, settings: Mapping[str, Any]) -> "Prior":
        return cls(**settings)

    def _validate(self, **ranges: tuple[float, float]) -> None:
        for name, limits in ranges.items():
            if not (name == "lkj" and getattr(self, name) is None):
                object.__setattr__(self, name, number(name, getattr(self, name), *limits))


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


def number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= value <= high:  # type: ignore[operator]
        kind = "positive number" if low > 0 else "finite number"
        raise PriorError(f"{name} must be a {kind}, from {low:g} to {high:.8g}, not {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else float(value)
