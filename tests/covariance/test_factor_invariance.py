"""What must not change a posterior with several factors, and its calibration."""

import numpy as np
import pandas as pd
import pytest
from dense import DenseTerms
from scipy import stats
from studies import assert_close_tables, grouped, trials

from bmlmer import BMLMer, ConjugatePrior, FlatPrior, datasets, fit_many
from bmlmer._covariance.one_factor.eigen import Eigensystem

OATS, TRIALS = datasets.oats(), trials(12, 10, 4)


def assert_within_error(result, expected, rows=None, scale=1):
    ours, theirs = (x.summary_frame()[: len(x.params) + 1] for x in (result, expected))
    errors = [x.error_frame().to_numpy()[: len(ours)] for x in (result, expected)]
    rows = np.arange(len(ours)) if rows is None else rows
    slack = 5 * np.hypot(errors[0][rows] / scale, errors[1]) + 1e-7
    assert (np.abs(ours.to_numpy()[rows] / scale - theirs.to_numpy()) <= slack).all()
    allowed = 5 * np.hypot(result.log_evidence_error, expected.log_evidence_error)
    assert result.log_evidence == pytest.approx(expected.log_evidence, abs=allowed + 1e-7)


def fitted(formula, data, **options):
    return BMLMer.from_formula(formula, data, **options).fit()


def test_the_order_of_terms_and_rows():
    first = fitted("y ~ a + (a|subj) + (1|item)", TRIALS)
    second = fitted("y ~ (1|item) + a + (a|subj)", TRIALS.sample(frac=1, random_state=0))
    assert_within_error(second, first, [0, 1, 3, 4, 5, 2, 6])


@pytest.mark.parametrize(
    ("bars", "options"),
    [
        ("+ (1|Block) + (1|Variety:Block)", {}),
        ("+ (1|Block) + (1|plot)", {}),
        ("+ (1|Block/plot)", {}),
        ("", {"groups": "Block", "re_formula": "1", "vc_formula": {"v": "0 + Variety"}}),
        ("", {"groups": np.ones(72), "vc_formula": {"b": "0 + Block", "p": "0 + Block:Variety"}}),
    ],
)
def test_the_spelling_of_a_nesting(bars, options):
    data = OATS.assign(plot=OATS.Block + OATS.Variety)
    assert_within_error(
        fitted(f"yield ~ nitro {bars}", data, **options),
        fitted("yield ~ nitro + (1|Block/Variety)", data),
    )


@pytest.mark.parametrize("bars", ["(1|subj)", "(a|subj)", "(1|subj) + (1|item)"])
def test_the_scale_of_the_weights(bars):
    first, second = (fitted(f"y ~ a + {bars}", TRIALS, weights=TRIALS.w * k) for k in (1, 1e6))
    assert_within_error(second, first, scale=np.array([1] * len(first.params) + [1e6])[:, None])
    assert second.rsquared_conditional == pytest.approx(first.rsquared_conditional, rel=1e-4)
    assert second.llf == pytest.approx(first.llf, abs=1e-4)


