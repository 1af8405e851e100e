"""Read s(x, k=10, by=f) among the fixed terms."""

import ast
import re
from typing import NamedTuple

from ...errors import FormulaError
from ...errors._wording import quoted
from .patsy_bridge import Term

#: So many knots make 1,000 columns of Z only with twenty levels of `by`.
MOST_KNOTS = 50
_CALL = re.compile(r"s\(.*\)", re.DOTALL)


class SmoothTerm(NamedTuple):
    x: str  # a predictor's code
    k: int | None
    by: str | None  # the code of its levels
    by_name: str | None

    @property
    def line(self) -> Term:
        """Its straight part, which is a fixed term."""
        return (self.by, self.x) if self.by else (self.x,)


def split_smooths(fixed: list[Term], doubts: list[str]) -> tuple[list[Term], list[SmoothTerm]]:
    """Put each smooth's straight part in its place."""
    terms: dict[frozenset[str], Term] = {}
    smooths: dict[tuple[str, str | None], SmoothTerm] = {}
    for term in fixed:
        if calls := [code for code in term if _CALL.fullmatch(code)]:
            if len(term) > 1:
                raise FormulaError(
                    f"{quoted(':'.join(term))} has a smooth in an interaction. For a curve at each "
                    "level of a factor f, write f + s(x, by=f)."
                )
            smooth = _read(calls[0])
            if smooths.setdefault((smooth.x, smooth.by), smooth) is not smooth:
                raise FormulaError(f"The formula has two smooths of {quoted(smooth.x)}.")
            if smooth.by and {(smooth.by,), (smooth.by_name,)}.isdisjoint(fixed):
                doubts.append(
                    f"{quoted(calls[0])} gives each level a curve, but no mean of its own. If the "
                    f"levels may differ in that too, add {smooth.by} to the formula."
                )
            term = smooth.line
        terms.setdefault(frozenset(term), term)
    return list(terms.values()), list(smooths.values())


def _read(code: str) -> SmoothTerm:
    usage = f"{quoted(code)} is not of the form s(x), s(x, k=10) or s(x, by=f)."
    try:
        call = ast.parse(code, mode="eval").body
    except SyntaxError:
        raise FormulaError(usage) from None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and len(call.args) == 1):
        raise FormulaError(f"{usage} A smooth takes one covariate.")
    options = {each.arg: each.value for each in call.keywords}
    if others := options.keys() - {"k", "by"}:
        hint = " Its basis is always mgcv's bs='cr'; for a random effect, write (1|group)."
        raise FormulaError(usage + hint * ("bs" in others))
    k = getattr(options["k"], "value", "") if "k" in options else None
    if "k" in options and not (type(k) is int and 3 <= k <= MOST_KNOTS):
        raise FormulaError(
            f"k in {quoted(code)} must be written as a number from 3 to {MOST_KNOTS}."
        )
    x, by = (
        each and ast.get_source_segment(code, each) for each in (call.args[0], options.get("by"))
    )
    if isinstance(call.args[0], ast.BinOp):
        x = f"I({x})"
    is_coded = not by or re.match(r"(C|factor|as_factor)\(", str(by))
    return SmoothTerm(str(x), k, by if is_coded else f"C({by})", by)  # type: ignore[arg-type]
