"""The transforms of a response that can be undone: a log of any base, and a square root."""

import ast
import math
import numbers
import operator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._design.recipe import Recipe
from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import quoted

# Each function's natural log of its base, with None for the root, and what it adds to its argument.
_FUNCTIONS: dict[str, tuple[float | None, float]] = {
    "log": (1, 0),
    "log2": (math.log(2), 0),
    "log10": (math.log(10), 0),
    "log1p": (1, 1),
    "sqrt": (None, 0),
}
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}


class Transform(NamedTuple):
    """log(inner + shift)/log_base, or without a base the root of inner + shift."""

    inner: str
    log_base: float | None
    shift: float

    def undo(self, values: Floats) -> Floats:
        if self.log_base is None:
            return np.maximum(values, 0) ** 2 - self.shift
        return self.ratios(values) - self.shift

    def ratios(self, differences: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(differences * (self.log_base or np.nan))


def is_response_scale(scale: Any) -> bool:
    if not isinstance(scale, str) or scale not in ("model", "link", "response"):
        raise BMLMerError(f"scale must be 'model' or 'response', not {quoted(scale)}.")
    return scale == "response"


def transform_to_undo(recipe: Recipe, scale: Any) -> Transform | None:
    """None on the model's own scale, which is also that of a response without a transform."""
    names = recipe.specification.names[code := recipe.specification.response]
    if not is_response_scale(scale) or names.column:
        return None
    with suppress(ValueError, ZeroDivisionError, TypeError):
        if found := _read(ast.parse(names.source.strip(), mode="eval").body, recipe):
            return found
    raise BMLMerError(
        f"scale='response' can undo a log of any base, log1p or sqrt, but not {quoted(code)}. "
        "Transform the medians and limits yourself."
    )


def _read(node: ast.expr, recipe: Recipe) -> Transform | None:
    match node:
        case ast.Call(ast.Name("I"), [inner]):
            return _read(inner, recipe)
        case ast.BinOp(inner, ast.Pow(), power) if _constant(power, recipe) == 0.5:
            return _of_argument(inner, recipe, None, 0)
        case ast.BinOp(inner, ast.Div(), divisor):
            found, size = _read(inner, recipe), _constant(divisor, recipe)
            is_log = found and found.log_base and size > 0
            return found._replace(log_base=found.log_base * size) if is_log else None  # type: ignore[union-attr,operator]
        case ast.Call(function, [inner, *more], keywords) if name := _name(function, recipe):
            log_base, shift = _FUNCTIONS[name]
            for base in [*more, *(each.value for each in keywords)]:
                log_base = math.log(_constant(base, recipe))
            return (
                None if log_base and log_base < 0 else _of_argument(inner, recipe, log_base, shift)
            )
    return None


def _name(function: ast.expr, recipe: Recipe) -> str | None:
    """Unless the caller has another function of that name."""
    match function:
        case ast.Attribute(ast.Name(module), name) if recipe.namespace.get(module) is np:
            return name if name in _FUNCTIONS else None
        case ast.Name(name) if name in _FUNCTIONS and name not in recipe.lost:
            own = getattr(np, name)
            return name if recipe.namespace.get(name, own) is own else None
    return None


def _of_argument(
    node: ast.expr, recipe: Recipe, log_base: float | None, shift: float
) -> Transform | None:
    match node:
        case ast.BinOp(inner, ast.Add() | ast.Sub() as sign, c) if _is_constant(c, recipe):
            shift += _constant(c, recipe) * (1 if isinstance(sign, ast.Add) else -1)
            return _of_argument(inner, recipe, log_base, shift)
        case ast.BinOp(c, ast.Add(), inner) if _is_constant(c, recipe):
            return _of_argument(inner, recipe, log_base, shift + _constant(c, recipe))
        case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]) | ast.Name(name):
            return Transform(name, log_base, shift)
        case ast.Call():  # a transform of a transform
            return None
    return Transform(ast.unparse(node), log_base, shift)


def _is_constant(node: ast.expr, recipe: Recipe) -> bool:
    with suppress(ValueError):
        return math.isfinite(_constant(node, recipe))
    return False


def _constant(node: ast.expr, recipe: Recipe) -> float:
    """A number, one of the caller's, arithmetic on those, or the natural log of one."""
    match node:
        case ast.Constant(int(value) | float(value)):
            return value
        case ast.Name(name) if isinstance(recipe.namespace.get(name), numbers.Real):
            return float(recipe.namespace[name])
        case ast.UnaryOp(ast.USub(), inner):
            return -_constant(inner, recipe)
        case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
            return _ARITHMETIC[type(sign)](_constant(left, recipe), _constant(right, recipe))
        case ast.Call(ast.Name("log") | ast.Attribute(ast.Name("np"), "log"), [inner]):
            return math.log(_constant(inner, recipe))
    raise ValueError
