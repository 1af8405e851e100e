"""Any formula and any frame end in a valid posterior or in one of our errors."""

import contextlib
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import STUDIES, fit

from bmlmer import BMLMer, BMLMerError, BMLMerWarning, ConjugatePrior, EmpiricalBayes
from bmlmer._design.formula.bars import BLANK, Bar, split_bars

many = settings(max_examples=12 * settings().max_examples)
PIECES = [
    *"yxtf01()|~+-*/:'\"[],. \n\\=é",
    "id",
    "||",
    "**",
    "C(",
    "I(",
    "Q(",
    "(1|id)",
    " + ",
    "y ~ ",
]
fragments = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)


@contextlib.contextmanager
def only_our_complaints():
    with warnings.catch_warnings(), contextlib.suppress(BMLMerError):
        warnings.simplefilter("ignore", BMLMerWarning)
        yield


@many
@given(
    st.sampled_from(["{}", "y ~ {} + (1|id)", "y ~ x + ({}|id)", "y ~ (1|{})", "{} ~ (1|id)"]),
    fragments | st.text(max_size=6),
)
def test_any_formula(template, fragment):
    with only_our_complaints():
        model = BMLMer.from_formula(template.format(fragment), STUDIES["qmc"].frame, eval_env=-1)
        assert np.isfinite(model.exog).all()


@given(
    st.lists(
        st.sampled_from(["x", "I(a | b)", "Q('(1|id)')", "f(x)[a | b]", "(a + b):c"]), unique=True
    ),
    st.lists(
        st.builds(
            Bar,
            st.sampled_from(["1", "0 + I(a | b)"]),
            st.sampled_from(["id", "Q('|')"]),
            st.booleans(),
        ),
        min_size=1,
        max_size=3,
    ),
    st.randoms(),
)
def test_the_splitter_returns_what_was_put_together(fixed, bars, random):
    terms = [*fixed, *bars]
    random.shuffle(terms)
    texts = [
        t if t in fixed else f"({t.effects} {'|' if t.correlated else '||'} {t.grouping})"
        for t in terms
    ]
    rest, found = split_bars("y ~ " + " + ".join(texts))
    assert found == [term for term in terms if term in bars]
    kept = (text if text in fixed else BLANK * len(text) for text in texts)
    assert rest == "y ~ " + " + ".join(kept)


ODD = st.one_of(
    st.floats(),
    st.integers(),
    st.sampled_from(
        [
            None,
            pd.NA,
            pd.NaT,
            "",
            "a",
            "1,5",
            True,
            0,
            pd.Timestamp("2020-01-01"),
            (1, 2),
            [1],
            b"b",
        ]
    ),
)


@st.composite
def frames(draw):
    """Small, with ties and unlike scales, and here and there a cell of any kind."""
    rows, rng = draw(st.integers(0, 24)), np.random.default_rng(draw(st.integers(0, 10**6)))
    columns = {
        "id": rng.integers(draw(st.integers(1, 8)), size=rows),
        "f": rng.choice(["a", "b"], rows),
    }
    for name in "yxt":
        values = rng.standard_normal(rows) + draw(st.sampled_from([0, 0, 1, 1e5])) * np.sin(
            columns["id"]
        )
        values = np.round(values, draw(st.sampled_from([9, 9, 0])))
        columns[name] = (values + draw(st.sampled_from([0, 0, 1e9]))) * draw(
            st.sampled_from([1, 1, 1e-30, 1e25])
        )
    columns = {name: values.tolist() for name, values in columns.items()}
    for name in draw(st.lists(st.sampled_from(list(columns)), max_size=2 if rows else 0)):
        columns[name][draw(st.integers(0, rows - 1))] = draw(ODD)
    return pd.DataFrame({name: pd.Series(values, dtype=object) for name, values in columns.items()})


@settings(max_examples=6 * settings().max_examples)
@given(
    frames(),
    st.sampled_from(["1", "x", "0 + x", "x * f + t", "center(x) + C(f)", "0"]),
    st.sampled_from(["1|id", "1|id", "1|id:f", "0 + t|id", "t|id", "f||id"]),
    st.sampled_from([None, None, ConjugatePrior(), EmpiricalBayes()]),
)
def test_any_frame(data, fixed, bar, prior):
    with only_our_complaints():
        result = fit(f"y ~ {fixed} + ({bar})", data, prior)
        table = result.summary_frame()
        assert np.isfinite(result.log_evidence)
        assert table.notna().all(axis=None)
        assert np.isfinite(table[["lower", "median", "upper"]]).all(axis=None)
        assert ((table["lower"] <= table["median"]) & (table["median"] <= table["upper"])).all()
        assert "nan" not in str(result).split()
        assert result.get_prediction(group_effects=True).summary_frame().notna().all(axis=None)
