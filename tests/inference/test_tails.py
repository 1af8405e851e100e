"""Which moments exist, against the slope of the density far out, which is found on a plain grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from studies import grouped

from bmlmer import BMLMer, FlatPrior, Priors
from bmlmer._covariance.nodes import Nodes
from bmlmer._inference.conditional.joint import Joint


def joint_of(formula, data, prior):
    reduction = BMLMer.from_formula(formula, data)._reduction
    return Joint.of(reduction.structure, prior._bind(reduction))


def claimed(joint, effect):
    """Where that effect's variance alone grows."""
    tails = joint.tails
    pairs = zip(tails.indices[1:], tails.directions, strict=True)
    return min(index for index, x in pairs if np.flatnonzero(x.effects).tolist() == [effect])


def log_total(joint, roots, log_volume=0.0):
    nodes = Nodes.at(joint.structure.terms, roots)
    return special.logsumexp(joint.evaluate(nodes).log_density + log_volume)


def test_a_finer_factor_pays_for_the_noise_of_one_that_it_crosses():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"fine": rng.integers(5, size=70), "coarse": rng.integers(4, size=70)})
    joint = joint_of("y ~ (1|fine) + (1|coarse)", data.assign(y=rng.normal(size=70)), FlatPrior())
    assert joint.structure.terms.crossed_error
    others = np.arange(-25, 19, 0.25)
    near, far = (
        log_total(joint, np.exp(np.column_stack([0 * others + t, others]) / 2)[:, None] * np.eye(2))
        for t in (13, 16)
    )
    assert (near - far) / 3 == pytest.approx(claimed(joint, 0), abs=0.03)


@pytest.mark.parametrize(
    ("fixed", "prior", "effect"),
    [
        ("x + I(x**2) + I(x**3)", FlatPrior(), 0),
        ("x + I(x**2) + I(x**3)", FlatPrior(lkj=1), 0),
        ("t:(x + I(x**2) + I(x**3)) + t", FlatPrior(lkj=1), 1),
        ("x + I(x**2)", Priors(sd="cauchy(0, 1)"), 0),
    ],
)
def test_a_direction_that_the_fixed_effects_absorb(fixed, prior, effect):
    """Over the Cholesky factor T of the ratio in the data's units, with that effect first."""
    data = grouped([8] * 7).assign(t=lambda d: d.index % 8 / 4 + (effect - 0.875))
    joint, logs = joint_of(f"y ~ {fixed} + (t|id)", data, prior), []
    angle, last = (x.ravel() for x in np.meshgrid(np.arange(-7, 7, 0.1), np.arange(-9, 9, 0.3)))
    for t in 11, 14:
        triangles = np.zeros((len(last), 2, 2))
        triangles[:, 0, 0], triangles[:, 1] = (
            np.exp(t / 2),
            np.column_stack([np.sinh(angle) / 9, np.exp(last)]),
        )
        roots = np.linalg.inv(joint.structure.terms.basis) @ triangles[:, :: 1 - 2 * effect]
        logs.append(log_total(joint, roots, np.log(np.cosh(angle)) - last))
    assert (logs[0] - logs[1]) / 3 == pytest.approx(claimed(joint, effect), abs=0.12)


@pytest.mark.parametrize("lkj", [1, 2])
def test_two_stated_sds_that_grow_together_pay_for_their_correlation(lkj):
    """Both variances grow, while that of the second effect given the first stays bounded."""
    data = grouped([8] * 7).assign(t=lambda d: d.index % 8 / 4)
    prior = Priors(sd="cauchy(0, 1)", lkj=lkj)
    joint, logs = joint_of("y ~ t + (t|id)", data, prior), []
    (term,) = joint.prior.terms
    line = replace(joint.tails.directions[0], effects=np.array([True, True]))
    # The prior's mass there, over the ratio's Cholesky factor in the data's units.
    across, last = (x.ravel() for x in np.meshgrid(np.arange(-1, 1, 0.1), np.arange(-9, 0, 0.3)))
    for t in 16, 19:
        roots = np.zeros((len(last), 2, 2))
        roots[:, 0, 0], roots[:, 1, 0] = 2 * np.exp(t / 2), np.exp(t / 2) * (1 + across / 10)
        roots[:, 1, 1] = np.exp(last)
        nodes = Nodes.at(joint.structure.terms, np.linalg.inv(joint.structure.terms.basis) @ roots)
        sds = sum(each(np.zeros((1, len(last))), slice(None))[0] for each in term.densities(nodes))
        logs.append(special.logsumexp(term.log_density(nodes) + sds - last + t / 2))
    assert (logs[0] - logs[1]) / 3 == pytest.approx(term.tail_index(line), abs=0.02)
