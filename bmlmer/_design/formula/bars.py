"""Split the bar terms off a formula.

A bar must never reach patsy, which reads it as Python's bitwise or. Inside a call, an index or
quotes it is just that, and is left alone.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .text import point_at, without_quotes

PAIRS = {"(": ")", "[": "]", "{": "}"}
# What R and Julia wrap a bar term in, and the bar that says the same here.
_WRAPPERS = {"zerocorr": "||", "diag": "||"}
# The residual structures of other packages, and what to do about each here.
_OTHER_STRUCTURES = {
    "unstr": "Write us({time}|{series}).",
    "ou": "Write car1({time}|{series}).",
    **dict.fromkeys(
        ("ad", "adh"),
        "bmlmer lacks it. The free covariance, us({time}|{series}), includes it.",
    ),
}
#: Repeated, it stands where a bar term stood. It is a letter, but of a script that is long dead.
BLANK = "\N{LINEAR B SYLLABLE B008 A}"


class Bar(NamedTuple):
    effects: str
    grouping: str
    correlated: bool


class _Opening(NamedTuple):
    start: int
    is_python: bool  # a call, an index or a literal, as opposed to a formula's own brackets
    bars: list[int]


def split_bars(text: str, formula: str | None = None) -> tuple[str, list[Bar]]:
    """The formula with its bar terms blanked out, so that positions still hold, and those terms.

    Errors point into `formula`, if the text has parts of it blanked out already.
    """
    code, formula = without_quotes(text), formula or text
    if stray := re.search("['\"`]", code):
        raise point_at(formula, *stray.span(), "This quote is never closed.")
    if stray := re.search("#", code):
        raise point_at(formula, *stray.span(), "A formula cannot hold a comment.")
    # As in nlme, y ~ 1|id needs no brackets. With more before the bar, its reach is unclear.
    if lone := re.fullmatch(r"([^|~]*~)(\s*1\s*\|[^|+]+)", code):
        left, right = formula[: lone.end(1)], formula[lone.end(1) :]
        return left + BLANK * len(right), split_bars(f"{left}({right})")[1]
    brackets = list(_brackets(formula, code))
    fixed, bars = list(text), []
    for start, stop, at in (bracket for bracket in brackets if bracket[2]):
        if "~" not in code[:start]:
            raise point_at(formula, start, stop, "A bar term belongs to the right of the ~.")
        around = [each for each in brackets if each[0] <= start and stop <= each[1]]
        if any(inner for _, _, inner in around[1:]):
            raise point_at(formula, start, stop, "A bar term cannot stand inside another.")
        if not all(is_added(code, first, last) for first, last, _ in around):
            problem = "A bar term can only be added with +, as in y ~ x + (x|id)."
            raise point_at(formula, start, stop, problem)
        effects, grouping = formula[start + 1 : at[0]], formula[at[-1] + 1 : stop - 1]
        if not effects.strip() or not grouping.strip():
            problem = "A bar term needs effects and a grouping, as in (1|id)."
            raise point_at(formula, start, stop, problem)
        bars.append(Bar(effects.strip(), grouping.strip(), correlated=len(at) == 1))
        fixed[start:stop] = BLANK * (stop - start)
    return "".join(fixed), bars


def is_added(code: str, start: int, stop: int) -> bool:
    before, after = code[:start].rstrip()[-1:], code[stop:].lstrip()[:1]
    return before in ("~", "+", "(") and after in ("", "+", "-", ")")


def _brackets(formula: str, code: str) -> Iterator[tuple[int, int, list[int]]]:
    """Where each of the formula's own brackets starts and stops, inner ones first, and its bars."""
    stack: list[_Opening] = []
    for at, character in enumerate(code):
        if character in PAIRS:
            # After a space it is more likely a bar term that lacks its + than a call.
            called = bool(re.fullmatch(r"[\w\]]", code[at - 1 : at]))
            inside = bool(stack) and stack[-1].is_python
            stack.append(_Opening(at, inside or called or character != "(", []))
        elif character in PAIRS.values():
            if not stack or PAIRS[code[stack[-1].start]] != character:
                raise point_at(formula, at, at + 1, "This bracket has no partner.")
            start, is_python, bars = stack.pop()
            if is_python:
                _refuse_wrapped_bar(formula, start, at, bars)
                continue
            if bars[1:] not in ([], [bar + 1 for bar in bars[:1]]):
                raise point_at(formula, start, at + 1, "A bar term has one | or one ||.")
            yield start, at + 1, bars
        elif character == "|" and not stack:
            problem = "A bar term needs brackets, as in (1|id). For a logical or, write I(a | b)."
            raise point_at(formula, at, at + 1, problem)
        elif character == "|":
            stack[-1].bars.append(at)
    if stack:
        start = stack[-1].start
        raise point_at(formula, start, start + 1, "This bracket has no partner.")


def _refuse_wrapped_bar(formula: str, start: int, end: int, bars: list[int]) -> None:
    """A call such as zerocorr(1 + x|id), or cs(0 + t|id), is a bar term and no logical or."""
    if not bars:
        return
    name = re.split(r"[^\w.]", formula[:start].rstrip("("))[-1]
    effects = formula[start + 1 : bars[0]].strip()
    grouping = formula[bars[-1] + 1 : end].strip()
    if name in _WRAPPERS:
        problem = f"In place of {name}(), write ({effects} {_WRAPPERS[name]} {grouping})."
    elif name in _OTHER_STRUCTURES:
        time = re.sub(r"^[01]\s*\+\s*|\s*\+\s*0$", "", effects)
        advice = _OTHER_STRUCTURES[name].format(time=time, series=grouping)
        problem = f"{name}() is another package's residual structure. {advice}"
    elif name not in ("", "I") and re.match(r"[01]\s*(\+|$)", effects):
        problem = f"A bar term stands in plain brackets: + ({effects} | {grouping})."
    else:
        return
    raise point_at(formula, max(0, start - len(name)), end + 1, problem)
