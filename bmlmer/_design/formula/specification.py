"""What a formula asks for, in either spelling, before any values are read."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from ...errors import FormulaError
from ...errors._wording import quoted
from .algebra import expand
from .bars import Bar, split_bars
from .column_names import Names, factor_name, is_name, quote
from .patsy_bridge import Syntax, Term, evenly_spaced, parse, restore
from .r_syntax import mask_names, refuse_foreign_syntax
from .serial import SerialCall, split_serial
from .smooths import SmoothTerm, split_smooths
from .text import without_quotes

# The names of a wider table take longer to compare than a formula takes to read.
_FEW_COLUMNS = 1000


class Spelling(NamedTuple):
    """The text that states a model."""

    formula: str
    groups: str | bool = False  # a column's name, or whether the groups come as an array
    re_formula: str | None = None
    vc_formula: Mapping[str, str] | None = None
    sigma_formula: str | None = None

    @property
    def text(self) -> str:
        others = self.re_formula or "", self.sigma_formula or ""
        return " ".join([self.formula, *others, *(self.vc_formula or {}).values()])


@dataclass(frozen=True)
class Effects:
    """One bar term, for one grouping."""

    terms: list[Term]
    correlated: bool
    grouping: Term  # empty if the groups come as an array


class SerialTerm(NamedTuple):
    kind: str
    times: list[str]  # predictors' codes: one, or a place's coordinates
    grouping: Term  # empty if all the rows are one field
    by: str | None  # a column's name
    switches: list[str]


@dataclass(frozen=True)
class Specification:
    response: str
    fixed: list[Term]
    effects: list[Effects]
    components: dict[str, list[Term]]  # MixedLM's variance components, in its order
    groups: Term | None  # the grouping of `groups=`; None for bar terms
    columns: Collection[Any]  # the data's names that occur in the text
    doubts: list[str]
    serial: SerialTerm | None
    smooths: list[SmoothTerm]
    sigma: list[Term]  # with an intercept, unless there are none

    @cached_property
    def names(self) -> dict[str, Names]:
        codes = [self.response, *self.matrix_predictors]
        codes += self.component_predictors + self.grouping_predictors + self.serial_predictors
        return {code: Names.in_code(code, self.columns) for code in dict.fromkeys(codes)}

    @property
    def fixed_predictors(self) -> list[str]:
        return [code for term in self.fixed for code in term]

    @property
    def effect_predictors(self) -> list[str]:
        return [code for effects in self.effects for term in effects.terms for code in term]

    @property
    def sigma_predictors(self) -> list[str]:
        return [code for term in self.sigma for code in term]

    @property
    def matrix_predictors(self) -> list[str]:
        """Those that are coded over all the rows at once."""
        return self.fixed_predictors + self.effect_predictors + self.sigma_predictors

    @property
    def component_predictors(self) -> list[str]:
        return [code for terms in self.components.values() for term in terms for code in term]

    @property
    def grouping_predictors(self) -> list[str]:
        return [code for each in self.effects for code in each.grouping] + list(self.groups or ())

    @property
    def serial_predictors(self) -> list[str]:
        return [*self.serial.times, *self.serial.grouping] if self.serial else []

    def group_name(self, grouping: Term) -> str:
        return ":".join(factor_name(code, self.names[code]) for code in grouping) or "Group"

    def identity(self, grouping: Term) -> frozenset[str]:
        """A key that is the same for a:b and C(b):a."""
        return frozenset(factor_name(code, self.names[code]) for code in grouping)

    def variables(self, predictors: list[str]) -> list[str]:
        return list(dict.fromkeys(name for code in predictors for name in self.names[code].values))


def specify(spelling: Spelling, columns: list[Any], has_own_s: bool = False) -> Specification:
    """Read a formula, in which s() is a smooth unless the caller has a function of that name.

    A script often states one model many times, so the latest readings are kept.
    """
    if spelling.vc_formula or len(columns) > _FEW_COLUMNS:
        return _read(spelling, columns, has_own_s)
    return _remembered(spelling, tuple(columns), has_own_s)


@lru_cache(maxsize=32)
def _remembered(spelling: Spelling, columns: tuple[Any, ...], has_own_s: bool) -> Specification:
    return _read(spelling, list(columns), has_own_s)


def _read(spelling: Spelling, columns: list[Any], has_own_s: bool) -> Specification:
    (formula, groups, re_formula, vc_formula, sigma_formula), text = spelling, spelling.text
    reader = _Reader([name for name in columns if isinstance(name, str) and name in text])
    fixed_text, serial = split_serial(formula)
    fixed_text, bars = split_bars(fixed_text, formula)
    refuse_foreign_syntax(formula, columns)
    if bars and (groups is not False or re_formula is not None or vc_formula):
        raise FormulaError(
            f"{quoted(formula)} has a bar term, beside groups=, re_formula= or vc_formula=. Use "
            "one spelling."
        )
    response, fixed = reader.both_sides(fixed_text, formula)
    fixed, smooths = (fixed, []) if has_own_s else split_smooths(fixed, reader.doubts)
    if groups is False and (re_formula is not None or vc_formula):
        raise _no_grouping(formula)
    effects = [
        Effects(reader.effects(bar.effects), bar.correlated, grouping)
        for bar in bars
        for grouping in reader.groupings(bar)
    ]
    given: Term | None = None if groups is False else ()
    if isinstance(groups, str):
        given = (groups if is_name(groups) and groups.isascii() else quote(groups),)
    # As in MixedLM, variance components take the place of the default intercept.
    is_empty = re_formula is None or re.fullmatch(r"[\s~]*(0|-\s*1)\s*", re_formula)
    if given is not None and not (vc_formula and is_empty):
        effects = [Effects(reader.argument("re_formula", re_formula or "1"), True, given)]
    components = {
        name: reader.argument("vc_formula", each)
        for name, each in sorted((vc_formula or {}).items())
    }
    sigma = [term for term in reader.argument("sigma_formula", sigma_formula or "1") if term]
    own = reader.serial(serial, effects) if serial else None
    doubts = list(dict.fromkeys(reader.doubts))
    return Specification(
        response,
        fixed,
        effects,
        components,
        given,
        reader.columns,
        doubts,
        own,
        smooths,
        sigma and [(), *sigma],
    )


def _no_grouping(formula: str) -> FormulaError:
    return FormulaError(
        f"{quoted(formula)} has no grouping. Add a bar term such as (1|id), or pass groups='id'."
    )


class _Reader:
    def __init__(self, columns: list[Any]) -> None:
        self.columns = dict.fromkeys(column for column in columns if isinstance(column, str))
        self.doubts: list[str] = []

    def both_sides(self, text: str, formula: str) -> tuple[str, list[Term]]:
        masked, unmask = mask_names(text, self.columns)
        tree = parse(masked, formula, unmask)
        pieces = list(tree.operands[0].operands_first())
        if len(tree.operands) < 2 or {piece.kind for piece in pieces} & {"~", ":"}:
            raise FormulaError(
                f"{quoted(formula)} needs one response before the ~, as in y ~ x + (1|id)."
            )
        # To the left of the ~ the operators are arithmetic, as in R.
        response = pieces[0].code
        if len(pieces) > 1:
            response = restore(evenly_spaced(masked[: tree.span[0]]), unmask)
        if {piece.kind for piece in pieces} == {"+", "code"}:  # patsy would mean two responses
            raise FormulaError(
                f"{quoted(formula)} needs one response before the ~. For the sum, write "
                f"I({response}); for several responses, see bmlmer.fit_many."
            )
        return response, expand(tree.operands[1], formula, self.doubts)

    def effects(self, text: str) -> list[Term]:
        terms: list[Term] = [()] if text == "1" else expand(self._one_side(text), text, self.doubts)
        if not terms:
            raise FormulaError(f"{quoted(text)} must list random effects, as in 1, x or 0 + x.")
        return terms

    def argument(self, name: str, text: str) -> list[Term]:
        if split_bars("~" + text.strip().removeprefix("~"))[1]:
            raise FormulaError(f"{name} takes the effects alone, as in '~x', not {quoted(text)}.")
        refuse_foreign_syntax(text, list(self.columns))
        return self.effects(text)

    def serial(self, serial: SerialCall, effects: list[Effects]) -> SerialTerm:
        """Read the residuals' term. In a/b, the series is the finer grouping."""
        times, text = [], ", ".join(serial.times)
        for time in serial.times:
            terms = [term for term in self.effects(time) if term]
            if len(terms) != 1 or len(terms[0]) != 1:
                raise FormulaError(f"{serial.kind}() takes one time, not {quoted(time)}.")
            times.append(terms[0][0])
        *outer, grouping = (
            self.groupings(Bar(text, serial.grouping, True)) if serial.grouping else [()]
        )
        if outer and all(set(each.grouping) != set(outer[0]) for each in effects):
            self.doubts.append(
                f"In {serial.kind}({text}|{serial.grouping}) all series share one covariance, as "
                f"in nlme, and not one for each {':'.join(outer[0])}, as in mmrm. If that is "
                f"meant, write {serial.kind}({text}|{':'.join(grouping)}), and otherwise add "
                f"by={':'.join(outer[0])}."
            )
        by = serial.by
        if by and by not in self.columns:
            names = Names.in_code(self.effects(by)[-1][0], self.columns)
            by = names.column or names.as_levels or by
        return SerialTerm(serial.kind, times, grouping, by, serial.switches)

    def groupings(self, bar: Bar) -> list[Term]:
        """One for a or a:b, and two for a/b."""
        text = bar.grouping
        if is_name(text):
            return [(text,)]
        pieces = list((tree := self._one_side(text)).operands_first())
        kinds, codes = {piece.kind for piece in pieces}, [x.code for x in pieces if x.code]
        if "number" in kinds:
            raise FormulaError(f"{quoted(text)} after the bar must name the grouping column.")
        if "&" in re.sub(r"\w\(.*\)", "", without_quotes(text)):
            spelling = re.sub(r"\s*&\s*", ":", text)
            raise FormulaError(
                f"For a group of each combination, write ({bar.effects}|{spelling})."
            )
        if not kinds <= {"code", ":", "/"}:
            crossed = " + ".join(f"({bar.effects}|{code})" for code in codes)
            raise FormulaError(
                f"After the bar, only : and / join groupings, so {quoted(text)} cannot stand "
                f"there. For crossed factors write {crossed}, and for a group of each "
                f"combination ({bar.effects}|{':'.join(codes)})."
            )
        return [term for term in expand(tree, text, []) if term]

    def _one_side(self, text: str) -> Syntax:
        masked, unmask = mask_names(text, self.columns)
        tree = parse(masked, text, unmask)
        if len(tree.operands) > 1:
            raise FormulaError(f"{quoted(text)} must list random effects, without a response.")
        return tree.operands[0]
