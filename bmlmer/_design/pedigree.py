"""The additive relationship matrix of a pedigree."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..errors._wording import show
from .columns.dtypes import as_labels
from .columns.table import Table
from .matrices import MOST_RELATED_LEVELS

_MARKS_OF_A_GAP = {"", "0", "0.0", ".", "-", "*", "?", "na", "n/a", "nan", "none", "unknown"}


def relationship(pedigree: Any) -> pd.DataFrame:
    """Compute the additive relationship matrix A of a pedigree, with inbreeding.

    Parameters
    ----------
    pedigree : DataFrame or table
        Its first three columns are the animal, its sire and its dam, in any order of rows. An
        unknown parent is missing, or 0. A parent need not have a row of its own.

    Returns
    -------
    DataFrame
        A, with the animals as its index and its columns, for ``cov=``.

    References
    ----------
    Henderson (1976). A simple method for computing the inverse of a numerator relationship matrix
    used in prediction of breeding values. *Biometrics* 32, 69–83.

    Examples
    --------
    >>> from bmlmer import relationship
    >>> A = relationship({"animal": [3, 4], "sire": [1, 1], "dam": [2, 3]})
    >>> A.loc[4, [1, 2, 3, 4]].tolist()
    [0.75, 0.25, 0.75, 1.25]
    """
    parents = _parents(Table(pedigree))
    try:
        known = {animal: [x for x in pair if x is not None] for animal, pair in parents.items()}
        animals = list(TopologicalSorter(known).static_order())
    except CycleError as error:
        raise DataError(f"{show(error.args[1][:1])} is among its own ancestors.") from None
    if len(animals) > MOST_RELATED_LEVELS:
        raise DataError(
            f"The pedigree has {len(animals):,} animals, and the limit is {MOST_RELATED_LEVELS:,}."
        )
    # The last row and column stay zero, and stand for an unknown parent.
    place, matrix = {x: k for k, x in enumerate(animals)}, np.zeros((len(animals) + 1,) * 2)
    for k, animal in enumerate(animals):
        sire, dam = (place.get(x, -1) for x in parents.get(animal, (None, None)))
        matrix[k, :k] = matrix[:k, k] = (matrix[sire, :k] + matrix[dam, :k]) / 2
        matrix[k, k] = 1 + matrix[sire, dam] / 2
    return pd.DataFrame(matrix[:-1, :-1], as_labels(animals), as_labels(animals))


def _parents(table: Table) -> dict[Any, tuple[Any, Any]]:
    if len(table.names) < 3:
        raise DataError("A pedigree needs three columns: the animal, its sire and its dam.")
    parents: dict[Any, tuple[Any, Any]] = {}
    columns = (map(_identity, table[name].tolist()) for name in table.names[:3])
    for animal, sire, dam in zip(*columns, strict=True):
        if animal is None:
            raise DataError("An animal in the pedigree is missing, or is 0, which means unknown.")
        if parents.setdefault(animal, (sire, dam)) != (sire, dam):
            raise DataError(f"The pedigree has {show([animal])} twice, with other parents.")
    if not parents:
        raise DataError("The pedigree has no rows.")
    # As a parent, such a mark would make relatives of all the founders.
    strangers = {x for pair in parents.values() for x in pair if isinstance(x, str)} - set(parents)
    if marks := sorted(x for x in strangers if x.strip().lower() in _MARKS_OF_A_GAP):
        raise DataError(
            f"The pedigree has the parent {show(marks)}. If that means unknown, write 0."
        )
    texts = {str(x): x for pair in parents.values() for x in pair if x not in parents}
    if twins := [x for x in parents if str(x) in texts and texts[str(x)] is not None]:
        raise DataError(f"The pedigree has {show(twins)} both as a number and as text.")
    return parents


def _identity(label: Any) -> Any:
    """A column with gaps holds whole numbers as floats."""
    if pd.isna(label) or label in (0, "0", ""):
        return None
    return int(label) if isinstance(label, float) and label.is_integer() else label
