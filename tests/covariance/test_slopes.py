"""Several effects a group."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from dense import Dense
from studies import STUDIES, assert_close_tables, fit, grouped

from bmlmer import BMLMer, BMLMerError, ConjugatePrior, FlatPrior, UnbalancedDesignError, datasets
from bmlmer._covariance.one_factor import scatter
from bmlmer.errors import AccuracyWarning, DataError, IdentifiabilityWarning

SMALL = grouped([1, 2, 4, 3, 5, 4, 1, 3, 4, 3], (0.7, 0.5), seed=5).assign(t=lambda d: d.t + 1)
PRIORS = [FlatPrior(nu1=7, mu1=3 / 7), ConjugatePrior(nu1=7, mu1=3 / 7, nu2=2, nu3=0.3, beta0=0.5)]


@pytest.mark.slow
@pytest.mark.parametrize("prior", PRIORS, ids=["flat", "conjugate"])
@pytest.mark.parametrize("bar", ["(t|id)", "(t||id)", "(x|id)"])
def test_agrees_with_a_dense_grid(bar, prior):
    """Some groups have fewer rows than effects, and x is constant within groups."""
    model = BMLMer.from_formula(f"y ~ x + t + {bar}", SMALL)
    result = model.fit(prior, tolerance=0.002)
    dense = (Dense.two_uncorrelated_effects if "||" in bar else Dense.two_effects)(model, prior)
    entries = [(0, 0), (1, 1)] if "||" in bar else [(0, 0), (1, 0), (1, 1)]
    ours = result.summary_frame()
    assert result.log_evidence == pytest.approx(dense.log_evidence, abs=0.006)
    assert_close_tables(ours, pd.DataFrame(dense.table(entries), columns=ours.columns), 0.008)
    if "||" not in bar:
        rho = dense.ratios[:, 0, 1] / np.sqrt(dense.ratios[:, 0, 0] * dense.ratios[:, 1, 1])
        assert result.correlation_frame()["mean"].item() == pytest.approx(
            dense.weights @ rho, abs=0.005
        )


@pytest.mark.parametrize(
    ("bars", "labels", "method"),
    [
        ("(t|id)", ["id Var", "id x t Cov", "t Var"], "qmc"),
        ("(t||id)", ["id Var", "t Var"], "qmc"),
        ("(1|id) + (0 + t|id)", ["id Var", "t Var"], "qmc"),
        ("(0 + t|id)", ["t Var"], "quadrature"),
        ("(t|id) + (0 + u|id)", ["id Var", "id x t Cov", "t Var", "u Var"], "qmc"),
        ("(I(u > 0)|id)", ["id Var", "id x I(u > 0)[T.True] Cov", "I(u > 0)[T.True] Var"], "qmc"),
        (
            "(1 + t + u|id)",
            ["id Var", "id x t Cov", "t Var", "id x u Cov", "t x u Cov", "u Var"],
            "qmc",
        ),
    ],
)
def test_bar_terms_and_their_labels(bars, labels, method):
    result = fit(f"y ~ t + {bars}", STUDIES["qmc"].data)
    assert list(result.params.index[2:]) == labels
    assert result.method == method
    for label in labels:
        assert ("Cov" in label) == (
            label.replace("Cov", "Corr") in result.correlation_frame().index
        )


def test_forced_on_one_intercept_it_agrees_with_quadrature():
    model = STUDIES["quadrature"].result.model
    sampled, exact = model.fit(method="qmc"), model.fit()
    gap = (sampled.summary_frame() - exact.summary_frame()).abs()
    assert (gap <= 5 * sampled.error_frame() + 1e-7).all(axis=None)
    assert abs(sampled.log_evidence - exact.log_evidence) < 4 * sampled.log_evidence_error


def test_the_reported_error_is_the_actual_one():
    model = BMLMer.from_formula("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy())
    fits = [model.fit(seed=seed, tolerance=0.5, max_points=2048) for seed in range(40)]
    values = np.array(
        [[each.log_evidence, *each.summary_frame().iloc[2:].to_numpy().flat] for each in fits]
    )
    errors = np.array(
        [[each.log_evidence_error, *each.error_frame().iloc[2:6].to_numpy().flat] for each in fits]
    )
    ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
    assert 0.85 < np.median(ratios) < 1.15
    assert ratios.min() > 0.55
    assert ratios.max() < 1.5


def test_a_finer_tolerance_is_met_and_one_note_gives_the_error():
    model = BMLMer.from_formula("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy())
    rough, fine = model.fit(), model.fit(tolerance=0.001, seed=1)
    assert fine.integration_error <= 0.001 < rough.integration_error <= 0.005
    assert_close_tables(rough.summary_frame(), fine.summary_frame(), 4 * rough.integration_error)
    assert str(rough).count("Integration error") == 1


@pytest.mark.parametrize("prior", [None, ConjugatePrior(mu2=1e-3, nu3=0.01)])
def test_centring_and_rescaling_the_slope_variable_change_nothing(prior):
    data = datasets.sleepstudy()
    moved = data.assign(Days=(data.Days - 2000) * 1e-3)
    first, second = (
        BMLMer.from_formula("Reaction ~ Days + (Days|Subject)", frame).fit(prior)
        for frame in (data, moved)
    )
    assert first.log_evidence == pytest.approx(
        second.log_evidence, abs=4 * first.log_evidence_error
    )
    ours, theirs = (
        result.get_prediction(frame.iloc[::20], group_effects=True).summary_frame()
        for result, frame in ((first, data), (second, moved))
    )
    assert ((ours - theirs).abs().max(axis=1) < first.integration_error * ours["mean_se"]).all()


def test_four_effects_recover_their_variances():
    data = grouped([14] * 80, (1, 0.7, 0.5, 0.5), seed=1)
    result = BMLMer.from_formula("y ~ x + t + (t + u + v|id)", data).fit(tolerance=0.02)
    table = result.summary_frame(alpha=0.002).iloc[3:-1]
    truth = np.diag([1, 0.49, 0.25, 0.25])[np.tril_indices(4)]
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert len(result.correlation_frame()) == 6


def test_too_many_variances_are_refused():
    with pytest.raises(DataError, match=r"36 variances.*limit is 28"):
        BMLMer.from_formula("y ~ t + (t * u * v|id)", STUDIES["qmc"].data)


@pytest.mark.parametrize("prior", [FlatPrior(nu1=0.05), FlatPrior(nu1=200)])
@pytest.mark.parametrize("sds", [(0, 0), (1, 0), (2e4, 1)])
def test_variances_near_their_boundaries_converge(sds, prior):
    model = BMLMer.from_formula("y ~ x + t + (t|id)", grouped([6] * 40, sds, seed=2))
    first, second = (model.fit(prior, tolerance=0.01, seed=seed) for seed in (1, 2))
    assert first.converged
    assert_close_tables(first.summary_frame(), second.summary_frame(), 0.05)


def test_group_level_covariates_lengthen_the_intercepts_tail_alone():
    table = fit("y ~ x + f + t + (t|id)", grouped([8] * 6, (1, 1))).summary_frame()
    assert table.loc["id Var", "sd"] == np.inf
    assert np.isfinite(table.drop("id Var")).all(axis=None)


@pytest.mark.parametrize(
    ("formula", "data", "names"),
    [
        (
            "y ~ arm + (arm|id)",
            SMALL.assign(arm=SMALL.id % 2),
            "'id x arm Cov', 'arm Var' separately",
        ),
        ("y ~ t + (t|id)", grouped([2] * 30).assign(t=[0, 1] * 30), "'t Var', 'Residual Var'"),
        (
            "y ~ w + (w||id)",
            SMALL.assign(w=SMALL.t * (SMALL.id == 4)),
            "identify 'w Var' separately",
        ),
    ],
)
def test_the_user_is_told_what_the_data_cannot_identify(formula, data, names):
    with pytest.warns(IdentifiabilityWarning, match=names):
        result = fit(formula, data)
    assert "cannot identify" in str(result)


def test_falling_short_warns_and_progress_is_shown(capsys):
    with pytest.warns(AccuracyWarning, match="Raise max_points"):
        result = STUDIES["qmc"].result.model.fit(tolerance=1e-5, max_points=4096, progress=True)
    assert not result.converged
    assert "4,096 points" in capsys.readouterr().err


def test_variances_too_far_apart_for_doubles_warn():
    with pytest.warns(AccuracyWarning, match="rounding"):
        fit("y ~ t + (t|id)", grouped([6] * 20, (1e8, 0.5)))


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"method": "closed-form"}, UnbalancedDesignError, "not a lone intercept"),
        ({"method": "quadrature"}, BMLMerError, "one random effect"),
        ({"method": "mcmc"}, BMLMerError, "mcmc"),
        ({"tolerance": 0}, BMLMerError, "tolerance"),
        ({"max_points": 10}, BMLMerError, "max_points"),
        ({"seed": None}, BMLMerError, "seed"),
        ({"tolerence": 0.1}, TypeError, "tolerence"),
    ],
)
def test_bad_options_are_named(options, error, text):
    with pytest.raises(error, match=text):
        STUDIES["qmc"].result.model.fit(**options)


def test_uncorrelated_effects_with_nearly_the_same_column():
    """The design is symmetric in 1 and the year, so each takes half the variance."""
    data = grouped([5] * 3000).assign(year=np.tile(np.arange(2000.0, 2005), 3000))
    result = BMLMer.from_formula("y ~ x + t + (year||id)", data).fit()
    alone = BMLMer.from_formula("y ~ x + t + (1|id)", data).fit().params["id Var"]
    assert result.params["id Var"] == pytest.approx(alone / 2, rel=0.02)
    assert result.params["year Var"] * 2002**2 == pytest.approx(alone / 2, rel=0.02)


@pytest.mark.parametrize("affordable", [0, 2**25])
def test_pooled_or_not_and_in_any_batches_the_sums_are_the_same(monkeypatch, affordable):
    study = STUDIES["qmc"]
    expected = study.result
    monkeypatch.setattr(scatter, "_BATCH", 7)
    monkeypatch.setattr(scatter, "_AFFORDABLE_FLOATS", affordable)
    study.assert_same(fit(study.formula(), study.data), expected)


@pytest.mark.parametrize("q", [2, 3])
def test_large_correlated_effects_cost_the_residual_q_squared_degrees_of_freedom(q):
    """The limit follows from the prior's tail |Λ|^-(b+q), and the Jacobian of Λ = G / σ²."""
    data = grouped([3 * q] * 12, (100,) * q, seed=q)
    slopes = " + ".join(["t", "u"][: q - 1])
    within = smf.ols(f"y ~ C(id) * ({slopes})", data).fit()
    model = BMLMer.from_formula(f"y ~ {slopes} + ({slopes}|id)", data)
    result = model.fit(FlatPrior(correlated="matrix-beta"))
    assert result.scale == pytest.approx(within.ssr / (within.df_resid - 2 - q**2), rel=0.002)
