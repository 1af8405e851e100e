"""The likelihood's maximum, where it is known."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from studies import visits

from bmlmer import BMLMer
from bmlmer.errors import AccuracyWarning


def maximum(formula, data, **options):
    model = BMLMer.from_formula(formula, data, **options)
    return model.fit(reml=False, tolerance=0.5, max_points=2048).llf


@pytest.mark.parametrize(("patients", "weeks", "unit"), [(400, 5, 1), (60, 4, 1e4), (3000, 3, 1)])
def test_a_complete_unstructured_model_has_the_sample_covariance(patients, weeks, unit):
    data = visits(patients, range(1, weeks + 1), seed=0, leave=0).assign(y=lambda d: unit * d.y)
    log_det = np.linalg.slogdet(np.cov(data.y.to_numpy().reshape(-1, weeks).T, bias=True))[1]
    expected = -patients / 2 * (log_det + weeks * (1 + np.log(2 * np.pi)))
    assert maximum("y ~ C(week) + us(week|id)", data) == pytest.approx(expected, abs=1e-4)


def test_each_stratum_has_its_own_mean_square():
    data = visits(500, [1, 2, 3, 4], seed=1).assign(y=lambda d: d.y * d.week**2)
    sizes, variances = data.groupby("week").size(), data.groupby("week").y.var(ddof=0)
    expected = -sizes @ (1 + np.log(2 * np.pi * variances)) / 2
    assert maximum("y ~ C(week)", data, variance_by="week") == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_larger_model_has_no_lower_maximum(seed):
    data = visits(12, [1, 2, 3, 4], seed, rho=0.9)
    parts = [maximum(f"y ~ t + {terms}", data) for terms in ("(1|site/id)", "car1(t|id)")]
    assert maximum("y ~ t + (1|site/id) + car1(t|id)", data) > max(parts) - 1e-3


def test_a_peak_where_one_stratum_has_no_variance_is_found():
    """The data are the sweep's. The reference climbs dense matrices, with that variance at zero."""
    data = pd.read_csv(Path(__file__).parents[1] / "data" / "quiet_first_visit.csv")
    terms, options = (
        "x + arm * t + (1|id) + ar1(visit|id)",
        {"variance_by": "visit", "weights": "w"},
    )
    model = BMLMer.from_formula(f"y ~ {terms}", data, **options)
    visit, ids, columns = data.visit.to_numpy(), data.id.to_numpy(), np.c_[model.exog, data.y]

    def loss(x):
        sds = np.append(0, x[:5])[visit - 1] / np.sqrt(data.w.to_numpy())
        serial = np.outer(sds, sds) * np.tanh(x[5]) ** np.abs(visit[:, None] - visit)
        root = np.linalg.cholesky((ids[:, None] == ids) * (1 + serial))
        squares = np.linalg.qr(np.linalg.solve(root, columns), mode="r")[-1, -1] ** 2
        return np.log(root.diagonal()).sum() + 120 * (1 + np.log(2 * np.pi * squares / 240))

    peak = -optimize.minimize(loss, np.ones(6), options={"gtol": 1e-3}).fun
    for seed in (0, 1):
        assert model.fit(reml=False, seed=seed).llf == pytest.approx(peak, abs=5e-3)


def test_a_likelihood_without_a_maximum_says_so():
    """Three series cannot span four visits, so their covariance can become singular."""
    with pytest.warns(AccuracyWarning, match="may have no maximum"):
        maximum("y ~ C(week) + us(week|id)", visits(3, [1, 2, 3, 4], seed=0, leave=0))


@pytest.mark.parametrize(("formula", "slope"), [("y ~ 1", 0), ("y ~ x", 2)])
def test_known_errors_need_no_residuals(formula, slope):
    """The reference is weighted least squares, whose sd for the mean is metafor's 0.0788."""
    data = pd.DataFrame({"x": [0, 1, 3, 2], "se": [0.1, 0.2, 0.3, 0.2], "study": range(4)})
    data["y"] = 0.2 + slope * data.x
    result = BMLMer.from_formula(formula, data, se="se").fit(reml=False)
    white = result.model.exog / data[["se"]].to_numpy()
    np.testing.assert_allclose(result.fe_params, [0.2, slope][: result.k_fe])
    np.testing.assert_allclose(result.cov_params(), np.linalg.inv(white.T @ white))
    assert result.llf == pytest.approx(-np.log(2 * np.pi * data.se**2).sum() / 2)
    mixed = BMLMer.from_formula(f"{formula} + (1|study)", data, se="se").fit()
    assert mixed.fe_params.iloc[0] == pytest.approx(0.2)
    assert np.isfinite(mixed.log_evidence)


@pytest.mark.parametrize(("complete", "is_bounded"), [(3, False), (30, True)])
def test_llf_warns_where_too_few_series_have_every_visit(complete, is_bounded):
    """The dense likelihood shows it: R collapses onto the plane of the complete series."""
    data = visits(120, [1, 2, 3, 4], 0, leave=0)
    data = data[(data.id < complete) | (data.week != data.id % 4 + 1)]
    result = BMLMer.from_formula("y ~ t + us(week|id)", data).fit(reml=False, tolerance=0.05)
    wide = data.assign(e=result.resid).pivot(index="id", columns="week", values="e")
    normal = np.linalg.svd(wide.dropna())[2][-1]
    plane = np.eye(4) - np.outer(normal, normal)

    def height(thickness):
        v, total = plane @ wide.cov().to_numpy() @ plane + thickness * np.eye(4), 0
        for row in wide.to_numpy():
            own, e = v[np.ix_(*[~np.isnan(row)] * 2)], row[~np.isnan(row)]
            total -= (np.linalg.slogdet(own)[1] + e @ np.linalg.solve(own, e)) / 2
        return total

    assert (height(1e-12) < height(1e-9)) == is_bounded
    with nullcontext() if is_bounded else pytest.warns(AccuracyWarning, match="no maximum"):
        assert np.isfinite(result.llf)
