"""What must not matter, under each method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import STUDIES, assert_close_tables, fit

from bmlmer import BMLMer

studies = st.sampled_from(list(STUDIES)).map(STUDIES.get)
few = settings(max_examples=settings().max_examples // 2)


@few
@given(studies, st.integers(0, 10**6))
def test_row_order_and_group_labels(study, seed):
    labels = np.random.default_rng(seed).permutation(100)
    data = study.data.sample(frac=1, random_state=seed).assign(
        id=lambda d: labels[d.id].astype(str)
    )
    study.assert_same(fit(study.formula(), data))


@few
@given(studies, st.integers(-40, 40), st.integers(-(10**6), 10**6), st.integers(-24, 24))
def test_the_default_prior_follows_units_and_origin(study, y_power, origin, x_power):
    y_unit, x_unit = 2.0**y_power * 1.3, 2.0**x_power * 0.7
    data = study.data.assign(y=lambda d: (d.y + origin) * y_unit, x=lambda d: d.x * x_unit)
    result = fit(study.formula(), data)

    table = result.summary_frame()
    table.iloc[: result.k_fe] /= y_unit
    table.loc["x"] *= x_unit
    table.loc["Intercept", ["mean", "lower", "median", "upper"]] -= origin
    table.loc[table.index.str.endswith(("Var", "Cov"))] /= y_unit**2
    assert_close_tables(
        table, study.result.summary_frame(), 1e-4 if study.method == "qmc" else 1e-8
    )
    jacobian = result.nobs * np.log(y_unit)
    assert result.log_evidence + jacobian == pytest.approx(study.result.log_evidence, abs=1e-5)


def test_the_same_input_gives_the_same_numbers(study):
    again = fit(study.formula(), study.data)
    assert again.summary_frame().equals(study.result.summary_frame())
    assert again.sample(5, seed=1).equals(study.result.sample(5, seed=1))


def test_every_spelling_gives_the_same_model(study):
    data, fixed = study.data, f"y ~ x + f{study.extra_terms}"
    study.assert_same(fit(fixed, data, groups="id", re_formula=f"~{study.effects}"))
    study.assert_same(fit(fixed, data, groups=data.id, re_formula=study.effects), labels=False)
    model = study.result.model
    arrays = BMLMer(model.endog, model.exog, model.groups, model.exog_re)
    study.assert_same(arrays.fit(tolerance=0.2, max_points=2048), labels=False)
