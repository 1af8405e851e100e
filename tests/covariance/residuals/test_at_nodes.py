"""Each structure on shuffled series with gaps, against dense matrices on the same nodes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense_residuals import residual_matrix, under_the_flat_prior
from scipy import linalg
from studies import visits

from bmlmer import BMLMer, FlatPrior
from bmlmer._covariance.nodes import Nodes
from bmlmer._covariance.residuals import sums

# The residuals' kind, their strata, and the bar terms.
CASES = [
    (None, "arm", [("t", "id")]),
    (None, "week", [("1", "id"), ("1", "day")]),
    (None, "arm", []),
    ("ar1", None, []),
    ("ar1", "week", [("t", "id")]),
    ("ar1", None, [("1", "site"), ("1", "id")]),
    ("car1", "arm", [("1", "id")]),
    ("car1", None, [("t", "site"), ("1", "clinic")]),
    ("us", None, []),
    ("us", None, [("t", "site")]),
]


class Case:
    def __init__(self, kind, strata, bars):
        rng, self.kind, self.strata, self.bars = np.random.default_rng(0), kind, strata, bars
        data = visits(14, [2, 4, 8, 10, 16], seed=1 + len(bars), sites=4, leave=0.2)
        data = data.assign(
            w=rng.gamma(4, size=len(data)), day=rng.integers(4, size=len(data)), clinic=data.id % 5
        )
        # Some rows are kept back to be foretold: last visits, missed ones, and a whole series.
        data = data.sample(frac=1, random_state=0).reset_index(drop=True)
        self.is_new = ((data.index % 9 == 0) | (data.id == 3)).to_numpy()
        self.data = data.assign(y=data.y.mask(self.is_new))
        terms = [f"({z}|{g})" for z, g in bars] + [f"{kind}(week|id)"] * bool(kind)
        model = BMLMer.from_formula(
            " + ".join(["y ~ arm + t", *terms]), self.data, weights="w", variance_by=strata
        )
        self.result = model.fit(FlatPrior(nu1=6), tolerance=0.5)
        self.posterior = self.result._posterior.for_effects
        self.x = np.column_stack([np.ones(len(data)), data.arm == "drug", data.t])

    def matrices(self, k):
        """Z, G and R of all the rows at a node."""
        terms, nodes, data = self.posterior.terms, self.posterior.nodes, self.data
        ratio, columns, blocks = (
            terms.basis @ nodes.root[k] @ nodes.root[k].T @ terms.basis.T,
            [],
            [],
        )
        for (effects, name), block in zip(self.bars, terms.blocks, strict=True):
            z, levels = (
                self.x[:, [0, 2] if effects == "t" else [0]],
                pd.get_dummies(data[name]).to_numpy(),
            )
            columns.append((levels[:, :, None] * z[:, None]).reshape(len(z), -1))
            blocks.append(np.kron(np.eye(levels.shape[1]), ratio[block, block]))
        z, g = np.hstack([self.x[:, :0], *columns]), linalg.block_diag(np.zeros((0, 0)), *blocks)
        return z, g, residual_matrix(self.kind, nodes.residual[k], data, self.strata)


@pytest.fixture(scope="module", params=CASES, ids=str)
def case(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bmlmer._inference.sampling.sobol_posterior._EFFECT_FLOATS", -1)
        patch.setattr("bmlmer._inference.sampling.evaluation._AMPLE_NODES", 1)
        patch.setattr(sums, "_KEPT_FLOATS", 0 if request.param[:2] == ("car1", "arm") else 2**24)
        yield Case(*request.param)


@pytest.mark.slow
def test_the_evidence_the_effects_and_the_forecasts(case):
    posterior, old, new = case.posterior, ~case.is_new, case.is_new
    y, x, w = case.data.y.to_numpy()[old], case.x, case.data.w.to_numpy()[old]
    bare = replace(posterior.joint, prior=replace(posterior.joint.prior, terms=()))
    ours = bare.evaluate(posterior.nodes).log_density
    ours -= posterior.structure.residual.log_prior(posterior.nodes.residual)
    effects, means, variances = [], [], []
    for k in range(len(posterior.nodes)):
        z, g, r = case.matrices(k)
        v = z @ g @ z.T + r
        log_evidence, beta, covariance, rate = under_the_flat_prior(y, x[old], v[old][:, old], w)
        assert ours[k] == pytest.approx(log_evidence, abs=1e-6)
        effects.append(g @ z[old].T @ np.linalg.solve(v[old][:, old], y - x[old] @ beta))
        gain = np.linalg.solve(v[old][:, old], v[old][:, new]).T
        rest = x[new] - gain @ x[old]
        means.append(gain @ y + rest @ beta)
        own = np.diag(v[new][:, new] - gain @ v[old][:, new] + rest @ covariance @ rest.T)
        variances.append(own * rate / ((len(y) - 3) / 2 - 1))
    mean = posterior.weights @ means
    prediction = case.result.get_prediction(case.data[new], group_effects=True, weights="w")
    np.testing.assert_allclose(prediction.predicted_mean, mean, rtol=1e-7)
    np.testing.assert_allclose(
        prediction.se_obs**2, posterior.weights @ (variances + (means - mean) ** 2), rtol=1e-6
    )
    if case.bars:
        expected = posterior.weights @ effects
        np.testing.assert_allclose(
            case.result.random_effects_frame()["mean"], expected[expected != 0], atol=1e-7
        )


def test_draws_and_whitening_have_that_covariance(case):
    reduction, old = case.result._reduction, ~case.is_new
    coordinates, rows = case.posterior.nodes.residual[:1], reduction.rows
    r = case.matrices(0)[2][old][:, old] * np.outer(rows.roots, rows.roots)
    residual, sds = reduction.structure.residual, np.sqrt(np.diag(r))
    draws = residual.draw(
        coordinates.repeat(40_000, axis=0), rows.series_index, np.random.default_rng(0)
    )
    np.testing.assert_allclose((np.cov(draws.T) - r) / np.outer(sds, sds), 0, atol=0.035)
    white = (
        rows._replace(d=np.linalg.cholesky(r), memberships=())
        .whitened(residual, coordinates)[0]
        .d[0]
    )
    np.testing.assert_allclose(white @ white.T, np.eye(len(r)), atol=1e-9)


def test_the_prior_is_a_density_whose_draws_follow_it(case):
    """By importance sampling from a wider normal."""
    residual, rng = case.posterior.structure.residual, np.random.default_rng(0)
    sd = 2.5 if residual.size < 3 else 1.15 + 0.8 * (np.arange(residual.size) == residual.size - 1)
    points = rng.standard_normal((200_000, residual.size))
    weights = np.exp(
        residual.log_prior(points * sd)
        + (points**2 / 2 + np.log(sd * np.sqrt(2 * np.pi))).sum(axis=1)
    )
    assert weights.mean() == pytest.approx(1, abs=0.02)
    spread = weights @ np.abs(points * sd) / weights.sum()
    np.testing.assert_allclose(
        np.abs(residual.draw_prior(50_000, rng)).mean(axis=0), spread, rtol=0.04
    )


def test_unequal_variances_fill_a_zero_of_the_plain_cross_products():
    """Each subject meets each item once in either condition, so a's column sums to zero there."""
    subj, item, a = np.indices((5, 4, 2)).reshape(3, -1)
    data = pd.DataFrame(
        {"subj": subj, "item": item, "a": a - 0.5, "y": np.random.default_rng(0).normal(size=40)}
    )
    structure = BMLMer.from_formula(
        "y ~ (0 + a|subj) + (1|item)", data, variance_by="a"
    )._reduction.structure
    (log_det,), _ = structure.scatter(Nodes.at(structure.terms, np.eye(2)[None], np.ones((1, 1))))
    z = np.hstack(
        [np.eye(5)[subj] * (a[:, None] - 0.5) / np.sqrt(2), np.eye(4)[item] / np.sqrt(10)]
    )
    assert log_det == pytest.approx(
        np.linalg.slogdet(np.diag(np.exp(np.sqrt(2) * (1 - 2 * a))) + z @ z.T)[1]
    )
