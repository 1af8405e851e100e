"""A distribution as users write it: Stan's text, or a frozen one of scipy.stats."""

import math
import re
from collections.abc import Callable
from typing import Any

from .._inference.densities.distribution import FAMILIES, Law, SdDistribution
from ..errors import PriorError
from ..errors._wording import quoted

# The arguments that may be zero or negative.
_LOCATIONS = ("mean", "centre", "low", "high")
# Within these no square overflows, and the log of a lognormal's scale is a number.
_LARGEST, _LARGEST_LOG = 1e60, 130
# With less than this above zero, what is left of a law is not what its author had in mind.
_LEAST_MASS = 1e-9
# From scipy's shapes, location and scale. The second kind must start at zero.
_FROM_SCIPY: dict[str, Callable[..., tuple[Any, ...]]] = {
    "norm": lambda loc, scale: ("normal", loc, scale),
    "t": lambda df, loc, scale: (
        ("normal", loc, scale) if df == math.inf else ("student_t", df, loc, scale)
    ),
    "cauchy": lambda loc, scale: ("cauchy", loc, scale),
    "uniform": lambda loc, scale: ("uniform", loc, loc + scale),
}
_FROM_SCIPY_AT_ZERO: dict[str, Callable[..., tuple[Any, ...]]] = {
    "halfnorm": lambda scale: ("half_normal", scale),
    "halfcauchy": lambda scale: ("half_cauchy", scale),
    "expon": lambda scale: ("exponential", 1 / scale),
    "gamma": lambda a, scale: ("gamma", a, 1 / scale),
    "invgamma": lambda a, scale: ("inv_gamma", a, scale),
    "lognorm": lambda s, scale: ("lognormal", math.log(scale), s),
}


def coefficient_law(given: Any, what: str) -> Law:
    if (law := _read(given, what)).as_t is None:
        raise PriorError(
            f"{what} is {law}, but a coefficient's prior must be symmetric and unbounded: "
            f"{_spellings('normal', 'student_t', 'cauchy')}."
        )
    return law


def sd_law(given: Any, what: str) -> Law:
    if not SdDistribution(law := _read(given, what)).mass > _LEAST_MASS:
        raise PriorError(f"{what} is {law}, which has no mass above zero, where an sd lies.")
    return law


def _read(given: Any, what: str) -> Law:
    if isinstance(given, Law):
        return given
    name, *arguments = (
        _from_text(given, what) if isinstance(given, str) else _from_scipy(given, what)
    )
    names = FAMILIES[name].arguments
    if len(arguments) != len(names):
        raise PriorError(f"{what} is {quoted(given)}. Write {_spellings(name)}.")
    for argument, value in zip(names, arguments, strict=True):
        largest = _LARGEST_LOG if (name, argument) == ("lognormal", "mean") else _LARGEST
        if not (-largest if argument in _LOCATIONS else 1 / _LARGEST) <= value <= largest:
            kind = "finite" if argument in _LOCATIONS else "positive and finite"
            raise PriorError(
                f"{what}: in {_spellings(name)}, {argument} must be {kind}, not {value:g}."
            )
    if name == "uniform" and arguments[0] >= arguments[1]:
        raise PriorError(f"{what}: in {_spellings(name)}, low must be below high.")
    return Law(name, tuple(map(float, arguments)))


def _from_text(text: str, what: str) -> tuple[Any, ...]:
    match = re.fullmatch(r"\s*(\w+)\s*\(([^()]*)\)\s*", text)
    known = {name.replace("_", ""): name for name in FAMILIES}
    if not match or (name := known.get(match[1].lower().replace("_", ""))) is None:
        raise PriorError(f"{what} is {quoted(text)}. Write one of {_spellings(*FAMILIES)}.")
    try:
        return name, *map(float, match[2].split(","))
    except ValueError:
        raise PriorError(
            f"{what} is {quoted(text)}. Write {_spellings(name)} with plain numbers, such as 0.5."
        ) from None


def _from_scipy(frozen: Any, what: str) -> tuple[Any, ...]:
    name = getattr(getattr(frozen, "dist", None), "name", None)
    if name not in _FROM_SCIPY | _FROM_SCIPY_AT_ZERO:
        raise PriorError(
            f"{what} is {f'scipy.stats.{name}' if name else quoted(frozen)}, but must be one of "
            f"{_spellings(*FAMILIES)}: as text, or as a frozen distribution of scipy.stats."
        )
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    try:
        values = {
            key: float(value) for key, value in given.items() if not hasattr(value, "__len__")
        }
    except (TypeError, ValueError):
        values = {}
    if len(values) < len(given) or not values["scale"] > 0:
        raise PriorError(f"{what} must have single numbers as its arguments, and a positive scale.")
    if name in _FROM_SCIPY:
        return _FROM_SCIPY[name](**values)
    if values.pop("loc"):
        raise PriorError(
            f"{what} is scipy.stats.{name} with a loc other than 0. To set its scale, write scale=."
        )
    return _FROM_SCIPY_AT_ZERO[name](**values)


def _spellings(*families: str) -> str:
    return ", ".join(f"{name}({', '.join(FAMILIES[name].arguments)})" for name in families)
