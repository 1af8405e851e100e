"""Text that is probably not what it seems: numbers or dates read as text, and mistyped labels."""

import datetime
import numbers
import re
import unicodedata
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.arrays import Ints
from ...errors import DataError
from ...errors._wording import show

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
# Marks that slip in. Those between digits, a + and a final - change the meaning: 1.5, 15; A+, A-.
_PUNCTUATION = re.compile(r"""(?<!\d)[.,;:_/]|[.,;:_/](?!\d)|[!?'"`*()]|-(?=[^\W\d])""")
# A label is rare beside another that has this many times its rows.
_RARE = 5
# So many numbers are no accident, whatever else the column holds; fewer may be doses, as "5 mg".
_MANY = 12
# A sample of this many levels shows what a column is, and keeps the check quick.
_EXAMINED = 2000


def refuse_numbers_as_text(levels: pd.Index, name: str, may_be_levels: bool = True) -> None:
    as_levels = f" If the values are the levels of a factor, write C({name})." * may_be_levels
    step = max(1, len(levels) // _EXAMINED)
    labels = [_visible(level) for level in levels[::step].tolist()]
    dates = [label for label in labels if _DATE.fullmatch(label)]
    if 2 * len(dates) > len(labels):
        raise DataError(
            f"{name!r} holds dates or times read as text: {show(dates)}. Convert it to a number "
            f"(see pandas.to_datetime).{as_levels}"
        )
    figures = [label for label in labels if _PLAIN_NUMBER.fullmatch(label)]
    measures = [label for label in labels if _NUMBER_WITH_UNIT.fullmatch(label)]
    words = [label for label in labels if not _NO_VALUE.fullmatch(label)]
    mostly_numbers = figures and (2 * len(figures) > len(words) or len(figures) >= _MANY)
    if mostly_numbers or (len(measures) >= _MANY and 2 * len(measures) > len(words)):
        parsed = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
        unreadable = levels[parsed.isna().to_numpy()]
        stray = "" if len(unreadable) else " (a word in a dropped row can cause this)"
        raise DataError(
            f"{name!r} holds numbers read as text, such as "
            f"{show(unreadable if len(unreadable) else levels)}{stray}. Read the file with "
            "decimal=, thousands= or na_values=, or with skiprows=[1] if it has a row of units; "
            f"or use pandas.to_numeric.{as_levels}"
        )


def looks_measured(levels: pd.Index) -> bool:
    """Whether a Categorical has more levels such as "1,53" than anyone would have declared."""
    texts = (level for level in levels[:_EXAMINED] if isinstance(level, str))
    return sum(bool(_DECIMAL.fullmatch(text)) for text in texts) >= _MANY


def label_doubts(levels: pd.Index, name: str, codes: Ints) -> list[str]:
    """What to tell the user about labels that are blank, or that look like each other."""
    if levels.dtype.kind != "O":
        return []
    alike = defaultdict(list)
    for level in levels.tolist():
        alike[essence(level)].append(level)
    doubts = []
    if pairs := [tuple(group) for group in alike.values() if len(group) > 1]:
        doubts.append(
            f"{name!r} has labels that differ only by case, spaces or type, and are kept apart: "
            f"{show(pairs)}. If they mean the same, make them equal, as with .str.strip()."
        )
    if blanks := [x for key in _BLANK for x in alike.get(key.lower(), []) if not key or x == key]:
        doubts.append(
            f"{name!r} has the label {show(blanks)}, which counts as a label of its own. If it "
            "means a missing value, replace it by None."
        )
    if strays := _rare_and_punctuated(levels, codes):
        doubts.append(
            f"{name!r} has rare labels that differ from a common one only by punctuation, and are "
            f"kept apart: {show(strays)}. If they are slips, correct them with .replace()."
        )
    return doubts


def _rare_and_punctuated(levels: pd.Index, codes: Ints) -> list[tuple[str, str]]:
    counts = np.bincount(codes, minlength=len(levels))
    if counts.min() * _RARE > counts.max():
        return []
    commonest: dict[str, int] = {}
    strays = []
    for k in np.argsort(-counts, kind="stable"):
        if isinstance(label := levels[k], str) and re.search(r"[^\W\d]", label):
            other = commonest.setdefault(_PUNCTUATION.sub("", essence(label)), k)
            if 0 < counts[k] * _RARE <= counts[other] and essence(label) != essence(levels[other]):
                strays.append((label, levels[other]))
    return strays


def twins(unseen: list[Any], known: list[Any]) -> list[tuple[Any, Any]]:
    """The unseen labels that are probably a known one in another form, each with that one."""
    parts = [x for label in (unseen[0], known[0]) for x in _parts(label)]
    times = [pd.Timestamp] * any(isinstance(x, datetime.date | pd.Period) for x in parts)
    durations = [pd.Timedelta] * any(isinstance(x, datetime.timedelta) for x in parts)
    readers = [Decimal] * any(isinstance(x, numbers.Number) for x in parts) + times + durations

    def reading(part: Any) -> Any:
        for reader in readers:
            with suppress(ValueError, ArithmeticError):
                value = reader(str(part))
                value = value.tz_localize(None) if isinstance(value, pd.Timestamp) else value
                if value == value:
                    return value
        return essence(part)

    by_reading = {tuple(map(reading, _parts(label))): label for label in known}
    readings = ((label, tuple(map(reading, _parts(label)))) for label in unseen)
    return [(label, by_reading[key]) for label, key in readings if key in by_reading]


def _parts(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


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
