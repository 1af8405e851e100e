"""The terms that a formula's operators make.

patsy parses the formula, and the terms come in its order. But its own expansion recurses once for
each +, has no limit, and forgets a "- 1" inside brackets, where R does not.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, product

from .bars import BLANK
from .patsy_bridge import Syntax, Term
from .text import point_at

# Each term takes a column. This leaves room for terms that a later minus takes out again.
_MOST_TERMS = 5000
# As many products of two terms as can be formed in half a second.
_MOST_PAIRS = 10**6

_Terms = dict[frozenset[str], Term]  # a:b is b:a, and the first spelling stays


@dataclass
class _Subformula:
    terms: _Terms = field(default_factory=dict)
    intercept: bool | None = None  # the last word on it, if there was one


def expand(tree: Syntax, formula: str, doubts: list[str]) -> list[Term]:
    """The intercept, unless it is removed, and the other terms. Warnings are added to `doubts`."""
    _Operation(tree, formula, doubts).refuse_numbers([tree])
    done: list[_Subformula] = []
    for node in tree.operands_first():
        operands = [done.pop() for _ in node.operands][::-1]
        done.append(_Operation(node, formula, doubts).apply(*operands))
    (whole,) = done
    return [()] * (whole.intercept is not False) + list(whole.terms.values())


@dataclass
class _Operation:
    node: Syntax
    formula: str
    doubts: list[str]

    def apply(self, *parts: _Subformula) -> _Subformula:
        match self.node.kind, parts:
            case "code", _:
                code = self.node.code
                return _Subformula(self._collect([(code,)] if code.strip(BLANK) else []))
            case "number", _:
                return _Subformula(intercept={"0": False, "1": True}.get(self.node.code))
            case "**" | "^", (base, _):
                self.refuse_numbers(self.node.operands[:1])
                return self._power(base)
        self.refuse_numbers(self.node.operands)
        match self.node.kind, parts:
            case "+", (only,):
                return only
            case "-", (only,) if not only.terms:
                return self._minus(_Subformula(), only)
            case "+", (left, right):
                return _Subformula(self._add(left.terms, right.terms.values()), _last(left, right))
            case "-", (left, right):
                return self._minus(left, right)
            case "*" | ":" | "/", (left, right):
                return self._cross(left, right)
        problem = "only one ~" if self.node.kind == "~" else "a term before this minus"
        raise self._error(f"The formula cannot be read: it must have {problem}.")

    def _minus(self, left: _Subformula, right: _Subformula) -> _Subformula:
        if right.terms and left.terms.keys().isdisjoint(right.terms):
            name = ":".join(next(iter(right.terms.values())))
            self.doubts.append(
                f"'- {name}' has no effect: in a formula, a minus removes a term that stands "
                "before it. For a difference, write it inside I()."
            )
        terms = {key: term for key, term in left.terms.items() if key not in right.terms}
        return _Subformula(
            terms, left.intercept if right.intercept is None else not right.intercept
        )

    def _cross(self, left: _Subformula, right: _Subformula) -> _Subformula:
        kind = self.node.kind
        # Beside other terms under *, a 1 means the same in every reading.
        if any(part.intercept and (kind != "*" or not part.terms) for part in (left, right)):
            raise self._error("The formula cannot be read: the intercept cannot interact.")
        if (code := _lone_predictor(left)) and code == _lone_predictor(right):
            self.doubts.append(
                f"'{code}{kind}{code}' is just {code} in a formula. For its square, write "
                f"I({code}**2)."
            )
        outer = left.terms
        if kind == "/":
            outer = self._collect([tuple(dict.fromkeys(chain(*left.terms.values())))])
        margins = {"*": [left, right], "/": [left], ":": []}[kind]
        terms = chain(*(part.terms.values() for part in margins), self._pairs(outer, right.terms))
        return _Subformula(self._collect(terms), _last(left, right))

    def _power(self, base: _Subformula) -> _Subformula:
        kind, exponent = self.node.kind, self.node.operands[1]
        if code := _lone_predictor(base):
            spelling = f"I({code}{kind}{exponent.code or '...'})"
            advice = f"In a formula, {kind} crosses terms. For a power, write {spelling}."
            if kind == "^" or not exponent.code.isdecimal():
                raise self._error(advice)
            if exponent.code != "1":
                self.doubts.append(f"'{code}**{exponent.code}' is just {code}. {advice}")
        if not exponent.code.isdecimal() or not int(exponent.code) or base.intercept:
            raise self._error(f"{kind} takes terms without an intercept, and a whole number.")
        terms, highest = dict(base.terms), base.terms
        for _ in range(1, min(int(exponent.code), len(base.terms))):
            highest = self._collect(self._pairs(base.terms, highest))
            self._add(terms, highest.values())
        return _Subformula(terms, base.intercept)

    def _pairs(self, left: _Terms, right: _Terms) -> Iterable[Term]:
        if len(left) * len(right) > _MOST_PAIRS:
            raise self._too_many()
        return (tuple(dict.fromkeys(a + b)) for a, b in product(left.values(), right.values()))

    def _collect(self, terms: Iterable[Term]) -> _Terms:
        return self._add({}, terms)

    def _add(self, collected: _Terms, terms: Iterable[Term]) -> _Terms:
        for term in filter(None, terms):
            collected.setdefault(frozenset(term), term)
            if len(collected) > _MOST_TERMS:
                raise self._too_many()
        return collected

    def refuse_numbers(self, operands: list[Syntax]) -> None:
        for operand in operands:
            if operand.kind == "number" and operand.code not in ("0", "1"):
                problem = "The only numbers among terms are 0 and 1. Write arithmetic inside I()."
                raise point_at(self.formula, *operand.span, problem)

    def _too_many(self) -> Exception:
        return self._error(
            f"The design is too large: this makes more than {_MOST_TERMS:,} terms, each with a "
            "column or more. Keep the lower interactions, as in (a + b + c)**2."
        )

    def _error(self, problem: str) -> Exception:
        return point_at(self.formula, *self.node.span, problem)


def _last(left: _Subformula, right: _Subformula) -> bool | None:
    return left.intercept if right.intercept is None else right.intercept


def _lone_predictor(part: _Subformula) -> str | None:
    codes = list(chain(*part.terms.values())) if len(part.terms) == 1 else []
    return codes[0] if len(codes) == 1 else None
