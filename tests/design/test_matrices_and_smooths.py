"""The plain regression, and the inputs of cov=, error_cov= and s()."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import sparse

from bmlmer import BMLMer, datasets, relationship
from bmlmer.errors import DataError, DataWarning, FormulaError

DATA = datasets.simulate(12, 3, seed=0).assign(t=np.linspace(0, 1, 36) ** 2, f=list("ab") * 18)
A = pd.DataFrame(0.5 ** np.abs(np.subtract.outer(range(14), range(14))), range(14), range(14))
V = np.kron(np.eye(12), 0.5 + np.eye(3)) * np.outer(*[1 + DATA["t"].to_numpy()] * 2)


def frame(formula="y ~ x1 + (1|id)", data=DATA, **options):
    return BMLMer.from_formula(formula, data, **options).fit().summary_frame()


def test_a_plain_regression_has_the_intervals_of_least_squares():
    result, ols = BMLMer.from_formula("y ~ x1 + t", DATA).fit(), smf.ols("y ~ x1 + t", DATA).fit()
    np.testing.assert_allclose(result.conf_int(), ols.conf_int())
    np.testing.assert_allclose(
        *(x.get_prediction(DATA).summary_frame().iloc[:, 2:] for x in (result, ols))
    )
    np.testing.assert_allclose(BMLMer(ols.model.endog, ols.model.exog).fit().pvalues, ols.pvalues)
    assert "no random effects" in str(result.summary())


def test_berkeys_trials_have_the_maximum_likelihood_of_metafor():
    """metafor 3.8: rma.mv(yi, V, mods=~0+outcome, random=~outcome|trial, struct="UN", "ML")."""
    # Berkey, Hoaglin, Antczak-Bouckoms, Mosteller and Colditz (1998), from R's metadat.
    effects = [0.47, -0.32, 0.2, -0.6, 0.4, -0.12, 0.26, -0.31, 0.56, -0.39]
    data = {"yi": effects, "outcome": ["PD", "AL"] * 5, "trial": np.arange(10) // 2}
    entries = [(75, 30, 77), (57, 9, 8), (21, 7, 14), (29, 9, 15), (148, 72, 304)]
    v = sparse.block_diag([np.array([[a, b], [b, c]]) / 1e4 for a, b, c in entries])
    model = BMLMer.from_formula("yi ~ 0 + outcome + (0 + outcome|trial)", data, error_cov=v)
    assert model.fit(reml=False).llf == pytest.approx(5.840657, abs=1e-4)


def test_cov_goes_by_its_labels_and_is_reported_in_its_own_units():
    expected = frame(cov={"id": A})
    shuffled = A.iloc[::-1, np.roll(range(14), 3)].rename(columns=str)
    np.testing.assert_allclose(frame(cov={"id": shuffled}), expected, 1e-6)
    np.testing.assert_allclose(
        frame(cov={"id": 4 * A}).mul([1, 1, 4, 1, 1], axis=0), expected, 1e-6
    )
    plain = frame(cov={"id": pd.DataFrame(np.eye(14))})
    np.testing.assert_allclose(plain, frame().iloc[:-1], 1e-5)


def test_levels_without_rows_have_effects():
    result = BMLMer.from_formula("y ~ x1 + (1|id)", DATA, cov={"id": A}).fit()
    # In this chain, each level is half its neighbour and an innovation.
    assert result.random_effects[13].item() == pytest.approx(result.random_effects[12].item() / 2)
    assert len(result.random_effects_frame()) == 14


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": {"id": A.iloc[:9, :9]}}, "lacks the level 9, 10"),
        ({"cov": {"id": A.to_numpy()}}, "must be a DataFrame"),
        ({"cov": {"id": A + np.triu(A, 1)}}, "not symmetric at 0, 1"),
        ({"cov": {"id": A - 0.9 * np.eye(14)}}, "no covariance matrix"),
        ({"cov": {"animal": A}}, "grouping factors are 'id'"),
        ({"cov": {"id": 0 * A + 1}}, "only the rank 1"),
        ({"cov": {"id": A.iloc[:0, :0]}}, "must be a DataFrame"),
        ({"cov": A}, "must map"),
        ({"error_cov": V[1:, 1:]}, "each of the data's 36 rows"),
        ({"error_cov": V - np.diag(np.diag(V)) * 0.8}, "not positive definite"),
        ({"error_cov": V, "weights": "t"}, "cannot go with"),
        ({"error_cov": np.triu(V)}, "not symmetric"),
    ],
)
def test_a_wrong_matrix_is_refused(options, message):
    with pytest.raises(DataError, match=message):
        frame(**options)


def test_error_cov_follows_the_rows():
    kept = np.arange(36) % 5 > 0
    expected = frame(data=DATA[kept], error_cov=V[kept][:, kept])
    np.testing.assert_allclose(
        frame(data=DATA.assign(y=DATA["y"].where(kept)), error_cov=V), expected
    )
    labelled = pd.DataFrame(V).iloc[::-1, ::-1]
    np.testing.assert_allclose(frame(subset=kept, error_cov=labelled), expected)
    np.testing.assert_allclose(frame(error_cov=np.diag(np.diag(V))), frame(se=np.diag(V) ** 0.5))


def test_a_pedigree():
    """Mrode (2005), Linear Models for the Prediction of Animal Breeding Values, example 2.1."""
    matrix = relationship({"a": [6, 5, 4, 3], "s": [5, 4, 1, 1], "d": [2, 3, None, 2]})
    assert matrix.loc[6, range(1, 7)].tolist() == [0.25, 0.625, 0.5625, 0.3125, 0.6875, 1.125]
    with pytest.raises(DataError, match="own ancestors"):
        relationship({"a": [1, 2], "s": [2, 1], "d": [0, 0]})
    with pytest.raises(DataError, match="means unknown"):
        relationship({"a": ["x", "y"], "s": [".", "."], "d": [".", "x"]})
    with pytest.raises(DataError, match="twice"):
        relationship({"a": [1, 1], "s": [2, 3], "d": [0, 0]})


def test_means_slopes_and_contrasts_follow_the_smooth():
    data = DATA.assign(y=DATA["y"] / 5 + 3 * np.sin(6 * DATA["t"]))
    result = BMLMer.from_formula("y ~ t + s(t, k=6) + (1|id)", data).fit()
    assert result.model.exog_names == ["Intercept", "t"]
    at = {"t": [0.25, 0.2501, 0.8]}
    means, curve = result.marginal_means("t", at=at), result.get_prediction(at)
    np.testing.assert_allclose(means[["lower", "upper"]], curve.conf_int(), atol=0.01)
    assert curve.predicted_mean[0] - curve.predicted_mean[2] == pytest.approx(6, abs=1)
    slope = result.marginal_slopes("t", at={"t": 0.25})["mean"].item()
    assert slope == pytest.approx(np.diff(means["mean"])[0] * 1e4, abs=0.02)
    np.testing.assert_allclose(means.sample(4000, 0).std(), means["sd"], rtol=0.06)
    joint = means.summary_frame(simultaneous=True)
    assert (joint["upper"] > means["upper"]).all()
    assert set(result.random_effects) == set(data["id"])


@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        ("s(f)", DataError, "one column of numbers"),
        ("s(x1, k=13)", DataError, "as many distinct values as knots"),
        ("s(t, bs='cr')", FormulaError, "always mgcv's"),
        ("s(t):f", FormulaError, "interaction"),
        ("s(t, x1)", FormulaError, "one covariate"),
        ("ti(t, x1)", FormulaError, "no surfaces"),
    ],
)
def test_a_wrong_smooth_is_refused(term, error, message):
    with pytest.raises(error, match=message):
        frame(f"y ~ {term}")


def test_a_smooth_by_a_missing_factor_warns_and_the_callers_own_s_comes_first():
    with pytest.warns(DataWarning, match="no mean of its own"):
        BMLMer.from_formula("y ~ s(t, by=f)", DATA)
    assert list(frame("y ~ s(t)", eval_env={"s": np.sqrt}).index) == [
        "Intercept",
        "s(t)",
        "Residual Var",
    ]
