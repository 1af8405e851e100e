"""Group effects, predictions and linear combinations."""

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from studies import STUDIES, fit, grouped

from bmlmer import BMLMer, BMLMerError, ConjugatePrior, FlatPrior
from bmlmer._inference.posterior import intervals

RAGGED = [1, 2, 4, 3, 5, 4, 1, 3]
CASES = {
    "closed-form": ("y ~ x + (1|id)", [3] * 8, FlatPrior(nu1=3)),
    "quadrature": ("y ~ t + (1|id)", RAGGED, ConjugatePrior(nu1=3, nu3=0.2)),
    "lone slope": ("y ~ t + (0 + t|id)", RAGGED, FlatPrior(nu1=3)),
    "qmc": ("y ~ t + (t|id)", RAGGED, FlatPrior(nu1=7, mu1=3 / 7)),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """A result, its dense counterpart, and how closely they must agree in the data's units."""
    formula, sizes, prior = CASES[request.param]
    model = BMLMer.from_formula(formula, grouped(sizes, (1, 0.6), seed=7))
    if request.param == "qmc":
        return model.fit(prior, tolerance=0.003), Dense.two_effects(model, prior), 0.006
    return model.fit(prior), Dense.one_effect(model, prior), 1e-7


@pytest.mark.slow
def test_group_effects_agree_with_dense_algebra(case):
    result, dense, tolerance = case
    (mean, covariance), p, q = dense.joint_moments(), result.k_fe, result.k_re
    for group in range(8):
        own = slice(p + group * q, p + (group + 1) * q)
        np.testing.assert_allclose(result.random_effects[group], mean[own], atol=tolerance)
        np.testing.assert_allclose(
            result.random_effects_cov[group], covariance[own, own], atol=tolerance
        )
    table = result.random_effects_frame()
    assert list(table["group"]) == list(np.repeat(range(8), q))
    expected = [dense.linear(unit) for unit in np.eye(len(mean))[p:]]
    np.testing.assert_allclose(table.iloc[:, 2:], expected, atol=tolerance)


@pytest.mark.parametrize("group_effects", [False, True])
@pytest.mark.parametrize("group", [0, 4, 99])
def test_predictions_agree_with_dense_algebra(case, group, group_effects):
    result, dense, tolerance = case
    x = np.array([1, 1.5])
    z = x[1:] if result.cov_re.index[0] == "t" else x[: result.k_re]
    seen = group_effects and group < 8
    vector = np.append(x, np.outer(np.arange(8) == group, z) * seen)
    mean = dense.linear(vector, z if group_effects and not seen else None)
    observation = dense.linear(vector, None if seen else z, residual=True)

    new = pd.DataFrame({"x": 1.5, "t": 1.5, "id": group}, index=["row"])
    prediction = result.get_prediction(new, group_effects=group_effects)
    frame = prediction.summary_frame()
    assert (
        " ".join(frame.columns)
        == "mean mean_se mean_ci_lower mean_ci_upper obs_ci_lower obs_ci_upper"
    )
    expected = [mean[0], mean[1], mean[2], mean[4], observation[2], observation[4]]
    np.testing.assert_allclose(frame.loc["row"], expected, atol=tolerance)
    assert prediction.se_obs[0] == pytest.approx(observation[1], abs=tolerance)
    assert result.predict(new, group_effects=group_effects)["row"] == frame.loc["row", "mean"]


def test_t_test_agrees_with_dense_algebra(case):
    result, dense, tolerance = case
    slope = result.fe_params.index[1]
    expected = dense.linear(np.append([1, -2], np.zeros(8 * result.k_re)))
    median = expected[3]
    for constraint in f"Intercept - 2 * {slope} = {median:.15f}", ([[1, -2]], [median]):
        test = result.t_test(constraint)
        np.testing.assert_allclose(
            test.summary_frame().iloc[0], [*expected, median, 0.5], atol=tolerance
        )
        assert test.pvalue == pytest.approx(1, abs=tolerance)
    assert result.t_test(pd.DataFrame({slope: [1]})).effect == pytest.approx(
        result.fe_params[slope]
    )
    assert "P(> Value)" in str(test)


def test_the_bayes_factor_for_the_groups_agrees_with_dense_algebra(case):
    result, dense, tolerance = case
    without = dense.given(np.zeros((result.k_re, result.k_re)))[0]
    assert result.group_log_bayes_factor == pytest.approx(
        dense.log_evidence - without, abs=tolerance
    )


@pytest.mark.parametrize(
    "constraint", ["z = 0", "id Var", np.ones(9), np.zeros(4), [1, np.nan, 0, 0]]
)
def test_a_bad_constraint_is_our_error(constraint):
    with pytest.raises(BMLMerError):
        STUDIES["closed-form"].result.t_test(constraint)


def test_predictive_intervals_cover_held_out_rows(study):
    data = grouped([7] * 1200, (1, 0.7) if study.method == "qmc" else (1,), seed=11)
    held_out, known = data.index % 7 == 0, data.id < 600
    result = fit(study.formula(), data[known & ~held_out])
    assert result.method == study.method
    for rows in data[known & held_out], data[~known & held_out]:
        lower, upper = result.get_prediction(rows, group_effects=True).conf_int(True, alpha=0.1).T
        assert np.mean((lower < rows.y) & (rows.y < upper)) == pytest.approx(0.9, abs=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bmlmer.errors.AccuracyWarning")
@pytest.mark.parametrize("n", [5, 40])
def test_a_large_job_on_fewer_nodes_gives_the_same_intervals(study, n, monkeypatch):
    data = grouped(
        [6] * n if study.method == "closed-form" else [1, 30, 4, 9, 2] * (n // 5), (1, 0.5)
    )
    result = BMLMer.from_formula(study.formula("x"), data).fit(max_points=2048)
    rng = np.random.default_rng(0)
    new = {
        "x": rng.standard_t(2, 2000),
        "t": rng.standard_t(2, 2000),
        "id": rng.integers(n + 1, size=2000),
    }
    thinned = result.get_prediction(new, group_effects=True).summary_frame()
    monkeypatch.setattr(intervals, "_FEW_TARGETS", np.inf)
    whole = result.get_prediction(new, group_effects=True).summary_frame()
    widths = (whole["mean_ci_upper"] - whole["mean_ci_lower"]).to_numpy()[:, None]
    np.testing.assert_allclose(
        thinned / widths, whole / widths, atol=1e-3 if study.method == "qmc" else 1e-6
    )


def test_with_two_groups_only_a_seen_groups_mean_has_an_sd():
    result = fit("y ~ t + (1|id)", grouped([6, 5]))
    frame = result.get_prediction({"t": [1, 1], "id": [0, 9]}, group_effects=True).summary_frame()
    assert np.isfinite(frame["mean_se"]).tolist() == [True, False]
    assert np.isfinite(frame.drop(columns="mean_se")).all(axis=None)
    assert result.random_effects_cov[0].iloc[0, 0] == np.inf


def test_an_array_model_predicts_from_arrays(study):
    model = study.result.model
    exog = pd.DataFrame(model.exog, columns=model.exog_names)
    result = BMLMer(model.endog, exog, model.groups, model.exog_re).fit(
        tolerance=0.2, max_points=2048
    )
    new = {"groups": model.groups[:6], "exog_re": model.exog_re[:6]}
    expected = study.result.get_prediction(study.data[:6], True).summary_frame()
    for rows in model.exog[:6], exog.iloc[:6, ::-1]:
        np.testing.assert_allclose(
            result.get_prediction(rows, True, **new).summary_frame(), expected, atol=1e-5
        )
    np.testing.assert_allclose(
        study.result.predict(model.exog[0], transform=False), study.result.predict()[:1]
    )
    with pytest.raises(BMLMerError, match="pass groups="):
        result.predict(exog, group_effects=True, exog_re=model.exog_re)
    with pytest.raises(BMLMerError, match="has 2 columns"):
        result.predict(model.exog[:, :2])


def test_r_squared_is_nakagawa_and_schielzeths():
    result = STUDIES["quadrature"].result
    parts = np.array(
        [result.predict().var(), *result.summary_frame().loc[["id Var", "Residual Var"], "median"]]
    )
    assert result.rsquared_marginal == pytest.approx(parts[0] / parts.sum())
    assert result.rsquared_conditional == pytest.approx(parts[:2].sum() / parts.sum())


def test_r_squared_with_slopes_averages_the_group_variance_over_the_rows():
    result = STUDIES["qmc"].result
    draws, t = result.sample(100_000, seed=0), result.model.exog_re[:, 1]
    group = np.median(draws[["id Var", "id x t Cov", "t Var"]] @ [1, 2 * t.mean(), np.mean(t**2)])
    explained = result.predict().var() + group
    assert result.rsquared_conditional == pytest.approx(
        explained / (explained + draws["Residual Var"].median()), abs=1e-3
    )
