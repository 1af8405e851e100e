"""A term sees the caller's own values, index and types; labels are never merged."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from studies import STUDIES, fit

from bmlmer import BMLMer
from bmlmer.errors import DataError, DataWarning, FormulaError

BASE = STUDIES["quadrature"].data.assign(k=lambda d: d.index % 3)
BASE["o"] = pd.Categorical.from_codes(BASE.k + 1, ["none", "lo", "mid", "hi"], ordered=True)
BASE["dose"] = np.float32([0, 0.1, 0.2])[BASE.k]
BASE["price"] = [Decimal(k + 1) / 10 for k in BASE.k]
FRAMES = {
    "plain": BASE,
    "sorted": BASE.sort_values("t"),
    "with gaps": BASE.sort_values("t").assign(y=lambda d: d.y.mask(d.u > 1)),
    "text index": BASE.set_axis("r" + BASE.index.astype(str)),
}
TABLE = np.arange(9.0) ** 2


def column(code, data, **environment):
    return BMLMer.from_formula(f"y ~ {code} + (1|id)", data, eval_env=environment).exog[:, 1]


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    "code",
    [
        "t - df.u",
        "t.sub(df.u)",
        "o.cat.codes",
        "o >= 'mid'",
        "dose > 0.1",
        "tab[2 * k]",
        "price == tenth",
        "(2 * k).astype(str) == '2'",
    ],
)
def test_a_term_has_the_value_that_pandas_gives(frame, code):
    data = FRAMES[frame]
    environment = {"df": data, "tab": TABLE, "tenth": Decimal("0.1")}
    expected = np.asarray(eval(code, environment | dict(data.items())), dtype=float)
    np.testing.assert_array_equal(
        column(f"I({code})", data, **environment), expected[data.y.notna()]
    )


def test_a_function_that_numbers_its_rows_afresh_goes_by_position():
    data = FRAMES["sorted"]
    got = column("fresh(t)", data, fresh=lambda x: pd.Series(x.to_numpy()))
    np.testing.assert_array_equal(got, data.t)


def test_a_function_that_works_in_place_harms_no_other_term():
    def doubled(x):
        x *= 2
        return x**3

    model = BMLMer.from_formula("y ~ doubled(t) + t + (1|id)", BASE)
    np.testing.assert_array_equal(model.exog[:, 2], BASE.t)


@pytest.mark.parametrize("dtype", ["int32", "int64", "uint32", "Int64", "int64[pyarrow]"])
@pytest.mark.parametrize(
    "code",
    [
        "a ** 4",
        "np.power(a, 4)",
        "a.pow(4)",
        "a * a * a * a / 7",
        "scaled(a)",
        "np.square(a) - 10 ** 11",
        "-a",
        "a ** -1",
        "np.prod([a, a, a, a], axis=0)",
    ],
)
def test_integers_do_not_wrap_around(dtype, code):
    data = BASE.assign(a=(1e5 + 3e4 * BASE.t).astype(int).astype(dtype))
    environment = {"np": np, "scaled": lambda a: a**4 / 10}
    expected = eval(code, environment | {"a": data.a.astype(float)})
    np.testing.assert_allclose(column(f"I({code})", data, **environment), expected, rtol=1e-12)


def test_narrow_integers_keep_their_digits_and_long_ones_theirs():
    data = BASE.assign(small=(BASE.k + 2).astype("int8"), long=BASE.k + 10**18)
    np.testing.assert_allclose(column("np.log(small)", data), np.log(BASE.k + 2), rtol=1e-14)
    np.testing.assert_array_equal(column("I(small * 1000)", data), 1000 * (BASE.k + 2))
    np.testing.assert_array_equal(column("I(long * 2 - 2 * 10**18)", data), 2 * BASE.k)
    with pytest.raises(DataError, match="beyond 64 bits"):
        fit("y ~ (1|I(long * 100 + id))", data)
    np.testing.assert_allclose(column("log(price)", BASE), np.log((BASE.k + 1) / 10))


LONG = [4 * 10**17 + k for k in BASE.id]
NANOSECONDS = pl.Series(LONG).cast(pl.Datetime("ns"))


@pytest.mark.parametrize(
    "ids",
    [
        [Decimal(k) for k in LONG],
        [Decimal(k) / 10**18 for k in LONG],
        [0.5 if k == LONG[0] else k for k in LONG],
        pd.Series([0.5 if k == LONG[0] else k for k in LONG], dtype=object),
        np.ma.masked_array(LONG, mask=np.arange(len(LONG)) == 1),
        pa.array([Decimal(k) for k in LONG]),
        pd.array([Decimal(k) for k in LONG], pd.ArrowDtype(pa.decimal128(20))),
        NANOSECONDS,
        NANOSECONDS.dt.replace_time_zone("Europe/Oslo"),
        pl.Series(LONG).cast(pl.Duration("ns")),
        pl.Series(BASE.id.tolist()).cast(pl.Time),
    ],
    ids=lambda ids: type(ids).__name__,
)
def test_labels_are_never_merged(ids):
    data = {"y": BASE.y, "id": ids}
    result = fit("y ~ (1|id)", data)
    assert result.model.n_groups == 18
    np.testing.assert_allclose(
        result.predict(data, group_effects=True).dropna(), result.fittedvalues
    )


def test_an_ordered_arrow_dictionary_keeps_its_order():
    frame = pa.Table.from_pandas(BASE).to_pandas(types_mapper=pd.ArrowDtype)
    assert fit("y ~ o + (1|id)", frame).model.exog_names == ["Intercept", "o[T.mid]", "o[T.hi]"]


def test_a_contrast_counts_the_declared_levels():
    names = fit("y ~ C(o, Treatment(2)) + (1|id)", BASE).model.exog_names
    assert [name.split(".")[-1] for name in names[1:]] == ["lo]", "hi]"]
    with pytest.raises(DataError, match="'none', which no row has"):
        fit("y ~ C(o, Treatment(0)) + (1|id)", BASE)
    scores = [[0], [1], [2], [5]]
    np.testing.assert_array_equal(column("C(o, s)", BASE, s=scores), np.array([1, 2, 5])[BASE.k])


def test_a_predictor_of_another_width_is_refused():
    both = BASE[["t", "u"]].to_numpy()
    result = BMLMer.from_formula("y ~ both + k + (1|id)", BASE, eval_env={"both": both}).fit()
    with pytest.raises(DataError, match="one column in these rows, but had 2 columns"):
        result.predict({"both": [1.0, 2.0], "k": [0, 0]})


@pytest.mark.parametrize("new", ["2020-01-02", datetime.date(2020, 1, 2), "2020-01-02T00:00"])
def test_a_date_in_another_form_is_not_a_new_group_in_silence(new):
    data = BASE.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(BASE.id, "D"))
    with pytest.warns(DataWarning, match="count as new"):
        fit("y ~ (1|day)", data).predict({"day": [new]}, group_effects=True)


def test_a_scalar_in_a_dict_is_repeated():
    result, grid = fit("y ~ x + t + f + (1|id)", BASE), {"f": "a", "x": [0, 0.5], "t": 2}
    assert result.predict(grid).equals(result.predict(pd.DataFrame(grid)))


@pytest.mark.parametrize("fitted", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("given", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_named_columns_are_matched_by_name(fitted, given):
    columns = {name: BASE[name].to_numpy() for name in "tu"}
    result = BMLMer(BASE.y, fitted(columns), BASE.id).fit()
    swapped = given(dict(reversed(columns.items())))
    np.testing.assert_allclose(result.predict(swapped), result.predict())


def test_a_slope_with_its_factors_name_and_a_list_of_groupings():
    data = BASE.assign(Group=BASE.t)
    model = BMLMer.from_formula("y ~ Group", data, groups=data.id, re_formula="~Group")
    assert model.data.exog_re_names == ["Group", "Group slope"]
    with pytest.raises(FormulaError, match=r"\(1\|id\) \+ \(1\|k\)"):
        BMLMer.from_formula("y ~ t", BASE, groups=["id", "k"])


def test_a_rare_level_that_differs_by_punctuation():
    sex = np.where(BASE.k, "Male", "Female").astype(object)
    sex[1] = "Male."
    with pytest.warns(DataWarning, match=r"\('Male\.', 'Male'\)"):
        fit("y ~ sex + (1|id)", BASE.assign(sex=sex))
    sex[1] = "Male+"
    fit("y ~ sex + (1|id)", BASE.assign(sex=sex))
