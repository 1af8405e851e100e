"""Text that is probably not what it seems: numbers or dates read as text, and mistyped labels."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import pandas as pd

from .._messages import show
from ..errors import DataError

_SIGNS = "-+\N{MINUS SIGN}\N{EN DASH}"
_SEPARATORS = ".,'_\N{RIGHT SINGLE QUOTATION MARK}\u066b\u066c"  # the last two are Arabic
_NUMBER = rf"""[{_SIGNS}(<>≤≥~'="\s$€£¥₹]*[.,]?\d[\d\s{_SEPARATORS}]*(?:[eE][{_SIGNS}]?\d+)?"""
_PLAIN_NUMBER = re.compile(_NUMBER + r"""[-)%‰*"\s$€£¥₹]*""")
# "5 kg" and "5.1kg", but not "5th" or "5B".
_NUMBER_WITH_UNIT = re.compile(rf"(?=.*\d[\s.,]){_NUMBER}[^\W\d][\w/°.]{{0,7}}\s*")
_DECIMAL = re.compile(rf"\s*[{_SIGNS}]?\d[\d\s]*[\s.,][\d.,]+\s*")
_DATE = re.compile(r"\s*(\d{1,4}([-/.])\w{1,3}\2\d{1,4}([ T].*)?|\d{1,2}:\d\d(:[\d.]+)?)\s*")
_NO_VALUE = re.compile(r"[\W_]*(n\W?[ad]|nan|null|none|missing|#.*)?[\W_]*", re.IGNORECASE)
# What a missing label becomes in a file, or after astype(str).
_BLANK = ("", ".", "?", "nan", "NaN", "NaT", "<NA>")
# So many numbers are no accident, whatever else the column holds; fewer may be doses, as "5 mg".
_MANY = 12
# A sample of this many levels shows what a column is, and keeps the check quick.
_EXAMINED = 2000


def refuse_numbers_as_text(levels: pd.Index, name: str) -> None:
    step = max(1, len(levels) // _EXAMINED)
    labels = [_visible(level) for level in levels[::step].tolist()]
    dates = [label for label in labels if _DATE.fullmatch(label)]
    if 2 * len(dates) > len(labels):
        raise DataError(
            f"{name!r} holds dates or times read as text: {show(dates)}. Convert it to a number "
            f"(see pandas.to_datetime), or write C({name}) to make each value a level."
        )
    numbers = [label for label in labels if _PLAIN_NUMBER.fullmatch(label)]
    measures = [label for label in labels if _NUMBER_WITH_UNIT.fullmatch(label)]
    words = [label for label in labels if not _NO_VALUE.fullmatch(label)]
    mostly_numbers = numbers and (2 * len(numbers) > len(words) or len(numbers) >= _MANY)
    if mostly_numbers or (len(measures) >= _MANY and 2 * len(measures) > len(words)):
        parsed = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
        unreadable = levels[parsed.isna().to_numpy()]
        stray = (
            ""
            if len(unreadable)
            else " (a row of units, or a word in a dropped row, can cause this)"
        )
        raise DataError(
            f"{name!r} holds numbers read as text, such as "
            f"{show(unreadable if len(unreadable) else levels)}{stray}. Read the file with "
            "decimal=, thousands= or na_values=, or use pandas.to_numeric. If the values are the "
            f"levels of a factor, write C({name})."
        )


def looks_measured(levels: pd.Index) -> bool:
    """Whether a Categorical has more levels such as "1,53" than anyone would have declared."""
    texts = (level for level in levels[:_EXAMINED] if isinstance(level, str))
    return sum(bool(_DECIMAL.fullmatch(text)) for text in texts) >= _MANY


def label_doubts(levels: pd.Index, name: str) -> list[str]:
    """What to tell the user about labels that are blank, or that look like each other."""
    if levels.dtype.kind != "O":
        return []
    alike = defaultdict(list)
    for level in levels.tolist():
        alike[essence(level)].append(level)
    doubts = []
    if twins := [tuple(group) for group in alike.values() if len(group) > 1]:
        doubts.append(
            f"{name!r} has labels that differ only by case, spaces or type, and are kept apart: "
            f"{show(twins)}. If they mean the same, make them equal, as with .str.strip()."
        )
    if blanks := [x for key in _BLANK for x in alike.get(key.lower(), []) if not key or x == key]:
        doubts.append(
            f"{name!r} has the label {show(blanks)}, which counts as a label of its own. If it "
            "means a missing value, replace it by None."
        )
    return doubts


def essence(label: Any) -> str:
    """What is left of a label without its case, its spaces and its encoding."""
    if isinstance(label, tuple):
        return "\0".join(map(essence, label))
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return "".join(_visible(label).casefold().split())


def _visible(label: Any) -> str:
    text = str(label)
    if text.isascii() and text.isprintable():
        return text
    return "".join(
        c
        for c in unicodedata.normalize("NFKC", text)
        if unicodedata.category(c) not in ("Cc", "Cf")
    )
