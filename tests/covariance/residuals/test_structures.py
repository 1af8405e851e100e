"""Compound symmetry, Toeplitz, fields, models for the sd, and by=."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from studies import fit, gapped, visits

from bmlmer import BMLMer, BMLMerResults

#: The maximum log-likelihoods of nlme 3.1.162, which benchmarks/against_nlme.py stores. Under by=,
#: they are the sums over a fit to each arm.
FROM_R = json.loads((Path(__file__).parents[2] / "data" / "nlme_structures.json").read_text())
DATA = visits(40, [2, 4, 6, 8], seed=3, leave=0.15)
TERMS = [f"{kind}(week|id)" for kind in ("cs", "csh", "toep", "toeph", "ar1h")]
TERMS += [f"{kind}(week|id, by=arm)" for kind in ("ar1", "us", "csh")]


@pytest.fixture(scope="module", params=TERMS)
def result(request):
    return BMLMer.from_formula(f"y ~ arm * t + {request.param}", DATA).fit(tolerance=0.03)


@pytest.mark.parametrize("case", FROM_R, ids=[case["call"][-40:] for case in FROM_R])
def test_the_maximum_likelihood_is_nlmes(case):
    model = BMLMer.from_formula(
        f"y ~ arm * t + {case['terms']}", gapped(case["seed"]), **case["options"]
    )
    assert model.fit(reml=False, tolerance=0.3).llf == pytest.approx(case["llf"], abs=1e-3)


def test_simulated_series_have_the_reported_covariance(result):
    series = DATA.groupby("id").filter(lambda rows: len(rows) == 4).query("arm == 'drug'").head(4)
    draws = (result.simulate(6000, seed=0).loc[series.index].T - result.predict(series)).cov()
    expected = result.cov_resid
    expected = expected.loc["drug", "drug"] if expected.index.nlevels > 1 else expected
    rows = result.model.exog[DATA.index.get_indexer(series.index)]
    expected = expected.to_numpy() + rows @ result.cov_params().to_numpy() @ rows.T
    np.testing.assert_allclose(draws, expected, atol=0.06 * expected.max())
    spread = result.get_prediction(series).se_obs
    np.testing.assert_allclose(spread**2, np.diag(expected), rtol=0.02)


def test_it_is_saved_whole(result):
    result.save(file := io.BytesIO())
    assert str(BMLMerResults.load(io.BytesIO(file.getvalue()))) == str(result)


def test_a_crossing_factor_keeps_its_moments_where_the_field_has_none():
    rng, plots = np.random.default_rng(0), np.arange(40)
    field = {"north": plots // 5, "east": plots % 5, "variety": rng.permutation(40) % 20}
    field["y"] = rng.normal(np.sin(plots / 9) + rng.normal(size=20)[field["variety"]], 0.3)
    frame = fit("y ~ 1 + (1|variety) + sp_exp(north, east)", field).summary_frame()
    # The range can grow with the variance, which only the priors resist: the tail's index is 3/2.
    assert np.isinf(frame.loc["Residual Var", ["mean", "sd"]]).tolist() == [False, True]
    assert np.isfinite(frame.loc["variety Var"]).all()


def test_a_seen_place_without_a_nugget_is_predicted_as_it_was_seen():
    data = gapped(0).head(60)
    result = fit("y ~ arm * C(week) + sp_exp(north, east|id)", data, variance_by="arm")
    table = result.get_prediction(data, group_effects=True).summary_frame()
    for column in ("mean", "mean_ci_lower", "mean_ci_upper"):
        np.testing.assert_allclose(table[column], data.y, rtol=1e-6)
