"""Results with several grouping factors, variance components and weights."""

import copy
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from studies import fit, grouped, trials

import bmlmer
from bmlmer import BMLMer, BMLMerError, BMLMerResults, EmpiricalBayes, datasets
from bmlmer.errors import ComparisonWarning, DataError, DataWarning, IdentifiabilityWarning

TRIALS, OATS = trials(12, 10, 4), datasets.oats()


@pytest.fixture(scope="module")
def crossed():
    return fit("y ~ a + (a + b|subj) + (1|item)", TRIALS)


def test_labels(crossed):
    assert list(crossed.params.index[2:]) == [
        *("subj Var", "subj x a Cov", "a|subj Var", "subj x b Cov", "a x b|subj Cov"),
        *("b|subj Var", "item Var"),
    ]
    assert list(crossed.cov_re.index) == ["subj", "a|subj", "b|subj", "item"]
    assert not crossed.cov_re.loc["item"][:3].any()
    assert list(crossed.random_effects["subj", 3].index) == ["subj", "a", "b"]
    assert list(crossed.random_effects_frame().columns[:3]) == ["factor", "group", "effect"]
    assert crossed.model.group_levels == {"subj": list(range(12)), "item": list(range(10))}
    assert crossed.model.n_groups == 12
    assert "subj and item are partly crossed" in str(crossed)


def test_the_iccs_are_shares_of_the_total():
    result = fit("yield ~ nitro + (1|Block/Variety)", OATS)
    draws = result.sample(5, seed=0)
    assert list(draws.columns[-2:]) == ["Block ICC", "Block:Variety ICC"]
    np.testing.assert_allclose(
        draws["Block ICC"], draws["Block Var"] / draws.iloc[:, 2:5].sum(axis=1)
    )
    text = " ".join(str(result).split())
    assert "Levels of Block:Variety: 18" in text
    assert "Block:Variety is nested in Block" in text
    assert "FlatPrior.few_groups()" in text
    assert 0 < result.rsquared_marginal < result.rsquared_conditional < 1


def test_prediction_with_some_of_the_factors(crossed):
    row = {"a": [0.5], "b": [0.0], "subj": [3], "item": [2]}
    fixed, effects = crossed.predict(row)[0], crossed.random_effects
    of_subj, of_item = effects["subj", 3] @ [1, 0.5, 0], effects["item", 2].item()
    assert crossed.predict(row, group_effects=True)[0] == pytest.approx(fixed + of_subj + of_item)
    assert crossed.predict({"a": [0.5], "item": [2]}, group_effects=["item"])[0] == pytest.approx(
        fixed + of_item
    )
    by_list = crossed.get_prediction(row, ["subj"])
    by_new_level = crossed.get_prediction(row | {"item": [99]}, True)
    np.testing.assert_allclose(by_list.se_obs, by_new_level.se_obs)
    assert by_list.se_mean < by_new_level.se_mean
    with pytest.raises(BMLMerError, match="factors are 'subj', 'item'"):
        crossed.predict(row, group_effects=["items"])


COMPONENTS = {
    "nested": {"groups": "Block", "re_formula": "1", "vc_formula": {"v": "0 + C(Variety)"}},
    "alone": {"groups": "Block", "vc_formula": {"z": "0 + nitro", "v": "0 + C(Variety)"}},
    "with an intercept": {"groups": "Block", "vc_formula": {"v": "C(Variety)"}},
    "crossed": {"groups": np.ones(72), "vc_formula": {"b": "0 + Block", "n": "0 + C(nitro)"}},
}


@pytest.mark.parametrize("case", COMPONENTS)
def test_variance_components_are_mixedlms(case):
    data = OATS.rename(columns={"yield": "y"}).astype({"Block": object, "Variety": object})
    ours = bmlmer.mixedlm("y ~ nitro", data, **COMPONENTS[case]).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = smf.mixedlm("y ~ nitro", data, **COMPONENTS[case])
        theirs, ml = model.fit(method="powell"), model.fit(reml=False, method="powell")
        compared = ours.compare_mixedlm()
    assert list(ours.params.index) == list(theirs.params.index)
    assert (ours.cov_re.shape, ours.vcomp.shape) == (theirs.cov_re.shape, theirs.vcomp.shape)
    assert ours.model.fit(reml=False).llf == pytest.approx(ml.llf, abs=2e-3)
    np.testing.assert_allclose(compared["mixedlm_estimate"].iloc[-1], theirs.scale, rtol=0.05)
    for group, effects in theirs.random_effects.items():
        assert list(ours.random_effects[group].index) == list(effects.index)
        assert list(ours.random_effects_cov[group].index) == list(effects.index)
    assert ("no random intercept" in str(ours)) == (case != "nested")

    groups = {} if isinstance(COMPONENTS[case]["groups"], str) else {"groups": np.ones(5)}
    predicted = pickle.loads(pickle.dumps(ours)).predict(data[7:12], group_effects=True, **groups)
    np.testing.assert_allclose(predicted, ours.fittedvalues[7:12])
    exog_re = model.exog_re if case == "nested" else None
    from_arrays = BMLMer(model.endog, model.exog, model.groups, exog_re, exog_vc=model.exog_vc)
    np.testing.assert_allclose(from_arrays.fit().params, ours.params, rtol=1e-4)