@pytest.mark.slow
def test_simulated_parameters_have_uniform_ranks():
    """In a ragged nesting that is crossed by a third factor, under the conjugate prior."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"room": rng.integers(12, size=60), "day": rng.integers(5, size=60)})
    data["school"], data["x"] = data.room // 3, rng.normal(size=60)
    x, one = np.column_stack([np.ones(60), data.x]), [np.ones(60)]
    dense = DenseTerms(data.x, x, [(data[name], one) for name in ("school", "room", "day")])
    prior, ranks = ConjugatePrior(nu1=6, nu2=4), []
    for _ in range(150):
        delta, variance = rng.beta(3, 3, 3), 4 / rng.gamma(4)
        ratios = np.ravel(dense.ratios(delta / (1 - delta)))
        widening = 1 + ratios @ np.divide(60, dense.n)
        beta = rng.multivariate_normal([0, 0], variance * widening * 4 * np.linalg.inv(x.T @ x))
        effects = rng.normal(size=sum(dense.n)) * np.sqrt(variance * np.repeat(ratios, dense.n))
        data["y"] = x @ beta + dense.big_z @ effects + rng.normal(0, np.sqrt(variance), 60)
        model = BMLMer.from_formula("y ~ x + (1|school) + (1|room) + (1|day)", data)
        draws = model.fit(prior, tolerance=0.05).sample(200, seed=rng).to_numpy()[:, :6]
        ranks.append((draws < [*beta, *(variance * ratios), variance]).mean(axis=0))
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.002


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ x + t + (t|id)", grouped(np.arange(120) % 13 + 1, (1, 0), seed=2)),
        ("y ~ a + (1|subj) + (1|item) + (0 + b|item)", trials(30, 20, 2)),
    ],
    ids=["slope", "crossed"],
)
def test_the_reported_error_is_the_actual_one_with_a_surrogate_and_a_variance_at_zero(
    formula, data
):
    model = BMLMer.from_formula(formula, data)
    truth, fits = model.fit(tolerance=5e-4, seed=99), [model.fit(seed=k) for k in range(24)]
    assert any(each._posterior.record.evaluation.errors.any() for each in fits)
    rows = slice(len(truth.params) + 1)
    gaps = np.array([(x.summary_frame() - truth.summary_frame())[rows] for x in fits])
    errors = np.array([np.hypot(x.error_frame(), truth.error_frame())[rows] for x in fits])
    ratios = np.sqrt(np.mean(gaps**2, axis=0) / np.mean(errors**2, axis=0))
    assert 0.7 < np.median(ratios) < 1.2
    assert ratios.max() < 1.8


def test_a_factorial_split_plot_is_not_misled_by_its_surrogate():
    """REML, by lme4, has the variances 214.5, 106.1 and 177.1."""
    table = fitted("yield ~ factor(nitro) * Variety + (1|Block/Variety)", OATS).summary_frame()
    np.testing.assert_allclose(table["median"][12:15], [214.5, 106.1, 177.1], rtol=0.25)


def test_a_slowly_converging_moment_is_that_of_the_quadrature():
    model = BMLMer.from_formula("y ~ t + (1|id)", grouped([3, 5, 4, 6, 4]))
    sampled, exact = (model.fit(FlatPrior.few_groups(), method) for method in ("qmc", "auto"))
    assert FlatPrior.few_groups() == FlatPrior(nu1=0.6, mu1=5 / 6)
    assert sampled.bse["id Var"] == pytest.approx(exact.bse["id Var"], rel=0.02)


@pytest.mark.parametrize("weights", [None, "w"])
def test_many_columns_along_the_eigenvectors(weights, monkeypatch):
    data = grouped([7, 7, 7, 9, 4] * 12).assign(k=lambda d: d.index % 37, w=lambda d: 1 + d.u**2)
    model = BMLMer.from_formula("y ~ x + C(k) + (1|id)", data, weights=weights)
    ours = model.fit()
    monkeypatch.setattr(Eigensystem, "rank_for", lambda _: np.inf)
    monkeypatch.setattr("bmlmer._inference.conditional.least_squares._KEPT_FLOATS", 0)
    expected = model.fit()
    assert type(ours._posterior.joint.solver) is not type(expected._posterior.joint.solver)
    for get in (
        lambda x: x.summary_frame(),
        lambda x: x.cov_params(),
        lambda x: x.anova(),
        lambda x: x.get_prediction(data[:3], True, weights=1).summary_frame(),
    ):
        np.testing.assert_allclose(get(ours), get(expected), rtol=1e-6, atol=1e-10)
    np.testing.assert_allclose(ours.sample(20_000, seed=0).std()[:38], ours.bse_fe, rtol=0.04)


@pytest.mark.filterwarnings("ignore::bmlmer.BMLMerWarning")
@pytest.mark.parametrize(("sd", "spread"), [(1, 0), (100, 1), (1e5, 8)])
@pytest.mark.parametrize("seed", range(3))
def test_the_eigenvectors_keep_terms_within_groups_apart(sd, spread, seed, monkeypatch):
    data = grouped([6, 3, 9, 5] * 5, (sd,), seed).assign(k=lambda d: d.index % 3)
    data["w"] = np.random.default_rng(seed).lognormal(0, spread, 20)[data.id]
    model = BMLMer.from_formula("y ~ f * C(k) + (1|id)", data, weights="w")
    many = fit_many("~ f * C(k) + (1|id)", data, ["y"], weights="w").anova()
    ours, everything = model.fit(), np.eye(model.k_fe)[1:]
    terms, joint = ours.anova(), ours.joint_test(everything)
    monkeypatch.setattr("bmlmer._inference.conditional.joint.MATRIX_FLOATS", 2**10)
    monkeypatch.setattr(Eigensystem, "rank_for", lambda _: np.inf)
    expected = model.fit()
    assert_close_tables(ours.summary_frame(), expected.summary_frame(), 1e-6)
    for table, other in [
        (joint, expected.joint_test(everything)),
        (terms, expected.anova()),
        (many, expected.anova()),
    ]:
        np.testing.assert_allclose(table, other, rtol=1e-6, atol=1e-9)
