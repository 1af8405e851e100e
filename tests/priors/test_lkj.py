"""The LKJ form of the released priors."""

import numpy as np
import pytest
from scipy import stats
from studies import assert_close_tables, fit, grouped, trials

from bmlmer import BMLMer, ConjugatePrior, EmpiricalBayes, FlatPrior, datasets
from bmlmer._inference.densities.lkj import Correlations
from bmlmer._inference.posterior.prior_draws import draw_prior

DATA = grouped([6] * 12, (1, 0.5)).assign(k=lambda d: np.array(list("abc"))[d.index % 3])


@pytest.mark.parametrize("eta", [0.7, 1, 3])
def test_the_law_of_three_correlations(eta):
    """Its density has the mass one over the cube, and each correlation is a beta."""
    law, rng = Correlations(3, eta), np.random.default_rng(0)
    a, b, c = 2 * stats.qmc.Sobol(3, seed=0).random_base2(17).T - 1
    det = (det := 1 + 2 * a * b * c - a**2 - b**2 - c**2)[det > 0]
    assert 8 * np.sum(np.exp(law.log_density(np.log(det))) / det**2) / 2**17 == pytest.approx(
        1, abs=0.01
    )
    roots = law.draw(4000, rng)
    for values in (roots @ roots.swapaxes(1, 2))[:, [1, 2, 2], [0, 0, 1]].T:
        assert stats.kstest(values, stats.beta(eta + 0.5, eta + 0.5, -1, 2).cdf).pvalue > 0.002


def test_cells_and_contrasts_are_one_model():
    one, other = (
        BMLMer.from_formula(f"y ~ k + ({z}|id)", DATA).fit(FlatPrior(lkj=1)) for z in ("k", "0 + k")
    )
    assert one.log_evidence == pytest.approx(other.log_evidence, abs=0.015)
    rows = [0, 1, 2, 3, -1]  # the first cell is the intercept
    assert_close_tables(one.summary_frame().iloc[rows], other.summary_frame().iloc[rows], 0.02)


def test_one_effect_has_the_released_prior():
    model = BMLMer.from_formula("y ~ x + (1|id)", DATA)
    assert model.fit(FlatPrior(lkj=3)).summary_frame().equals(model.fit().summary_frame())


def test_the_evidence_is_the_mean_likelihood_over_the_priors_own_draws():
    """With a finer term, so that the noise enters both the density and the draws."""
    from dataclasses import replace

    result = BMLMer.from_formula(
        "y ~ a + (a|subj) + (1|subj:k)", trials(5, 6, 0).assign(k=lambda d: d.item % 3)
    ).fit(FlatPrior(nu1=4, lkj=2))
    joint = result._posterior.joint
    nodes = draw_prior(joint.structure, joint.prior, 60_000, np.random.default_rng(0)).nodes
    logs = replace(joint, prior=replace(joint.prior, terms=())).evaluate(nodes).log_density
    assert np.log(np.mean(np.exp(logs - result.log_evidence))) == pytest.approx(0, abs=0.025)


def test_empirical_bayes_finds_the_peak_under_lkj():
    model = BMLMer.from_formula("y ~ t + (t|id)", DATA)
    best = model.fit(EmpiricalBayes(lkj=2, nu1=(0.5, 30), nu2=1, nu3=0.1))
    assert best.prior.lkj == 2
    for nu1 in np.clip(best.prior.nu1 * np.array([0.5, 2]), 0.5, 30):
        other = model.fit(ConjugatePrior(lkj=2, nu1=nu1, nu2=1, nu3=0.1))
        assert other.log_evidence < best.log_evidence + 0.01


@pytest.mark.parametrize(
    ("effects", "size", "lkj", "is_said"),
    [
        ("t", 9, None, False),
        ("t", 4, None, True),
        ("t + u", 20, None, False),
        ("t + u", 5, 1, False),
    ],
)
def test_the_summary_names_lkj_where_the_default_costs_much(effects, size, lkj, is_said):
    result = fit(f"y ~ t + ({effects}|id)", grouped([size] * 12), FlatPrior(lkj=lkj))
    assert ("Compare lkj=1" in " ".join(str(result).split())) == is_said


def test_anova_notes_a_stratum_of_few_degrees_of_freedom():
    oats = datasets.oats()
    small = oats[oats.Block.isin(["I", "II", "III"])]
    formula = "yield ~ Variety + nitro + (1|Block/Variety)"
    (note,) = (x for x in fit(formula, small).anova().attrs["notes"] if "few_groups" in x)
    assert "Variety" in note
    assert "nitro" not in note
    # Twelve plots, less two varieties, would seem enough. But the blocks take five more.
    assert "few_groups" in fit(formula, oats[oats.Variety != "Victory"]).anova().as_text()
    assert "few_groups" not in fit(formula, oats).anova().as_text()
    assert "few_groups" not in fit(formula, small, FlatPrior.few_groups(), "auto").anova().as_text()
