"""Meta-analysis, against weighted least squares on a grid of the between-study sd."""

import pickle

import numpy as np
import pytest
from scipy import special, stats
from studies import assert_close_tables, estimates

from bmlmer import BMLMer, BMLMerError, ConjugatePrior, Priors, fit_many
from bmlmer.errors import ComparisonWarning, DataWarning

DATA = estimates(8, seed=2)


def fitted(formula, prior=None, data=DATA, **options):
    return BMLMer.from_formula(formula, data, **{"se": "se"} | options).fit(prior)


def test_the_common_effect_is_weighted_least_squares():
    result, w = fitted("y ~ 1"), DATA.se**-2
    law = stats.norm(np.average(DATA.y, weights=w), w.sum() ** -0.5)
    expected = [law.mean(), law.std(), *law.ppf([0.025, 0.5, 0.975])]
    np.testing.assert_allclose(result.summary_frame(), [expected], rtol=1e-7)
    assert result.llf == pytest.approx(stats.norm.logpdf(DATA.y, law.mean(), DATA.se).sum())
    assert result.scale == pytest.approx(np.mean(DATA.se**2))
    arrays = BMLMer(DATA.y.to_numpy(), np.ones(len(DATA)), se=DATA.se.to_numpy()).fit()
    assert arrays.params == pytest.approx([law.mean()])


def test_i2_a_new_study_and_the_shrunken_effects():
    result, v, y = fitted("y ~ 1 + (1|outcome)"), DATA.se.to_numpy() ** 2, DATA.y.to_numpy()
    assert list(result.summary_frame().index) == ["Intercept", "outcome Var", "I2"]
    tau = np.exp(np.arange(-25, 6, 0.01))
    w = 1 / (v + tau[:, None] ** 2)
    mean, precision = w @ y / w.sum(axis=1), w.sum(axis=1)
    logs = (np.log(w) - w * (y - mean[:, None]) ** 2).sum(axis=1) / 2 - np.log(precision) / 2
    weights = special.softmax(
        logs + np.log(tau) + stats.cauchy.logpdf(tau, 0, stats.hmean(v) ** 0.5)
    )
    # Higgins and Thompson (2002), equation 9.
    typical = (len(v) - 1) * np.sum(1 / v) / (np.sum(1 / v) ** 2 - np.sum(v**-2))
    assert result.summary_frame().loc["I2", "mean"] == pytest.approx(
        weights @ (tau**2 / (tau**2 + typical))
    )
    for se in 0, 0.3:
        (limits,) = result.get_prediction({"unused": [1]}, se=se).conf_int(obs=True)
        below = special.ndtr((limits[:, None] - mean) / np.sqrt(1 / precision + tau**2 + se**2))
        np.testing.assert_allclose(below @ weights, [0.025, 0.975], atol=1e-6)
    np.testing.assert_allclose(
        result.fittedvalues, weights @ (y - v * w * (y - mean[:, None])), atol=1e-7
    )
    assert len(result.plot_studies().axes[0].get_yticklabels()) == len(DATA) + 2
    with pytest.warns(DataWarning, match="Pass se="):
        result.get_prediction({"unused": [1]}).summary_frame()


@pytest.mark.parametrize("bars", ["", "+ (1|outcome)", "+ (1|study/outcome)"])
@pytest.mark.parametrize("prior", [None, Priors.brms(coef="normal(0, 1)")])
def test_everything_after_the_fit(bars, prior):
    result = fitted(f"y ~ x {bars}", prior)
    assert "Residual" not in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert np.isfinite(result.anova().to_numpy()).all()
    assert 0 < result.rsquared_marginal <= result.rsquared_conditional < 1
    noise = result.simulate(4000, seed=0).std(axis=1)
    np.testing.assert_allclose(noise, result.get_prediction(group_effects=True).se_obs, rtol=0.08)
    many = fit_many(f"~ x {bars}", DATA, ["y"], se="se", prior=prior)
    assert_close_tables(many.summary_frame().loc["y"], result.summary_frame(), 1e-9)
    with pytest.warns(ComparisonWarning, match="cannot state a model with known errors"):
        result.compare_mixedlm()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"data": DATA.assign(se=DATA.se.mask(DATA.index == 3, 0))}, "must be positive"),
        ({"data": DATA.assign(se=-DATA.se)}, "must be positive"),
        ({"data": DATA.assign(se="wide")}, "'se' must hold real numbers"),
        ({"weights": "se"}, "cannot go with weights="),
        ({"variance_by": "study"}, "cannot go with variance_by="),
        ({"se": DATA.se[::-1]}, "another order"),
        ({"prior": Priors(sigma=2)}, "sigma cannot have a prior"),
        ({"prior": ConjugatePrior()}, "residual variance is known"),
        ({"formula": "y ~ x + ar1(outcome|study)"}, r"cannot go with ar1\(\)"),
    ],
)
def test_refusals(options, text):
    with pytest.raises(BMLMerError, match=text):
        fitted(**{"formula": "y ~ x + (1|study)"} | options)
