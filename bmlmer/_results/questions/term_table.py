"""The tables of `anova` and `joint_test`."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Floats
from ..._design.design import Design
from ..._messages import quoted
from ..._posterior.hypothesis import Hypothesis
from ..._posterior.posterior import Posterior
from ..._reports.noted import with_notes
from ...errors import BMLMerError
from .term_tests import TermTest, default_g

TEST_COLUMNS = ["df", "tail_probability", "log_bayes_factor", "g"]


def anova_type(typ: Any) -> int:
    if str(typ).upper() not in ("2", "3", "II", "III"):
        raise BMLMerError(f"typ must be 2 or 3, not {quoted(typ)}.")
    return 2 if str(typ).upper() in ("2", "II") else 3


def with_g(tests: list[TermTest], g: Any) -> list[TermTest]:
    if g is None:
        return tests
    if isinstance(g, bool) or not isinstance(g, numbers.Real) or not 0 < float(g) < np.inf:
        raise BMLMerError(f"g must be a positive number, such as the number of groups, not {g!r}.")
    return [test._replace(g=g) for test in tests]  # type: ignore[arg-type]


def has_g_prior(posterior: Posterior) -> bool:
    """The g-prior takes the place of a flat one."""
    return posterior.joint.prior.coefficients.n_flat == posterior.coordinates.n_fixed


def term_row(posterior: Posterior, test: TermTest, values: Floats | None = None) -> Floats:
    """The table's columns, and then the error of the log Bayes factor."""
    tail = factor = np.full(np.shape(posterior.log_evidence), np.nan)
    error = 0.0
    if len(test.matrix):
        own = np.zeros(len(test.matrix)) if values is None else values
        hypothesis = Hypothesis.of(posterior.coordinates, test.matrix, own)
        tail = hypothesis.tail_probability(posterior)
        if has_g_prior(posterior):
            factor, error = hypothesis.bayes_factor(posterior, test.g)
    return np.stack(np.broadcast_arrays(len(test.matrix), tail, factor, test.g, error), axis=-1)


def term_table(
    posterior: Posterior, tests: list[TermTest], values: Floats | None = None
) -> pd.DataFrame:
    rows = [term_row(posterior, test, values) for test in tests]
    cells = [(len(x.matrix), *row[1:3], x.g) for x, row in zip(tests, rows, strict=True)]
    frame = pd.DataFrame(cells, [test.name for test in tests], TEST_COLUMNS)
    notes = ["NaN: this Bayes factor needs the flat prior. See compare_models."] * (
        not has_g_prior(posterior)
    )
    if (frame["df"] == 0).any():
        notes.append("NaN: a term with no degrees of freedom adds nothing to the other terms.")
    return with_notes(frame, notes + [test.note for test in tests if test.note])


def joint_hypothesis(
    design: Design, posterior: Posterior, matrix: Floats, values: Floats
) -> tuple[TermTest, Floats]:
    """Without the constraints that follow from the others."""
    loadings = posterior.coordinates.loadings(matrix)
    lengths = np.linalg.norm(loadings, axis=1)
    left, sizes, _ = np.linalg.svd(loadings / lengths[:, None])
    rank, scaled = np.count_nonzero(sizes > 1e-10 * sizes[0]), values / lengths
    if (np.abs(scaled @ left[:, rank:]) > 1e-8 * np.abs(scaled).max()).any():
        raise BMLMerError("The constraints contradict each other.")
    mixing = left[:, :rank].T / lengths
    g = default_g(design, list(design.exog.T[matrix.any(axis=0)]))
    return TermTest("joint", mixing @ matrix, g), mixing @ values
