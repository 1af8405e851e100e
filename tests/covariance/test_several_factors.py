"""Nested and crossed factors, and weights, against N × N matrices."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from dense import DenseTerms
from scipy import special
from studies import assert_close_tables, fit

from bmlmer import BMLMer, FlatPrior
from bmlmer._covariance.nodes import Nodes
from bmlmer._covariance.several_factors import first_stage, pattern


def generated(seed, size=130):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.integers(9, size=size), "b": rng.integers(4, size=size)})
    data["c"], data["wide"] = rng.integers(2, size=size), rng.integers(30, size=size)
    data["ab"], data["ac"] = data.a * 4 + data.b, data.a * 2 + data.c
    data["abc"], data["near"] = data.ab * 2 + data.c, (data.wide + data.c) // 2
    data["x"], data["w"] = rng.normal(1, 1, size), rng.gamma(2, size=size)
    effects = rng.normal(size=(3, 40))
    return data.assign(
        y=data.x * (1 + effects[0, data.a] / 2)
        + effects[1, data.ab]
        + effects[2, data.b]
        + rng.normal(size=size)
    )


DESIGNS = {
    "nested": [("a", "1"), ("ab", "1")],
    "nested thrice": [("abc", "1"), ("a", "1"), ("ab", "1")],
    "nested with slopes": [("a", "x"), ("ab", "x")],
    "crossed": [("b", "1"), ("a", "1")],
    "crossed thrice": [("a", "1"), ("wide", "1"), ("b", "1")],
    "crossed with slopes": [("a", "x"), ("b", "x")],
    "partly crossed": [("wide", "1"), ("near", "1")],
    "interactions": [("a", "1"), ("ab", "1"), ("ac", "1")],
    "nested and crossed": [("a", "1"), ("ab", "1"), ("b", "0 + x")],
    "a factor twice": [("a", "1"), ("wide", "1"), ("a", "0 + x")],
}
PRIOR = FlatPrior(nu1=6)


def both(design, data, weighted):
    terms, one = DESIGNS[design], np.ones(len(data))
    formula = "y ~ x + " + " + ".join(f"({effects}|{name})" for name, effects in terms)
    columns = {"1": [one], "x": [one, data.x], "0 + x": [data.x]}
    dense_terms = [(data[name], columns[effects]) for name, effects in terms]
    dense = DenseTerms(
        data.y, np.column_stack([one, data.x]), dense_terms, data.w if weighted else None
    )
    return BMLMer.from_formula(formula, data, weights="w" if weighted else None), dense


def given_the_node(posterior, nodes):
    """log p(y | Λ)."""
    return (
        replace(posterior.joint, prior=replace(posterior.joint.prior, terms=()))
        .evaluate(nodes)
        .log_density
    )


def in_data_units(terms, root):
    ratio = terms.basis @ root @ root.T @ terms.basis.T
    return [ratio[block, block] for block in terms.blocks]


@pytest.mark.slow
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_prior_and_the_evidence_at_a_node(design, weighted, sparse, monkeypatch):
    if sparse:  # as large designs are done
        monkeypatch.setattr(pattern, "_DENSE_SPEED", 1e-3)
    model, dense = both(design, generated(len(design)), weighted)
    posterior, rng = model.fit(tolerance=0.5)._posterior, np.random.default_rng(0)
    terms = posterior.terms
    for size in 0.01, 1, 8:
        own = np.zeros((terms.n_effects, terms.n_effects))
        for block in terms.blocks:
            own[block, block] = size * rng.normal(size=own[block, block].shape)
        (root,) = terms.ratio_root(own[None])
        ratios = dense.ratios([own[block, block] @ own[block, block].T for block in terms.blocks])
        for ours, theirs in zip(in_data_units(terms, root), ratios, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-8)
        (log_evidence,) = given_the_node(posterior, Nodes.at(terms, root[None]))
        assert log_evidence == pytest.approx(dense.given(ratios)[0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_effects_and_predictions_on_the_same_nodes(design, sparse, monkeypatch):
    if sparse:
        monkeypatch.setattr(pattern, "_DENSE_SPEED", 1e-3)
    monkeypatch.setattr("bmlmer._inference.sampling.evaluation._AMPLE_NODES", 1)
    monkeypatch.setattr("bmlmer._inference.sampling.sobol_posterior._EFFECT_FLOATS", 0)
    data = generated(len(design))
    model, dense = both(design, data, weighted=sparse)
    result = model.fit(PRIOR, tolerance=0.5)
    posterior, terms = result._posterior, DESIGNS[design]
    nodes = [in_data_units(posterior.terms, root) for root in posterior.nodes.root]
    expected = dense.on_nodes(
        nodes, np.log(posterior.weights + 1e-300) - given_the_node(posterior, posterior.nodes)
    )

    frame, units = result.random_effects_frame(), np.eye(expected.mean.shape[1])
    names = {"1": ["{}"], "x": ["{}", "x"], "0 + x": ["x"]}
    keys = [
        (f, level, x.format(f)) for f, z in terms for level in np.unique(data[f]) for x in names[z]
    ]
    frame = frame.set_index(["factor", "group", "effect"]).loc[keys[::5]]
    np.testing.assert_allclose(frame, [expected.linear(x) for x in units[2::5]], atol=1e-6)

    # Levels that never met, and a last factor that is new.
    new = pd.DataFrame(
        {name: data[name].to_numpy()[3 * k : 3 * k + 3] for k, name in enumerate(data)}
    )
    new.loc[2, terms[-1][0]] = 999
    ours = result.get_prediction(new, group_effects=True, weights=4).summary_frame()
    for k, row in new.iterrows():
        loadings = [(row[f] == level) * (row.x if name == "x" else 1) for f, level, name in keys]
        unseen = [(row[f] == 999) * (row.x if x == "x" else 1) for f, z in terms for x in names[z]]
        vector, unseen = np.array([1, row.x, *loadings]), np.array(unseen)
        mean, observed = (expected.linear(vector, unseen, noise) for noise in (0, 1 / 4))
        np.testing.assert_allclose(
            ours.loc[k], [*mean[:3], mean[4], observed[2], observed[4]], atol=1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize("design", ["nested", "crossed", "partly crossed"])
def test_the_whole_posterior_against_a_grid(design):
    """Gauss-Jacobi in each term's own δ."""
    model, dense = both(design, generated(1, size=70), weighted=design == "crossed")
    delta, masses = special.roots_sh_jacobi(28, 5, 3)
    nodes = [dense.ratios(pair) for pair in product(delta / (1 - delta), repeat=2)]
    expected = dense.on_nodes(nodes, np.log(np.outer(masses, masses).ravel() / masses.sum() ** 2))
    result = model.fit(PRIOR, tolerance=0.002)
    ours = result.summary_frame()[:5]
    assert result.log_evidence == pytest.approx(expected.log_evidence, abs=0.006)
    assert_close_tables(
        ours, pd.DataFrame(expected.table([(0, 0), (1, 1)]), columns=ours.columns), 0.008
    )


