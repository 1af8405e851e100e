"""Generated formulas give patsy's columns, names and predictions."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmlmer import BMLMer

rng = np.random.default_rng(5)
SIZE = 400
DATA = pd.DataFrame(
    {
        "y": rng.normal(size=SIZE),
        "x": rng.normal(size=SIZE),
        "z": rng.uniform(1, 4, SIZE),
        "k": rng.integers(4, size=SIZE),
        "f": pd.Series(rng.choice(["a", "b", "c"], SIZE), dtype=object),
        "o": pd.Categorical(rng.choice(["lo", "hi"], SIZE), ["lo", "hi"], ordered=True),
        "flag": rng.uniform(size=SIZE) < 0.4,
        "id": np.arange(SIZE) % 100,
    }
).sample(frac=1, random_state=0)
ATOMS = [
    *("x", "z", "f", "o", "flag", "C(k)", "C(f, Sum)", "C(k, Poly)", "C(f, Treatment('b'))"),
    *("np.log(z)", "I(x ** 2)", "I(k * 2 + 1)", "center(z)", "standardize(x * z)", "bs(z, df=3)"),
    *("I(o >= 'hi')", "o.cat.codes", "np.where(flag, x, 0)", "Q('z')", "I(k % 2 == 0)"),
]
terms = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("++*:/-"), inner)
        | st.builds("({} + {}) ** 2".format, inner, inner).map("({})".format)
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore::bmlmer.BMLMerWarning")
@settings(max_examples=6 * settings().max_examples)
@given(st.sampled_from(["{}", "0 + {}", "{} - 1", "1 + {} + x"]), terms)
def test_generated_formulas(template, term):
    fixed = template.format(term)
    if not patsy.ModelDesc.from_formula(fixed).rhs_termlist:
        return
    theirs = patsy.dmatrix(fixed, DATA, return_type="dataframe")
    result = BMLMer.from_formula(f"y ~ {fixed} + (1|id)", DATA).fit()
    names, aliasing = result.model.exog_names, result._design.fixed_aliasing
    assert (aliasing.names if aliasing else names) == list(theirs.columns)
    np.testing.assert_allclose(result.model.exog, theirs[names], atol=1e-12)
    new = DATA.iloc[[7, 3]].assign(x=0.3)
    (coded,) = patsy.build_design_matrices([theirs.design_info], new, return_type="dataframe")
    np.testing.assert_allclose(result.predict(new), coded[names] @ result.fe_params, atol=1e-9)