def test_the_covariance_within_a_group_is_that_of_the_draws():
    result = BMLMer.from_formula("yield ~ nitro", OATS, **COMPONENTS["nested"]).fit()
    draws = result.sample(20_000, seed=0, group_effects=True).filter(regex=r"\[I[]:]")
    np.testing.assert_allclose(result.random_effects_cov["I"], draws.cov(), atol=4)


def test_mixedlm_is_compared_where_it_can_state_the_model(crossed):
    """lme4 has the variances 0.7169, 3.731 and 0.3024 for these data."""
    compared = fit("diameter ~ (1|plate) + (1|sample)", datasets.penicillin()).compare_mixedlm()
    np.testing.assert_allclose(compared["mixedlm_estimate"][1:], [0.7169, 3.731, 0.3024], rtol=0.01)
    with pytest.warns(ComparisonWarning, match="cannot state"):
        assert crossed.compare_mixedlm()["mixedlm_estimate"].isna().all()
    with pytest.warns(ComparisonWarning, match="minutes"):
        fit(
            "y ~ (1|id) + (1|k)", grouped([8] * 1500).assign(k=lambda d: d.index % 11)
        ).compare_mixedlm()


def test_moments_that_do_not_exist():
    data = datasets.penicillin().query("sample < 'D'")
    table = fit("diameter ~ (1|plate) + (1|sample)", data).summary_frame()
    assert table.loc["sample Var", "sd"] == np.inf
    assert np.isfinite(table.drop("sample Var")).all(axis=None)
    assert np.isfinite(table.loc["sample Var"].drop("sd")).all()


@pytest.mark.parametrize(
    ("bars", "text"),
    [
        ("(1|subj) + (1|subj:item)", "'subj:item' has only one row"),
        ("C(item) + (1|subj) + (1|item)", "absorb the groups of 'item'"),
        ("(1|subj) + (1|I(0 * item))", "only one group"),
    ],
)
def test_refusals_name_the_term(bars, text):
    with pytest.raises(DataError, match=text):
        fit(f"y ~ {bars}", TRIALS)


def test_an_exact_fit_is_refused():
    with pytest.raises(DataError, match="No variation is left"):
        fit("y ~ (1|subj) + (1|item)", TRIALS.assign(y=np.sin(TRIALS.subj) + TRIALS.item))


def test_two_factors_with_the_same_groups():
    with pytest.warns(IdentifiabilityWarning, match="'subj Var', 'twin Var'"):
        result = fit("y ~ (1|subj) + (1|twin)", TRIALS.assign(twin=-TRIALS.subj))
    assert "have the same groups" in " ".join(str(result).split())


def test_a_dense_block_beyond_the_limit_is_refused():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=60_000), **{k: rng.integers(7000, size=60_000) for k in "ab"}}
    with pytest.raises(DataError, match=r"dense block of 6,9.. columns.*limit is 6,000"):
        BMLMer.from_formula("y ~ (1|a) + (1|b)", data)


def test_weights_of_zero_are_dropped_and_equal_ones_keep_the_closed_form():
    data = grouped([4] * 10 + [5]).assign(w=lambda d: 3.0 * (d.index < 44))
    result, plain = fit("y ~ x + (1|id)", data, weights="w"), fit("y ~ x + (1|id)", data[:44])
    assert (result.method, result.nobs) == ("closed-form", 44)
    assert result.scale == pytest.approx(3 * plain.scale)
    assert "Dropped 1 of the rows for a weight of zero" in str(result)
    assert fit("y ~ x + (1|id)", data[:44], weights=1 + data.t[:44] ** 2).method == "quadrature"


@pytest.mark.parametrize(
    ("bad", "text"), [(-1, "negative"), (np.inf, "infinite"), ("a", "real numbers|as text")]
)
def test_bad_weights(bad, text):
    with pytest.raises(DataError, match=text):
        fit("y ~ (1|subj)", TRIALS, weights=[bad, *TRIALS.w[1:]])


@pytest.mark.parametrize("prior", [None, EmpiricalBayes()])
def test_saving(prior):
    with pytest.warns(DataWarning, match="Aliased random"):
        result = fit("y ~ a + (1|item) + (a + I(2 * a)|subj)", TRIALS, prior, weights="w")
    result.save(file := io.BytesIO())
    loaded = BMLMerResults.load(io.BytesIO(file.getvalue()))
    assert str(loaded) == str(result)
    for get in (
        lambda x: x.error_frame(),
        lambda x: x.get_prediction(TRIALS, True, weights=1).summary_frame(),
    ):
        pd.testing.assert_frame_equal(get(loaded), get(result))


def test_many_groups_effects_are_made_when_asked_for_and_act_as_a_dict():
    result = fit("y ~ t + (1|id)", grouped([2] * 1500))
    effects, frame = result.random_effects, result.random_effects_frame()
    assert effects.get(7).item() == frame["mean"][7]
    for plain in effects, dict(effects), {**effects}, copy.copy(effects), dict(effects.items()):
        np.testing.assert_array_equal(pd.DataFrame(plain).iloc[0], frame["mean"])
    assert result.random_effects_cov[7].iloc[0, 0] == pytest.approx(frame["sd"][7] ** 2)
