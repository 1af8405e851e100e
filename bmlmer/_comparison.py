"""Models held against each other by their evidence."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ._posterior.hypothesis import Hypothesis
from .errors import BMLMerError, ComparisonWarning, warn
from .results import BMLMerResults

# A term with a smaller tail probability than this has made its case.
_SMALL_TAIL = 0.01


def compare_models(
    results: Mapping[str, BMLMerResults] | Sequence[BMLMerResults] | BMLMerResults,
    *more: BMLMerResults,
) -> pd.DataFrame:
    """Rank fits of the same response rows by their evidence, best first.

    This suits models that differ in their random effects. Under the flat prior, the evidence asks
    much of each fixed effect: test those with :meth:`BMLMerResults.anova`.

    Parameters
    ----------
    results, more
        The fits: in a dict by name, in a list, or one by one.

    Returns
    -------
    DataFrame
        ``log_evidence``, ``log_bayes_factor`` against the best model, and each model's posterior
        ``probability`` if all were equally likely beforehand. These depend on the priors far more
        than estimates do.
    """
    given: Any = [results, *more] if more or isinstance(results, BMLMerResults) else results
    named = dict(enumerate(given)) if isinstance(given, Sequence) else given
    if not isinstance(named, Mapping) or not named:
        raise BMLMerError("compare_models takes a dict of fitted results by name.")
    for name, result in named.items():
        if not isinstance(result, BMLMerResults):
            raise BMLMerError(f"{name!r} is a {type(result).__name__}, not a result of BMLMer.fit.")
        _refuse_unlike(*next(iter(named.items())), name, result)
    for (name, smaller), (other, larger) in permutations(named.items(), 2):
        is_favoured = smaller.k_fe < larger.k_fe and smaller.log_evidence > larger.log_evidence
        if (
            is_favoured
            and larger._posterior.joint.prior.coefficients.n_flat
            and (tail := _tail_of_extra_terms(smaller, larger)) < _SMALL_TAIL
        ):
            warn(
                f"The evidence favours {name!r} over {other!r}, although the extra fixed effects "
                f"have a tail probability of {tail:.1g}. Under the flat prior the evidence asks "
                "much of each coefficient. Test fixed terms with anova().",
                ComparisonWarning,
            )
            break
    evidence = pd.Series([result.log_evidence for result in named.values()], list(named))
    factors = evidence - evidence.max()
    odds = np.exp(factors)
    columns = {
        "log_evidence": evidence,
        "log_bayes_factor": factors,
        "probability": odds / odds.sum(),
    }
    return pd.DataFrame(columns).sort_values("log_evidence", ascending=False, kind="stable")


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
    if len({x._posterior.joint.prior.variance.is_proper for x in (first, result)}) > 1:
        raise BMLMerError(
            f"{pair} mix a flat and a conjugate prior. The flat prior's height is a convention, so "
            "the two evidences cannot be compared."
        )


def _tail_of_extra_terms(smaller: BMLMerResults, larger: BMLMerResults) -> float:
    """In the larger model, of what its X spans beyond the smaller one's; 1 if they do not nest."""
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
