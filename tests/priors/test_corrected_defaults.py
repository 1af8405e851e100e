"""The mixture for three or more effects, and each visit or stratum in its own units."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bmlmer import BMLMer, BMLMerResults, FlatPrior
from bmlmer._covariance.nodes import Nodes
from bmlmer.errors import PriorError

DATA = Path(__file__).parents[1] / "data"
MIXTURE = FlatPrior(correlated="mixture")


@pytest.fixture(scope="module")
def curves():
    rng, t = np.random.default_rng(0), np.tile(np.linspace(0, 1, 8), 30)
    ids = np.arange(30).repeat(8)
    u = (rng.normal(size=(30, 3)) * [0.2, 8, 4])[ids]
    y = rng.normal(u[:, 0] + u[:, 1] * t + u[:, 2] * t**2)
    data = pd.DataFrame({"y": y, "t": t, "u": t**2, "id": ids, "school": ids // 3})
    return BMLMer.from_formula("y ~ t + u + (t + u|id)", data), data


def test_the_evidence_is_the_mean_of_the_halves(curves, monkeypatch):
    whole = curves[0].fit(MIXTURE)
    first = curves[0].fit(FlatPrior(lkj=1)).log_evidence
    monkeypatch.setattr(FlatPrior, "_bind", lambda *_: whole._posterior.prior.parts[1])
    second = curves[0].fit().log_evidence
    assert whole.log_evidence == pytest.approx(np.logaddexp(first, second) - np.log(2), abs=0.02)
    assert whole.summary_frame().loc["id Var", "lower"] < 0.2**2
    assert "Compare" not in str(whole.summary())


def test_each_half_draws_from_its_own_density(curves):
    """Then the mean share of a half over the mixture's draws is one half."""
    model = BMLMer.from_formula("y ~ t + (t + u|school) + (1|id)", curves[1])
    prior, structure = (
        FlatPrior(nu1=4, correlated="mixture")._bind(model._reduction),
        model._reduction.structure,
    )
    nodes = prior.draw_nodes(structure, np.ones(40_000), np.random.default_rng(0))
    logs = prior.log_parts(Nodes.at(structure.terms, nodes.root))
    assert np.mean(1 / (1 + np.exp(logs[:, 1] - logs[:, 0]))) == pytest.approx(0.5, abs=0.008)


def test_the_prior_can_be_chosen_and_is_saved(curves):
    model, data = curves
    result = model.fit(MIXTURE, tolerance=0.05)
    result.save(file := io.BytesIO())
    assert str(BMLMerResults.load(io.BytesIO(file.getvalue()))) == str(result)
    released = model.fit(FlatPrior(correlated="matrix-beta"), tolerance=0.05)
    assert "matrix beta" in released.prior_frame().loc["t SD", "prior"]
    assert 'Compare FlatPrior(correlated="mixture")' in " ".join(str(released.summary()).split())
    line = BMLMer.from_formula("y ~ t + (t|id)", data)
    words = [
        line.fit(prior, tolerance=0.05).prior_frame()["prior"].iloc[4]
        for prior in (None, FlatPrior.few_groups(correlated="mixture"))
    ]
    assert words == [
        "matrix beta(0.5, 0.5) on shares",
        "lkj(1), on orthonormal or on its own columns",
    ]
    assert pickle.loads(pickle.dumps(FlatPrior())) == FlatPrior()
    for wrong in {"correlated": "lkj"}, {"correlated": "mixture", "lkj": 1}:
        with pytest.raises(PriorError, match="correlated"):
            FlatPrior(**wrong)


def test_an_older_result_keeps_its_prior_and_its_model_gets_todays():
    old = BMLMerResults.load(DATA / "format-3-unstructured.bmlmer")
    then = json.loads((DATA / "format-3.json").read_text())["unstructured"]["log_evidence"]
    assert pickle.loads(pickle.dumps(old)).log_evidence == pytest.approx(then, abs=1e-8)
    assert old.model._reduction.structure.residual._log_units.any()


def test_an_older_result_keeps_its_matrix_beta():
    old = BMLMerResults.load(DATA / "format-3-three-effects.bmlmer")
    assert old.prior == FlatPrior()
    # As release 0.3 gave it.
    assert old.log_evidence == pytest.approx(np.float64(-364.03994591362544), abs=1e-8)
    many = pickle.loads((DATA / "format-3-many-three-effects.pickle").read_bytes())
    assert many["Reaction"].log_evidence == pytest.approx(np.float64(-364.03994591362544), abs=0.1)


@pytest.mark.parametrize(("fixed", "unit"), [("C(v)", 1e3), ("0 + C(v) + C(v):x", 1e-9)])
def test_rescaling_a_visit_rescales_its_results_and_nothing_else(fixed, unit):
    rng = np.random.default_rng(1)
    y = (rng.normal(size=(30, 1)) + rng.normal(size=(30, 3))).ravel()
    data = pd.DataFrame({"y": y, "v": np.arange(90) % 3, "id": np.arange(90) // 3})
    data = data.assign(x=rng.normal(size=90))[rng.uniform(size=90) > 0.1]
    units = np.array([1, unit, 1])
    one, other = (
        BMLMer.from_formula(f"y ~ {fixed} + us(v|id)", each).fit()
        for each in (data, data.assign(y=data["y"] * units[data["v"]]))
    )
    np.testing.assert_allclose(
        other.sd_frame(), one.sd_frame().mul([*units, 1, 1, 1], axis=0), 1e-4
    )
    means = [x.marginal_means("v").summary_frame() for x in (one, other)]
    # The coefficients are averaged over a subsample of the nodes, which rounding may change.
    allowed = one.integration_error * (means[0]["upper"] - means[0]["lower"]).min()
    np.testing.assert_allclose(means[1].div(units, axis=0), means[0], atol=allowed)


def test_strata_a_thousandfold_apart_have_nearly_the_intervals_of_their_own_rows():
    g, y = np.arange(24) % 2, np.random.default_rng(0).normal(size=24)
    data = pd.DataFrame({"y": y * 1000**g, "g": g})
    frame = BMLMer.from_formula("y ~ C(g)", data, variance_by="g").fit().summary_frame()
    own = 11 * data.groupby("g")["y"].var() / stats.chi2(11).median()
    np.testing.assert_allclose(frame["median"].iloc[2:], own, rtol=0.25)
