"""Scripts that were written for MixedLM."""

import io
import threading
import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.regression.mixed_linear_model import MixedLM
from studies import STUDIES, grouped

import bmlmer

SLEEP = bmlmer.datasets.sleepstudy()


def test_the_function_takes_the_arguments_in_statsmodels_order():
    def twice(x):
        return 2 * x

    model = bmlmer.mixedlm(
        "Reaction ~ twice(Days)", SLEEP, "~Days", None, SLEEP.Days > 1, groups="Subject"
    )
    assert (model.nobs, model.k_re, model.exog[:, 1].max()) == (144, 2, 18)


def test_the_maximum_likelihoods_figures():
    """lme4's and MixedLM's for this model."""
    model = bmlmer.BMLMer.from_formula("Reaction ~ Days + (Days|Subject)", SLEEP)
    result, plain = model.fit(reml=False), model.fit()
    assert [result.llf, result.aic, result.bic] == pytest.approx(
        [-875.96967, 1763.9393, 1783.0971], abs=6e-5
    )
    assert result.df_modelwc == 5
    assert result.params.equals(plain.params)
    assert np.isnan([plain.aic, plain.bic]).all()
    result.save(file := io.BytesIO())
    assert bmlmer.BMLMerResults.load(io.BytesIO(file.getvalue())).aic == pytest.approx(result.aic)


@pytest.mark.parametrize("seed", range(6))
def test_a_likelihood_ratio_is_never_negative(seed):
    data = grouped([5] * 15, (seed % 2,), seed=seed)
    heights = [
        bmlmer.BMLMer.from_formula(f"y ~ t + {bar}", data).fit(reml=False, tolerance=0.05).llf
        for bar in ("(1|id)", "(t||id)", "(t|id)")
    ]
    assert (np.diff(heights) > -1e-6).all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = smf.mixedlm("y ~ t", data, groups="id").fit(reml=False, method="powell").llf
    assert heights[0] == pytest.approx(theirs, abs=1e-3)


def test_overlapping_comparisons_leave_the_warning_filters_alone(monkeypatch):
    result, real, inside, checked = (
        STUDIES["closed-form"].result,
        MixedLM.fit,
        *(threading.Event() for _ in "ab"),
    )

    def fit(self, **options):
        inside.set()
        checked.wait(10)
        return real(self, **options)

    monkeypatch.setattr(MixedLM, "fit", fit)
    before = list(warnings.filters)
    threads = [threading.Thread(target=result.compare_mixedlm) for _ in range(2)]
    for thread in threads:
        thread.start()
    inside.wait(10)
    with pytest.raises(UserWarning):  # warnings are errors here, and must stay so meanwhile
        warnings.warn("from another thread", UserWarning, stacklevel=1)
    checked.set()
    for thread in threads:
        thread.join()
    assert warnings.filters == before


def test_contrast_names_may_be_an_index(study):
    names = study.result.fe_params.index
    assert study.result.t_test(np.eye(len(names))).summary_frame(xname=names).index.equals(names)
