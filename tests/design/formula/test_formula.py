"""Reading formulas: bar terms, groupings and names."""

import numpy as np
import pandas as pd
import patsy
import pytest
from studies import STUDIES, fit

from bmlmer import BMLMer
from bmlmer.errors import DataError, FormulaError

DATA = STUDIES["quadrature"].data


@pytest.mark.parametrize(
    "fixed",
    [
        "1",
        "x * f",
        "0 + f:t",
        "C(f, Sum) + C(id % 2, levels=[1, 0])",
        "C(f, Treatment('b')) / t",
        "bs(t, df=4) + center(x) + standardize(u)",
        "cr(t, df=3, constraints='center') + np.log(abs(x))",
        "I(t > 0) + (u + v) ** 2",
        "np.column_stack([t, u])",
        "bs(t, df=3):f + C(f, Helmert):C(u > 0):v",
    ],
)
def test_the_design_is_patsys(fixed):
    model = BMLMer.from_formula(f"y ~ {fixed} + (1|id)", DATA)
    expected = patsy.dmatrix(fixed, DATA.astype({"f": object}))
    assert model.exog_names == expected.design_info.column_names
    np.testing.assert_allclose(model.exog, expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ (1|id)", ["Intercept"]),
        ("y~(1|id)+x", ["Intercept", "x"]),
        ("y ~ x + ( 1 | id ) - 1", ["x"]),
        ("y ~ x +\n  (1|id) + t", ["Intercept", "x", "t"]),
        ("y ~ I((x > 0) | (t > 0)) + (1|id)", ["Intercept", "I((x > 0) | (t > 0))[T.True]"]),
        ("y ~ Q('a|b)') + (1|id)", ["Intercept", "Q('a|b)')"]),
    ],
)
def test_where_bars_may_stand(formula, names):
    assert BMLMer.from_formula(formula, DATA.assign(**{"a|b)": DATA.t})).exog_names == names


@pytest.mark.parametrize(
    ("formula", "text", "spot"),
    [
        ("y ~ x * (1|id)", "can only be added", "(1|id)"),
        ("y ~ (1|id):x", "can only be added", "(1|id)"),
        ("y ~ x (1|id)", "can only be added", "(1|id)"),
        ("y ~ x - (1|id)", "can only be added", "(1|id)"),
        ("y ~ x + 1|id", "needs brackets", "|"),
        ("y ~ x + (1|id", "no partner", "("),
        ("y ~ x + (1|id))", "no partner", ")"),
        ("y ~ (x + (1|id)):t", "can only be added", "(1|id)"),
        ("y ~ (x + (1|id)|f)", "inside another", "(1|id)"),
        ("y ~ (1|id|f)", "one | or one ||", "(1|id|f)"),
        ("y ~ (|id)", "needs effects", "(|id)"),
        ("(1|id) ~ x", "right of the ~", "(1|id)"),
        ("y ~ Q('x) + (1|id)", "never closed", "'"),
        ("y ~ (1|id) + x *", "cannot be read", "*"),
    ],
)
def test_errors_point_at_the_spot(formula, text, spot):
    with pytest.raises(FormulaError) as caught:
        BMLMer.from_formula(formula, DATA)
    problem, line, carets = str(caught.value).splitlines()
    assert text in problem
    assert line[carets.index("^") : len(carets)] == spot


@pytest.mark.parametrize(
    ("formula", "options", "text"),
    [
        ("y ~ x", {"re_formula": "~x"}, "no grouping"),
        ("y ~ x + (1|id)", {"groups": "id"}, "one spelling"),
        ("y ~ x + (1|id)", {"re_formula": "~t"}, "one spelling"),
        ("y ~ x", {"groups": "id", "re_formula": "t|id"}, "brackets"),
        ("y ~ (1|id) + (t|id)", {}, "'id' twice"),
        ("y ~ (0|id)", {}, "must list random effects"),
        ("y ~ (1|1)", {}, "grouping column"),
        ("~ x + (1|id)", {}, "one response"),
        ("y + t ~ x + (1|id)", {}, "one response"),
        ("y ~ tanh(x) + (1|id)", {}, r"np\.tanh"),
        ("y ~ x.mean() + (1|id)", {}, "gives 1 values"),
        ("y ~ DATA.t + (1|id)", {}, "uses no column"),
        ("y ~ xx + (1|id)", {}, r"no column 'xx'\. Did you mean x\?"),
        ("y ~ center(xx) + (1|id)", {}, "no column 'xx'"),
        ("y ~ x", {"groups": "ID"}, r"Did you mean id\?"),
        ("y ~ x + (1|type)", {}, "no column 'type'"),
        (None, {}, "must be a string"),
    ],
)
def test_errors_name_the_cause(formula, options, text):
    with pytest.raises(FormulaError, match=text):
        BMLMer.from_formula(formula, DATA, **options)


