"""Export to ArviZ, whose 0.x and 1.x take different calls."""

import sys
import warnings
from types import SimpleNamespace

import numpy as np
from matplotlib import pyplot
from scipy import stats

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


def test_loo_and_the_predictive_check_work(study):
    result = study.result
    exported = result.to_arviz(draws=200, chains=2, seed=1, pointwise=True)
    draws = result.sample(400, seed=1, group_effects=True)
    np.testing.assert_array_equal(
        exported.posterior["id effect"][0, 0], draws.filter(regex=r"^id\[").iloc[0]
    )
    np.testing.assert_array_equal(exported.observed_data["y"], study.data.y)
    first = draws.iloc[0]
    slopes = first.filter(regex=r"^t\[").to_numpy() if study.method == "qmc" else np.zeros(18)
    mean = result.model.exog @ first[: result.k_fe] + slopes[study.data.id] * study.data.t
    mean += first.filter(regex=r"^id\[").to_numpy()[study.data.id]
    expected = stats.norm.logpdf(study.data.y, mean, np.sqrt(first["Residual Var"]))
    np.testing.assert_allclose(exported.log_likelihood["y"][0, 0], expected)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on the Pareto shapes of groups with one row
        assert "elpd_loo" in str(arviz.loo(exported))
        (getattr(arviz, "plot_ppc", None) or arviz.plot_ppc_dist)(exported)
    pyplot.close("all")
