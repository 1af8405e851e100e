"""Several models side by side, statsmodels' among them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._fitting.estimates import limits, sd_name
from ..errors import BMLMerError
from ..errors._wording import percent, show
from . import BMLMerResults
from ._tables.digits import format_row
from ._tables.noted import NotedFrame, with_notes


class _Column(NamedTuple):
    """One model's cells, as text."""

    fixed: dict[str, str]
    variances: dict[str, str]
    counts: dict[str, str]
    measures: dict[str, str]
    meaning: str


def models_table(results: Mapping[str, Any], alpha: float = 0.05, sd: bool = False) -> NotedFrame:
    """Set several models side by side, for a report.

    Parameters
    ----------
    results : dict
        The fits by name: bmlmer's, and statsmodels' MixedLM and OLS.
    alpha : float
        The intervals hold the probability 1 − alpha.
    sd : bool
        Show standard deviations and correlations in place of variances and covariances.

    Returns
    -------
    NotedFrame
        A column of text for each model: estimates with intervals, variances in the data's units,
        counts, evidence and R². Its notes say which intervals are which.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> from bmlmer import models_table
    >>> models_table({"M1": result}).loc["Days", "M1"]
    '10.47 (8.87, 12.06)'
    """
    limits(alpha)
    if not isinstance(results, Mapping) or not results:
        raise BMLMerError("models_table takes the fits by name, as in {'M1': one, 'M2': other}.")
    columns = {name: _column(name, each, alpha, sd) for name, each in results.items()}
    sections = [
        pd.DataFrame({name: x[k] for name, x in columns.items()}, dtype=object) for k in range(4)
    ]
    orders = [list(dict.fromkeys(row for x in columns.values() for row in x[k])) for k in range(4)]
    orders[1].sort(key=lambda row: row.startswith("Residual"))
    frame = pd.concat([x.loc[order] for x, order in zip(sections, orders, strict=True)])
    notes = [
        f"{', '.join(str(name) for name, x in columns.items() if x.meaning == meaning)}: {meaning}"
        for meaning in dict.fromkeys(each.meaning for each in columns.values())
    ]
    if unsettled := [x for x, each in results.items() if not getattr(each, "converged", True)]:
        notes.append(f"Did not converge, or reach its accuracy: {show(unsettled, 30)}.")
    return with_notes(frame.where(frame.notna(), ""), notes)


def _column(name: Any, result: Any, alpha: float, sd: bool) -> _Column:
    if isinstance(result, BMLMerResults):
        return _ours(result, alpha, sd)
    from statsmodels.regression.linear_model import OLS, WLS
    from statsmodels.regression.mixed_linear_model import MixedLM

    if not isinstance(model := getattr(result, "model", None), MixedLM | OLS | WLS):
        raise BMLMerError(
            f"{name!r} is a {type(result).__name__}, and no result of BMLMer, MixedLM or OLS."
        )
    table = np.column_stack([result.params, result.conf_int(alpha)])
    fixed = {x: _cell(*row) for x, row in zip(model.exog_names, table, strict=False)}
    variances, counts = {"Residual Var": result.scale}, {"Rows": f"{result.nobs:,.0f}"}
    if not isinstance(model, MixedLM):
        meaning = f"least squares, with {percent(alpha)} confidence intervals."
        return _Column(
            fixed, _points(variances, sd), counts, {"R²": f"{result.rsquared:.3f}"}, meaning
        )
    # MixedLM holds its variances divided by the residual one.
    names = model.data.param_names[model.k_fe :]
    variances = dict(zip(names, table[model.k_fe :, 0] * result.scale, strict=True)) | variances
    method = "REML" if result.reml else "maximum likelihood"
    meaning = f"{method}, with {percent(alpha)} Wald intervals for the fixed effects."
    return _Column(
        fixed, _points(variances, sd), counts | {"Groups": f"{model.n_groups:,}"}, {}, meaning
    )


def _ours(result: BMLMerResults, alpha: float, sd: bool) -> _Column:
    frame, p = result.summary_frame(alpha), result.k_fe
    count = len(result._estimates.parameters) + len(result._posterior.structure.residual.functions)
    fixed, variances = (
        {str(name): _cell(*row) for name, row in each[["median", "lower", "upper"]].iterrows()}
        for each in (frame.iloc[:p], result.sd_frame(alpha) if sd else frame.iloc[p:count])
    )
    design, counts = result._design, {"Rows": f"{result.nobs:,}"}
    sizes = {x.name: x.n_seen for x in design.groupings}
    sizes |= (
        {design.series.name: len(design.series.labels)}
        if design.series and design.has_several_series
        else {}
    )
    for name, size in sizes.items():
        counts["Groups" if len(sizes) == 1 else f"Groups of {name}"] = f"{size:,}"
    measures = {"Log evidence": f"{result.log_evidence:.2f}"}
    if not design.has_known_errors:
        measures["R², marginal"] = f"{result.rsquared_marginal:.3f}"
        measures["R², conditional"] = f"{result.rsquared_conditional:.3f}"
    meaning = f"posterior medians, with {percent(alpha)} equal-tailed credible intervals."
    return _Column(fixed, variances, counts, measures, meaning)


def _cell(estimate: float, lower: float, upper: float) -> str:
    *_, lower_text, text, upper_text = format_row([estimate, 0.0, lower, estimate, upper])
    return f"{text} ({lower_text}, {upper_text})"


def _points(variances: dict[str, float], sd: bool) -> dict[str, str]:
    """Estimates without intervals: as they are, or as sds and correlations."""
    cells = {}
    for name, value in variances.items():
        if sd and name.endswith(" Var"):
            name, value = sd_name(name), np.sqrt(value)
        elif sd and name.endswith(" Cov"):
            pair = [variances[f"{x} Var"] for x in name.removesuffix(" Cov").split(" x ")]
            name, value = name.removesuffix("Cov") + "Corr", value / np.sqrt(np.prod(pair))
        cells[name] = np.format_float_positional(value, 4, unique=False, fractional=False, trim="-")
    return cells
