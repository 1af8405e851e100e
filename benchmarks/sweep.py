"""Fit a population of models, and hold each to what needs no reference.

A fit must end in a result or in one of bmlmer's own errors, and leak no other warning. It must
agree with a second seed within its reported error, or warn. Its maximum likelihood must be no lower
than the likelihood anywhere else. And it must survive every public method, and saving.
"""

import argparse
import io
import re
import signal
import sys
import time
import traceback
import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from population import PUBLISHED, Case, extended, generated, population, published

from bmlmer import (
    BMLMer,
    BMLMerError,
    BMLMerResults,
    BMLMerWarning,
    FlatPrior,
    compare_models,
    models_table,
)
from bmlmer.errors import AccuracyWarning

# In CPU seconds: a fit that is slower counts as slow, and a step that is slower is stopped.
_PROMPT, _PATIENCE = 5, 60
# Two seeds may differ by so many standard errors, in the worst of some hundred cells.
_ERRORS = 6
# The likelihood is tried at so many draws, and may exceed its reported maximum by so much.
_DRAWS, _SLACK = 50, 1e-3
# At the depth "some", a model takes each of these one time in twelve, and all the other methods.
_SLOW = {"loo", "prior_frame", "random_effects_frame", "sensitivity", "summary", "marginal_means"}
_SLOW |= {"compare_mixedlm", "group_log_bayes_factor", "random_effects_cov", "to_arviz", "derive"}
_SLOW |= {"levels"}
_SLOW |= {name for name in dir(BMLMerResults) if name.startswith("plot")}
_FAULTS = ["crash", "leak", "seeds", "maximum"]


class _Late(BaseException):
    pass


@contextmanager
def _step(name: str, row: dict[str, Any]) -> Iterator[list[warnings.WarningMessage]]:
    """Time a step, and note in the row how it went wrong. Our own refusals are no fault."""

    def stop(*_: object) -> None:
        raise _Late

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, _PATIENCE)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield caught
        except BMLMerError as error:
            row["refused"] += f"{name}: {str(error)[:60]} "
        except _Late:
            row["stopped"] += f"{name} "
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            row["crash"] += f"{name}: {error!r:.80} in {where.name} "
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    row[f"{name} s"] = time.process_time() - start
    leaks = {str(x.message)[:50] for x in caught if not issubclass(x.category, BMLMerWarning)}
    row["leak"] += "".join(f"{name}: {text} " for text in leaks)


def examine(make: Callable[[], Case], depth: str) -> dict[str, Any]:
    case, result = make(), None
    row: dict[str, Any] = {"name": case.name, "model": f"{case.formula}; {case.remarks}"}
    row |= dict.fromkeys([*_FAULTS, "refused", "stopped"], "") | {"rows": len(case.data)}
    with _step("fit", row) as caught:
        model = BMLMer.from_formula(case.formula, case.data, **case.options)
        result = model.fit(case.prior, reml=False)
        str(result.summary())
    row["warned"] = any(each.category is AccuracyWarning for each in caught)
    if result is None:
        return row
    row["error"] = result.integration_error
    with _step("maximum", row) as caught:
        excess = _highest_likelihood(result) - result.llf
        if excess > _SLACK and not any(each.category is AccuracyWarning for each in caught):
            row["maximum"] = f"{excess:.3g} too low"
    if depth != "fit" and result.method == "qmc" and not row["warned"]:
        with _step("second seed", row):
            row["seeds"] = _disagreement(result, model.fit(case.prior, reml=False, seed=1))
    methods = _methods(result, case) if depth in ("some", "all") else {}
    for name in methods:
        if depth == "some" and name in _SLOW and zlib.crc32(f"{case.name}{name}".encode()) % 12:
            continue
        with _step(name, row):
            methods[name]()
        pyplot.close("all")
    return row


