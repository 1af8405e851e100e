"""Parameters drawn from a proper prior have uniform ranks in the posterior of their own data."""

import numpy as np
import pytest
from scipy import linalg, stats
from studies import STUDIES, grouped

from bmlmer import BMLMer, ConjugatePrior

PRIOR = ConjugatePrior(nu1=5, mu1=0.6, nu2=3, mu2=0.5, nu3=2, beta0=1)
DRAWS = 99


def from_the_prior(x, z, ids, rng):
    n, q = ids.max() + 1, z.shape[1]
    above, below = (
        np.atleast_2d(stats.wishart.rvs(2 * shape + q - 1, np.eye(q), random_state=rng))
        for shape in (3, 2)
    )
    root = np.linalg.inv(linalg.sqrtm(below))
    standard = root @ above @ root
    basis = np.linalg.inv(linalg.cholesky(z.T @ z / n))
    variance = 1 / rng.gamma(3, 0.5 / 3)
    covariance = variance * basis @ standard @ basis.T
    complement = np.linalg.det(np.eye(q) + standard) ** (-1 / q)
    beta = rng.multivariate_normal(
        np.ones(x.shape[1]), variance * np.linalg.inv(2 * complement * x.T @ x / n)
    )
    effects = rng.multivariate_normal(np.zeros(q), covariance, n)
    y = x @ beta + (z * effects[ids]).sum(axis=1) + rng.normal(0, np.sqrt(variance), len(ids))
    return y, [*beta, *covariance[np.tril_indices(q)], variance]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "sizes", "replicates"),
    [
        ("closed-form", [3] * 6, 400),
        ("quadrature", [1, 2, 5, 3, 4, 2], 400),
        ("qmc", [1, 4, 5, 3, 6, 4], 120),
    ],
)
def test_ranks_are_uniform(method, sizes, replicates):
    rng, data = np.random.default_rng(0), grouped(sizes).assign(one=1.0)
    x = data[["one", "x" if method == "closed-form" else "t"]].to_numpy()
    z, ids = x[:, : 2 if method == "qmc" else 1], data.id.to_numpy()
    ranks = []
    for _ in range(replicates):
        y, truth = from_the_prior(x, z, ids, rng)
        result = BMLMer(y, x, ids, z).fit(PRIOR, tolerance=0.5, max_points=2048)
        ranks.append((result.sample(DRAWS, rng).to_numpy()[:, : len(truth)] < truth).sum(axis=0))
    assert result.method == method
    for column in np.transpose(ranks):
        counts = np.bincount(column * 5 // (DRAWS + 1), minlength=5)
        assert stats.chisquare(counts).pvalue > 0.002


@pytest.mark.parametrize("method", list(STUDIES))
def test_draws_agree_with_the_exact_summaries(method):
    result, size = STUDIES[method].result, 40_000
    draws, table = result.sample(size, seed=0), result.summary_frame()
    assert list(draws.columns) == list(table.index)
    assert (abs(draws.mean() - table["mean"]) < 4 * table["sd"] / np.sqrt(size)).all()
    for column, level in ("lower", 0.025), ("median", 0.5), ("upper", 0.975):
        error = np.sqrt(level * (1 - level) / size)
        assert (abs((draws < table[column]).mean() - level) < 4 * error).all()
    units = np.outer(result.bse, result.bse)
    np.testing.assert_allclose(
        draws[result.params.index].cov() / units, result.cov_params() / units, atol=0.08
    )
