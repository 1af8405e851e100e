"""A formula from R means what it means there, or gets our spelling in return."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from studies import STUDIES, fit, grouped

from bmlmer import BMLMer, BMLMerError
from bmlmer.errors import DataWarning, FormulaError

DATA = STUDIES["quadrature"].data.assign(z=lambda d: np.exp(d.u), k=lambda d: d.index % 4)


def model(formula, data=DATA, **environment):
    return BMLMer.from_formula(formula, data, eval_env=environment)


@pytest.mark.parametrize(
    ("in_r", "in_python"),
    [
        ("log(z) ~ log2(z):x + log10(z):t", "np.log(z) ~ np.log2(z):x + np.log10(z):t"),
        ("y ~ log(z, 2) + log(z, base=3):x", "y ~ np.log2(z) + I(np.log(z) / np.log(3)):x"),
        ("y ~ log1p(z) + exp(t) + sqrt(z)", "y ~ np.log1p(z) + np.exp(t) + np.sqrt(z)"),
        ("y ~ factor(k) + as.factor(k > 1):x", "y ~ C(k) + C(k > 1):x"),
        ("y ~ I(2 * t^2 + 1) + I(-k^3)", "y ~ I(2 * t**2 + 1) + I(-k**3)"),
        ("y ~ I(z^t) + I(2^k)", "y ~ I(z**t) + I(2**k)"),
        ("y ~ I((t > 0) ^ (u > 0))", "y ~ I((t > 0) != (u > 0))"),
        ("y ~ (x + t + u)^2", "y ~ x + t + u + x:t + x:u + t:u"),
        ("y ~ poly(t, 2, raw=TRUE)", "y ~ t + I(t**2)"),
        ("y ~ poly(t, degree=2, raw=T)", "y ~ t + I(t**2)"),
        ("y ~ x + -1", "y ~ x - 1"),
        ("y ~ -1 + x", "y ~ x - 1"),
        ("y ~ t + (x - 1)", "y ~ t + x - 1"),
        ("y ~ (0 + x) * t", "y ~ x * t - 1"),
        ("y ~ (1 + x) * t", "y ~ x * t"),
        ("y - z ~ x", "I(y - z) ~ x"),
        ("(y - z) / z ~ x", "I((y - z) / z) ~ x"),
        ("y * 100 + 1 ~ x", "I(y * 100 + 1) ~ x"),
        ("-y^2 ~ x", "I(-(y**2)) ~ x"),
    ],
)
def test_the_same_design(in_r, in_python):
    ours, expected = model(f"{in_r} + (1|id)"), model(f"{in_python} + (1|id)")
    np.testing.assert_allclose(ours.endog, expected.endog, rtol=1e-14)
    np.testing.assert_allclose(ours.exog, expected.exog, rtol=1e-14)


@pytest.mark.parametrize(
    "name", ["a.b", "x.T", "X.1", ".x", "dose..mg.", "yield", "class", "lambda"]
)
def test_names_of_r(name):
    data = DATA.assign(**{name: DATA.t, "my.id": DATA.id})
    result = fit(f"y ~ {name} + I({name}^2) + {name}:x + (1|my.id)", data)
    assert list(result.params.index[1:]) == [name, f"I({name} ^ 2)", f"{name}:x", "my.id Var"]
    expected = fit("y ~ t + I(t**2) + t:x + (1|id)", DATA)
    np.testing.assert_allclose(result.predict(data, group_effects=True), expected.fittedvalues)


def test_backticks():
    data = DATA.rename(columns={"y": "body weight", "t": "a|b) #1", "id": "it's"})
    result = fit("`body weight` ~ exp(`a|b) #1`) + (1|`it's`)", data)
    assert list(result.params.index) == ["Intercept", "exp(`a|b) #1`)", "it's Var"]
    np.testing.assert_array_equal(result.params, fit("y ~ exp(t) + (1|id)", DATA).params)


def test_poly_is_rs_and_is_kept_for_new_rows():
    data = grouped([5] * 2).assign(t=np.arange(1.0, 11.0))
    result = fit("y ~ poly(t, 3) + (1|id)", data)
    # R 4.2: poly(1:10, 3)[1, ], and predict(poly(1:10, 3), 12)
    np.testing.assert_allclose(result.model.exog[0, 1:], [-0.4954337, 0.522233, -0.4534252], 1e-6)
    expected = np.array([1, 0.7156264, 1.4796601, 3.2279555]) @ result.fe_params
    assert result.predict({"t": [12]})[0] == pytest.approx(expected, rel=1e-6)


def test_an_infinite_value_is_named_as_the_cause():
    with pytest.raises(BMLMerError, match="'t' is infinite in 1 of"):
        model("y ~ poly(t, 2) + (1|id)", DATA.assign(t=DATA.t.mask(DATA.index == 0, np.inf)))


def test_a_column_or_the_callers_function_comes_first():
    both = model("y ~ exp + exp(t) + (1|id)", DATA.assign(exp=DATA.u))
    np.testing.assert_array_equal(both.exog[:, 1:].T, [DATA.u, np.exp(DATA.t)])
    np.testing.assert_array_equal(model("y ~ log(z) + (1|id)", log=np.square).exog[:, 1], DATA.z**2)
    assert model("y ~ log(z) + poly(t, 2) + (1|id)", log=math.log, poly=np.poly).k_fe == 4


@pytest.mark.parametrize("bars", ["((1 | id) + (0 + t | id))", "((1|id) + (x + ((0 + t|id))))"])
def test_bars_inside_brackets(bars):
    assert model(f"y ~ x + {bars}").data.param_names == ["Intercept", "x", "id Var", "t Var"]


@pytest.mark.parametrize(
    ("fixed", "advice"),
    [
        ("offset(log(z))", "I(y - log(z))"),
        ("offset(z + t)", "I(y - (z + t))"),
        ("ns(t, 4)", "cr(t, df=4, constraints='center')"),
        ("dummy(f, 'b')", "I(1 * (f == 'b'))"),
        ("relevel(f, ref='b')", "C(f, Treatment('b'))"),
        ("ifelse(t > 0, 1, 0)", "np.where(t > 0, 1, 0)"),
        ("as.numeric(f)", "'as.numeric'"),
        (".", "x + t + u"),
        ("df$x", "write x"),
        ("k %in% f", "f:k"),
        ("I(f %in% c('a', 'b'))", "f.isin(['a', 'b'])"),
        ("t^2", "I(t^2)"),
        ("zerocorr(1 + t|id)", "(1 + t || id)"),
        ("diag(1 + t|id)", "(1 + t || id)"),
        ("(1|id & k)", "(1|id:k)"),
        ("(1|id + k)", "(1|id) + (1|k)"),
        ("(1|id - k)", "(1|id) + (1|k)"),
        ("select(t)", "Define or import"),
        ("x.z", "x.z"),
        ("log(grain.yield)", "no column 'grain.yield'"),
        ("yield", "no column 'yield'"),
        ("log(body.mass)", "no column 'body.mass'"),
    ],
)
def test_advice(fixed, advice):
    with pytest.raises(FormulaError, match=re.escape(advice)):
        model(f"y ~ {fixed} + (1|id)")


@pytest.mark.parametrize(
    ("fixed", "text"),
    [
        ("t + t**2", "I(t**2)"),
        ("t * t", "I(t**2)"),
        ("x - t", "has no effect"),
        ("I((t > 0) + (u > 0))", "logical or"),
        ("I(~k)", "logical not"),
        ("I(k ^ id)", "exclusive or"),
        ("I(k > 1 & (t > 0))", "bind before"),
    ],
)
def test_what_is_legal_but_seldom_meant(fixed, text):
    with pytest.warns(DataWarning, match=re.escape(text)):
        model(f"y ~ {fixed} + (1|id)")


NAMES = [f"v{k}" for k in range(500)]
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 501)), columns=[*NAMES, "y"])
WIDE = WIDE.join(pd.Series(np.arange(600) % 6, name="id"))


@pytest.mark.parametrize(
    "fixed",
    [
        f"({'+'.join(NAMES[:20])})**8",
        "*".join(NAMES[:20]),
        f"({'*'.join(NAMES[:12])}):({'*'.join(NAMES[:12])})",
        ":".join(f"I({name} > 99)" for name in NAMES[:20]),
    ],
)
def test_a_formula_that_explodes_is_refused(fixed):
    with pytest.raises(BMLMerError, match="too large"):
        model(f"y ~ {fixed} + (1|id)", WIDE)


def test_long_formulas_work_and_their_messages_stay_short():
    total = " + ".join(NAMES)
    assert model(f"y ~ {total} + (1|id)", WIDE).k_fe == 501
    assert model(f"y ~ I({total}) + (1|id)", WIDE).k_fe == 2
    for formula in f"y ~ {total} + * (1|id)", f"y ~ I({total} + w) + (1|id)":
        with pytest.raises(FormulaError) as caught:
            model(formula, WIDE)
        assert len(str(caught.value)) < 500