def _highest_likelihood(result: BMLMerResults) -> float:
    """At draws from the posterior, from the covariance of all the rows as a matrix."""
    design, posterior = result._design, result._posterior
    count = _DRAWS if result.nobs < 400 else 3
    nodes, heights = posterior.draw(count, np.random.default_rng(0)).nodes, []
    roots = np.ones(result.nobs) if design.weights is None else np.sqrt(design.weights)
    series_index, residual = design.series_index, posterior.structure.residual
    down, along = series_index.pairs()
    for root, own in zip(posterior.terms.basis @ nodes.root, nodes.residual, strict=True):
        v = residual.covariance(own[None], down, along)[0] * (down.series == along.series)
        v = v / np.outer(roots, roots)
        for k, factor in enumerate(design.factors):
            related, blocks = factor.relatedness, posterior.terms.part(root, k)
            for (levels, z), (others, other_z) in product(factor.rows, repeat=2):
                between = (
                    related.matrix[np.ix_(levels, others)] if related else levels[:, None] == others
                )
                v = v + z @ blocks @ (other_z @ blocks).T * between
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(v)
            white = np.linalg.solve(lower, np.column_stack([design.exog, design.endog]))
            sd = abs(np.linalg.qr(white, mode="r")[-1, -1]) / np.sqrt(result.nobs)
            squares, sd = result.nobs * sd**2, 1.0 if design.has_known_errors else sd
            log_det = 2 * (
                result.nobs * np.log(sd * np.sqrt(2 * np.pi)) + np.log(np.diag(lower)).sum()
            )
            heights.append(-(log_det + squares / sd**2) / 2)
    return max(heights, default=-np.inf)


def _disagreement(one: BMLMerResults, other: BMLMerResults) -> str:
    if not other.converged:
        return ""
    first, second = (each.summary_frame() for each in (one, other))
    widths = (first["upper"] - first["lower"]).to_numpy()[:, None]
    errors = np.hypot(one.error_frame(), other.error_frame()).loc[first.index]
    # A cell's own error may be tiny, and what is reported is the largest.
    errors = np.maximum(errors, np.hypot(one.integration_error, other.integration_error) * widths)
    scores = ((first - second).abs() / errors).stack().dropna()
    evidence = np.hypot(one.integration_error, other.integration_error)
    scores["log evidence", ""] = abs(one.log_evidence - other.log_evidence) / evidence
    found = f"{scores.idxmax()} by {scores.max():.1f} errors " * bool(scores.max() > _ERRORS)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gap = abs(one.llf - other.llf)
    return found + f"llf by {gap:.3g}" * bool(gap > _SLACK and not caught)


def _methods(result: BMLMerResults, case: Case) -> dict[str, Callable[[], object]]:
    """Every public attribute and method, with the arguments that it needs."""
    design, new = result._design, case.data.head(6)
    columns = [x for x in case.data if x in re.findall(r"[\w.]+", " ".join(design.term_names))]
    factor = min(columns, key=lambda x: case.data[x].nunique(), default=None)
    number = next((x for x in columns if case.data[x].dtype == float), None)
    few = {"weights": 1} if "weights" in case.options else {}
    few |= {"se": 0} if design.has_known_errors else {}
    groups = design.groupings[0].name if design.groupings else getattr(design.series, "name", None)

    def means() -> object:
        table = result.marginal_means(factor)
        contrasts = table.contrasts("consecutive")
        table.plot(), contrasts.summary_frame(simultaneous=True, rope=(-1, 1)), contrasts.as_latex()
        return str(table.contrasts("consecutive", standardize=True))

    def levels() -> object:
        table = result.marginal_means(groups)
        return str(table), table.ranks(), len(table) > 30 or table.letters()

    def saved() -> None:
        result.save(file := io.BytesIO())
        loaded = BMLMerResults.load(io.BytesIO(file.getvalue()))
        pd.testing.assert_frame_equal(loaded.summary_frame(), result.summary_frame(), rtol=1e-6)

    calls: dict[str, Callable[[], object]] = {
        "summary": lambda: result.summary(sd=True, interval="hdi").as_latex(),
        "t_test": lambda: str(result.t_test(np.eye(result.k_fe)[-1])),
        "joint_test": lambda: result.joint_test(np.eye(result.k_fe)[-2:]),
        "marginal_means": means,
        "levels": levels,
        "new rows": lambda: result.simulate(
            20, 0, data=new, params={design.exog_names[-1]: 0}, **few
        ),
        "marginal_slopes": lambda: number and str(result.marginal_slopes(number)),
        "predict": lambda: result.predict(new, group_effects=True),
        "get_prediction": lambda: str(result.get_prediction(new, True, **few)),
        "sample": lambda: result.sample(200, 0, group_effects=True),
        "simulate": lambda: result.simulate(20, 0, new_groups=True),
        "to_arviz": lambda: result.to_arviz(20, 2, 0, pointwise=True),
        "loo": lambda: (str(result.loo()), groups and str(result.loo(by=groups))),
        "sensitivity": lambda: result.sensitivity({"other": FlatPrior(nu1=2)}),
        "plot_fit": lambda: number and result.plot_fit(number),
        "derive": lambda: str(result.derive(twice=lambda draws: 2 * draws.iloc[:, 0])),
        "models_table": lambda: models_table({"one": result}, sd=True).as_latex(),
        "save": saved,
        "compare_models": lambda: compare_models({"one": result, "other": result}),
    }
    for name in dir(type(result)):
        if not name.startswith("_") and name not in [*calls, "load"]:
            calls[name] = partial(_use, result, name)
    return calls


