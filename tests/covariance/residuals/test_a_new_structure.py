"""docs/code.rst says that a new residual structure is one class. Here is one, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bmlmer import BMLMer, BMLMerResults
from bmlmer._covariance.residuals.interface import Inverse
from bmlmer._covariance.residuals.serial import Serial, Times
from bmlmer.errors import DataError, FormulaError


@pytest.fixture
def pairs(monkeypatch):
    """Series of two rows, with a uniform prior on their correlation."""
    monkeypatch.setattr(Serial, "by_keyword", dict(Serial.by_keyword))

    class Pair(Serial):
        keyword, times, memory = "pair", Times.LABELS, 1

        def __init__(self, rows, names):
            if len(names.visits) != 2:
                raise DataError(f"pair() takes two visits, and {names.time!r} has more.")
            super().__init__(rows, names)
            self.size, self.prior_words = 1, {"Twin": "uniform(-1, 1)"}
            self.note = f"Twin: the correlation within one {names.series}."

        @property
        def functions(self):
            return {"Twin": lambda x: np.tanh(x[:, 0])}

        def log_prior(self, x):
            return np.log(2) + special.log_expit(2 * x[:, 0]) + special.log_expit(-2 * x[:, 0])

        def covariance(self, x, first, second):
            return np.power.outer(np.tanh(x[:, 0]), first.times != second.times)

        def inverse(self, rows):
            one, two = np.argsort(rows.series, kind="stable").reshape(-1, 2).T

            def at(x):
                rho = np.tanh(x)
                left = 1 / np.cosh(x) ** 2
                return len(one) * np.log(left[:, 0]), np.hstack([1 / left, -2 * rho / left])

            kinds = np.repeat([0, 0, 1], len(one))
            return Inverse(np.r_[one, two, one], np.r_[one, two, two], kinds, 2, at)

    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(80) // 2, "t": np.arange(80) % 2})
    return data.assign(y=rng.normal(size=40).repeat(2) + rng.normal(size=80))


def test_it_fits_and_is_reported_in_its_own_words(pairs, tmp_path):
    result = BMLMer.from_formula("y ~ t + pair(t|id)", pairs).fit()
    # On two visits, ar1 is the same model with the same prior.
    same = BMLMer.from_formula("y ~ t + ar1(t|id)", pairs).fit()
    assert result.log_evidence == pytest.approx(same.log_evidence, abs=0.01)
    np.testing.assert_allclose(
        result.summary_frame().loc["Twin"], same.summary_frame().loc["Residual AR1"], atol=0.005
    )
    text = str(result.summary())
    assert "Twin: the correlation within one id." in text
    assert "AR1" not in text
    result.save(tmp_path / "pair")
    assert str(BMLMerResults.load(tmp_path / "pair").summary()) == text


def test_it_has_its_own_refusals_and_the_common_ones(pairs):
    with pytest.raises(DataError, match="takes two visits"):
        BMLMer.from_formula("y ~ pair(t|id)", pairs.assign(t=np.arange(80) % 4))
    with pytest.raises(FormulaError, match=r"takes the time alone: pair\(t\|id\)"):
        BMLMer.from_formula("y ~ pair(0 + t|id)", pairs)
