"""Split the residuals' structure, such as ar1(week|id, by=arm), off a formula."""

import re
from itertools import accumulate
from typing import NamedTuple

from ..._covariance.residuals.serial import Serial, Times
from .bars import BLANK, PAIRS, is_added
from .text import point_at, without_quotes


class SerialCall(NamedTuple):
    kind: str
    times: list[str]  # one, or a place's coordinates
    grouping: str  # empty if all the rows are one field
    by: str | None
    switches: list[str]


class _Mistake(Exception):
    pass


def split_serial(formula: str) -> tuple[str, SerialCall | None]:
    """The formula with its residuals' term blanked out, and that term."""
    code, blanked, found = without_quotes(formula), formula, None
    for call in re.finditer(rf"(?<![\w.])({'|'.join(Serial.by_keyword)})\s*\(", code):
        depths, structure = _depths(code[call.end() :]), Serial.by_keyword[call[1]]
        start, stop = call.start(), call.end() + (depths.index(-1) if -1 in depths else 0) + 1
        inside = formula[call.end() : stop - 1]
        # Without a bar it is the caller's own function, or a mistake that is reported later.
        if not _split(inside, "|")[1:] and not (inside and structure.times is Times.PLACES):
            continue
        try:
            own = _read(structure, inside)
            is_inside = code[:start].count("(") > code[:start].count(")")
            if "~" not in code[:start] or is_inside or not is_added(code, start, stop):
                raise _Mistake(
                    f"{call[1]}() can only be added with +, as in y ~ x + {call[1]}(time|id)."
                )
            if found:
                raise _Mistake("The residuals can have only one structure.")
        except _Mistake as mistake:
            raise point_at(formula, start, stop, str(mistake)) from None
        found, blanked = own, blanked[:start] + BLANK * (stop - start) + blanked[stop:]
    return blanked, found


def _read(structure: type[Serial], inside: str) -> SerialCall:
    kind, pieces, options = structure.keyword, _split(inside, ","), dict[str, str]()
    while pieces[1:] and (option := re.fullmatch(r"(\w+)\s*=(?!=)\s*(.+)", pieces[-1], re.DOTALL)):
        options[option[1]], pieces = option[2], pieces[:-1]
    time, *groupings = _split(", ".join(pieces), "|")
    by, grouping = options.pop("by", None), groupings[-1] if groupings else ""
    is_known = all(
        x in structure.switches and y.title() in ("True", "False") for x, y in options.items()
    )
    if not is_known or _split(grouping, ",")[1:]:
        own = "".join(f", {switch}=True" for switch in structure.switches)
        raise _Mistake(f"The options of {kind}() are those in {kind}({time}|id, by=f{own}).")
    bare = re.sub(r"^(0|1|-\s*1)\s*\+|(\+\s*0|-\s*1)$", "", time).strip()
    if bare != time or groupings[1:] or time in ("", "0", "1") or groupings == [""]:
        spelling = f"{kind}({bare if bare not in ('', '0', '1') else 'time'}|{grouping or 'id'})"
        advice = structure.mistaken_for.format(time=time, series=grouping)
        problem = f"{kind}() is the residuals' structure, and takes the time alone: {spelling}."
        raise _Mistake(f"{problem} {advice}".strip())
    if len(times := _split(time, ",")) > (3 if structure.times is Times.PLACES else 1):
        raise _Mistake(f"{kind}() cannot take {len(times)} columns before its bar.")
    return SerialCall(
        kind, times, grouping, by, [x for x in options if options[x].title() == "True"]
    )


def _split(text: str, separator: str) -> list[str]:
    """Split it outside all brackets and quotes."""
    code = without_quotes(text)
    cuts = [k for k, depth in enumerate(_depths(code)) if code[k] == separator and not depth]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _depths(code: str) -> list[int]:
    return list(accumulate((x in PAIRS) - (x in PAIRS.values()) for x in code))
