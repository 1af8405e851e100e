"""Many responses on one design."""

from collections.abc import Mapping
from concurrent.futures import Executor
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ._arrays import Floats
from ._columns.table import Table
from ._design.from_formula import read_spelling
from ._fitting import methods, options
from ._fitting.estimates import COLUMNS, limits, listed_functions
from ._formula.patsy_bridge import namespace_of_caller
from ._many import requests
from ._many.responses import Responses, shallow_copy
from ._many.study import Asking, Findings, Study
from ._many.task import Settings
from ._many.template import Template
from ._messages import quoted, show
from ._reduction.reduction import Reduction
from ._reports.noted import with_notes
from ._results.contrasts import contrast_names, read_constraints
from ._results.frame_like import FrameLike
from ._results.questions.term_table import TEST_COLUMNS, anova_type, with_g
from ._results.questions.term_tests import term_tests
from .errors import BMLMerError, DataError, DataWarning, StorageError, warn
from .model import BMLMer, checked, warn_of_design
from .priors import Prior
from .results import BMLMerResults

_ALPHA = 0.05


def fit_many(
    formula: str,
    data: Any,
    responses: Any,
    *,
    prior: Prior | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    groups: Any = None,
    re_formula: str | None = None,
    vc_formula: Mapping[str, str] | None = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    eval_env: Any = 0,
    use_sparse: bool = False,
    method: str = "auto",
    tolerance: float = 0.005,
    max_points: int = 2**19,
    seed: int = 0,
) -> "ManyResults":
    """Fit one model to each of many responses.

    With one variance parameter and a flat prior, the responses share nearly all the work. The
    arguments that are not listed here are those of :meth:`BMLMer.from_formula` and
    :meth:`BMLMer.fit`.

    Parameters
    ----------
    formula
        Without a response, such as ``"~ x + (1|id)"``.
    responses
        A list of columns of `data`, or a table or matrix with a row for each row of `data`. It is
        read in chunks and not copied, so leave it unchanged while you use the results.
    executor
        Any :class:`concurrent.futures.Executor`, to run the chunks. The results are the same.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise BMLMerError(
            f"executor must be a concurrent.futures.Executor, not {quoted(executor)}."
        )
    settings = Settings(
        options.own_prior(prior),
        options.own_method(method, {}),
        options.sampling(tolerance, max_points, seed),
    )
    spelling = read_spelling(formula, groups, re_formula, vc_formula)
    # The responses may be its columns, and are read again later.
    table = Table(shallow_copy(data))
    environment = namespace_of_caller(eval_env)
    columns = Responses(responses, table)
    template = Template.of(spelling, table, groups, weights, subset, missing, environment)
    study = Study(template, columns, settings, missing)
    # What is wrong for every response is an error, and no list of failures.
    methods.choose_method(study.whole, settings.prior, settings.method)
    warn_of_design(study.whole)
    return ManyResults(study, executor, progress)


class ManyResults:
    """What :func:`fit_many` returns. ``results[name]`` is one response's own results.

    A row is NaN if its response failed. The methods go over the responses again, except for
    ``summary_frame()`` at its default; pass them an `executor` to spread that work too.
    """

    def __init__(self, study: Study, executor: Executor | None, progress: bool | None) -> None:
        self._study, self._progress, self._names = study, progress, study.responses.names
        self._rows = _parameter_names(study.whole)
        findings = self._parameters(_ALPHA, executor)
        self._table = findings.table
        #: From each response that could not be fitted to the reason.
        self.failures: dict[Any, str] = {
            self._names[k]: findings.failures[k] for k in sorted(findings.failures)
        }
        for name, reason in list(self.failures.items())[:1]:
            count = self._count(len(self.failures))
            warn(f"{count} could not be fitted; see .failures. For {name!r}: {reason}", DataWarning)
        for (category, _), (text, responses) in findings.doubts.items():
            example = self._names[min(responses)]
            warn(f"For {self._count(len(responses))}, such as {example!r}: {text}", category)

    @property
    def params(self) -> pd.DataFrame:
        """The posterior means, with a row for each response."""
        return self._by_parameter(self._table[..., 0])

    @property
    def bse(self) -> pd.DataFrame:
        """The posterior sds."""
        return self._by_parameter(self._table[..., 1])

    @property
    def pvalues(self) -> pd.DataFrame:
        """Twice the smaller posterior tail about 0 for the fixed effects, and NaN for the rest."""
        is_fixed = np.arange(len(self._rows)) < self._study.whole.coordinates.n_fixed
        return self._by_parameter(np.where(is_fixed, self._table[..., -2], np.nan))

    @property
    def log_evidence(self) -> pd.Series:
        """Each response's log marginal likelihood."""
        return pd.Series(
            np.fmax.reduce(self._table[..., -1], axis=1),
            self._names.copy(),
            name="log_evidence",
            copy=True,
        )

    def summary_frame(
        self, alpha: float = _ALPHA, executor: Executor | None = None
    ) -> pd.DataFrame:
        """:meth:`BMLMerResults.summary_frame`, indexed by response and then by parameter."""
        limits(alpha)
        table = self._table if alpha == _ALPHA else self._parameters(alpha, executor).table
        return self._stacked(table[..., : len(COLUMNS)], self._rows, "parameter", COLUMNS)

    def t_test(self, r_matrix: Any, executor: Executor | None = None) -> "ManyContrasts":
        """The posterior of linear combinations, as in :meth:`BMLMerResults.t_test`."""
        matrix, values = read_constraints(r_matrix, self._study.whole.design.exog_names)
        return ManyContrasts(self, matrix, values, executor)

    def anova(
        self, typ: int = 2, g: float | None = None, executor: Executor | None = None
    ) -> pd.DataFrame:
        """:meth:`BMLMerResults.anova`, indexed by response and then by term."""
        kind = anova_type(typ)

        def tests_of(reduction: Reduction) -> list[Any]:
            design = reduction.design
            return (
                with_g(term_tests(design, design.recipe, reduction.coordinates, kind), g)
                if design.recipe
                else []
            )

        def asking(reduction: Reduction) -> tuple[requests.Request, list[str]] | None:
            own = whole if reduction is self._study.whole else tests_of(reduction)
            own = [test for test in own if len(test.matrix)]
            return (requests.Terms(own), [test.name for test in own]) if own else None

        whole = tests_of(self._study.whole)
        names = [test.name for test in whole]
        table = self._run(asking, names, len(TEST_COLUMNS), executor).table
        frame = self._stacked(table, names, "term", TEST_COLUMNS)
        is_flat = not self._study.settings.prior._bind(self._study.whole).coefficients.n_relative
        notes = ["NaN: this Bayes factor needs the flat prior."] * (not is_flat)
        return with_notes(frame, notes + [test.note for test in whole if test.note])

    def __getitem__(self, name: Any) -> BMLMerResults:
        if name not in self._names:
            raise _UnknownResponse(
                f"There is no response {quoted(name)}. They are {show(self._names)}."
            )
        if name in self.failures:
            raise DataError(f"{name!r} could not be fitted. {self.failures[name]}")
        settings = self._study.settings
        model = BMLMer._from_reduction(checked(self._study.design_of(self._names.get_loc(name))))
        tolerance, max_points, seed = (
            getattr(settings.sampling, x) for x in ("tolerance", "max_points", "seed")
        )
        return model.fit(
            settings.prior,
            settings.method,
            tolerance=tolerance,
            max_points=max_points,
            seed=seed,
            progress=self._progress,
        )

    def __iter__(self) -> Any:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        raise StorageError(
            "These results refer to the responses where they lie, so they cannot be saved. Save "
            "their tables, or one response's own result."
        )

    def __repr__(self) -> str:
        formula = f"~{self._study.template.right_side}"
        return f"<ManyResults {formula}: {len(self):,} responses, {len(self.failures):,} failed>"

    def _parameters(self, alpha: float, executor: Executor | None) -> Findings:
        def asking(reduction: Reduction) -> tuple[requests.Request, list[str]]:
            return requests.Parameters(alpha), _parameter_names(reduction)

        return self._run(asking, self._rows, len(COLUMNS) + 2, executor)

    def _run(
        self, asking: Asking, rows: list[str], n_columns: int, executor: Executor | None
    ) -> Findings:
        return self._study.run(asking, rows, n_columns, executor, self._progress)

    def _by_parameter(self, values: Floats) -> pd.DataFrame:
        count = self._study.whole.coordinates.n_fixed + len(self._study.whole.terms.entries)
        return pd.DataFrame(values[:, :count], self._names.copy(), self._rows[:count], copy=True)

    def _stacked(
        self, table: Floats, rows: list[str], kind: str, columns: list[str]
    ) -> pd.DataFrame:
        names = self._names.to_flat_index()
        codes = np.divmod(np.arange(len(names) * len(rows)), max(1, len(rows)))
        index = pd.MultiIndex([names, rows], codes, names=["response", kind])
        return pd.DataFrame(table.reshape(-1, len(columns)), index, columns, copy=True)

    def _count(self, count: int) -> str:
        return f"{count:,} of {len(self):,} responses"


