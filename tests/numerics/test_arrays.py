"""The array routines, against numpy's plain equivalents."""

import numpy as np
import pytest

from bmlmer._numerics.arrays import cholesky, cholesky_where_definite, square_root


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("n_columns", [0, 1, 3, 9])
@pytest.mark.parametrize("n_rows", [2, 50, 5000])
def test_every_route_to_the_square_root_gives_the_cross_products(n_rows, n_columns, order):
    rows = np.array(np.random.default_rng(0).normal(size=(n_rows, n_columns)), order=order)
    root = square_root(rows)
    assert root.shape == (n_columns, n_columns)
    assert not np.tril(root, -1).any()
    np.testing.assert_allclose(root.T @ root, rows.T @ rows, rtol=0, atol=1e-13 * n_rows)


def test_an_indefinite_matrix_is_never_repaired():
    matrices = np.array([[[2.0, 1], [1, 2]], [[1, 2], [2, 1]], [[np.nan, 0], [0, 1]]])
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(matrices[:2])
    roots, is_definite = cholesky_where_definite(matrices)
    assert is_definite.tolist() == [True, False, False]
    np.testing.assert_allclose(roots[0].T @ roots[0], matrices[0])
