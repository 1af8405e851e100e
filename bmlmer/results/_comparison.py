"""Models held against each other by their evidence."""

from collections.abc import Mapping, Sequence
from itertools import islice, permutations
from typing import Any

import numpy as np
import pandas as pd

from .._inference.densities.interface import Alternative
from .._inference.posterior.hypothesis import Hypothesis
from .._numerics.arrays import is_nested
from ..errors import BMLMerError, ComparisonWarning, warn
from ..errors._wording import show
from . import BMLMerResults
from ._checks.left_out import levels_of, total_and_error
from ._tables.noted import NotedFrame, with_notes

# A term with a smaller tail probability than this has made its case.
_SMALL_TAIL = 0.01


def compare_models(
    results: Mapping[str, BMLMerResults] | Sequence[BMLMerResults] | BMLMerResults,
    *more: BMLMerResults,
    criterion: str = "evidence",
    by: str | None = None,
) -> NotedFrame:
    """Rank fits of the same response rows by their evidence or by leaving out, best first.

    The evidence suits models that differ in their random effects. Under the flat prior, it
    asks much of each fixed effect: test those with :meth:`BMLMerResults.anova`, or use "loo".

    Parameters
    ----------
    results, more : BMLMerResults, or a dict or list of them
        The fits: in a dict by name, in a list, or one by one.
    criterion, by : str
        "evidence", or "loo" with the `by` of :meth:`BMLMerResults.loo`.

    Returns
    -------
    NotedFrame
        ``log_evidence``, ``log_bayes_factor`` against the best model, and each model's posterior
        ``probability`` if all were equally likely beforehand. These depend on the priors far more
        than estimates do. For "loo": ``elpd`` and its ``se``, and the ``difference`` from the best
        model with its ``difference_se``.

    References
    ----------
    Kass and Raftery (1995). Bayes factors. *Journal of the American Statistical Association* 90,
    773–795.

    Examples
    --------
    >>> from bmlmer import BMLMer, compare_models, datasets
    >>> data, terms = datasets.sleepstudy(), ["(1|Subject)", "(Days|Subject)"]
    >>> fits = {x: BMLMer.from_formula(f"Reaction ~ Days + {x}", data).fit() for x in terms}
    >>> compare_models(fits)["log_bayes_factor"].round().to_dict()
    {'(Days|Subject)': 0.0, '(1|Subject)': -18.0}
    """
    if criterion not in ("evidence", "loo") or (by is not None and criterion != "loo"):
        raise BMLMerError("criterion must be 'evidence' or 'loo', and by= goes with 'loo'.")
    given: Any = [results, *more] if more or isinstance(results, BMLMerResults) else results
    named = dict(enumerate(given)) if isinstance(given, Sequence) else given
    if not isinstance(named, Mapping) or not named:
        raise BMLMerError("compare_models takes a dict of fitted results by name.")
    for name, result in named.items():
        if not isinstance(result, BMLMerResults):
            raise BMLMerError(f"{name!r} is a {type(result).__name__}, not a result of BMLMer.fit.")
        _refuse_unlike(*next(iter(named.items())), name, result)
    return _by_leaving_out(named, by) if criterion == "loo" else _by_evidence(named)


def _by_evidence(named: Mapping[Any, BMLMerResults]) -> NotedFrame:
    is_proper = {x._posterior.prior.variance.is_proper: name for name, x in named.items()}
    if len(is_proper) > 1:
        raise BMLMerError(
            f"{is_proper[False]!r} and {is_proper[True]!r} mix a flat and a conjugate or stated "
            "prior on the residual variance. The flat prior's height is a convention, so the two "
            "evidences cannot be compared. criterion='loo' can."
        )
    doubts = (_doubt(*one, *other) for one, other in permutations(named.items(), 2))
    notes = list(islice(filter(None, doubts), 1))
    for note in notes:
        warn(note, ComparisonWarning)
    evidence = pd.Series([result.log_evidence for result in named.values()], list(named))
    factors = evidence - evidence.max()
    odds = np.exp(factors)
    columns = {
        "log_evidence": evidence,
        "log_bayes_factor": factors,
        "probability": odds / odds.sum(),
    }
    frame = pd.DataFrame(columns).sort_values("log_evidence", ascending=False, kind="stable")
    return with_notes(frame, notes)


