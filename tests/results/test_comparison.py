"""Choosing among models."""

import numpy as np
import pytest
from studies import fit, grouped

from bmlmer import BMLMerError, ConjugatePrior, EmpiricalBayes, compare_models

DATA = grouped([8] * 20, (1, 1))


def test_models_are_ranked_by_evidence():
    fits = {
        "empty": fit("y ~ (1|id)", DATA),
        "true": fit("y ~ x + t + (t|id)", DATA),
        "no slope": fit("y ~ x + t + (1|id)", DATA[::-1]),
    }
    table = compare_models(fits)
    assert list(table.columns) == ["log_evidence", "log_bayes_factor", "probability"]
    assert list(table.index) == ["true", "no slope", "empty"]
    evidence = np.array([fits[name].log_evidence for name in table.index])
    np.testing.assert_allclose(table["log_bayes_factor"], evidence - evidence[0])
    np.testing.assert_allclose(table["probability"], np.exp(evidence) / np.exp(evidence).sum())


def test_conjugate_and_empirical_priors_can_be_compared():
    fits = [
        fit("y ~ x + (1|id)", DATA, prior) for prior in (ConjugatePrior(nu1=2), EmpiricalBayes())
    ]
    assert list(compare_models(fits).index) == [1, 0]


@pytest.mark.parametrize(
    ("other", "text"),
    [
        (
            lambda: fit("y ~ x + (1|id)", DATA.assign(x=DATA.x.mask(DATA.index == 0))),
            "different response rows",
        ),
        (lambda: fit("I(2 * y) ~ (1|id)", DATA), "different responses, 'y' and"),
        (lambda: fit("y ~ (1|id)", DATA, ConjugatePrior()), "flat and a conjugate"),
        (lambda: fit("y ~ (1|id)", DATA).model, "not a result"),
    ],
)
def test_what_cannot_be_compared_is_refused(other, text):
    with pytest.raises(BMLMerError, match=text):
        compare_models({"first": fit("y ~ (1|id)", DATA), "other": other()})
