"""A row's prediction is its own, whatever comes with it and wherever the result has been."""

import copy
import io
import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import STUDIES

from bmlmer import BMLMer, BMLMerError, BMLMerResults
from bmlmer.errors import DataWarning, FormulaError

DATA = STUDIES["quadrature"].data.assign(year=lambda d: 2001 + d.index % 4)
DATA["o"] = pd.Categorical.from_codes(DATA.index % 3, ["lo", "mid", "hi"], ordered=True)
DATA["dose"] = np.float32([0, 0.1, 0.2])[DATA.index % 3]
LATER = DATA.assign(year=DATA.year + DATA.index % 7 - 2, t=2 * DATA.t, o=DATA.o.astype(object))
LATER["dose"] = DATA.dose.astype(float).round(1)
ENVIRONMENT = {"pd": pd, "cube": lambda x: x**3}

SOUND = [
    *("center(t)", "poly(t, 2)", "cr(t, df=4, constraints='center')", "o.cat.codes", "cube(t)"),
    *("I(o >= 'mid')", "I(dose > 0.1)", "t.abs()", "C(f.str.upper())", "I(center(t) ** 2)"),
]
DEPENDENT = [
    *("I(year - year.min())", "I(t / t.max())", "t.rank()", "t.cumsum()", "I(t > t.median())"),
    *("pd.get_dummies(f, drop_first=True)", "t.groupby(id).transform('mean')"),
    *("t.clip(upper=t.quantile(0.98))", "pd.cut(t, 2, labels=False)", "pd.factorize(f)[0]"),
]
GROUPINGS = ["id", "np.floor(center(id))", "I(id // 2)"]


@cache
def result_of(term, grouping):
    return BMLMer.from_formula(f"y ~ {term} + (1|{grouping})", DATA, eval_env=ENVIRONMENT).fit()


def reloaded(result):
    result.save(file := io.BytesIO())
    return BMLMerResults.load(io.BytesIO(file.getvalue()), eval_env=ENVIRONMENT)


def predicted(result, rows):
    """None if the user was told."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        try:
            return result.predict(rows, group_effects=True)
        except (BMLMerError, DataWarning):
            return None


@settings(max_examples=8 * settings().max_examples)
@given(
    st.sampled_from(SOUND + DEPENDENT),
    st.sampled_from([*GROUPINGS, "I(id - id.min())"]),
    st.sampled_from([lambda result: result, reloaded, copy.deepcopy]),
    st.lists(st.integers(0, len(DATA) - 1), min_size=1, max_size=4, unique=True),
)
def test_a_prediction_is_the_rows_own_or_the_user_is_told(term, grouping, moved, chosen):
    result = result_of(term, grouping)
    some = predicted(moved(result), LATER.iloc[chosen])
    if term in SOUND and grouping in GROUPINGS:
        np.testing.assert_allclose(some, predicted(result, LATER).iloc[chosen], rtol=1e-9)
        np.testing.assert_allclose(predicted(result, DATA[::9]), result.fittedvalues[::9])
    else:
        assert some is None


def test_new_rows_take_the_fitted_types():
    for term in "o.cat.codes", "I(o >= 'mid')", "I(dose > 0.1)":
        result = result_of(term, "id")
        np.testing.assert_allclose(result.predict(LATER[1:3]), result.predict()[1:3])
    with pytest.raises(BMLMerError, match="no level 'top'"):
        result_of("I(o >= 'mid')", "id").predict({"o": ["top"]})


def test_a_function_that_changes_between_predictions_is_noticed():
    powers = [2]
    result = BMLMer.from_formula(
        "y ~ bend(t) + (1|id)", DATA, eval_env={"bend": lambda x: x ** powers[0]}
    ).fit()
    result.predict(DATA)
    powers[0] = 3
    with pytest.raises(FormulaError, match="has changed"):
        result.predict(DATA)


def test_a_pickle_without_the_function_says_so():
    with pytest.raises(FormulaError, match="define it before"):
        pickle.loads(pickle.dumps(result_of("cube(t)", "id"))).predict(DATA)
