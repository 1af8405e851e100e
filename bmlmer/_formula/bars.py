"""Split the bar terms off a formula.

A bar must never reach patsy, which reads it as Python's bitwise or. Inside a call, an index or
quotes it is just that, and is left alone.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import FormulaError

_PAIRS = {"(": ")", "[": "]", "{": "}"}
QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""", re.DOTALL)


class Bar(NamedTuple):
    effects: str
    grouping: str
    correlated: bool


class _Bracket(NamedTuple):
    start: int
    is_python: bool  # a call, an index or a literal, as opposed to a formula's own brackets
    bars: list[int]


def point_at(formula: str, start: int, stop: int, problem: str) -> FormulaError:
    line = re.sub(r"\s", " ", formula)
    return FormulaError(f"{problem}\n    {line}\n    {' ' * start}{'^' * max(1, stop - start)}")


def split_bars(formula: str) -> tuple[str, list[Bar]]:
    """The formula with its bar terms blanked out, so that positions still hold, and those terms."""
    code = QUOTED.sub(lambda quoted: "_" * len(quoted[0]), formula)
    if stray := re.search("['\"]", code):
        raise point_at(formula, *stray.span(), "This quote is never closed.")
    if stray := re.search("#", code):
        raise point_at(formula, *stray.span(), "A formula cannot hold a comment.")
    fixed, bars = list(formula), []
    for start, bar, stop in list(_bar_terms(formula, code)):
        before, after = code[:start].rstrip(), code[stop:].lstrip()
        if "~" not in before:
            raise point_at(formula, start, stop, "A bar term belongs to the right of the ~.")
        if before[-1] not in "~+" or after[:1] not in ("", "+", "-"):
            problem = "A bar term can only be added with +, as in y ~ x + (x|id)."
            raise point_at(formula, start, stop, problem)
        effects, grouping = formula[start + 1 : bar[0]], formula[bar[-1] + 1 : stop - 1]
        if not effects.strip() or not grouping.strip():
            problem = "A bar term needs effects and a grouping, as in (1|id)."
            raise point_at(formula, start, stop, problem)
        bars.append(Bar(effects.strip(), grouping.strip(), correlated=len(bar) == 1))
        first = len(before) - 1 if before[-1] == "+" else start
        fixed[first:stop] = " " * (stop - first)
    rest = "".join(fixed).rstrip()
    return rest + " 1" if bars and rest.endswith("~") else rest, bars


def _bar_terms(formula: str, code: str) -> Iterator[tuple[int, list[int], int]]:
    """Where each bar term starts, has its bars, and stops."""
    stack: list[_Bracket] = []
    for at, character in enumerate(code):
        if character in _PAIRS:
            # After a space it is more likely a bar term that lacks its + than a call.
            called = re.search(r"[\w)\]]$", code[:at]) and not code[:at].endswith(")")
            inside = bool(stack) and stack[-1].is_python
            stack.append(_Bracket(at, inside or bool(called) or character != "(", []))
        elif character in _PAIRS.values():
            if not stack or _PAIRS[code[stack[-1].start]] != character:
                raise point_at(formula, at, at + 1, "This bracket has no partner.")
            start, _, bars = stack.pop()
            if bars and stack:
                problem = "A bar term must stand by itself, outside other brackets."
                raise point_at(formula, start, at + 1, problem)
            if bars[1:] not in ([], [bar + 1 for bar in bars[:1]]):
                raise point_at(formula, start, at + 1, "A bar term has one | or one ||.")
            if bars:
                yield start, bars, at + 1
        elif character == "|" and not stack:
            problem = "A bar term needs brackets, as in (1|id). For a logical or, write I(a | b)."
            raise point_at(formula, at, at + 1, problem)
        elif character == "|" and not stack[-1].is_python:
            stack[-1].bars.append(at)
    if stack:
        raise point_at(
            formula, stack[-1].start, stack[-1].start + 1, "This bracket has no partner."
        )
