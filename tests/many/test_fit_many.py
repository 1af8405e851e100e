"""Many responses on one design get the numbers of their own fits."""

import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from studies import assert_close_tables, grouped

from bmlmer import BMLMer, BMLMerError, ConjugatePrior, FlatPrior, fit_many
from bmlmer.errors import DataError, DataWarning, PriorWarning
from bmlmer.many import _study as study
from bmlmer.many import _task as task

DATA = grouped([5, 3, 6, 4, 7, 5, 1, 6, 4, 5, 6, 3]).assign(
    w=lambda d: d.u**2, k=lambda d: d.index % 4
)


def responses(data, count, seed=0):
    """Of every scale, origin, ICC and size of effect."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(size=(data.id.max() + 1, count))[data.id] * np.resize(
        [0, 0.5, 3, 1e3], count
    )
    values = (
        rng.normal(size=effects.shape)
        + effects
        + np.outer(data.x + data.t, np.resize([0, 1, 30], count))
    )
    return (values + rng.choice([0, 1e5], count)) * rng.choice([1, 1e-9, 1e8], count)


def assert_is_its_own_fit(many, name, single):
    assert_close_tables(many.summary_frame().loc[name], single.summary_frame(), 1e-6)
    assert many.log_evidence[name] == pytest.approx(single.log_evidence, abs=1e-6)
    np.testing.assert_allclose(many.pvalues.loc[name], single.pvalues, rtol=1e-4, atol=1e-14)
    np.testing.assert_allclose(many[name].params, single.params, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "data", "prior", "weights"),
    [
        ("x + f + (1|id)", grouped([4] * 15), None, None),
        ("x + f * t + (1|id)", DATA, None, None),
        ("t + (1|id)", grouped([4, 9, 2]), FlatPrior.few_groups(), None),
        ("x + t + (1|id)", grouped([2] * 400), FlatPrior(nu1=9), None),
        ("0 + t + (0 + t|id)", DATA, None, "w"),
    ],
)
def test_shared_work_gives_the_single_fits(formula, data, prior, weights, monkeypatch):
    values = responses(data, 12)
    with monkeypatch.context() as patch:
        patch.delattr(task.Work, "_fit_alone")
        many = fit_many(f"~ {formula}", data, values, prior=prior, weights=weights)
    terms, contrasts, rare = (
        many.anova(3),
        many.t_test(np.ones(many[0].k_fe)),
        many.summary_frame(1e-6),
    )
    for k, y in enumerate(values.T):
        single = BMLMer.from_formula(f"y ~ {formula}", data.assign(y=y), weights=weights).fit(prior)
        assert_is_its_own_fit(many, k, single)
        np.testing.assert_allclose(terms.loc[k], single.anova(3), rtol=1e-3, atol=1e-12)
        assert_close_tables(
            contrasts.summary_frame().loc[k],
            single.t_test(np.ones(single.k_fe)).summary_frame().iloc[:, :5],
            1e-6,
        )
        assert_close_tables(rare.loc[k], single.summary_frame(1e-6), 1e-4)


@pytest.mark.parametrize(
    ("bars", "prior"), [("(t|id)", None), ("(1|id) + (1|k)", None), ("(1|id)", ConjugatePrior())]
)
def test_other_structures_and_priors(bars, prior):
    many = fit_many(f"~ x + {bars}", DATA, ["y", "v"], prior=prior)
    for name in many:
        assert_is_its_own_fit(
            many, name, BMLMer.from_formula(f"{name} ~ x + {bars}", DATA).fit(prior)
        )


def test_gaps_and_failures(monkeypatch):
    table = pd.DataFrame(responses(DATA, 9), columns=[f"gene {k}" for k in range(9)])
    table.iloc[:4, 1:4] = table.iloc[20, 4] = table["gene 5"] = np.nan
    table["gene 6"], table["gene 7"], table.iloc[0, 8] = 1.0, DATA.t, np.inf
    data, built, real = DATA.assign(t=DATA.t.mask(DATA.index == 9)), [], study.reduce
    monkeypatch.setattr(study, "reduce", lambda design: built.append(design) or real(design))
    with pytest.warns(DataWarning, match="4 of 9 responses could not be fitted") as caught:
        many = fit_many("~ center(t) + (1|id)", data, table)
    assert (len(caught), len(built)) == (1, 3)
    for name, text in zip(
        table.columns[5:], ["no values", "constant", "exactly", "infinite"], strict=True
    ):
        assert text in many.failures[name]
        assert many.summary_frame().loc[name].isna().all(axis=None)
    for name in table.columns[:5]:
        single = BMLMer.from_formula("y ~ center(t) + (1|id)", data.assign(y=table[name])).fit()
        assert_is_its_own_fit(many, name, single)
    assert len(many["gene 1"].marginal_slopes("t")) == 1
    own = pickle.loads(pickle.dumps(many["gene 1"]))
    assert own.model.formula == 'Q("gene 1") ~ center(t) + (1|id)'
    np.testing.assert_allclose(own.predict(data[10:]), own.predict()[-45:])


def test_a_warning_comes_once_with_a_count():
    with pytest.warns(PriorWarning, match="For 3 of 3 responses") as caught:
        fit_many("~ (1|id)", DATA, DATA[["y", "t", "u"]] + 1e3, prior=ConjugatePrior())
    assert len(caught) == 1
    lacking = DATA[["y", "t"]].assign(t=DATA.t.mask(DATA.f == "b"))
    with pytest.warns(DataWarning, match="For 1 of 2 responses.*remove a level"):
        many = fit_many("~ f + (1|id)", DATA, lacking)
    assert (
        many.params["f[T.b]"].isna().tolist()
        == many.t_test("f[T.b]").effect["c0"].isna().tolist()
        == [False, True]
    )


@pytest.mark.parametrize(
    ("formula", "given", "text"),
    [
        ("y ~ (1|id)", ["y"], "nothing before the ~"),
        ("~ (1|id)", ["yy"], "Did you mean y"),
        ("~ (1|id)", ["y", "y"], "repeated"),
        ("~ (1|id)", np.ones((3, 55)), "3 rows"),
        ("~ (1|id)", DATA[["y"]][::-1], "another order"),
        ("~ C(id) + (1|id)", ["y"], "absorb"),
    ],
)
def test_what_is_wrong_for_all_is_an_error(formula, given, text):
    with pytest.raises(BMLMerError, match=text):
        fit_many(formula, DATA, given)


def test_responses_that_change_are_noticed():
    many = fit_many("~ (1|id)", DATA, values := responses(DATA, 3))
    values[0, 1] += 1
    with pytest.raises(DataError, match="have changed"):
        many[1]


def test_a_file_is_read_in_chunks(tmp_path, monkeypatch):
    data = grouped([400] * 10)
    values = np.lib.format.open_memmap(tmp_path / "y.npy", "w+", float, (4000, 1000))
    values[:] = np.random.default_rng(0).normal(size=values.shape)
    monkeypatch.setattr(study, "_FLOATS", 2**16)
    tracemalloc.start()
    many = fit_many("~ (1|id)", data, values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2
    assert many.params.notna().all(axis=None)


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param != "dask":
        context = multiprocessing.get_context("spawn")
        with (
            ThreadPoolExecutor(2)
            if request.param == "threads"
            else ProcessPoolExecutor(1, context) as pool
        ):
            yield pool
        return
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client.get_executor()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_executors(executor, monkeypatch):
    monkeypatch.setattr(study, "_MOST_SHARED", 8)
    values, sizes, submit = responses(DATA, 30), [], executor.submit
    environment = {"own": lambda x: x**2}  # which cannot be pickled

    def measured(work):
        sizes.append(sum(len(each.values) for each in work.works))
        return submit(work)

    expected = fit_many("~ own(t) + (1|id)", DATA, values, eval_env=environment)
    monkeypatch.setattr(executor, "submit", measured)
    many = fit_many("~ own(t) + (1|id)", DATA, values, executor=executor, eval_env=environment)
    pd.testing.assert_frame_equal(many.summary_frame(), expected.summary_frame(), rtol=1e-12)
    assert sizes == [8, 8, 8, 6]

    def spoilt(work):
        object.__setattr__(work.works[0], "values", None)
        return submit(work)

    monkeypatch.setattr(executor, "submit", spoilt)
    with pytest.raises(TypeError, match="isfinite"):
        many.anova(executor=executor)


def test_progress(capsys):
    fit_many("~ (1|id)", DATA, ["y", "t"], progress=True)
    assert "2 of 2 responses" in capsys.readouterr().err