@pytest.mark.parametrize(
    "name",
    ["body weight", "b-foo", "x-t", "t/u", "2nd", "dose (mg)"],
)
def test_a_column_that_is_no_python_name(study, name):
    data = study.data.assign(**{name: study.data.x})
    with pytest.raises(FormulaError) as caught:
        fit(study.formula(f"{name} + f"), data)
    assert f'Q("{name}")' in str(caught.value)
    study.assert_same(fit(study.formula(f'Q("{name}") + f'), data), labels=False)
    study.assert_same(fit(study.formula(), data))


@pytest.mark.parametrize(
    ("name", "term"), [("C", "C(f)"), ("center", "center(x)"), ("np", "np.exp(x)")]
)
def test_a_column_that_hides_a_function(name, term):
    data = DATA.assign(**{name: DATA.t})
    with pytest.raises(FormulaError, match=f"column called '{name}'"):
        BMLMer.from_formula(f"y ~ {term} + (1|id)", data)
    assert BMLMer.from_formula(f"y ~ {name} + (1|id)", data).exog_names == ["Intercept", name]


@pytest.mark.parametrize(
    ("grouping", "name"),
    [
        ("site:plot", "site:plot"),
        ("C(site):C(plot)", "site:plot"),
        ("C(id)", "id"),
        ('Q("Subject ID")', "Subject ID"),
    ],
)
def test_other_ways_to_write_one_grouping(study, grouping, name):
    data = study.data.assign(site=lambda d: d.id // 4, plot=lambda d: d.id % 4)
    data["Subject ID"] = data.id
    result = fit(study.formula(grouping=grouping), data)
    study.assert_same(result, labels=False)
    assert f"{name} Var" in result.params.index
    np.testing.assert_allclose(
        result.predict(data, group_effects=True), study.result.fittedvalues, atol=1e-5
    )


def test_the_callers_functions_contrasts_and_variables(study):
    def double(x):
        return 2 * x

    class Reversed:
        def code_without_intercept(self, levels):
            return patsy.ContrastMatrix(np.eye(3)[:, :2], ["[first]", "[second]"])

    C = "a variable, which must not hide patsy's function"  # noqa: F841
    half, weight = 0.5, study.data.x.to_numpy()  # noqa: F841
    result = fit(study.formula("I(half * double(weight)) + C(f, Reversed())"), study.data)
    assert result.log_evidence == pytest.approx(study.result.log_evidence, abs=1e-5)
    new = study.data.assign(weight=study.data.x).tail(3)
    np.testing.assert_allclose(result.predict(new), study.result.predict(new), atol=1e-5)


def test_names_in_other_scripts():
    names = {"y": "体重", "x": "\N{MICRO SIGN}g", "t": "время", "id": "größe"}
    formula = "{y} ~ {x} + center({x} ** 2) + {t} + (1|{id})".format(**names)
    result = fit(formula, DATA.rename(columns=names))
    np.testing.assert_array_equal(
        result.params, fit("y ~ x + center(x ** 2) + t + (1|id)", DATA).params
    )


def test_integer_powers_do_not_wrap_around():
    data = DATA.assign(big=(DATA.t * 1e7).astype(np.int64), small=(DATA.u * 30).astype(np.int8))
    model = BMLMer.from_formula("y ~ I(big ** 3) + I(small + small) + (1|id)", data)
    np.testing.assert_allclose(model.exog[:, 1:].T, [data.big.astype(float) ** 3, 2.0 * data.small])


@pytest.mark.parametrize("kind", ["mask", "labels", "slice"])
def test_subset(kind):
    data = DATA.set_axis(DATA.index + 100)
    subset = {"mask": data.index >= 110, "labels": data.index[10:], "slice": slice(110, None)}[kind]
    assert fit("y ~ t + (1|id)", data, subset=subset).resid.equals(
        fit("y ~ t + (1|id)", data[10:]).resid
    )


def test_a_series_in_another_order_is_not_matched_by_position():
    with pytest.raises(DataError, match="another order"):
        BMLMer.from_formula("y ~ x", DATA, groups=DATA.id[::-1])
    with pytest.raises(DataError, match="another order"):
        BMLMer(DATA.y, DATA[["x"]].sort_values("x"), DATA.id)


def test_two_columns_of_one_name():
    with pytest.raises(DataError, match="several columns called 'x'"):
        BMLMer.from_formula("y ~ x + (1|id)", pd.concat([DATA, DATA.x], axis=1))
