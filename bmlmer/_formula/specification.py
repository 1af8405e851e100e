"""What a formula asks for, in either spelling, before any data are read."""

from dataclasses import dataclass
from functools import cached_property

from ..errors import FormulaError
from .bars import Bar, split_bars
from .column_names import Names, bare_name, is_name, quote
from .patsy_bridge import Term, parse

ONE_GROUPING = (
    "More than one grouping factor is not supported. Keep one, or combine them as in (1|a:b)."
)


@dataclass(frozen=True)
class Effects:
    terms: list[Term]
    correlated: bool


@dataclass(frozen=True)
class Specification:
    response: str
    fixed: list[Term]
    effects: list[Effects]
    grouping: Term  # empty if the groups come as an array

    @cached_property
    def names(self) -> dict[str, Names]:
        codes = [self.response, *self.fixed_predictors, *self.effect_predictors, *self.grouping]
        return {code: Names.in_code(code) for code in dict.fromkeys(codes)}

    @property
    def fixed_predictors(self) -> list[str]:
        return [code for term in self.fixed for code in term]

    @property
    def effect_predictors(self) -> list[str]:
        return [code for effects in self.effects for term in effects.terms for code in term]

    @property
    def group_name(self) -> str:
        return ":".join(map(bare_name, self.grouping)) or "Group"

    def variables(self, predictors: list[str]) -> list[str]:
        return list(dict.fromkeys(name for code in predictors for name in self.names[code].values))


def specify(formula: str, groups: str | bool, re_formula: str | None) -> Specification:
    """`groups` is a column's name, or says whether the groups come as an array."""
    fixed_text, bars = split_bars(formula)
    if bars and (groups is not False or re_formula is not None):
        raise FormulaError(
            f"{formula!r} has a bar term, beside groups= or re_formula=. Use one spelling."
        )
    left, fixed = parse(fixed_text, shown=formula)
    if len(left) != 1 or len(left[0]) != 1:
        raise FormulaError(f"{formula!r} needs one response before the ~, as in y ~ x + (1|id).")
    if bars:
        groupings = [_grouping(bar) for bar in bars]
        if len({frozenset(map(_identity, grouping)) for grouping in groupings}) > 1:
            raise FormulaError(f"{formula!r} groups in several ways. {ONE_GROUPING}")
        effects = [_effects(bar.effects, bar.correlated) for bar in bars]
        return Specification(left[0][0], fixed, effects, groupings[0])
    if groups is False:
        raise FormulaError(
            f"{formula!r} has no grouping. Add a bar term such as (1|id), or pass groups='id'."
        )
    if re_formula is not None and split_bars("~" + re_formula.strip().removeprefix("~"))[1]:
        raise FormulaError(f"re_formula={re_formula!r} takes the effects alone, as in '~x'.")
    grouping = (
        ()
        if groups is True
        else (groups if is_name(groups) and groups.isascii() else quote(groups),)
    )
    return Specification(left[0][0], fixed, [_effects(re_formula or "1", True)], grouping)


def _effects(text: str, correlated: bool) -> Effects:
    left, terms = ([], [()]) if text == "1" else parse(text)
    if left or not terms:
        raise FormulaError(f"{text!r} must list random effects, as in 1, x or 0 + x.")
    return Effects(terms, correlated)


def _grouping(bar: Bar) -> Term:
    if is_name(bar.grouping):
        return (bar.grouping,)
    left, terms = parse(bar.grouping)
    terms = [term for term in terms if term]
    if left or not terms:
        raise FormulaError(f"{bar.grouping!r} after the bar must name the grouping column.")
    if len(terms) > 1:
        raise FormulaError(f"{bar.grouping!r} makes {len(terms)} groupings. {ONE_GROUPING}")
    return terms[0]


def _identity(code: str) -> str:
    Names.in_code(code)  # refuses what is no expression
    return bare_name(code)