@pytest.mark.parametrize("bars", ["(1|a)", "(x|a)", "(1|a) + (x|b)"])
def test_drawn_effects_have_the_posteriors_moments(bars):
    result = fit(f"y ~ x + {bars}", generated(2), PRIOR)
    draws, frame = result.sample(20_000, seed=0, group_effects=True), result.random_effects_frame()
    own = frame[frame.effect == "a"]
    columns = draws[[f"a[{level}]" for level in own.group]]
    np.testing.assert_allclose((columns.mean().to_numpy() - own["mean"]) / own["sd"], 0, atol=0.05)
    np.testing.assert_allclose(columns.std(), own["sd"], rtol=0.05)
    total = result.random_effects_frame(total=True).loc[own.index[0]]
    assert (draws["Intercept"] + columns.iloc[:, 0]).std() == pytest.approx(total["sd"], rel=0.05)


def test_weights_for_one_factor():
    data = generated(3, size=60)
    dense = DenseTerms(
        data.y, np.column_stack([np.ones(60), data.x]), [(data.a, [np.ones(60)])], data.w
    )
    t = np.arange(-12, 12, 0.05)
    log_prior = 3 * (special.log_expit(t) + special.log_expit(-t)) - special.betaln(3, 3)
    expected = dense.on_nodes([dense.ratios([x]) for x in np.exp(t)], log_prior + np.log(0.05))
    result = fit("y ~ x + (1|a)", data, PRIOR, weights=data.w)
    assert result.log_evidence == pytest.approx(expected.log_evidence, abs=1e-8)
    np.testing.assert_allclose(result.summary_frame()[:4], expected.table(), rtol=1e-6)


@pytest.mark.parametrize("effects", ["1", "x"])
def test_levels_with_many_shared_neighbours_are_pooled_by_kind(effects, monkeypatch):
    """As items are, in a large study of subjects by items with a few trials lost."""
    monkeypatch.setattr(first_stage, "_is_wide", lambda batch: batch.is_shared)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(product(range(40), range(5), [0.0, 1.0]), columns=["a", "b", "x"])
    data = data.assign(y=rng.normal(size=len(data))).drop([3, 17, 18, 200])
    model = BMLMer.from_formula(f"y ~ x + ({effects}|a) + (x|b)", data)
    posterior, one = model.fit(tolerance=0.5)._posterior, np.ones(len(data))
    assert posterior.structure._decompose._first._places is not None
    terms = [(data.a, [one, data.x][: 1 + (effects == "x")]), (data.b, [one, data.x])]
    dense = DenseTerms(data.y, np.column_stack([one, data.x]), terms, None)
    nodes = posterior.nodes[:5]
    expected = [dense.given(in_data_units(posterior.terms, root))[0] for root in nodes.root]
    np.testing.assert_allclose(given_the_node(posterior, nodes), expected, atol=1e-8)
