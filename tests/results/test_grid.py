"""What the formula's terms mean to means, slopes, term tests and plots.

The expected values follow from the coefficients, or from the same model with plainer columns.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from studies import fit, grouped

from bmlmer import BMLMer, BMLMerError
from bmlmer.errors import DataWarning

DATA = grouped([8] * 18).assign(
    week=lambda d: d.index % 8,
    stage=lambda d: np.array([1, 1, 2, 5, 1, 2, 1])[d.index % 7],
    arm=lambda d: d.id % 2,
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def slopes(result, name, at):
    return result.marginal_slopes(name, by=name, at={name: at})["mean"].to_numpy()


@pytest.mark.parametrize(
    ("made", "column"),
    [
        ("stage.astype('category')", DATA.stage),
        ("stage.map({1: 'low', 2: 'mid', 5: 'high'})", DATA.stage),
        ("pd.Categorical(stage)", DATA.stage),
        ("pd.cut(t, [-9, -1, 0.2, 9])", np.digitize(DATA.t, [-1, 0.2])),
        ("C(t > 0.7)", DATA.t > 0.7),
    ],
)
@pytest.mark.parametrize("weights", ["equal", "proportional"])
def test_a_factor_made_in_the_formula_is_averaged_over_its_levels(made, column, weights):
    ours, plain = (
        BMLMer.from_formula(f"y ~ f * {x} + (1|id)", DATA.assign(k=column)).fit()
        for x in (made, "C(k)")
    )
    np.testing.assert_allclose(
        *(x.marginal_means("f", weights=weights).to_numpy() for x in (ours, plain))
    )


@pytest.mark.parametrize("code", ["C(f, levels=['c', 'a', 'b'])", "pd.Categorical(f, list('cab'))"])
def test_levels_have_the_order_of_the_coding(code):
    result = fit(f"y ~ {code} + (1|id)", DATA, eval_env={"pd": pd})
    means = result.marginal_means("f")
    assert list(means.index) == ["c", "a", "b"]
    assert means.contrasts({"a - c": [-1, 1, 0]})["mean"].item() == pytest.approx(
        result.params.iloc[1]
    )
    assert [x.get_text() for x in result.plot_fit("f").axes[0].get_xticklabels()] == list("cab")


def test_a_column_with_two_values_has_a_row_for_each():
    result = fit("y ~ arm * t + (1|id)", DATA)
    assert result.marginal_means("arm").contrasts("control")["mean"].item() == pytest.approx(
        result.params["arm"] + result.params["arm:t"] * DATA.t.mean()
    )
    assert list(result.marginal_slopes("t", by="arm").index) == [0, 1]
    assert "At arm = 0.5" in str(result.marginal_slopes("t"))


def test_a_float32_year():
    data = DATA.assign(year=np.float32(2008 + DATA.week), y=DATA.y + 0.3 * (DATA.week - 3) ** 2)
    result = fit("y ~ year + I(year**2) + (1|id)", data)
    b = result.fe_params.to_numpy()
    assert result.marginal_slopes("year")["mean"].item() == pytest.approx(b[1] + 4023 * b[2], 1e-5)
    assert result.marginal_means(None)["mean"].item() == pytest.approx(b @ 2011.5 ** np.arange(3))


@pytest.mark.parametrize(
    ("code", "derivative"), [("log", lambda x: 1 / x), ("sqrt", lambda x: 0.5 / x**0.5)]
)
def test_slopes_over_many_decades(code, derivative):
    result = fit(f"y ~ {code}(dose) + (1|id)", DATA.assign(dose=10.0 ** (DATA.week - 3)))
    at = np.array([1e-4, 1e-3, 0.01, 5, 1e4, 1e6])
    np.testing.assert_allclose(
        slopes(result, "dose", at), result.params.iloc[1] * derivative(at), 1e-6
    )


@pytest.mark.parametrize("step", ["I(week > 3)", "C(week > 3)", "abs(week - 3)", "I(week // 3)"])
def test_there_is_no_slope_at_a_jump_or_a_corner(step):
    result = fit(f"y ~ week + {step} + (1|id)", DATA)
    at, bend = [3, 3.00001, 4.5], result.params.get("abs(week - 3)", 0)
    expected = np.array([np.nan, 1, 1]) * (result.params["week"] + bend)
    np.testing.assert_allclose(slopes(result, "week", at), expected, 1e-5)
    assert "no slope" in str(result.marginal_slopes("week", at={"week": 3}))


@pytest.mark.parametrize("code", ["scale(t)", "poly(t, 1)", "I(t / 3 + 1e3)"])
def test_equal_slopes_differ_by_exactly_zero(code):
    rows = fit(f"y ~ {code} + f + (1|id)", DATA).marginal_slopes("t", "t", {"t": [-1, 0.3, 2]})
    assert not rows.contrasts().summary_frame().to_numpy().any()


def test_a_nested_factor_is_averaged_within_its_parent():
    data = DATA.assign(k=DATA.f + (DATA.week % np.where(DATA.f == "a", 4, 2)).astype(str))
    with pytest.warns(DataWarning, match="Aliased"):
        means = fit("y ~ f / k + (1|id)", data).marginal_means("f")
    cells = fit("y ~ 0 + k + (1|id)", data).fe_params
    np.testing.assert_allclose(means["mean"], cells.groupby(cells.index.str[2]).mean(), 1e-6)
    assert "k is nested in f" in str(means)


@pytest.mark.parametrize(
    ("fixed", "note"),
    [
        ("0 + f", "f is tested against 0 at all its levels"),
        ("f:t", "f:t is tested against 0 at all its levels"),
        ("f * t", "f is tested where t = 0"),
    ],
)
def test_anova_says_when_a_term_is_not_tested_for_equal_levels(fixed, note):
    assert note in str(fit(f"y ~ {fixed} + (1|id)", DATA).anova())
    assert "tested" not in str(fit("y ~ f * bs(t, df=3) + (1|id)", DATA).anova())


def test_a_contrast_of_contrasts_reads_as_arithmetic():
    means = fit("y ~ week + (1|id)", DATA).marginal_means("week", at={"week": [0, 2, 5]})
    assert list(means.contrasts("control").contrasts().index) == ["(2 - 0) - (5 - 0)"]


def test_a_groups_curve_has_the_effects_of_all_that_it_is_nested_in():
    data = DATA.assign(school=DATA.id // 3, y=DATA.y + 30 * (DATA.id // 3) ** 2)
    result = fit("y ~ t + (1|school/id)", data)
    for k, panel in enumerate(result.plot_fit("t", by="school:id").axes):
        x, y = panel.lines[-1].get_data()
        own = data.id == k
        np.testing.assert_allclose(np.interp(data.t[own], x, y), result.fittedvalues[own], 1e-6)
        assert (x[0], x[-1]) == (data.t[own].min(), data.t[own].max())


def test_curves_by_several_columns_have_short_labels():
    data = DATA.rename(columns={"y": "body weight"})
    result = fit("`body weight` ~ t + u + arm + (1|id)", data)
    panel = result.plot_fit("t", by=["arm", "u"]).axes[0]
    labels = [text.get_text() for text in panel.get_legend().get_texts()]
    assert (len(labels), panel.get_ylabel()) == (6, "body weight")
    assert max(map(len, labels)) <= len("0:-0.123")
    with pytest.raises(BMLMerError, match="by is 'id'"):
        result.plot_fit("t", by=["arm", "id"])
