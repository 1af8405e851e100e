"""The covariance matrices that a user knows: among a factor's levels, and among the errors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._covariance.related.relatedness import Relatedness
from .._numerics.arrays import Floats, Ints
from ..errors import DataError
from ..errors._wording import label_text, show
from .columns.dtypes import as_labels, find
from .design import Factor

#: The key of each row's position in `error_cov` among the columns. No variable has it.
ERROR_ROW = "error_cov="
#: An eigendecomposition of so many levels takes a minute or two, and two gigabytes.
MOST_RELATED_LEVELS = 8000
# A file with four decimals leaves about this much asymmetry, beside a diagonal of one.
_ROUNDING = 2e-4
_LEAST_RANK = 10


class Matrices(NamedTuple):
    #: For a factor's name, its labels and their covariance.
    related: Mapping[str, tuple[pd.Index, Floats]] = {}
    #: The errors' correlations that are not zero: the later row, the earlier one, and the value.
    correlations: tuple[Ints, Ints, Floats] | None = None

    def correlations_among(self, rows: Ints) -> tuple[Ints, Ints, Floats] | None:
        """Those of some of the table's rows, numbered in their own order."""
        assert self.correlations is not None
        own = pd.Index(rows)
        if not own.is_unique:
            raise DataError("With error_cov, subset= must not choose a row twice.")
        first, second = (own.get_indexer(each) for each in self.correlations[:2])
        if not (kept := np.minimum(first, second) >= 0).any():
            return None
        later, earlier = np.maximum(first, second)[kept], np.minimum(first, second)[kept]
        return later, earlier, self.correlations[2][kept]


def read_error_cov(given: Any, index: pd.Index) -> tuple[Floats, tuple[Ints, Ints, Floats]]:
    """Split it into the rows' standard errors and their correlations."""
    from scipy import sparse

    if np.shape(given) != (len(index),) * 2:
        raise DataError(
            f"error_cov needs a row and a column for each of the data's {len(index):,} rows, but "
            f"its shape is {np.shape(given)}."
        )
    if isinstance(given, pd.DataFrame):
        given = _in_order_of(index, *_square(given, "error_cov"))
    try:
        matrix = sparse.csr_matrix(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"error_cov must hold numbers: {error}") from error
    if not np.isfinite(matrix.data).all() or (matrix.diagonal() <= 0).any():
        raise DataError("error_cov must be finite, with a positive diagonal.")
    errors = np.sqrt(matrix.diagonal())
    matrix = sparse.diags(1 / errors) @ matrix @ sparse.diags(1 / errors)
    if (gaps := abs(matrix - matrix.T).tocoo()).max() > _ROUNDING:
        at = np.argmax(gaps.data)
        raise DataError(
            f"error_cov is not symmetric at {show(index[[gaps.row[at], gaps.col[at]]])}."
        )
    lower = sparse.tril(matrix + matrix.T, -1).tocoo()
    return errors, (lower.row.astype(int), lower.col.astype(int), lower.data / 2)


def _in_order_of(index: pd.Index, labels: pd.Index, values: Floats) -> Floats:
    is_default = labels.tolist() == list(range(len(index))) and not index.isin(labels).any()
    if labels.tolist() == index.tolist() or is_default:
        return values
    if not index.is_unique or ((order := find(index, labels)) < 0).any():
        raise DataError(
            "The labels of error_cov are not those of the data's rows. To go by position, pass "
            "error_cov.to_numpy()."
        )
    return values[np.ix_(order, order)]


def read_cov(given: Any) -> dict[str, tuple[pd.Index, Floats]]:
    if not isinstance(given, Mapping | None):
        raise DataError("cov must map a grouping factor to a matrix, as in {'animal': A}.")
    return {name: _covariance(each, f"cov[{name!r}]") for name, each in (given or {}).items()}


