"""Many responses on one design."""

import copy
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from .._design.columns.table import Table
from .._design.design import Design
from .._design.formula.patsy_bridge import namespace_of_caller
from .._design.from_formula import read_spelling
from .._design.reduction.reduction import Reduction
from .._design.residuals import RowOptions
from .._fitting import methods, options
from .._fitting.estimates import COLUMNS, interval_note, limits, listed_functions
from .._numerics.arrays import Floats
from ..errors import BMLMerError, DataError, DataWarning, warn
from ..errors._wording import quoted, show
from ..model import BMLMer, checked, warn_of_design
from ..priors import Prior
from ..results import BMLMerResults
from ..results._contrasts import read_constraints
from ..results._questions.estimands import Estimands
from ..results._questions.term_table import TEST_COLUMNS, anova_type, bayes_factor_notes, with_g
from ..results._questions.term_tests import term_tests
from ..results._tables.noted import NotedFrame, with_notes
from . import _pickling as pickling
from . import _requests as requests
from ._questions import ManyContrasts, ManyMarginalEstimates
from ._requests import ALPHA
from ._responses import Responses, shallow_copy
from ._study import Asking, Findings, Study
from ._task import Settings
from ._template import Template

__all__ = ["ManyContrasts", "ManyMarginalEstimates", "ManyResults", "fit_many"]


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
    se: Any = None,
    variance_by: Any = None,
    sigma_formula: str | None = None,
    cov: Mapping[str, pd.DataFrame] | None = None,
    error_cov: Any = None,
    subset: Any = None,
    missing: str = "drop",
    eval_env: Any = 0,
    use_sparse: bool = False,
    method: str = "auto",
    tolerance: float = options.TOLERANCE,
    max_points: int = options.MAX_POINTS,
    seed: int = 0,
) -> "ManyResults":
    """Fit one model to each of many responses.

    With one variance parameter and a flat prior, the responses share nearly all the work.

    Parameters
    ----------
    formula : str
        Without a response, such as ``"~ x + (1|id)"``.
    data : DataFrame or table
        The columns that the formula names.
    responses : list of str, table or array_like
        A list of columns of `data`, or a table or matrix with a row for each row of `data`. It is
        read in chunks and not copied, so leave it unchanged while you use the results.
    prior, method, tolerance, max_points, seed, progress : various
        As in :meth:`BMLMer.fit`.
    executor : concurrent.futures.Executor, optional
        Any :class:`concurrent.futures.Executor`, to run the chunks. The results are the same.
    groups, re_formula, vc_formula, weights, se, variance_by, sigma_formula : various
        As in :meth:`BMLMer.from_formula`.
    cov, error_cov, subset, missing, eval_env, use_sparse : various
        The same.

    Returns
    -------
    ManyResults
        The fits, with tables over all responses.

    Examples
    --------
    >>> from bmlmer import datasets, fit_many
    >>> data = datasets.simulate(seed=1).eval("z = y**2")
    >>> results = fit_many("~ x1 + (1|id)", data, ["y", "z"])
    >>> results["z"].nobs
    80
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
    spelling = read_spelling(formula, groups, re_formula, vc_formula, sigma_formula)
    # The responses may be its columns, and are read again later.
    table = Table(shallow_copy(data))
    environment = namespace_of_caller(eval_env)
    columns = Responses(responses, table)
    by_row = RowOptions(weights, se, variance_by)
    template = Template.of(
        spelling, table, groups, by_row, subset, missing, environment, cov, error_cov
    )
    study = Study(template, columns, settings, missing)
    # What is wrong for every response is an error, and no list of failures.
    methods.choose_method(study.whole, settings.prior, settings.method)
    warn_of_design(study.whole)
    results = ManyResults(study, _parameters(study, ALPHA, executor, progress), progress)
    results._warn()
    return results


class ManyResults:
    """What :func:`fit_many` returns. ``results[name]`` is one response's own results.

    A row is NaN if its response failed. The methods go over the responses again, except for
    ``summary_frame()`` at its default; pass them an `executor` to spread that work too.

    Examples
    --------
    >>> from bmlmer import datasets, fit_many
    >>> data = datasets.simulate(seed=1).eval("z = y**2")
    >>> results = fit_many("~ x1 + (1|id)", data, ["y", "z"])
    >>> results["y"].method
    'closed-form'
    """

    def __init__(self, study: Study, findings: Findings, progress: bool | None) -> None:
        self._study, self._progress, self._names = study, progress, study.responses.names
        self._rows = _parameter_names(study.whole)
        self._findings, self._table = findings, findings.table
        #: From each response that could not be fitted to the reason.
        self.failures: dict[Any, str] = {
            self._names[k]: findings.failures[k] for k in sorted(findings.failures)
        }

    def _warn(self) -> None:
        for name, reason in list(self.failures.items())[:1]:
            count = self._count(len(self.failures))
            warn(f"{count} could not be fitted; see .failures. For {name!r}: {reason}", DataWarning)
        for (category, _), (text, responses) in self._findings.doubts.items():
            example = self._names[min(responses)]
            warn(f"For {self._count(len(responses))}, such as {example!r}: {text}", category)

    @property
    def nobs(self) -> pd.Series:
        """The number of rows that each response has in the design."""
        return pd.Series(self._findings.nobs, self._names.copy(), name="nobs", copy=True)

    @property
    def params(self) -> NotedFrame:
        """The posterior means, with a row for each response."""
        return self._by_parameter(self._table[..., 0])

    @property
    def bse(self) -> NotedFrame:
        """The posterior sds."""
        return self._by_parameter(self._table[..., 1])

    @property
    def pvalues(self) -> NotedFrame:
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

    def summary_frame(self, alpha: float = ALPHA, executor: Executor | None = None) -> NotedFrame:
        """Tabulate the posterior of each parameter, for every response.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.
        executor : concurrent.futures.Executor, optional
            It runs the chunks of responses.

        Returns
        -------
        NotedFrame
            :meth:`BMLMerResults.summary_frame`, indexed by response and then by parameter.

        Examples
        --------
        >>> from bmlmer import datasets, fit_many
        >>> data = datasets.simulate(seed=1).eval("z = y**2")
        >>> results = fit_many("~ x1 + (1|id)", data, ["y", "z"])
        >>> results.summary_frame().xs("x1", level=1)["mean"].round(1).to_dict()
        {'y': 1.9, 'z': -0.4}
        """
        limits(alpha)
        table = self._table
        if alpha != ALPHA:
            table = _parameters(self._study, alpha, executor, self._progress).table
        frame = self._stacked(table[..., : len(COLUMNS)], self._rows, "parameter", COLUMNS)
        return with_notes(frame, [f"lower, upper: {interval_note(alpha)}"])

    def t_test(self, r_matrix: Any, executor: Executor | None = None) -> ManyContrasts:
        """Give the posterior of linear combinations of the fixed effects, for every response.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as in :meth:`BMLMerResults.t_test`.
        executor : concurrent.futures.Executor, optional
            It runs the chunks of responses.

        Returns
        -------
        ManyContrasts
            Their posteriors.

        Examples
        --------
        >>> from bmlmer import datasets, fit_many
        >>> data = datasets.simulate(seed=1).eval("z = y**2")
        >>> results = fit_many("~ x1 + (1|id)", data, ["y", "z"])
        >>> results.t_test("x1 = 2")["prob_above"].round(1).tolist()
        [0.4, 0.0]
        """
        matrix, values = read_constraints(r_matrix, self._study.whole.design.exog_names)
        return ManyContrasts(self, matrix, values, executor)

    def marginal_means(
        self,
        specs: Any,
        by: Any = None,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        executor: Executor | None = None,
    ) -> ManyMarginalEstimates:
        """Give the mean at each level of some columns, for every response.

        Parameters
        ----------
        specs : str or list of str
            The columns whose levels to compare.
        by : str or list of str, optional
            Columns within whose levels to compare them.
        at : dict, optional
            The values to use of any column.
        weights : {"equal", "proportional"}
            How the other factors are averaged.
        executor : concurrent.futures.Executor, optional
            It runs the chunks of responses.

        Returns
        -------
        ManyMarginalEstimates
            A table that can also give contrasts.

        Examples
        --------
        >>> from bmlmer import datasets, fit_many
        >>> data = datasets.oats().eval("root = `yield`**0.5")
        >>> results = fit_many("~ Variety + (1|Block)", data, ["yield", "root"])
        >>> results.marginal_means("Variety").loc["yield", "mean"].round().tolist()
        [104.0, 110.0, 98.0]
        """
        specs, by, at = copy.deepcopy((specs, by, at))

        def ask(design: Design) -> Estimands:
            assert design.recipe is not None
            return Estimands.means(design, design.recipe, specs, by, at, weights, "model")

        return ManyMarginalEstimates(self, ask, executor)

    def anova(
        self, typ: int = 2, g: float | None = None, executor: Executor | None = None
    ) -> NotedFrame:
        """Test each fixed term, for every response.

        Parameters
        ----------
        typ : {2, 3}
            As in :meth:`BMLMerResults.anova`.
        g : float, optional
            The data are worth g times the prior of the Bayes factor.
        executor : concurrent.futures.Executor, optional
            It runs the chunks of responses.

        Returns
        -------
        NotedFrame
            :meth:`BMLMerResults.anova`, indexed by response and then by term.

        Examples
        --------
        >>> from bmlmer import datasets, fit_many
        >>> data = datasets.simulate(seed=1).eval("z = y**2")
        >>> results = fit_many("~ x1 + (1|id)", data, ["y", "z"])
        >>> results.anova()["df"].tolist()
        [1.0, 1.0]
        """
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
            return (requests.TermRows(own), [test.name for test in own]) if own else None

        whole = tests_of(self._study.whole)
        names = [test.name for test in whole]
        table = self._run(asking, names, len(TEST_COLUMNS), executor).table
        frame = self._stacked(table, names, "term", TEST_COLUMNS)
        prior = self._study.settings.prior._bind(self._study.whole)
        notes = bayes_factor_notes(prior, frame["log_bayes_factor"].isna().any())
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

    def __iter__(self) -> Iterator[Any]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (pickling.to_bytes(self._study, self._findings),)

    def __repr__(self) -> str:
        formula = f"~{self._study.template.right_side}"
        return f"<ManyResults {formula}: {len(self):,} responses, {len(self.failures):,} failed>"

    def _run(
        self, asking: Asking, rows: list[Any], n_columns: int, executor: Executor | None
    ) -> Findings:
        return self._study.run(asking, rows, n_columns, executor, self._progress)

    def _by_parameter(self, values: Floats) -> NotedFrame:
        count = self._study.whole.coordinates.n_fixed + len(self._study.whole.terms.entries)
        frame = pd.DataFrame(values[:, :count], self._names.copy(), self._rows[:count], copy=True)
        return with_notes(frame)

    def _stacked(
        self, table: Floats, rows: list[str], kind: str, columns: list[str]
    ) -> pd.DataFrame:
        names = self._names.to_flat_index()
        codes = np.divmod(np.arange(len(names) * len(rows)), max(1, len(rows)))
        index = pd.MultiIndex([names, rows], codes, names=["response", kind])
        return pd.DataFrame(table.reshape(-1, len(columns)), index, columns, copy=True)

    def _count(self, count: int) -> str:
        return f"{count:,} of {len(self):,} responses"


class _UnknownResponse(BMLMerError, KeyError):
    __str__ = BMLMerError.__str__


def _unpickle(data: bytes) -> ManyResults:
    """Pickles name this function, so it must keep its name and its place."""
    return ManyResults(*pickling.restore(data), None)


def _parameters(
    study: Study, alpha: float, executor: Executor | None, progress: bool | None
) -> Findings:
    def asking(reduction: Reduction) -> tuple[requests.Request, list[str]]:
        return requests.Parameters(alpha), _parameter_names(reduction)

    return study.run(asking, _parameter_names(study.whole), len(COLUMNS) + 2, executor, progress)


def _parameter_names(reduction: Reduction) -> list[str]:
    return [*reduction.design.exog_names, *reduction.variance_names, *listed_functions(reduction)]