def _use(result: BMLMerResults, name: str) -> object:
    value = getattr(result, name)
    return value() if callable(value) else value


def report(table: pd.DataFrame) -> bool:
    """Print the counts and each model at fault, and say whether there was none."""
    fitted = table[~table["refused"].str.startswith("fit")]
    small = fitted[fitted["rows"] < 2000]
    is_prompt = (small["fit s"] <= _PROMPT) & ~small["warned"] & ~small["crash"].str.match("fit")
    for _, row in table.iterrows():
        remarks = [f"{kind}: {row[kind]}" for kind in (*_FAULTS, "stopped") if row[kind]]
        remarks += ["warned"] * row["warned"] + [f"{row['fit s']:.0f} s"] * (row["fit s"] > _PROMPT)
        if remarks:
            print(f"{row['name']}: {row['model']}\n    {'; '.join(remarks)}")
    print(f"\n{len(table)} models, of which {len(table) - len(fitted)} were refused")
    for kind in (*_FAULTS, "stopped"):
        print(f"{kind}: {(table[kind] != '').sum()}")
    print(f"warned: {table['warned'].sum()}; over {_PROMPT} s: {(table['fit s'] > _PROMPT).sum()}")
    print(f"under 2,000 rows, done in {_PROMPT} s with no accuracy warning: {is_prompt.mean():.1%}")
    print(f"seconds a fit:\n{table['fit s'].quantile([0.5, 0.9, 0.99, 1]).round(2).to_string()}")
    return not (table[_FAULTS] != "").any(axis=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the few models that CI runs")
    parser.add_argument("--size", type=int, default=500, help="the number of models")
    parser.add_argument("--only", default=":", help="a slice of them, such as 100:200:2")
    parser.add_argument("--depth", choices=["fit", "seeds", "some", "all"], default="some")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--csv", help="where to write each model's row")
    options = parser.parse_args()
    chosen = slice(*(int(x) if x else None for x in options.only.split(":")))
    cases = population(options.size)[chosen]
    if options.quick:
        cases = [partial(published, k) for k in range(4, len(PUBLISHED), 17)]
        cases += [partial(generated, seed) for seed in range(4)]
        cases += [partial(extended, seed) for seed in range(0, 48, 6)]
    pyplot.switch_backend("Agg")
    rows = []
    with ProcessPoolExecutor(options.workers) as pool:
        for row in pool.map(partial(examine, depth=options.depth), cases):
            rows.append(row)
            if options.csv:
                pd.DataFrame(rows).to_csv(options.csv, index=False)
    sys.exit(not report(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
