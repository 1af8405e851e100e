"""The means of a grouping factor's levels, against the mixed model equations as dense matrices.

Only the nodes and their weights come from bmlmer.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

from bmlmer import BMLMer, datasets, fit_many
from bmlmer.errors import BMLMerError

RNG, LEVELS = np.random.default_rng(3), list("abcdefg")
DATA = pd.DataFrame({"variety": LEVELS * 6, "block": np.arange(42) // 7}).drop([3, 10, 11, 30])
DATA["dose"], DATA["x"] = np.where(DATA["block"] % 3, "low", "high"), RNG.uniform(size=38)
DATA["y"] = RNG.normal(RNG.normal(size=7)[DATA.index % 7] + DATA["x"] + DATA["block"] / 3)
KINSHIP = pd.DataFrame(linalg.toeplitz(0.6 ** np.arange(7)), LEVELS, LEVELS)
X = np.column_stack([np.ones(38), DATA["dose"] == "low", DATA["x"]])
VARIETIES, BLOCKS = (pd.get_dummies(DATA[name], dtype=float) for name in ("variety", "block"))
# The terms, the options, and from the variances over σ² the covariance of the effects in Z.
CASES = {
    "one factor": ("(1|variety)", {}, lambda v: [v[0] * np.eye(7)]),
    "related": ("(1|variety)", {"cov": {"variety": KINSHIP}}, lambda v: [v[0] * KINSHIP]),
    "crossed": ("(1|variety) + (1|block)", {}, lambda v: [v[0] * np.eye(7), v[1] * np.eye(6)]),
    "related and crossed": (
        "(1|variety) + (1|block)",
        {"cov": {"variety": KINSHIP}},
        lambda v: [v[0] * KINSHIP, v[1] * np.eye(6)],
    ),
    "slopes": ("(x|variety)", {}, lambda v: [np.kron([[v[0], v[1]], [v[1], v[2]]], np.eye(7))]),
}


@pytest.fixture(scope="module", params=list(CASES))
def case(request):
    """The means at x = 0.9; and at each node their weight, centre and the root of their scale."""
    terms, options, parts = CASES[request.param]
    result = BMLMer.from_formula(f"y ~ dose + x + {terms}", DATA, **options).fit(tolerance=0.05)
    posterior, y, has_slopes = result._posterior.for_effects, DATA["y"].to_numpy(), "x|" in terms
    more = VARIETIES * X[:, 2:] if has_slopes else BLOCKS.iloc[:, : 6 * ("block" in terms)]
    z = np.hstack([VARIETIES, more])
    rows = np.hstack(
        [np.tile([1, 0.5, 0.9], (7, 1)), np.eye(7), 0.9 * np.eye(7, more.shape[1]) * has_slopes]
    )
    kept, centres, roots = np.flatnonzero(posterior.weights > 1e-8), [], []
    for variances in posterior.structure.multipliers(posterior.nodes[kept]).T:
        values, vectors = np.linalg.eigh(linalg.block_diag(*parts(variances)))
        basis = linalg.block_diag(np.eye(3), vectors * np.sqrt(np.abs(values)))
        both = np.hstack([X, z]) @ basis
        covariance = np.linalg.inv(both.T @ both + np.diag(1.0 * (np.arange(len(basis)) > 2)))
        solution = covariance @ both.T @ y
        scale = np.sqrt(y @ (y - both @ solution) / 35)
        centres.append(rows @ basis @ solution)
        roots.append(scale * rows @ basis @ np.linalg.cholesky(covariance))
    means = result.marginal_means("variety", at={"x": 0.9})
    return (
        means,
        posterior.weights[kept] / posterior.weights[kept].sum(),
        np.array(centres),
        np.array(roots),
    )


def quantile(weights, centres, scales, probability):
    return optimize.brentq(
        lambda x: weights @ stats.t.cdf(x, 35, centres, scales) - probability, -50, 50
    )


def test_means_and_their_contrasts(case):
    means, weights, centres, roots = case
    assert means.index.tolist() == LEVELS
    for table, matrix in (
        (means, np.eye(7)),
        (means.contrasts("consecutive"), np.diff(np.eye(7), axis=0)),
    ):
        own, scales = centres @ matrix.T, np.linalg.norm(matrix @ roots, axis=2)
        limits = [
            [quantile(weights, *x, p) for p in (0.025, 0.975)]
            for x in zip(own.T, scales.T, strict=True)
        ]
        np.testing.assert_allclose(table["mean"], weights @ own, atol=1e-4)
        np.testing.assert_allclose(table[["lower", "upper"]], limits, atol=1e-3)
    above = weights @ stats.t.sf(0, 35, own, scales)
    np.testing.assert_allclose(table["prob_above"], above, atol=0.01)


def test_ranks_letters_and_draws(case):
    means, weights, centres, roots = case
    rng = np.random.default_rng(0)
    at = rng.choice(len(weights), 40_000, p=weights)
    noise = np.einsum("kij,kj->ki", roots[at], rng.standard_normal((len(at), roots.shape[2])))
    draws = centres[at] + noise / np.sqrt(rng.chisquare(35, (len(at), 1)) / 35)
    ranks, ours = stats.rankdata(-draws, axis=1), means.ranks()
    np.testing.assert_allclose(ours["prob_best"], (ranks == 1).mean(axis=0), atol=0.015)
    for column, level in {"lower": 0.025, "median": 0.5, "upper": 0.975}.items():
        assert ((ranks <= ours[column].to_numpy()).mean(axis=0) > level - 0.01).all()
        assert ((ranks < ours[column].to_numpy()).mean(axis=0) < level + 0.01).all()
    np.testing.assert_allclose(means.sample(4000, seed=0).corr(), np.corrcoef(draws.T), atol=0.07)

    pairs, (i, j) = means.contrasts().summary_frame(simultaneous=True), np.triu_indices(7, 1)
    gaps, (lower, upper) = draws[:, i] - draws[:, j], pairs[["lower", "upper"]].to_numpy().T
    assert ((lower < gaps) & (gaps < upper)).all(axis=1).mean() == pytest.approx(0.95, abs=0.008)
    letters = means.letters().map(set).to_numpy()
    assert [bool(x) for x in letters[i] & letters[j]] == (lower * upper < 0).tolist()


def test_a_factor_enters_if_all_its_columns_are_shown():
    data = datasets.oats().query("not (Block == 'I' and Variety == 'Victory')")
    result = BMLMer.from_formula("Q('yield') ~ Variety + (1|Block/Variety)", data).fit()
    cells = result.marginal_means("Variety", by="Block")["mean"]
    fitted = result.fittedvalues.groupby([data["Block"], data["Variety"]], observed=True).mean()
    np.testing.assert_allclose(cells[fitted.index], fitted, 1e-9)
    assert np.isnan(cells["I", "Victory"])
    blocks = result.marginal_means("Block", at={"Block": ["II", "I"], "Variety": "Marvellous"})
    new = {"Block": ["II", "I"], "Variety": ["Marvellous"] * 2}
    np.testing.assert_allclose(blocks["mean"], result.predict(new, group_effects="Block"), 1e-9)
    assert "own effects of Block." in str(blocks)


def test_each_groups_slope():
    result = BMLMer.from_formula("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy()).fit()
    totals = result.random_effects_frame(total=True).query("effect == 'Days'")
    slopes = result.marginal_slopes("Days", by="Subject")
    np.testing.assert_allclose(slopes[["mean", "lower"]], totals[["mean", "lower"]], 1e-6)
    assert len(slopes.plot().axes[0].get_yticklabels()) == 18


def test_what_is_refused():
    result = BMLMer.from_formula(
        "y ~ x + (1|block/variety) ", pd.concat([DATA, DATA.assign(y=DATA["x"])])
    ).fit()
    with pytest.raises(BMLMerError, match=r"no effects by itself.*'block:variety'"):
        result.marginal_means("variety")
    with pytest.raises(BMLMerError, match=r"'blok'.*the groups 'block'"):
        result.marginal_means("blok")
    with pytest.raises(BMLMerError, match="one response's own fit"):
        fit_many("~ x + (1|block)", DATA, ["y"]).marginal_means("block")
