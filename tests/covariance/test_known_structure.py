"""Related levels, correlated known errors, smooths and crossing series, against N × N matrices.

Each case states the covariance of all its rows, the new ones too, from the parameters. Only the
nodes and their weights come from bmlmer.
"""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, linalg, special

from bmlmer import BMLMer, BMLMerResults, fit_many, relationship
from bmlmer.errors import BMLMerError

N, NEW = 48, 6
RNG = np.random.default_rng(0)
A = 3 * relationship(
    {
        "animal": range(1, 61),
        "sire": [max(k // 4 - 1, 0) for k in range(1, 61)],
        "dam": [max(k // 2 - 1, 0) for k in range(1, 61)],
    }
)
ROWS = np.arange(N + NEW)
DATA = pd.DataFrame({"x": RNG.uniform(size=N + NEW), "w": RNG.uniform(0.5, 2, N + NEW)}).assign(
    id=np.where(ROWS < N, ROWS // 4, ROWS % 3) + 20,
    t=np.where(ROWS < N, ROWS % 4, ROWS - N + 4),
    animal=np.where(ROWS < N, ROWS + 13, ROWS - N + 10),
    item=RNG.integers(7, size=N + NEW),
    row=ROWS,
    field=ROWS % 6,
    side=ROWS % 4,
)
DATA["y"] = RNG.normal(np.sin(6 * DATA["x"]) + RNG.normal(size=40)[DATA["id"]], 0.6)
X, T = DATA["x"].to_numpy(), DATA["t"].to_numpy()


def same(column):
    return 1.0 * np.equal.outer(*[DATA[column].to_numpy()] * 2)


def related(column):
    return A.loc[DATA[column], DATA[column]].to_numpy()


def bends():
    """ZZ' of s(x, k=5): from scipy's natural splines, with the penalty by the midpoint rule."""
    knots = np.quantile(X[:N], np.linspace(0, 1, 5))
    splines = interpolate.CubicSpline(knots, np.eye(5), bc_type="natural")
    inside = np.clip(X, knots[0], knots[-1])
    values = splines(inside) + splines(inside, 1) * (X - inside)[:, None]
    second = splines(np.convolve(np.linspace(*knots[[0, -1]], 10**5), [0.5] * 2, "valid"), 2)
    lines = np.vander(X, 2)
    values -= lines @ np.linalg.lstsq(lines[:N], values[:N], rcond=None)[0]
    covariance = values @ np.linalg.pinv(second.T @ second, 1e-10) @ values.T
    return covariance / np.diag(covariance)[:N].mean()


def toeplitz(lags):
    """Later lags follow from the autoregression that has the first three."""
    lags = [1, *lags]
    slopes = np.linalg.solve(linalg.toeplitz(lags[:3]), lags[1:])
    while len(lags) <= T.max():
        lags.append(slopes @ lags[:-4:-1])
    return same("id") * np.array(lags)[np.abs(T[:, None] - T)]


def ar1(rho):
    return same("id") * rho ** np.abs(T[:, None] - T)


DISTANCES = np.hypot(*(np.subtract.outer(x, x) for x in DATA[["x", "w"]].to_numpy().T))
BENDS, CENTRED = bends(), X - X[:N].mean()
EYE, SE = np.eye(N + NEW), np.sqrt(DATA["w"].to_numpy()) / 3
ERRORS = np.outer(SE, SE) * (0.6 * same("id") * np.outer(ROWS < N, ROWS < N) * (1 - EYE) + EYE)
# The terms, the options, and from the variances over σ² and ρ the effects' and the errors' parts.
CASES = {
    "animals": ("(1|animal)", {"cov": {"animal": A}}, lambda v, _: (v[0] * related("animal"), EYE)),
    "weighted records": (
        "(1|id)",
        {"cov": {"id": A}, "weights": "w"},
        lambda v, _: (v[0] * related("id"), EYE / DATA["w"].to_numpy()),
    ),
    "related slopes": (
        "(x|id)",
        {"cov": {"id": A}},
        lambda v, _: (
            related("id") * (v[0] + v[1] * (X[:, None] + X) + v[2] * np.outer(X, X)),
            EYE,
        ),
    ),
    "related series": (
        "(1|id) + ar1(t|id)",
        {"cov": {"id": A}},
        lambda v, rho: (v[0] * related("id"), ar1(rho)),
    ),
    "correlated errors": (
        "(1|id) + (1|row)",
        {"error_cov": ERRORS[:N, :N]},
        lambda v, _: (v[0] * same("id") + v[1] * EYE, ERRORS),
    ),
    "crossing series": (
        "(x|item) + ar1(t|id)",
        {},
        lambda v, rho: (
            same("item") * (v[0] + v[1] * (X[:, None] + X) + v[2] * np.outer(X, X)),
            ar1(rho),
        ),
    ),
    "a model for sigma": (
        "(1|id) + ar1(t|id)",
        {"sigma_formula": "~ x"},
        lambda v, rho, slope: (
            v[0] * same("id"),
            ar1(rho) * np.exp(slope * (CENTRED[:, None] + CENTRED)),
        ),
    ),
    "a field": (
        "(1|id) + sp_exp(x, w|field, nugget=True)",
        {},
        lambda v, reach, nugget: (
            v[0] * same("id"),
            (1 - nugget) * same("field") * np.exp(-DISTANCES / reach) + nugget * EYE,
        ),
    ),
    "large fields": (
        "(1|id) + sp_exp(x, w|side, nugget=True)",
        {},
        lambda v, reach, nugget: (
            v[0] * same("id"),
            (1 - nugget) * same("side") * np.exp(-DISTANCES / reach) + nugget * EYE,
        ),
    ),
    "toeplitz": ("toep(t|id)", {}, lambda _, *lags: (0 * EYE, toeplitz(lags))),
    "smooth": (
        "s(x, k=5) + (1|id)",
        {},
        lambda v, _: (v[0] * same("id") + v[1] * BENDS, EYE),
    ),
    "smooth series": ("s(x, k=5) + ar1(t|id)", {}, lambda v, rho: (v[0] * BENDS, ar1(rho))),
}


def tolerance(terms):
    """A field would take so many nodes that their matrices outgrow a test."""
    return 0.2 if "sp_exp" in terms else 0.02


SLOW = "related slopes", "related series", "crossing series", "a field", "large fields", "toeplitz"


@pytest.fixture(
    scope="module", params=[pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in CASES]
)
def case(request):
    terms, options, parts = CASES[request.param]
    result = BMLMer.from_formula(f"y ~ x + {terms}", DATA[:N], **options).fit(
        tolerance=tolerance(terms)
    )
    posterior = result._posterior.for_effects
    kept = np.flatnonzero(posterior.weights > 1e-7)
    nodes = posterior.nodes[kept]
    own = [each(nodes.residual) for each in posterior.structure.residual.functions.values()]
    matrices = map(parts, posterior.structure.multipliers(nodes).T, *(own or [kept]))
    effects, errors = map(np.array, zip(*matrices, strict=True))
    return result, effects, errors, posterior.weights[kept], "error_cov" in options


def given(v, rows, is_known):
    """log p(y | V) of some rows but for a constant, its projection, β's covariance, and E σ²."""
    x, y = np.vander(X[rows], 2), DATA["y"].to_numpy()[rows]
    precision = np.linalg.inv(own := v[:, rows][:, :, rows])
    covariance = np.linalg.inv(x.T @ precision @ x)
    projection = precision - precision @ x @ covariance @ x.T @ precision
    rate, shape = y @ projection @ y / 2, (len(y) - 2) / 2
    log = (np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(own)[1]) / 2 - shape * np.log(
        2 * np.pi
    )
    log += -rate if is_known else special.gammaln(shape) - shape * np.log(rate)
    return log, precision, covariance, np.ones(len(v)) if is_known else rate / (shape - 1)


def foretold(case):
    """The new rows' mean and covariance, and the options that give their weights."""
    result, effects, errors, weights, is_known = case
    v, x = effects + errors, np.vander(X, 2)
    _, precision, covariance, variance = given(v, ROWS[:N], is_known)
    gains = v[:, N:, :N] @ precision
    rest = x[N:] - gains @ x[:N]
    means = (gains + rest @ covariance @ x[:N].T @ precision) @ DATA["y"].to_numpy()[:N]
    spread = v[:, N:, N:] - gains @ v[:, :N, N:] + rest @ covariance @ rest.swapaxes(1, 2)
    covariance = np.tensordot(weights * variance, spread, 1) + np.cov(
        means.T, aweights=weights, ddof=0
    )
    options = (
        {"se": SE[N:]} if is_known else {"weights": 1 if result.model.weights is None else "w"}
    )
    return weights @ means, covariance, options


def test_predictions_for_new_rows(case):
    mean, covariance, options = foretold(case)
    prediction = case[0].get_prediction(DATA[N:], True, **options)
    np.testing.assert_allclose(prediction.predicted_mean, mean, atol=2e-3)
    np.testing.assert_allclose(prediction.se_obs**2, np.diag(covariance), 5e-3)


def test_new_rows_are_simulated_jointly(case):
    mean, covariance, options = foretold(case)
    draws, sds = case[0].simulate(6000, 0, data=DATA[N:], **options), np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((draws.mean(axis=1) - mean) / sds, 0, atol=0.05)
    np.testing.assert_allclose((np.cov(draws) - covariance) / np.outer(sds, sds), 0, atol=0.09)


def test_fitted_values_and_simulated_ones(case):
    result, effects, errors, weights, is_known = case
    _, precision, covariance, _ = given(effects + errors, ROWS[:N], is_known)
    x, y = np.vander(X[:N], 2), DATA["y"].to_numpy()[:N]
    projection = precision - precision @ x @ covariance @ x.T @ precision
    fitted = y - weights @ (errors[:, :N, :N] @ projection @ y)
    np.testing.assert_allclose(result.fittedvalues, fitted, atol=2e-3)
    draws = result.simulate(3000, seed=0)
    assert np.abs((draws.mean(axis=1) - fitted) / draws.sem(axis=1)).max() < 4.5


@pytest.mark.parametrize("by", [None, "id"])
def test_leaving_out(case, by):
    result, effects, errors, weights, is_known = case
    if by and by not in result.model.formula:
        by = "animal"
    if by and "sp_exp" in result.model.formula:
        with pytest.raises(BMLMerError, match="correlated across"):
            result.loo(by)
        return
    whole, sets = given(effects + errors, ROWS[:N], is_known)[0], DATA[by or "row"][:N]
    table = result.loo(by).pointwise["elpd"].to_numpy()
    for k, level in list(enumerate(np.unique(sets)))[::5]:
        without = given(effects + errors, np.flatnonzero(sets != level), is_known)[0]
        assert table[k] == pytest.approx(-np.log(weights @ np.exp(without - whole)), abs=0.05)


def test_the_file_and_many_responses(case, request):
    result = case[0]
    result.save(file := io.BytesIO())
    loaded = BMLMerResults.load(io.BytesIO(file.getvalue()))
    assert str(loaded) == str(result)
    np.testing.assert_allclose(*(x.predict(DATA[N:], group_effects=True) for x in (loaded, result)))
    terms, options, _ = CASES[request.node.callspec.params["case"]]
    many = fit_many(f"~ x + {terms}", DATA[:N], ["y"], tolerance=tolerance(terms), **options)
    again = pickle.loads(pickle.dumps(many))
    np.testing.assert_allclose(again["y"].summary_frame(), result.summary_frame(), rtol=1e-6)
    np.testing.assert_allclose(*(x.marginal_means("x").summary_frame() for x in (again, result)))


def test_normalised_residuals_are_whitened_in_the_rows_order():
    """Each field has more rows than are solved one by one."""
    result = BMLMer.from_formula("y ~ x + sp_exp(x, w|side)", DATA[:N]).fit(tolerance=0.2)
    (reach,) = result._posterior.structure.residual.functions["Residual Range"](
        result._posterior.typical_residual
    )
    root = np.linalg.cholesky((same("side") * np.exp(-DISTANCES / reach))[:N, :N])
    ratios = result.resid_normalized / np.linalg.solve(root, result.resid)
    np.testing.assert_allclose(ratios, ratios.mean(), 1e-6)
