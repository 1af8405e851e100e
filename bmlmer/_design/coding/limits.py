"""The sizes beyond which a design is refused, before any matrix is allocated."""

from collections.abc import Mapping

from ...errors import DataError
from ...errors._wording import quoted
from .memory import free_memory

MOST_COLUMNS = 1000
MOST_CELLS = 10**9
# Seven correlated effects. The integration needs several times the points for each one more.
MOST_VARIANCES = 28
# For each cell of X, a fit peaks at three or four doubles.
_PEAK_BYTES = 28
# Any machine has these, so that a small fit need not ask.
_TRIFLING_BYTES = 2**27


def refuse_large_design(n_rows: int, widths: Mapping[str, int]) -> None:
    """`widths` has each term's number of columns."""
    n_columns, widest = sum(widths.values()), max(widths, key=widths.__getitem__)
    size = f"{n_rows:,} rows by about {n_columns:,} columns"
    if n_columns > MOST_COLUMNS or n_rows * n_columns > MOST_CELLS:
        cause = f"They come from {len(widths):,} terms: leave some out."
        if 2 * widths[widest] > n_columns:
            cause = (
                f"Most of them are from {quoted(widest)}. A column with that many levels is "
                "usually an id, or numbers read as text."
            )
        raise DataError(
            f"The design is too large: {size}, where the limits are {MOST_COLUMNS:,} columns and "
            f"{MOST_CELLS:,} cells. {cause}"
        )
    needed = _PEAK_BYTES * n_rows * n_columns
    if needed > _TRIFLING_BYTES and needed > (free := free_memory()):
        raise DataError(
            f"The design is too large for this machine: {size} need about {needed / 1e9:.1f} GB of "
            f"memory, and {free / 1e9:.1f} GB are free. Use fewer columns or rows."
        )


def refuse_many_variances(term_sizes: list[int]) -> None:
    if (count := sum(size * (size + 1) // 2 for size in term_sizes)) > MOST_VARIANCES:
        raise DataError(
            f"The model has {count:,} variances and covariances of random effects, and the limit "
            f"is {MOST_VARIANCES}. Its largest term has {max(term_sizes):,} effects: leave some "
            "out, or make them uncorrelated with ||."
        )
