"""Compound symmetry, Toeplitz, their forms with a variance for each visit, and by=."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from studies import visits

from bmlmer import BMLMer, BMLMerResults

#: The log-likelihoods of nlme 3.1.162's gls(method="ML"), on these data, with the correlation and
#: the weights that the file names. Under by=, they are the sums over a fit to each arm.
FROM_R = json.loads((Path(__file__).parents[2] / "data" / "nlme_structures.json").read_text())
DATA = visits(40, [2, 4, 6, 8], seed=3, leave=0.15)


@pytest.fixture(scope="module", params=FROM_R)
def case(request):
    result = BMLMer.from_formula(f"y ~ arm * t + {request.param}", DATA).fit(
        reml=False, tolerance=0.03
    )
    return result, FROM_R[request.param]["llf"]


def test_the_maximum_likelihood_is_nlmes(case):
    assert case[0].llf == pytest.approx(case[1], abs=1e-3)


def test_simulated_series_have_the_reported_covariance(case):
    result = case[0]
    series = DATA.groupby("id").filter(lambda rows: len(rows) == 4).query("arm == 'drug'").head(4)
    draws = (result.simulate(6000, seed=0).loc[series.index].T - result.predict(series)).cov()
    expected = result.cov_resid
    expected = expected.loc["drug", "drug"] if expected.index.nlevels > 1 else expected
    rows = result.model.exog[DATA.index.get_indexer(series.index)]
    expected = expected.to_numpy() + rows @ result.cov_params().to_numpy() @ rows.T
    np.testing.assert_allclose(draws, expected, atol=0.06 * expected.max())
    spread = result.get_prediction(series).se_obs
    np.testing.assert_allclose(spread**2, np.diag(expected), rtol=0.02)


def test_it_is_saved_whole(case):
    case[0].save(file := io.BytesIO())
    assert str(BMLMerResults.load(io.BytesIO(file.getvalue()))) == str(case[0])
