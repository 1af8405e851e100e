"""Export to ArviZ, whose 0.x and 1.x take different calls."""

import sys
import warnings
from types import SimpleNamespace

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # ArviZ announces its coming versions on import
    import arviz


def test_each_parameter_is_a_variable_with_chains_and_draws(study):
    exported = study.result.to_arviz(draws=50, chains=2, seed=1)
    draws = study.result.sample(100, seed=1)
    assert list(exported.posterior.data_vars) == list(draws.columns)
    np.testing.assert_array_equal(
        exported.posterior["id Var"], draws["id Var"].to_numpy().reshape(2, 50)
    )
    assert len(arviz.summary(exported, kind="stats")) == draws.shape[1]


def test_arviz_1_gets_a_mapping_of_groups(study, monkeypatch):
    """Wherever the real one cannot be installed."""
    newer = SimpleNamespace(__version__="1.0.0", from_dict=lambda groups: groups)
    monkeypatch.setitem(sys.modules, "arviz", newer)
    assert study.result.to_arviz(draws=5, chains=2)["posterior"]["x"].shape == (2, 5)
