"""Series as users bring them."""

import numpy as np
import pandas as pd
import pytest
from studies import assert_same_posterior, fit, visits

from bmlmer import BMLMer, BMLMerError
from bmlmer.errors import IdentifiabilityWarning

DATA = visits(16, [2, 4, 6, 10], seed=1, leave=0.15).assign(
    text=lambda d: "Week " + d.week.astype(str)
)
LEVELS = [f"Week {k}" for k in range(2, 14, 2)]
DATES = pd.Timestamp("2024-03-01") + pd.to_timedelta(7 * DATA.week, "D")


@pytest.mark.parametrize(
    ("term", "time"),
    [
        ("ar1(time|id)", DATA.week * 7.0 + 3),
        ("ar1(time|id)", DATA.week.astype("Int64")),
        ("ar1(time|id)", pd.Categorical(DATA.text, LEVELS, ordered=True)),
        ("ar1(I(time // 2)|site/id)", DATA.week),
        ("ar1(C(time, levels=LEVELS)|id)", DATA.text),
        ("car1(time|id)", DATA.week / 7 - 100),
        ("car1(time|id)", DATES),
        ("car1(time|id)", DATES.dt.date),
        ("car1(time|id)", DATES - DATES.min()),
        ("us(factor(time)|id)", DATA.week),
        ("us(time|id)", pd.Categorical(DATA.text, LEVELS)),
    ],
)
def test_the_spelling_of_times_and_the_order_of_rows(term, time):
    data, kind = DATA.assign(time=time).sample(frac=1, random_state=0), term.partition("(")[0]
    old, new = data[(data.week < 10) | (data.id < 8)], data[(data.week == 10) & (data.id >= 8)]
    ours, expected = fit(f"y ~ t + {term}", old), fit(f"y ~ {kind}(week|id) + t", old.sort_index())
    assert_same_posterior(ours, expected, 1e-5, labels=False)
    np.testing.assert_allclose(
        *(x.predict(new, group_effects=True) for x in (ours, expected)), rtol=1e-5
    )
    assert (ours.predict(new, group_effects=True) != ours.predict(new)).all()


@pytest.mark.parametrize(
    ("terms", "options", "text"),
    [
        ("ar1(week|site)", {}, "site 0 has several at week = 2"),
        ("ar1(t|id)", {}, r"whole numbers.*car1\(t\|id\)"),
        ("ar1(0 + week|id)", {}, r"ar1\(week\|id\)"),
        ("us(1|id)", {}, r"us\(time\|id\)"),
        ("ar1(week)", {}, "with a bar before the series"),
        ("ar1(week + t|id)", {}, "takes one time"),
        ("ar1(text|id)", {}, "ordered Categorical"),
        ("ar1(date|id)", {}, "write car1"),
        ("car1(text|id)", {}, "must hold real numbers"),
        ("arm * ar1(week|id)", {}, "can only be added"),
        ("ar1(week|id) + us(week|id)", {}, "only one structure"),
        ("ar1(week|id:week)", {}, "has one row"),
        ("(1|week) + ar1(week|id)", {}, "cross the groups of 'week'"),
        ("us(week|id)", {"variance_by": "arm"}, "cannot tell"),
        ("us(y|id)", {}, "up to 10 visits"),
        ("(1|id)", {"variance_by": "y"}, "from 2 to 30 levels"),
        ("(1|id)", {"variance_by": "arms"}, "'arm'"),
    ],
)
def test_refusals(terms, options, text):
    with pytest.raises(BMLMerError, match=text):
        fit(f"y ~ t + {terms}", DATA.assign(date=DATES), **options)


@pytest.mark.parametrize(
    ("terms", "data", "strata", "text"),
    [
        (
            "(1|id)",
            DATA.assign(k=DATA.index == 0),
            "k",
            "One row cannot tell the residual variance of True",
        ),
        (
            "us(week|id)",
            DATA[DATA.week != np.where(DATA.id % 2, 2, 10)],
            None,
            r"both visits of \(2, 10\)",
        ),
        ("(1|id) + us(week|id)", DATA, None, "cannot tell the random effects of 'id'"),
    ],
)
def test_what_the_data_cannot_tell(terms, data, strata, text):
    with pytest.warns(IdentifiabilityWarning, match=text):
        BMLMer.from_formula(f"y ~ 1 + {terms}", data, variance_by=strata)


def test_new_rows():
    result = BMLMer.from_formula("y ~ t + ar1(week|id)", DATA, variance_by="arm").fit()
    new = pd.DataFrame({"t": 1, "week": [12, 12, np.nan], "id": [0, 99, 0], "arm": "control"})
    own, population = (result.get_prediction(new, x) for x in (True, False))
    assert own.predicted_mean[1] == pytest.approx(population.predicted_mean[1], rel=2e-4)
    assert own.se_obs[0] < own.se_obs[1] == pytest.approx(population.se_obs[1], rel=1e-3)
    assert np.isnan(own.predicted_mean[2])
    assert result.get_prediction(new, variance_by=["drug"] * 3).se_obs[0] != population.se_obs[0]
    np.testing.assert_allclose(result.predict(DATA, group_effects=True), result.fittedvalues)
    for rows, text in [
        (new.assign(week=11), "whole steps of 2"),
        (new.assign(arm="other"), "no level 'other'"),
        (new.drop(columns="arm"), "needs their stratum"),
    ]:
        with pytest.raises(BMLMerError, match=text):
            result.get_prediction(rows, True)
