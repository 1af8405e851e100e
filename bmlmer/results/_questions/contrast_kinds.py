"""The coefficients of each kind of contrast among some levels, and their names."""

import math
from collections.abc import Mapping
from fractions import Fraction
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._design.columns.dtypes import as_labels, find
from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import quoted, show

# As far as emmeans goes.
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")
# Of the contrasts, times the levels. It allows all the pairs among 400.
_MOST_COEFFICIENTS = 32 * 10**6


def contrast_coefficients(
    levels: pd.Index, texts: list[str], kind: Any, control: Any, sign: str
) -> tuple[list[str], Floats]:
    count = len(levels)
    if control is not None and kind != "control":
        raise BMLMerError("control= goes with kind='control'.")
    if isinstance(kind, Mapping) and kind:
        return list(map(str, kind)), np.array([_own(levels, *item) for item in kind.items()])
    if not isinstance(kind, str) or kind not in ("pairwise", "control", "consecutive", "poly"):
        raise BMLMerError(
            "kind must be 'pairwise', 'control', 'consecutive', 'poly' or a mapping from names "
            f"to coefficients, not {quoted(kind)}."
        )
    if count < 2:
        raise BMLMerError(
            "There is only one level to contrast. For a covariate, give values in at=."
        )
    if kind == "poly":
        return list(_DEGREES[: count - 1]), _polynomials(count)
    if count**2 * (count / 2 if kind == "pairwise" else 1) > _MOST_COEFFICIENTS:
        raise BMLMerError(f"{count:,} levels have too many {kind} contrasts. Choose some with at=.")
    base = 0 if control is None else _positions(levels, [control])[0]
    pairs = {
        "pairwise": list(combinations(range(count), 2)),
        "control": [(k, base) for k in range(count) if k != base],
        "consecutive": [(later, earlier) for earlier, later in pairwise(range(count))],
    }[kind]
    first, second = np.transpose(pairs)
    names = [f"{texts[i]} {sign} {texts[j]}" for i, j in pairs]
    return names, np.eye(count)[first] - np.eye(count)[second]


def _polynomials(count: int) -> Floats:
    """Orthogonal on equally spaced levels, each in the smallest whole numbers."""
    x = np.array([Fraction(2 * k - count + 1) for k in range(count)])
    before, now, rows = 0 * x, x**0, []
    for _ in _DEGREES[: count - 1]:
        before, now = now, x * now - before * (now @ now / (before @ before or 1))
        whole = now * math.lcm(*(each.denominator for each in now))
        rows.append(whole / math.gcd(*map(int, whole)))
    return np.array(rows, dtype=float)


def _own(levels: pd.Index, name: str, given: Any) -> Floats:
    if hasattr(given, "items"):
        by_level = dict(given.items())
        by_position = dict(zip(_positions(levels, list(by_level)), by_level.values(), strict=True))
        given = [by_position.get(k, 0) for k in range(len(levels))]
    try:
        coefficients = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        coefficients = np.zeros(0)
    if coefficients.shape != levels.shape or not np.isfinite(coefficients).all():
        raise BMLMerError(f"The contrast {name!r} needs a number for each of {show(levels, 30)}.")
    return coefficients


def _positions(levels: pd.Index, wanted: list[Any]) -> list[int]:
    if not all(map(pd.api.types.is_hashable, wanted)):
        raise BMLMerError(f"{show(wanted)} is no level. The levels are {show(levels, 30)}.")
    if ((positions := find(as_labels(wanted), levels)) < 0).any():
        unknown = as_labels(wanted)[positions < 0]
        raise BMLMerError(f"There is no level {show(unknown)}. The levels are {show(levels, 30)}.")
    return positions.tolist()