def _doubt(name: Any, smaller: BMLMerResults, other: Any, larger: BMLMerResults) -> str | None:
    """Where a flat prior's height may have decided between two models."""
    priors = [x._posterior.prior for x in (smaller, larger)]
    if any(each.alternative is Alternative.STATED for each in priors):
        own, others = (
            {
                x
                for j, x in enumerate(result.model.exog_names)
                if not prior.coefficients.statement(j).is_proper
            }
            for result, prior in zip((smaller, larger), priors, strict=True)
        )
        if own == others:
            return None
        return (
            f"{name!r} and {other!r} differ in {show(sorted(own ^ others))}, whose flat prior has "
            "a height by convention only. State its prior in both, or use criterion='loo'."
        )
    is_favoured = smaller.k_fe < larger.k_fe and smaller.log_evidence > larger.log_evidence
    if not (is_favoured and priors[1].coefficients.n_flat):
        return None
    if (tail := _tail_of_extra_terms(smaller, larger)) >= _SMALL_TAIL:
        return None
    return (
        f"The evidence favours {name!r} over {other!r}, although the extra fixed effects have a "
        f"tail probability of {tail:.1g}. Under the flat prior the evidence asks much of each "
        "coefficient. Test fixed terms with anova()."
    )


def _by_leaving_out(named: Mapping[Any, BMLMerResults], by: str | None) -> NotedFrame:
    (first_name, first), columns = next(iter(named.items())), []
    for name, result in named.items():
        # The same rows may stand in another order, or their groups have other labels.
        order = np.arange(first.nobs)
        own, wanted = result._design.index, first._design.index
        if own is not None and wanted is not None and own.is_unique and wanted.isin(own).all():
            order = own.get_indexer(wanted)
        if not np.array_equal(result.model.endog[order], first.model.endog):
            order = np.arange(first.nobs)
        codes, first_codes = (
            (order, np.arange(first.nobs))
            if by is None
            else (levels_of(result._design, by)[0][order], levels_of(first._design, by)[0])
        )
        is_same = is_nested(codes, first_codes) and is_nested(first_codes, codes)
        if not (is_same and np.array_equal(result.model.endog[order], first.model.endog)):
            raise BMLMerError(
                f"{first_name!r} and {name!r} have their rows in another order or in other groups, "
                "so what is left out cannot be paired. Fit both to the same table."
            )
        sets = codes[np.unique(first_codes, return_index=True)[1]]
        columns.append(result.loo(by).pointwise["elpd"].to_numpy()[sets])
    table = pd.DataFrame(np.column_stack(columns)).dropna()
    best = table[table.sum().idxmax()]
    cells = [(*total_and_error(x), *total_and_error(x - best)) for _, x in table.items()]
    frame = pd.DataFrame(cells, list(named), ["elpd", "se", "difference", "difference_se"])
    notes = [f"elpd: the sum of the log densities of each {by or 'row'}, given all the others."]
    if len(table) < len(columns[0]):
        notes.append(f"Only the {len(table):,} that have a density in every model are counted.")
    return with_notes(frame.sort_values("elpd", ascending=False, kind="stable"), notes)


def _refuse_unlike(first_name: Any, first: BMLMerResults, name: Any, result: BMLMerResults) -> None:
    pair, responses = f"{first_name!r} and {name!r}", [x.model.endog_names for x in (first, result)]
    if first.nobs != result.nobs:
        raise BMLMerError(
            f"{first_name!r} ({first.nobs:,} rows) and {name!r} ({result.nobs:,} rows) have "
            "different response rows, so their evidences cannot be compared. First drop the rows "
            "that either model is missing."
        )
    # The order of the rows does not enter the evidence.
    if not np.array_equal(np.sort(result.model.endog), np.sort(first.model.endog)):
        cause = "different response rows, although equally many"
        if responses[0] != responses[1]:
            cause = f"different responses, {responses[0]!r} and {responses[1]!r}"
        raise BMLMerError(
            f"{pair} have {cause}. The evidence is a density of the response, so it compares only "
            "models of the same values on the same scale."
        )


def _tail_of_extra_terms(smaller: BMLMerResults, larger: BMLMerResults) -> float:
    """The tail probability of what the larger model's X adds; 1 if the models do not nest."""
    coordinates, names = larger._posterior.coordinates, larger.model.exog_names
    if np.array_equal(smaller.model.endog, larger.model.endog):
        inner, outer = (x.model.exog @ x._posterior.coordinates.basis for x in (smaller, larger))
        loadings = np.linalg.lstsq(outer, inner, rcond=None)[0]
        if np.linalg.norm(inner - outer @ loadings) > 1e-6 * np.linalg.norm(inner):
            return 1.0
        extra = np.linalg.svd(loadings)[0][:, smaller.k_fe :].T @ coordinates.inverse_basis
    elif set(own := smaller.model.exog_names) <= set(names):  # the rows are in another order
        extra = np.eye(len(names))[[name not in own for name in names]]
    else:
        return 1.0
    hypothesis = Hypothesis.of(coordinates, extra, np.zeros(len(extra)))
    return float(hypothesis.tail_probability(larger._posterior))
