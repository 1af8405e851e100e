"""The priors' validation, and empirical Bayes."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import STUDIES, assert_same_posterior, fit, grouped

from bmlmer import BMLMer, ConjugatePrior, EmpiricalBayes, FlatPrior, datasets
from bmlmer.errors import PriorError

NU = ("nu1", "nu2", "nu3")


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *[(FlatPrior, "nu1", value) for value in (0, -1, np.nan, np.inf, "1", None, True)],
        *[(FlatPrior, "mu1", value) for value in (0, 1, 1.5)],
        *[(ConjugatePrior, name, 0) for name in ("nu2", "mu2", "nu3")],
        *[(ConjugatePrior, "beta0", value) for value in (np.nan, "a", [[1]], {"x": None})],
        *[
            (ConjugatePrior, "upsilon0", value)
            for value in ([[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [1, 2], "a")
        ],
        *[(EmpiricalBayes, "nu2", value) for value in ((5, 2), (-1, 2), (0, 0), (1, 2, 3), 0, "a")],
    ],
)
def test_an_invalid_prior_is_named(kind, name, value):
    with pytest.raises(PriorError, match=name):
        kind(**{name: value})


@pytest.mark.parametrize(
    ("prior", "text"),
    [
        (ConjugatePrior(beta0=[1, 2]), "beta0 is for 2 coefficients, but the model has 4"),
        (ConjugatePrior(beta0={"z": 1}), "unknown coefficient 'z'"),
        (ConjugatePrior(upsilon0=np.eye(2)), "upsilon0 is for 2"),
        (FlatPrior, "prior must be"),
        ("flat", "prior must be"),
    ],
)
def test_a_prior_that_does_not_fit_the_model_is_named(prior, text):
    with pytest.raises(PriorError, match=text):
        STUDIES["closed-form"].result.model.fit(prior)


def test_priors_are_frozen_and_keyword_only():
    values = {"x": 1}
    prior = ConjugatePrior(beta0=values, upsilon0=np.eye(2))
    values["x"] = 2
    assert {prior} == {ConjugatePrior(beta0={"x": 1}, upsilon0=[[1, 0], [0, 1]])}
    with pytest.raises(dataclasses.FrozenInstanceError):
        prior.nu1 = 2
    with pytest.raises(TypeError):
        FlatPrior(2)


def test_beta0_and_upsilon0_by_name_in_any_order(study):
    model = study.result.model
    x = pd.DataFrame(model.exog, columns=model.exog_names)
    zellner = (0.5 * x.T @ x / len(x)).iloc[::-1, ::-1]
    in_order = [2.0 * (name == "x") for name in model.exog_names]
    by_name = fit(model.formula, study.data, ConjugatePrior(beta0={"x": 2}, upsilon0=zellner))
    study.assert_same(
        by_name, fit(model.formula, study.data, ConjugatePrior(beta0=in_order, nu3=0.5))
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bmlmer.errors.PriorWarning")
@settings(max_examples=settings().max_examples // 2)
@given(
    st.sampled_from([3, 6, 20, 2000]),
    st.booleans(),
    st.sampled_from([0, 1, 30]),
    st.sampled_from([(1, 0), (1, 1e6), (1e-6, 0), (1e6, 0), (0.5, 3)]),
    st.integers(0, 10**6),
)
def test_empirical_bayes_finds_the_maximum(n, ragged, sd, units, seed):
    data = grouped([4 + ragged * (k % 3) for k in range(n)], (sd,), seed)
    model = BMLMer.from_formula("y ~ x + (1|id)", data.assign(y=data.y * units[0] + units[1]))
    best = model.fit(EmpiricalBayes())
    chosen = np.array([getattr(best.prior, name) for name in NU])
    low, high = np.array([2, 1e-100, 1e-100]), np.array([max(2, n / 2), n / 2, n / 2])
    assert ((low <= chosen) & (chosen <= high)).all()
    assert_same_posterior(model.fit(best.prior), best, 1e-10)

    nearby = [chosen * np.exp(step * axis) for step in (-1, -0.01, 0.01, 1) for axis in np.eye(3)]
    corners = itertools.product(*zip([2, 0.05, 1e-3], chosen, high, strict=True))
    for nu in [*nearby, *corners]:
        rival = ConjugatePrior(**dict(zip(NU, np.clip(nu, low, high), strict=True)))
        assert model.fit(rival).log_evidence <= best.log_evidence + 1e-7


def test_empirical_bayes_with_slopes():
    model = STUDIES["qmc"].result.model
    best = model.fit(EmpiricalBayes())
    for name, factor in itertools.product(NU, (0.5, 2)):
        nu = np.clip(getattr(best.prior, name) * factor, 2 if name == "nu1" else 0, 9)
        rival = model.fit(dataclasses.replace(best.prior, **{name: nu}), tolerance=0.02)
        assert rival.log_evidence < best.log_evidence + 0.005


def test_the_summary_says_which_nu_sit_on_a_bound():
    prior = EmpiricalBayes(nu1=2, nu2=(0, 0.05), nu3=(1, None))
    result = fit("Yield ~ (1|Batch)", datasets.dyestuff(), prior)
    assert result.prior == ConjugatePrior(nu1=2, nu2=0.05, nu3=1)
    text = str(result)
    assert "nu2 sits on its upper bound" in text
    assert "nu3 sits on its lower bound" in text
    assert "nu1 sits" not in text
