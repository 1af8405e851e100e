"""Data as users bring it. Each case runs under all three methods, for fitting and prediction."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from studies import IDS, assert_close_tables, fit, grouped

from bmlmer import BMLMer
from bmlmer.errors import DataError, DataWarning, FormulaError


def assert_same_as_clean(study, data, formula=None, clean=None, labels=True):
    """The posterior and the predictions are those of the clean frame, which stays as it was."""
    formula, clean = formula or study.formula(), study.data if clean is None else clean
    before = data.copy() if isinstance(data, pd.DataFrame) else None
    result, expected = fit(formula, data), fit(formula, clean)
    study.assert_same(result, expected, labels)
    predicted = result.predict(data, group_effects=True).dropna()
    np.testing.assert_allclose(predicted, expected.fittedvalues, atol=1e-5)
    if before is not None:
        pd.testing.assert_frame_equal(data, before)
    return result


@pytest.mark.parametrize(
    ("column", "dtype", "gap"),
    [
        ("x", float, np.nan),
        ("x", object, None),
        ("x", "Float64", pd.NA),
        ("x", "double[pyarrow]", pd.NA),
        ("f", object, pd.NA),
        ("f", "string", None),
        ("f", "category", np.nan),
        ("id", float, np.nan),
        ("id", "Int64", pd.NA),
        ("id", "datetime64[ns]", pd.NaT),
    ],
)
def test_missing_values(study, column, dtype, gap):
    data = study.data.astype({column: dtype}).assign(unused=np.nan)
    gone = (study.data.id == 2).to_numpy()
    data.loc[gone, column] = gap
    result = assert_same_as_clean(study, data.set_axis([7] * len(data)), clean=study.data[~gone])
    assert f"Dropped {gone.sum()} of the rows" in str(result)
    predicted = result.get_prediction(data.iloc[5:15], group_effects=True).summary_frame()
    assert predicted.isna().all(axis=1).tolist() == gone[5:15].tolist()
    for missing in "raise", "none":
        with pytest.raises(DataError, match=f"{gone.sum()} in '{column}'"):
            fit(study.formula(), data, missing=missing)


def test_a_missing_response_and_missing_array_entries(study):
    data = study.data.assign(y=lambda d: d.y.mask(d.id == 2))
    expected = fit(study.formula(), data.dropna())
    study.assert_same(fit(study.formula(), data), expected)
    model = study.result.model
    for endog in data.y, np.ma.masked_array(study.data.y, data.id == 2):
        arrays = (endog, model.exog, model.groups, model.exog_re)
        with pytest.raises(DataError, match="in 'endog'"):
            BMLMer(*arrays)
        study.assert_same(
            BMLMer(*arrays, missing="drop").fit(tolerance=0.2, max_points=2048), expected, False
        )


@pytest.mark.parametrize("term", ["center(x)", "standardize(x)", "bs(x, df=3)"])
def test_stateful_transforms_never_see_a_dropped_row(study, term):
    data = study.data.assign(x=lambda d: d.x.mask(d.id == 2))
    assert_same_as_clean(study, data, study.formula(term), data.dropna())


@pytest.mark.parametrize("kind", ["shuffled", "duplicated", "text", "levels"])
def test_row_wise_output_keeps_the_callers_order_and_index(study, kind):
    data = study.data.sample(frac=1, random_state=0)
    expected = study.result.fittedvalues[data.index]
    data.index = {
        "shuffled": data.index,
        "duplicated": data.index % 3,
        "text": [f"row {k}" for k in data.index],
        "levels": pd.MultiIndex.from_arrays([data.f, data.id]),
    }[kind]
    result = fit(study.formula(), data)
    study.assert_same(result)
    for values in (
        result.fittedvalues,
        data.y - result.resid,
        result.predict(data, group_effects=True),
    ):
        assert values.index.equals(data.index)
        np.testing.assert_allclose(values, expected, atol=1e-5)


@pytest.mark.parametrize("kind", IDS)
def test_ids_of_any_type(study, kind):
    data = study.data.assign(id=IDS[kind](study.data.id))
    result = assert_same_as_clean(study, data)
    assert set(result.random_effects) == set(data.id)


@pytest.mark.parametrize(
    "dtypes",
    [
        {
            "k": "Int64",
            "x": "Float64",
            "y": "Float64",
            "flag": "boolean",
            "f": "string",
            "t": "Float64",
        },
        {
            "k": "int8[pyarrow]",
            "x": "double[pyarrow]",
            "flag": "bool[pyarrow]",
            "f": "string[pyarrow]",
        },
        {
            "f": pd.ArrowDtype(pa.string()),
            "id": "int64[pyarrow]",
            "k": "uint8",
            "x": "Sparse[float]",
        },
        dict.fromkeys(["k", "x", "y", "t", "flag", "f", "id"], object),
    ],
    ids=["nullable", "arrow", "others", "objects"],
)
@pytest.mark.parametrize("fixed", ["C(k) + x + flag + f", "k + center(x) + C(flag) + I(f == 'a')"])
def test_column_types(study, dtypes, fixed):
    clean = study.data.assign(k=lambda d: 1 + d.id // 9, flag=lambda d: d.id % 2 == 0)
    result = assert_same_as_clean(study, clean.astype(dtypes), study.formula(fixed), clean)
    assert {"C(k)[T.2]", "flag[T.True]"} <= set(result.params.index) or "k" in result.params.index


def test_decimals_are_numbers(study):
    assert_same_as_clean(study, study.data.assign(x=lambda d: d.x.map(Decimal)))


@pytest.mark.parametrize("term", ["f", "C(f)", "C(f, levels=['none', 'a', 'b', 'gone', 'c'])"])
def test_unused_and_emptied_levels_are_left_out(study, term):
    data = study.data.assign(f=lambda d: pd.Categorical(d.f, ["none", "a", "b", "gone", "c"]))
    data.loc[data.id == 2, ["f", "x"]] = ["gone", np.nan]
    clean = study.data[data.id != 2]
    study.assert_same(
        fit(study.formula(f"x + {term}"), data), fit(study.formula(), clean), labels=False
    )


@pytest.mark.parametrize("kind", ["dict", "lists", "records", "polars", "pyarrow"])
@pytest.mark.parametrize("gaps", [False, True])
def test_other_tables(study, kind, gaps):
    clean = study.data.assign(k=lambda d: 1 + d.id // 9)
    lists = clean.to_dict("list")
    if gaps:
        lists["k"] = [None if id_ == 2 else k for k, id_ in zip(clean.k, clean.id, strict=True)]
    arrays = {name: np.array(values) for name, values in lists.items()}
    data = {
        "dict": arrays | {"unused": [1]},
        "lists": lists,
        "records": np.rec.fromarrays(list(arrays.values()), names=list(arrays)),
        "polars": pl.DataFrame(lists),
        "pyarrow": pa.table(lists),
    }[kind]
    assert_same_as_clean(
        study, data, study.formula("x + f + C(k)"), clean[(clean.id != 2) | (not gaps)]
    )


AS_TEXT = {
    "decimal commas": lambda x: x.map(lambda v: f"{v:.2f}".replace(".", ",")),
    "spaced thousands": lambda x: x.map(
        lambda v: f"{abs(v) * 1e5:,.0f}".replace(",", "\N{NO-BREAK SPACE}")
    ),
    "a stray dot": lambda x: x.astype(str).mask(x.index == 3, "."),
    "floats and n.d.": lambda x: x.astype(object).mask(x.index == 3, "n.d."),
    "two values and n.d.": lambda x: (x > 0).astype(int).astype(str).mask(x.index == 3, "n.d."),
    "percentages": lambda x: x.map("{:.1%}".format),
    "as a Categorical": lambda x: x.map(lambda v: f"{v:.2f}".replace(".", ",")).astype("category"),
    "units": lambda x: x.map("{:.2f} kg".format),
}


@pytest.mark.parametrize("kind", AS_TEXT)
def test_numbers_read_as_text(study, kind):
    advice = r"numbers read as text, such as '.*decimal=.*na_values="
    for column, fixed in ("x", "x"), ("x", "np.sqrt(x)"), ("y", "x"):
        data = study.data.assign(**{column: AS_TEXT[kind](study.data[column])})
        with pytest.raises(DataError, match=f"'{column}' holds {advice}") as caught:
            fit(study.formula(fixed), data)
        assert ("C(" in str(caught.value)) == (column == "x")  # a response has no levels
    with pytest.raises(DataError, match=advice):
        study.result.predict(study.data.assign(x=AS_TEXT[kind](study.data.x)))


@pytest.mark.parametrize(
    ("levels", "term"),
    [(["1", "2", "3"], "C(f)"), (["10 mg", "20 mg", "40 mg"], "f"), (["0", "high", "low"], "f")],
)
def test_factors_that_look_a_little_like_numbers(study, levels, term):
    data = study.data.assign(f=lambda d: np.array(levels)[d.id % 3])
    study.assert_same(fit(study.formula(f"x + {term}"), data), labels=False)


@pytest.mark.parametrize("column", ["id", "f"])
def test_labels_that_look_alike_are_kept_apart_with_a_warning(study, column):
    twins = dict(zip(sorted(set(study.data[column])), ["A1", "a1 "], strict=False))
    data = study.data.assign(**{column: study.data[column].map(lambda v: twins.get(v, f"z{v}"))})
    with pytest.warns(DataWarning, match=r"\('A1', 'a1 '\)") as caught:
        result = fit(study.formula(), data)
    assert "bmlmer" not in caught[0].filename.rsplit("tests", 1)[-1]
    study.assert_same(result, labels=False)


@pytest.mark.parametrize(
    "twin", ["G 1\0", "G\t1", "G\N{NO-BREAK SPACE}1", "\N{ZERO WIDTH SPACE}G 1"]
)
@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]"])
def test_invisible_characters_in_a_label_warn(twin, dtype):
    data = grouped([4] * 5).assign(id=[twin if k == 5 else f"G {k // 4}" for k in range(20)])
    with pytest.warns(DataWarning, match="differ only by"):
        assert BMLMer.from_formula("y ~ (1|id)", data.astype({"id": dtype})).n_groups == 6


@pytest.mark.parametrize("label", ["", " ", "nan", "."])
@pytest.mark.parametrize("column", ["id", "f"])
def test_a_label_that_may_mean_missing_warns(column, label):
    data = grouped([4] * 8).astype({"id": str})
    data.loc[data.id == "2", column] = label
    with pytest.warns(DataWarning, match="If it means a missing value"):
        BMLMer.from_formula("y ~ f + (1|id)", data)


def test_a_new_group_that_looks_like_a_fitted_one_warns(study):
    with pytest.warns(DataWarning, match=r"\('0', 0\)"):
        study.result.predict(study.data.head(1).assign(id="0"), group_effects=True)


@pytest.mark.parametrize(
    "convert",
    [
        lambda k: pd.to_datetime(k, unit="D"),
        lambda k: pd.to_datetime(k, unit="D", utc=True),
        lambda k: pd.to_datetime(k, unit="D").dt.date,
        lambda k: pd.to_datetime(k, unit="D").dt.to_period("D"),
        lambda k: pd.to_datetime(k, unit="D").astype(str),
        lambda k: pd.to_timedelta(k, unit="D"),
    ],
)
def test_dates_and_durations(study, convert):
    data = study.data.assign(f=convert(study.data.id % 3))
    with pytest.raises(DataError, match=r"'f' holds dates.*C\(f\)"):
        fit(study.formula(), data)
    result = fit(study.formula("x + C(f)"), data)
    study.assert_same(result, labels=False)
    np.testing.assert_allclose(result.predict(data.tail(1)), study.result.predict()[-1:], atol=1e-5)


@pytest.mark.parametrize(
    ("parts", "change", "text"),
    [
        ({"response": "f", "fixed": "x"}, {}, "'f' must hold real numbers"),
        ({}, {"y": np.inf}, "'y' is infinite"),
        ({}, {"x": -np.inf}, "'x' is infinite"),
        ({}, {"x": 1j}, "'x' must hold real numbers"),
        ({}, {"x": 1e200}, "other units"),
        ({"fixed": "np.log(abs(x))"}, {"x": 0}, r"'np.log\(abs\(x\)\)' is infinite"),
        ({"fixed": "np.log(x)"}, {}, r"'np.log\(x\)' is NaN"),
    ],
)
def test_values_that_are_no_numbers(study, parts, change, text):
    data = study.data
    for column, value in change.items():
        data[column] = np.where(data.index == 3, value, data[column])
    with pytest.raises(DataError, match=text):
        fit(study.formula(**parts), data)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_a_boolean_response_is_zero_and_one(study, dtype):
    high = study.data.y > study.data.y.median()
    assert_same_as_clean(
        study, study.data.assign(y=high.astype(dtype)), clean=study.data.assign(y=1.0 * high)
    )


@pytest.mark.parametrize(
    "extra", [lambda d: d.x, lambda d: 0.0, lambda d: 3.7, lambda d: 1e7 + d.x / 3 + (d.f == "b")]
)
def test_aliased_columns_are_dropped(study, extra):
    data = study.data.assign(extra=extra)
    with pytest.warns(DataWarning, match="Aliased fixed effects.*'extra'"):
        result = fit(study.formula("x + extra + f"), data)
    study.assert_same(result)
    assert "'extra'" in str(result)
    np.testing.assert_allclose(result.predict(data), study.result.predict(), atol=1e-5)


def test_an_empty_interaction_cell(study):
    data = study.data.assign(g=lambda d: np.where((d.id < 9) & (d.f != "c"), "q", "p"))
    with pytest.warns(DataWarning, match=r"f\[T.c\]:g\[T.q\]"):
        result = fit(study.formula("f * g + x"), data)
    assert list(result.fe_params.index[3:6]) == ["g[T.q]", "f[T.b]:g[T.q]", "x"]
    np.testing.assert_allclose(result.predict(data), result.predict())
    with pytest.warns(DataWarning, match="could not estimate"):
        result.predict(data.assign(g="q"))


def test_an_aliased_random_effect_is_dropped():
    data = grouped([5] * 12, (1, 1))
    with pytest.warns(DataWarning, match=r"Aliased random effects.*'I\(2 \* t\)'"):
        result = fit("y ~ t + (t + I(2 * t)|id)", data)
    expected = fit("y ~ t + (t|id)", data)
    assert_close_tables(result.summary_frame(), expected.summary_frame(), 1e-8)
    np.testing.assert_allclose(result.predict(data, group_effects=True), expected.fittedvalues)


def test_predictors_and_a_response_far_from_zero(study):
    """Rounded first, so that adding the offsets is exact."""
    clean = study.data.assign(**{name: np.round(study.data[name] * 1024) / 1024 for name in "yxt"})
    moved = clean.assign(y=clean.y + 1e9, x=clean.x + 1e7, t=clean.t * 1e-7)
    result, expected = fit(study.formula(), moved), fit(study.formula(), clean)
    rows = ["f[T.b]", "x", "id Var", "Residual Var"]
    assert_close_tables(result.summary_frame().loc[rows], expected.summary_frame().loc[rows], 1e-5)
    ours, theirs = (
        each.get_prediction(data.head(), group_effects=True).summary_frame()
        for each, data in ((result, moved), (expected, clean))
    )
    np.testing.assert_allclose(ours - [1e9, 0, 1e9, 1e9, 1e9, 1e9], theirs, atol=1e-5)


@pytest.mark.parametrize(
    ("sizes", "sd"), [([6] * 30, 0), ([6, 6], 1), ([6, 6, 6], 1), ([1, 1, 5, 1, 6, 4, 1], 1)]
)
def test_thin_data_still_have_a_posterior(study, sizes, sd):
    result = fit(study.formula("1"), grouped(sizes, (sd,)))
    table = result.summary_frame()
    assert table.notna().all(axis=None)
    assert ((table["lower"] < table["median"]) & (table["median"] < table["upper"])).all()
    assert np.isinf(table.loc["id Var", "sd"]) == (len(sizes) < 4) == ("inf:" in str(result))
    assert result.get_prediction(group_effects=True).summary_frame().notna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "fixed", "text"),
    [
        (lambda d: d[:0], "x", "no rows"),
        (lambda d: d.assign(x=np.nan), "x", "No rows are left.*'x'"),
        (lambda d: d[d.id == 0], "1", "only one group"),
        (lambda d: d.drop_duplicates("id"), "x", "only one row"),
        (lambda d: d.assign(y=0.1), "x", "'y' is constant"),
        (lambda d: d.assign(y=np.sin(d.id) + 1e6), "x", "No variation is left within"),
        (lambda d: d.assign(y=np.sin(d.id) + d.u / 3), "u", "No variation is left within"),
        (lambda d: d, "I(2 * y)", "fit 'y' exactly"),
        (lambda d: d, "C(id)", "absorb the groups"),
        (lambda d: d[d.id < 2], "x", "absorb the groups"),
    ],
)
def test_data_without_a_posterior(study, change, fixed, text):
    with pytest.raises(DataError, match=text):
        fit(study.formula(fixed), change(study.data))


def test_new_rows_are_coded_with_the_training_levels_and_transforms(study):
    result = fit(study.formula("standardize(x) + C(f, Sum)"), study.data)
    rows = study.data[study.data.f == "b"].drop(columns=["y", "id"])
    expected = result.predict()[rows.index]
    for new in rows, rows.astype({"f": "category"}), rows.to_dict("list"):
        np.testing.assert_allclose(result.predict(new), expected)
    np.testing.assert_allclose(result.predict(rows.iloc[0]), expected[:1])
    np.testing.assert_allclose(result.predict(rows.iloc[0].to_dict()), expected[:1])
    assert result.get_prediction(rows.assign(x=np.nan)).summary_frame().isna().all(axis=None)
    assert result.get_prediction(rows[:0]).summary_frame().shape == (0, 6)


def test_new_rows_that_cannot_be_coded(study):
    with pytest.raises(DataError, match="'f' has no level 'z'"):
        study.result.predict(study.data.assign(f="z"))
    with pytest.raises(DataError, match="'x' is infinite"):
        study.result.predict(study.data.assign(x=np.inf))
    with pytest.raises(FormulaError, match="no column 'x'"):
        study.result.predict(study.data.drop(columns="x"))


def test_a_term_that_depends_on_the_other_rows_warns_in_prediction(study):
    result = fit(study.formula("I(x - x.mean())"), study.data)
    with pytest.warns(DataWarning, match="depends on the other rows"):
        result.predict(study.data.head())


def test_changing_the_frame_afterwards_changes_nothing(study):
    arrays = {name: np.array(column) for name, column in study.data.items()}
    result = fit(study.formula(), arrays)
    arrays["y"][:], arrays["x"][:], arrays["id"][:] = 0, 0, 0
    np.testing.assert_allclose(result.resid, study.result.resid)
    np.testing.assert_allclose(result.predict(study.data), study.result.predict())


@pytest.mark.parametrize("term", ["name", "C(row)", "C(row % 100):C(row % 101)"])
def test_a_design_too_large_to_be_meant_is_refused_before_it_is_built(study, term):
    data = grouped([5] * 10_000).assign(
        row=lambda d: d.index, name=lambda d: "n" + d.index.astype(str)
    )
    tracemalloc.start()
    with pytest.raises(DataError, match=r"too large.*1,000 columns"):
        fit(study.formula(term), data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
