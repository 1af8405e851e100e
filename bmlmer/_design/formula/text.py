"""Looking at a formula's text without being misled by what stands in quotes."""

import re

from ...errors import FormulaError

QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]+`""", re.DOTALL)
# How much of a long formula is shown on either side of a fault.
_CONTEXT = 50


def without_quotes(text: str) -> str:
    """The text with everything in quotes or backticks blanked out, so that positions still hold."""
    return QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)


def point_at(formula: str, start: int, stop: int, problem: str) -> FormulaError:
    stop = min(stop, start + _CONTEXT)
    first, last = max(0, start - _CONTEXT), stop + _CONTEXT
    lead, trail = "..." * (first > 0), "..." * (last < len(formula))
    line = lead + re.sub(r"\s", " ", formula[first:last]) + trail
    carets = " " * (len(lead) + start - first) + "^" * max(1, stop - start)
    return FormulaError(f"{problem}\n    {line}\n    {carets}")
