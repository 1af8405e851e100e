"""The tables of `anova` and `joint_test`."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ..._design.design import Design
from ..._fitting.methods import Fit
from ..._fitting.progress import reporting
from ..._inference.densities.interface import Alternative, BoundPrior
from ..._inference.posterior.hypothesis import Hypothesis, allowed_error, savage_dickey
from ..._inference.posterior.posterior import Posterior
from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import brief, quoted, show
from .._tables.noted import NotedFrame, with_notes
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


def bayes_factor_notes(prior: BoundPrior, has_gaps: bool) -> list[str]:
    if prior.alternative is Alternative.G_PRIOR:
        return []
    if prior.alternative is Alternative.NONE:
        return ["NaN: this Bayes factor needs the flat prior. See compare_models."]
    notes = [
        "log_bayes_factor: for the stated priors, against the term's own coefficients at zero "
        "(Savage-Dickey). g has no part in it."
    ]
    return notes + ["NaN: this Bayes factor needs a stated prior on each of them."] * bool(has_gaps)


def term_row(posterior: Posterior, test: TermTest, values: Floats | None = None) -> Floats:
    """The table's columns, and then the error of the log Bayes factor."""
    tail = nothing = np.full(np.shape(posterior.log_evidence), np.nan)
    factor = None
    if len(test.matrix):
        own = np.zeros(len(test.matrix)) if values is None else values
        hypothesis = Hypothesis.of(posterior.coordinates, test.matrix, own)
        has_g_prior = posterior.prior.alternative is Alternative.G_PRIOR
        without = hypothesis.absent(posterior, test.g) if has_g_prior else None
        tail = hypothesis.tail_probability(posterior, without)
        if without:
            factor = hypothesis.bayes_factor(posterior, test.g, without)
        elif len(columns := np.array(test.columns, dtype=int)):
            fixed = (
                0.0 * columns if values is None else np.linalg.solve(test.matrix[:, columns], own)
            )
            factor = savage_dickey(posterior, columns, fixed)
    log, error = factor or (nothing, 0.0)
    return np.stack(np.broadcast_arrays(len(test.matrix), tail, log, test.g, error), axis=-1)


def term_table(fit: Fit, tests: list[TermTest], values: Floats | None = None) -> NotedFrame:
    posterior, rows = fit.posterior, []
    with reporting(None, "testing") as report:
        for test in tests:
            report(f"testing {test.name}")
            rows.append(term_row(posterior, test, values))
    cells = [(len(x.matrix), *row[1:3], x.g) for x, row in zip(tests, rows, strict=True)]
    frame = pd.DataFrame(cells, [test.name for test in tests], TEST_COLUMNS)
    prior, is_lost = posterior.prior, frame["log_bayes_factor"].isna().to_numpy()
    is_mixed = np.array([len(x.matrix) and not x.columns for x in tests], bool)
    is_mixed &= prior.alternative is Alternative.STATED
    notes = bayes_factor_notes(prior, (is_lost & ~is_mixed).any())
    if is_mixed.any():
        notes.append("NaN: it is for whole coefficients. Code the combination as one of them.")
    notes += _notes_on_terms(fit, tests)

    errors = {test.name: float(row[-1]) for test, row in zip(tests, rows, strict=True)}
    if max(errors.values(), default=0) > allowed_error(0):
        notes.append(
            "A log Bayes factor is computed to 0.03, or to 1% of its size if that is more."
        )
    if rough := [
        x.name for x, row in zip(tests, rows, strict=True) if row[-1] > 1.5 * allowed_error(row[2])
    ]:
        notes.append(f"That of {show(rough)} is rougher, by up to {max(errors.values()):.2g}.")
    frame.attrs["errors"] = {"log_bayes_factor": errors}
    return with_notes(frame, notes)


def tail_table(fit: Fit, tests: list[TermTest]) -> NotedFrame:
    """The same table without its Bayes factors, each of which may need an integral."""
    posterior, tails = fit.posterior, np.full(len(tests), np.nan)
    for k, (_, matrix, *_) in enumerate(tests):
        if len(matrix):
            hypothesis = Hypothesis.of(posterior.coordinates, matrix, np.zeros(len(matrix)))
            tails[k] = hypothesis.tail_probability(posterior, None)
    columns = {"df": [len(test.matrix) for test in tests], "tail_probability": tails}
    return with_notes(pd.DataFrame(columns, [x.name for x in tests]), _notes_on_terms(fit, tests))


def _notes_on_terms(fit: Fit, tests: list[TermTest]) -> list[str]:
    notes = []
    if not all(len(test.matrix) for test in tests):
        notes.append("NaN: a term with no degrees of freedom adds nothing to the other terms.")
    if fit.reduction.design.smooths:
        notes.append(
            "Of a smooth, only the straight part is tested. For its bends, see compare_models."
        )
    return notes + [test.note for test in tests if test.note] + _stratum_notes(fit, tests)


def _stratum_notes(fit: Fit, tests: list[TermTest]) -> list[str]:
    posterior = fit.posterior
    names = [
        name
        for name, matrix, *_ in tests
        if len(matrix)
        and Hypothesis.of(posterior.coordinates, matrix, 0 * matrix[:, 0]).has_few_df(posterior)
    ]
    return fit.prior._notes_on_few_df(brief(", ".join(names), 300)) if names else []


def joint_hypothesis(
    design: Design, posterior: Posterior, matrix: Floats, values: Floats
) -> tuple[TermTest, Floats]:
    """Make one test of some constraints, without those that follow from the others."""
    loadings = posterior.coordinates.loadings(matrix)
    lengths = np.linalg.norm(loadings, axis=1)
    left, sizes, _ = np.linalg.svd(loadings / lengths[:, None])
    rank, scaled = np.count_nonzero(sizes > 1e-10 * sizes[0]), values / lengths
    if (np.abs(scaled @ left[:, rank:]) > 1e-8 * np.abs(scaled).max()).any():
        raise BMLMerError("The constraints contradict each other.")
    mixing = left[:, :rank].T / lengths
    g = default_g(design, list(design.exog.T[matrix.any(axis=0)]))
    columns = np.flatnonzero(matrix.any(axis=0)).tolist()
    return TermTest(
        "joint", mixing @ matrix, g, columns if len(columns) == rank else []
    ), mixing @ values
