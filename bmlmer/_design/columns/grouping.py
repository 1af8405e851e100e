"""Which group each row belongs to."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.arrays import Ints
from ...errors import DataError, DataWarning, warn
from ...errors._wording import show
from . import suspect_text
from .dtypes import as_labels, encode, find
from .table import Column


class Grouping(NamedTuple):
    codes: Ints
    labels: pd.Index  # sorted, as in MixedLM; tuples when several columns make the groups
    doubts: list[str]


def group_by(columns: Mapping[str, Column]) -> Grouping:
    parts = {name: encode(column, name, keep_order=False) for name, column in columns.items()}
    doubts = []
    for name, (own, levels) in parts.items():
        if levels.dtype.kind == "f" and np.isinf(levels).any():
            raise DataError(f"{name!r} has an infinite value, which is no group's label.")
        doubts += suspect_text.label_doubts(levels, name, own)
    (codes, labels), *others = parts.values()
    if others:
        for other_codes, levels in others:
            combined = codes * len(levels) + other_codes
            _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
        members = (levels[own[first]].tolist() for own, levels in parts.values())
        labels = as_labels(list(zip(*members, strict=True)))
    return Grouping(codes, labels, doubts)


def each_row(n_rows: int) -> Grouping:
    """What stands for the groups in a model that has none."""
    return Grouping(np.arange(n_rows), pd.RangeIndex(n_rows), [])


def match_groups(new: Grouping, known: pd.Index) -> Ints:
    """Each new row's position among the known groups, or −1 for a new group."""
    positions = find(new.labels, known)
    if (unseen := new.labels[positions < 0].tolist()) and (
        twins := suspect_text.twins(unseen, known.tolist())
    ):
        warn(
            "Some groups count as new, although they differ from a fitted group only by case, "
            f"spaces or type: {show(twins)}.",
            DataWarning,
        )
    return positions[new.codes]