class ManyContrasts(FrameLike):
    """What :meth:`ManyResults.t_test` returns. It prints as its :meth:`summary_frame`."""

    def __init__(
        self, results: ManyResults, matrix: Floats, values: Floats, executor: Executor | None
    ) -> None:
        self._results, self._matrix, self._values = results, matrix, values
        self._labels = contrast_names(None, len(matrix))
        self._table = self._at(_ALPHA, executor)

    @property
    def effect(self) -> pd.DataFrame:
        """The posterior means, with a row for each response."""
        return self._column(0)

    @property
    def sd(self) -> pd.DataFrame:
        """The posterior sds."""
        return self._column(1)

    @property
    def pvalue(self) -> pd.DataFrame:
        """Twice the smaller posterior probability on either side of each constraint's value."""
        return self._column(-1)

    def summary_frame(
        self, alpha: float = _ALPHA, executor: Executor | None = None
    ) -> pd.DataFrame:
        """The frame of a single fit's ``t_test``, indexed by response and then by constraint."""
        limits(alpha)
        table = self._table if alpha == _ALPHA else self._at(alpha, executor)
        frame = self._results._stacked(table[..., :-1], self._labels, "constraint", COLUMNS)
        values, half = np.tile(self._values, len(table)), table[..., -1].ravel() / 2
        return frame.assign(
            value=values, prob_above=np.where(frame["median"] > values, 1 - half, half)
        )

    def _column(self, j: int) -> pd.DataFrame:
        return pd.DataFrame(
            self._table[..., j], self._results._names.copy(), self._labels, copy=True
        )

    def _at(self, alpha: float, executor: Executor | None) -> Floats:
        study = self._results._study

        def asking(reduction: Reduction) -> tuple[requests.Request, list[str]] | None:
            """Those constraints that this design can estimate."""
            matrix, kept = study.translated(self._matrix, reduction)
            request = requests.Combinations(matrix[kept], self._values[kept], alpha)
            return (request, list(compress(self._labels, kept))) if kept.any() else None

        return self._results._run(asking, self._labels, len(COLUMNS) + 1, executor).table


class _UnknownResponse(BMLMerError, KeyError):
    __str__ = BMLMerError.__str__


def _parameter_names(reduction: Reduction) -> list[str]:
    return [*reduction.design.exog_names, *reduction.variance_names, *listed_functions(reduction)]
