"""The sizes beyond which a design is refused, before any matrix is allocated."""

from ..errors import DataError

MOST_COLUMNS = 1000
MOST_CELLS = 10**9
MOST_EFFECTS = 4


def refuse_large_design(n_rows: int, n_columns: int, culprit: str) -> None:
    if n_columns > MOST_COLUMNS or n_rows * n_columns > MOST_CELLS:
        raise DataError(
            f"The design is too large: {n_rows:,} rows by about {n_columns:,} columns, most of "
            f"them from {culprit!r}. The limits are {MOST_COLUMNS:,} columns and {MOST_CELLS:,} "
            "cells. A column with that many levels is usually an id, or numbers read as text."
        )


def refuse_many_effects(names: list[str]) -> None:
    if len(names) > MOST_EFFECTS:
        raise DataError(
            f"The model has {len(names)} random effects a group ({', '.join(names[:8])}), and "
            f"the limit is {MOST_EFFECTS}. Leave some out."
        )