def _covariance(given: Any, what: str) -> tuple[pd.Index, Floats]:
    if not isinstance(given, pd.DataFrame) or given.empty:
        raise DataError(f"{what} must be a DataFrame, with the levels as its index and columns.")
    if len(given) > MOST_RELATED_LEVELS:
        raise DataError(
            f"{what} has {len(given):,} levels, and the limit is {MOST_RELATED_LEVELS:,}. Leave "
            "out those that have no rows and need no prediction."
        )
    labels, values = _square(given, what)
    size = np.abs(np.diag(values)).mean()
    if (gaps := np.abs(values - values.T)).max() > _ROUNDING * size:
        pair = labels[list(np.unravel_index(gaps.argmax(), gaps.shape))]
        raise DataError(f"{what} is not symmetric at {show(pair)}.")
    values = (values + values.T) / 2
    if not _is_definite(values, 1e-10 * size):
        variances, axes = np.linalg.eigh(values)
        # Errors of rounding that are independent move an eigenvalue by about this much.
        if not size or variances[0] < -_ROUNDING * size * np.sqrt(len(values)) / 2:
            worst = labels[np.argsort(-np.abs(axes[:, 0]))[:3]]
            raise DataError(
                f"{what} is no covariance matrix: it has the eigenvalue {variances[0]:.3g}, mostly "
                f"among {show(worst)}."
            )
        values = (axes * np.maximum(variances, 0)) @ axes.T
    return labels, values


def _is_definite(values: Floats, slack: float) -> bool:
    try:
        np.linalg.cholesky(values + slack * np.eye(len(values)))
    except np.linalg.LinAlgError:
        return False
    return True


def _square(frame: pd.DataFrame, what: str) -> tuple[pd.Index, Floats]:
    """Its labels, and its values with the columns in the order of the rows."""
    labels = as_labels(frame.index.tolist())
    # read_csv leaves the columns' labels as text.
    rows, columns = (pd.Index(list(map(label_text, x))) for x in (labels, frame.columns))
    if not (rows.is_unique and columns.is_unique):
        twice = [*rows[rows.duplicated()], *columns[columns.duplicated()]]
        raise DataError(f"{what} has the label {show(twice)} twice.")
    if len(lone := rows.symmetric_difference(columns)):
        raise DataError(f"{what} has {show(lone)} in only one of its index and its columns.")
    try:
        values = frame.to_numpy(dtype=float)[:, columns.get_indexer(rows)]
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers: {error}") from error
    if not np.isfinite(values).all():
        raise DataError(
            f"{what} is not finite for {show(labels[~np.isfinite(values).all(axis=1)])}."
        )
    return labels, values


def with_relatedness(factors: list[Factor], matrices: Matrices) -> list[Factor]:
    """A related factor gains the levels that have no rows, after its own."""
    names = [each.name for each in factors if each.is_simple]
    if unknown := [name for name in matrices.related if name not in names]:
        raise DataError(f"cov has {show(unknown)}, but the grouping factors are {show(names)}.")
    return [
        _related(each, *matrices.related[each.name]) if each.name in matrices.related else each
        for each in factors
    ]


def _related(factor: Factor, labels: pd.Index, values: Floats) -> Factor:
    if ((seen := find(factor.labels, labels)) < 0).any():
        raise DataError(
            f"cov[{factor.name!r}] lacks the level {show(factor.labels[seen < 0])}. Its own are "
            f"{show(labels)}."
        )
    order = np.append(seen, np.setdiff1d(np.arange(len(labels)), seen))
    relatedness = Relatedness(values[np.ix_(order, order)], len(seen))
    if not relatedness.mean_variance > 0:
        raise DataError(f"cov[{factor.name!r}] gives no variance to the levels that have rows.")
    # Which moments exist is judged by the number of levels, which a low rank would make untrue.
    probes = np.random.default_rng(0).standard_normal((len(seen), _LEAST_RANK))
    sizes = np.linalg.svd(relatedness.matrix[: len(seen), : len(seen)] @ probes, compute_uv=False)
    if (rank := np.count_nonzero(sizes > 1e-9 * sizes[0])) < min(_LEAST_RANK, len(seen) - 1):
        raise DataError(
            f"cov[{factor.name!r}] has only the rank {rank} among {len(seen):,} levels. State so "
            "few effects directly, as a bar term or in vc_formula."
        )
    return replace(factor, labels=labels[order], relatedness=relatedness)
