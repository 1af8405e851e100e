"""Models held against each other by their evidence."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .errors import BMLMerError
from .priors import FlatPrior
from .results import BMLMerResults


def compare_models(results: Mapping[str, BMLMerResults] | Sequence[BMLMerResults]) -> pd.DataFrame:
    """Rank fits of the same response rows by their evidence, best first.

    Parameters
    ----------
    results
        The fits by name, or a sequence of them.

    Returns
    -------
    DataFrame
        ``log_evidence``, ``log_bayes_factor`` against the best model, and each model's posterior
        ``probability`` if all were equally likely beforehand. These depend on the priors far more
        than estimates do.
    """
    named = dict(enumerate(results)) if isinstance(results, Sequence) else results
    if not isinstance(named, Mapping) or not named:
        raise BMLMerError("compare_models takes a dict of fitted results by name.")
    first_name, first = next(iter(named.items()))
    for name, result in named.items():
        if not isinstance(result, BMLMerResults):
            raise BMLMerError(f"{name!r} is a {type(result).__name__}, not a result of BMLMer.fit.")
        # The order of the rows does not enter the evidence.
        if not np.array_equal(np.sort(result.model.endog), np.sort(first.model.endog)):
            raise BMLMerError(
                f"{first_name!r} ({first.nobs:,} rows) and {name!r} ({result.nobs:,} rows) have "
                "different response rows, so their evidences cannot be compared. Fit the same "
                "response, and first drop the rows that either model is missing."
            )
        if isinstance(result.prior, FlatPrior) != isinstance(first.prior, FlatPrior):
            raise BMLMerError(
                f"{first_name!r} and {name!r} mix a flat and a conjugate prior. The flat prior's "
                "height is a convention, so the two evidences cannot be compared."
            )
    evidence = pd.Series([result.log_evidence for result in named.values()], list(named))
    factors = evidence - evidence.max()
    odds = np.exp(factors)
    columns = {
        "log_evidence": evidence,
        "log_bayes_factor": factors,
        "probability": odds / odds.sum(),
    }
    return pd.DataFrame(columns).sort_values("log_evidence", ascending=False, kind="stable")
