"""A factor with few levels leaves a long tail, from which its variance's moments come."""

import re

import numpy as np
import pytest
from studies import fit, grouped, trials

from bmlmer import BMLMer, FlatPrior
from bmlmer._inference.sampling import evaluation
from bmlmer.errors import AccuracyWarning


@pytest.mark.slow
@pytest.mark.parametrize("data_seed", [3, 4])
def test_the_surrogate_does_not_bias_a_variances_sd(monkeypatch, data_seed):
    """The reference makes every point an exact node, and has a finer tolerance."""
    model = BMLMer.from_formula("y ~ a + (1|subj) + (1|item)", trials(6, 5, data_seed))
    sds = np.array([model.fit(seed=seed).summary_frame()["sd"]["item Var"] for seed in range(16)])
    monkeypatch.setattr(evaluation, "_FLOATS_PER_TERM", np.inf)
    exact = model.fit(tolerance=0.001, seed=99).summary_frame().loc["item Var"]
    assert np.abs(sds - exact["sd"]).max() < 0.005 * (exact["upper"] - exact["lower"])


def test_a_moment_beyond_reach_is_named_and_leaves_the_intervals_alone():
    model = BMLMer.from_formula("y ~ t + (t|id)", grouped([8] * 5, (1, 0.5)))
    with pytest.warns(AccuracyWarning, match="some means and sds may be too small"):
        one, other = (model.fit(FlatPrior.few_groups(), seed=seed) for seed in (0, 1))
    assert "Do not rely" not in str(one.summary())
    limits = one.conf_int()
    assert (abs(limits - other.conf_int()).max(axis=1) < 0.02 * (limits[1] - limits[0])).all()


def test_the_summarys_error_counts_the_iccs():
    result = fit("y ~ a + (1|subj) + (1|item)", trials(30, 20, 1))
    table = result.summary_frame()
    shares = result.error_frame().max(axis=1) / (table["upper"] - table["lower"])
    assert shares.idxmax().endswith("ICC")
    printed = re.search(r"at most ([\d.]+)%", str(result.summary())).group(1)
    assert float(printed) == pytest.approx(100 * shares.max(), rel=0.05)


def test_more_points_are_advised_only_where_they_help():
    model = BMLMer.from_formula("y ~ t + (t|id)", grouped([6] * 9, (1, 0.5)))
    with pytest.warns(AccuracyWarning, match="Raise max_points"):
        model.fit(tolerance=0.001, max_points=2048)
    assert model.fit(tolerance=0.001, max_points=2**20).converged
