"""Series as users bring them."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from studies import assert_same_posterior, fit, visits

from bmlmer import BMLMer, BMLMerError
from bmlmer.errors import DataWarning, IdentifiabilityWarning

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
        ("ar1(I(time // 2)|site:id)", DATA.week),
        ("ar1(time|id)", pd.Categorical(DATA.week, [6, 10, 2, 4])),
        ("ar1(time|id)", pd.Series(pd.Period("2023-11", "M") + DATA.week.to_numpy(), DATA.index)),
        ("car1(time|id)", pd.Series(pd.Period("2023Q1") + DATA.week.to_numpy(), DATA.index)),
        ("us(time|id)", pd.Categorical(DATA.week, [6, 10, 2, 4])),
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
        ("us(week|id)", {"variance_by": "arm"}, "does not go with variance_by"),
        ("ar1h(week|id)", {"variance_by": "arm"}, "does not go with variance_by"),
        ("ar1(week|id, by=arm)", {"variance_by": "arm"}, "does not go with variance_by"),
        ("us(week|id, by=t)", {}, "changes within the series"),
        ("us(week|id, arm)", {}, "by=f"),
        ("sp_exp(week|site)", {}, "one place in week.*nugget=True"),
        ("sp_exp(site|id, nugget=True)", {}, "No field has two places"),
        ("sp_exp(t, week, site, id)", {}, "cannot take 4 columns"),
        ("sp_exp(text|id)", {}, "must hold real numbers"),
        ("sp_exp(t|id, nugget=2)", {}, "nugget=True"),
        ("(1|id)", {"sigma_formula": "~ t + week"}, "follows from the others"),
        ("ad(week|id)", {}, "lacks it"),
        ("unstr(0 + week|id)", {}, r"Write us\(week\|id\)"),
        ("us(week|id) + car1(week|id)", {}, r"y ~ t \+ us\(week\|id\) \+ car1"),
        ("(1|id)", {"weights": ["t", "week"]}, "takes one column"),
        ("us(y|id)", {}, "up to 10 visits"),
        ("(1|id)", {"variance_by": "y"}, "from 2 to 30 levels"),
        ("(1|id)", {"variance_by": "arms"}, "'arm'"),
    ],
)
def test_refusals(terms, options, text):
    with pytest.raises(BMLMerError, match=text):
        fit(f"y ~ t + {terms}", DATA.assign(date=DATES), **options)


@pytest.mark.parametrize(("terms", "text"), [("sp_exp(t)", "400 rows"), ("cs(t|id)", "60 rows")])
def test_a_series_that_is_too_long_is_refused(terms, text):
    rows = np.arange(10**5)
    with pytest.raises(BMLMerError, match=f"up to {text}"):
        BMLMer.from_formula(f"y ~ 1 + {terms}", {"y": np.sin(rows), "t": rows, "id": rows % 2})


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


def test_the_order_of_an_arrow_dictionary_is_not_that_of_time():
    data = DATA.sample(frac=1, random_state=3)
    table = pa.table({name: data[name].to_numpy() for name in ("y", "id")})
    for name in "week", "text":
        table = table.append_column(name, pa.array(data[name].tolist()).dictionary_encode())
    assert_same_posterior(fit("y ~ ar1(week|id)", table), fit("y ~ ar1(week|id)", data), 1e-5)
    with pytest.warns(DataWarning, match="for the order of 'text'"):
        BMLMer.from_formula("y ~ ar1(text|id)", table)


@pytest.mark.parametrize("time", ["C(week)", "factor(week)"])
@pytest.mark.parametrize("column", ["y", "w"])
def test_a_visit_whose_rows_are_dropped_stays_a_gap(time, column):
    data = DATA.assign(w=1.0, step=DATA.week.rank(method="dense"))
    data.loc[data.week == 4, column] = np.nan if column == "y" else 0
    ours, expected = (fit(f"y ~ ar1({x}|id)", data, weights="w") for x in (time, "step"))
    assert_same_posterior(ours, expected, 1e-5)


def test_periods_are_saved_and_keep_their_length():
    data = DATA.assign(month=pd.Period("2023-11", "M") + DATA.week.to_numpy())
    result = pickle.loads(pickle.dumps(fit("y ~ ar1(month|id)", data)))
    assert "2 periods apart" in " ".join(str(result).split())
    with pytest.raises(BMLMerError, match="of the kind that was fitted"):
        result.predict(data.assign(month=pd.Period("2024Q1")), group_effects=True)


def test_a_slash_warns_that_the_covariance_is_shared():
    with pytest.warns(DataWarning, match=r"share one covariance.*us\(week\|arm:id\)"):
        BMLMer.from_formula("y ~ arm + us(week|arm/id)", DATA)
    assert BMLMer.from_formula("y ~ (1|site) + us(week|site/id)", DATA).n_groups == 8


def test_derived_strata_are_not_read_from_their_column():
    data = DATA.assign(k=DATA.week // 4)
    derived = fit("y ~ t + (1|id)", data, variance_by=data.k >= 2)
    with pytest.raises(BMLMerError, match="needs their stratum"):
        derived.get_prediction(data)
    given = derived.get_prediction(data, variance_by=data.k >= 2)
    np.testing.assert_allclose(given.se_obs, derived.get_prediction().se_obs)
    whole = fit("y ~ t + (1|id)", data, variance_by=data.k)
    np.testing.assert_allclose(whole.get_prediction(data).se_obs, whole.get_prediction().se_obs)


def test_a_list_of_columns_crosses_the_strata():
    data = DATA.assign(late=DATA.week > 4, cell=lambda d: d.arm + ":" + d.late.astype(str))
    ours, expected = (fit("y ~ (1|id)", data, variance_by=x) for x in (["arm", "late"], "cell"))
    assert_same_posterior(ours := pickle.loads(pickle.dumps(ours)), expected)
    np.testing.assert_allclose(*(x.get_prediction(data[:2]).se_obs for x in (ours, expected)))


@pytest.mark.parametrize(
    ("terms", "strata", "values", "text"),
    [
        ("us(week|id)", None, lambda d: d.base * 0, "week is 10: the fixed effects fit it"),
        ("(1|id)", "week", lambda d: 1e6 + (d.arm == "drug"), "week is 10: the fixed effects"),
        ("us(week|id)", None, lambda d: 2 * d.base + 1, "other visits determine it"),
    ],
)
def test_a_visit_without_variation_is_refused(terms, strata, values, text):
    data = visits(16, [2, 4, 10], seed=1, leave=0)
    data["base"] = data.groupby("id").y.transform("first")
    data["y"] = data.y.where(data.week < 10, values(data))
    with pytest.raises(BMLMerError, match=text):
        BMLMer.from_formula(f"y ~ arm * C(week) + {terms}", data, variance_by=strata)


def test_a_few_ties_in_a_stratum_only_warn():
    data = DATA.assign(k=np.arange(len(DATA)) < 3, y=lambda d: d.y.mask(d.k, 20))
    with pytest.warns(IdentifiabilityWarning, match="no variation left where k is True"):
        BMLMer.from_formula("y ~ 1 + (1|id)", data, variance_by="k")
