"""Simulating new rows, from the posterior and from parameters that are fixed."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from studies import estimates, fit, visits

from bmlmer.errors import BMLMerError, DataError, DataWarning

DATA = visits(30, [1, 2, 3], seed=1)
NEW = pd.DataFrame({"id": [-1, -1, -1, -2], "week": [1, 2, 3, 1], "site": -1, "arm": "drug"})
NEW["t"], SAME = NEW["week"] / 3, np.equal.outer(*[NEW["id"].to_numpy()] * 2)
WEEKS, T = NEW["week"].to_numpy() - 1, NEW["t"].to_numpy()
SDS, LAGS = np.array([1.0, 2, 3]), np.abs(WEEKS[:, None] - WEEKS)
BY_WEEK = {f"Residual[{k}] SD": k for k in (1, 2, 3)}
PAIRS = {"Residual[1] x Residual[2] Corr": 0.5, "Residual[1] x Residual[3] Cov": 0.6}
PLANS = {
    "(1|site/id)": (
        {"site Var": 1, "site:id SD": 2, "Residual Var": 3},
        1 + 4 * SAME + 3 * np.eye(4),
    ),
    "(t|id)": (
        {"id Var": 4, "t SD": 3, "id x t Corr": -0.5, "Residual SD": 0},
        SAME * (4 - 3 * (T[:, None] + T) + 9 * np.outer(T, T)),
    ),
    "(1|site) + ar1(week|id)": (
        {"site Var": 0, "Residual Var": 2, "Residual AR1": -0.6},
        2 * SAME * (-0.6) ** LAGS,
    ),
    "toeph(week|id)": (
        BY_WEEK | {"Residual Lag1": 0.5, "Residual Lag2": 0.2},
        SAME * np.outer(SDS[WEEKS], SDS[WEEKS]) * np.array([1, 0.5, 0.2])[LAGS],
    ),
    "us(week|id)": (
        BY_WEEK | PAIRS | {"Residual[2] x Residual[3] Corr": 0},
        linalg.block_diag([[1, 1, 0.6], [1, 4, 0], [0.6, 0, 9]], 1),
    ),
    "cs(week|id, by=arm)": (
        {"Residual[drug] Var": 2, "Residual[drug] CS": 0.25},
        0.5 * SAME + 1.5 * np.eye(4),
    ),
    "sp_exp(t|id, nugget=True)": (
        {"Residual Var": 1, "Residual Range": 0.5, "Residual Nugget": 0.2},
        0.8 * SAME * np.exp(-LAGS / 1.5) + 0.2 * np.eye(4),
    ),
}


@pytest.mark.parametrize("terms", list(PLANS))
def test_fixed_parameters_give_their_own_covariance(terms):
    (params, expected), result = PLANS[terms], fit(f"y ~ t + {terms}", DATA)
    draws = result.simulate(4000, 0, data=NEW, params=params | {"Intercept": 1, "t": 3})
    sds = np.sqrt(np.diag(expected))
    np.testing.assert_allclose((draws.mean(axis=1) - 1 - 3 * T) / sds, 0, atol=0.06)
    np.testing.assert_allclose((np.cov(draws) - expected) / np.outer(sds, sds), 0, atol=0.08)


@pytest.mark.parametrize("terms", ["(t|id)", "us(week|id)", "(1|site) + ar1h(week|id, by=arm)"])
def test_missed_visits_and_new_series_have_the_predictive_intervals(terms):
    result, patients = fit(f"y ~ arm * t + {terms}", DATA), DATA.drop_duplicates("id")
    grid = patients[["id", "site", "arm"]].merge(NEW[["week", "t"]][:3], how="cross")
    rows = pd.concat([grid[:30], NEW]).set_axis(range(100, 134))
    draws = result.simulate(4000, seed=0, data=rows)
    lower, upper = result.get_prediction(rows, True).conf_int(obs=True, alpha=0.2).T
    assert draws.index.equals(rows.index)
    np.testing.assert_allclose(draws.lt(lower, axis=0).mean(axis=1), 0.1, atol=0.025)
    np.testing.assert_allclose(draws.gt(upper, axis=0).mean(axis=1), 0.1, atol=0.025)


@pytest.mark.parametrize("terms", ["(1|id)", "ar1(week|id)"])
def test_new_groups_forget_what_was_seen(terms):
    result, rows = fit(f"y ~ t + {terms}", DATA), NEW.assign(id=[3, 3, 3, 4], week=[4, 5, 6, 4])
    seen, unseen = (
        result.simulate(4000, 0, True, data=x) for x in (rows, rows.assign(id=NEW["id"]))
    )
    np.testing.assert_allclose(np.cov(seen), np.cov(unseen), atol=0.1 * np.cov(seen).max())
    np.testing.assert_allclose(seen.mean(axis=1), result.predict(rows), atol=0.25)


def test_a_row_with_a_gap_is_nan_and_known_errors_are_asked_for():
    result = fit("y ~ x + (1|study)", estimates(12, 0), se="se")
    rows = {"x": [0, np.nan, 1], "study": [-1, -1, -1], "se": [3, 1, 4]}
    draws = result.simulate(2000, 0, data=rows, se="se")
    np.testing.assert_allclose(draws.std(axis=1), [3, np.nan, 4], rtol=0.07)
    with pytest.warns(DataWarning, match="se 0"):
        result.simulate(2, data=rows)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"slope": 1}}, "can fix only 'Intercept', 't'"),
        ({"params": {"t": "1"}}, "finite number"),
        ({"params": [1, 2]}, "map labels"),
        ({"params": {"Residual Var": -1}}, "negative"),
        ({"params": {"Residual Var": 1, "Residual SD": 1}}, "both"),
        ({"params": {"Residual CS": -0.9}}, "No covariance"),
        ({"params": {"site x t Corr": 1.1}}, "No covariance"),
        ({"weights": 2}, "pass data="),
        ({"data": NEW.assign(week=1)}, "id -1 has several"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(BMLMerError, match=message):
        fit("y ~ t + (t|site) + cs(week|id)", DATA).simulate(5, 0, **options)


def test_a_negative_correlation_cannot_hold_in_a_longer_series():
    result, rows = fit("y ~ 1 + cs(t|id)", DATA), {"id": [-1] * 3, "t": DATA["t"].unique()}
    assert result.simulate(5, 0, data=rows, params={"Residual CS": -0.45}).shape == (3, 5)
    short = fit("y ~ 1 + cs(t|id)", DATA[DATA["week"] != DATA["id"] % 3 + 1])
    with pytest.raises(DataError, match="longer"):
        short.simulate(5, 0, data=rows, params={"Residual CS": -0.9})
