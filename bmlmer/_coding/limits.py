"""The sizes beyond which a design is refused, before any matrix is allocated."""

from .._messages import quoted
from ..errors import DataError

MOST_COLUMNS = 1000
MOST_CELLS = 10**9
# Seven correlated effects. The integration needs several times the points for each one more.
MOST_VARIANCES = 28


def refuse_large_design(n_rows: int, n_columns: int, culprit: str) -> None:
    if n_columns > MOST_COLUMNS or n_rows * n_columns > MOST_CELLS:
        raise DataError(
            f"The design is too large: {n_rows:,} rows by about {n_columns:,} columns, most of "
            f"them from {quoted(culprit)}. The limits are {MOST_COLUMNS:,} columns and "
            f"{MOST_CELLS:,} cells. A column with that many levels is usually an id, or numbers "
            "read as text."
        )


def refuse_many_variances(term_sizes: list[int]) -> None:
    if (count := sum(size * (size + 1) // 2 for size in term_sizes)) > MOST_VARIANCES:
        raise DataError(
            f"The model has {count:,} variances and covariances of random effects, and the limit "
            f"is {MOST_VARIANCES}. Its largest term has {max(term_sizes):,} effects: leave some "
            "out, or make them uncorrelated with ||."
        )
