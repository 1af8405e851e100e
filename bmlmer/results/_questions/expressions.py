"""Arithmetic over the parameters' labels. The text is parsed, and never run as code."""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import quoted, show

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {x: getattr(np, x) for x in ("abs", "exp", "expm1", "log", "log10", "log2", "sqrt")}


def evaluate(text: str, draws: Mapping[str, Callable[[], Floats]], used: set[str]) -> Floats:
    """A label that is no plain name stands between backticks. `used` gains those that occur."""
    text = f"`{text}`" if text in draws else text
    labels = {f"_label{k}": x for k, x in enumerate(re.findall("`([^`]*)`", text))}
    stand_ins = iter(labels)
    code = re.sub("`[^`]*`|\\^", lambda x: "**" if x[0] == "^" else f" {next(stand_ins)} ", text)
    advice = f"Write the labels between backticks: {show(list(draws), 40)}."

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name):
                if (label := labels.get(name, name)) not in draws:
                    raise BMLMerError(f"{quoted(label)} is no parameter. {advice}")
                used.add(label)
                return draws[label]()
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(left), value(right))
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(operand))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value(argument))
        raise BMLMerError(
            f"{quoted(text)} may have only numbers, + - * / **, and {', '.join(_FUNCTIONS)}. For "
            f"more, pass a function of the draws. {advice}"
        )

    try:
        values = value(ast.parse(code.strip(), mode="eval").body)
    except (SyntaxError, RecursionError):
        raise BMLMerError(f"{quoted(text)} cannot be read as arithmetic. {advice}") from None
    if not np.ndim(values):
        raise BMLMerError(f"{quoted(text)} names no parameter. {advice}")
    return values
