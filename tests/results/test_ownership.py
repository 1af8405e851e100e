"""Results keep their own copies, and a labelled input goes by its labels or is refused."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from studies import fit, grouped

from bmlmer import BMLMer, BMLMerError, BMLMerResults, fit_many
from bmlmer.errors import DataError, DataWarning, FormulaError

DATA = grouped([6] * 12).assign(w=lambda d: 1 + d.u**2)
NAMED = DATA.rename(index="S{}".format)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda x: x.sort_index().rename(index={"S7": "S7 rerun"}),
        lambda x: x.rename(index=str.lower),
    ],
)
def test_other_labels_are_never_matched_by_position(relabel):
    other = relabel(NAMED)
    for call in (
        lambda: fit_many("~ (1|id)", NAMED, other[["y"]]),
        lambda: fit_many("~ (1|id)", NAMED, {"y": other.y}),
        lambda: BMLMer.from_formula("y ~ (1|id)", NAMED, weights=other.w),
        lambda: BMLMer(NAMED.y, other[["t"]], NAMED.id),
    ):
        with pytest.raises(DataError, match="other labels"):
            call()


def test_rows_without_labels_go_by_position():
    assert fit("y ~ (1|id)", NAMED, weights=DATA.w).model.weights[3] == DATA.w[3]


def test_constraints_go_by_name():
    result = fit("y ~ 0 + f + (1|id)", DATA)
    table = pd.DataFrame(
        {"u": [1, -1, 0], "v": [0, 2, 0], "w": [1, 1, 5]}, ["f[c]", "f[a]", "f[b]"]
    )
    expected = result.fe_params[table.index] @ table
    for given in table, table.T, (table.T, np.zeros(3)):
        np.testing.assert_allclose(result.t_test(given).effect, expected)
    with pytest.raises(BMLMerError, match=r"'fa'.* not among"):
        result.t_test(pd.DataFrame([[1, -1, 0]], columns=["fa", "fb", "fc"]))
    with pytest.raises(DataError, match="lacks the column"):
        result.predict(pd.DataFrame(np.eye(3), columns=["fc", "fb", "fa"]), transform=False)


def test_later_changes_to_an_argument_change_nothing():
    table, matrix, weights = pd.Series([1.0, 2.0, 4.0]), np.eye(2)[1:], DATA.w.to_numpy(copy=True)
    data = DATA.assign(k=DATA.index % 3)
    result = fit("y ~ k.map(table) + (1|id)", data)
    before, test = result.predict(data), result.t_test(matrix)
    predictions = [result.get_prediction(weights=x) for x in (weights, weights.copy())]
    table[1], matrix[0, 0], weights[:] = 9, 9, 9
    predictions[0].predicted_mean[:] = predictions[0].se_obs[:] = 0
    assert result.predict(data).equals(before)
    assert test.summary_frame()["mean"].item() == pytest.approx(result.params.iloc[1])
    assert predictions[0].summary_frame().equals(predictions[1].summary_frame())


def test_labels_that_are_handed_out_are_copies():
    data, responses = NAMED.copy(), NAMED[["y", "t"]]
    result, many = fit("y ~ f + (1|id)", data), fit_many("~ (1|id)", data, responses)
    means = result.marginal_means("f")
    for table in result.resid, result.predict(data), many.params, means.summary_frame():
        table.index.name = "changed"
    assert data.index.name is responses.columns.name is result.resid.index.name is None
    assert means.index.name == "f"
    data.index.name = "theirs"
    assert result.resid.index.name is None


def test_a_function_that_has_changed_is_noticed():
    unit = {"k": 1.0}
    environment = {"scaled": lambda x: x * unit["k"]}
    responses = pd.DataFrame({"whole": DATA.y, "gap": DATA.y.mask(DATA.index == 3)})
    many = fit_many("~ scaled(t) + (1|id)", DATA, responses, eval_env=environment)
    single = fit("y ~ scaled(t) + (1|id)", DATA, eval_env=environment)
    single.anova()
    unit["k"] = 10.0
    np.testing.assert_allclose(many["whole"].params, many.params.loc["whole"])
    for call in single.anova, many.anova, lambda: many["gap"], lambda: single.predict(DATA):
        with pytest.raises(FormulaError, match="has changed"):
            call()


def test_a_loaded_component_checks_its_function():
    options = {"groups": "id", "vc_formula": {"v": "0 + own(t)"}}
    fit("y ~ t", DATA, eval_env={"own": lambda x: x}, **options).save(file := io.BytesIO())
    loaded = BMLMerResults.load(io.BytesIO(file.getvalue()), {"own": lambda x: 3 * x})
    with pytest.raises(FormulaError, match="has changed"):
        loaded.predict(DATA, group_effects=True)


def test_many_results_outlive_new_columns():
    data = DATA.copy()
    many = fit_many("~ t + (1|id)", data, responses := DATA[["y", "u"]].copy())
    listed, before = fit_many("~ t + (1|id)", data, ["y", "u"]), many.anova()
    responses.insert(0, "mean", 1.0)
    del data["u"]
    assert many.anova().equals(before)
    assert listed.anova().equals(before)


def test_a_gap_that_takes_the_baseline_away():
    responses = pd.DataFrame({"y": DATA.y.mask(DATA.f == "a")})
    with pytest.warns(DataWarning, match="another baseline"):
        many = fit_many("~ f + (1|id)", DATA, responses)
    effect = many.t_test("f[T.c], f[T.c] - f[T.b], Intercept + f[T.b]").effect.loc["y"]
    np.testing.assert_allclose(effect, [np.nan, *many["y"].fe_params[::-1]])


def test_one_unbalanced_response_fails_alone():
    responses = pd.DataFrame({"whole": DATA.y, "gap": DATA.y.mask(DATA.index == 0)})
    with pytest.warns(DataWarning, match="Not balanced"):
        many = fit_many("~ (1|id)", DATA, responses, method="closed-form")
    assert list(many.failures) == ["gap"]
    assert many.params.loc["whole"].notna().all()


def test_marginal_estimates_pickle():
    means = fit("y ~ f + bs(t, df=3) + (1|id)", DATA).marginal_means("f").contrasts()
    assert str(pickle.loads(pickle.dumps(means))) == str(means)


def test_new_rows_without_weights_warn():
    prediction = fit("y ~ t + (1|id)", DATA, weights="w").get_prediction(DATA)
    prediction.conf_int()
    with pytest.warns(DataWarning, match="weight 1"):
        prediction.conf_int(obs=True)


def test_labels_stay_apart():
    ids = pd.Series([1, "1", *(202400000001.0 + np.arange(10))], dtype=object)
    with pytest.warns(DataWarning):
        result = fit("y ~ t + (1|id)", NAMED.assign(id=ids[DATA.id].to_numpy())[1:])
    assert {"id[1]", "id['1']", "id[202400000002]"} < set(result.sample(1, group_effects=True))
    drawn = result.to_arviz(5, 1, pointwise=True)
    assert len(set(drawn.posterior["id level"].values.tolist())) == 12
    assert drawn.log_likelihood["row"].values.tolist() == list(NAMED.index[1:])


def test_a_file_that_takes_a_part_gets_the_rest():
    class Slow(io.BytesIO):
        def write(self, data):
            return super().write(data[:999])

    (result := fit("y ~ t + (1|id)", DATA)).save(file := Slow())
    assert str(BMLMerResults.load(io.BytesIO(file.getvalue()))) == str(result)
