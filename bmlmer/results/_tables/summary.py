"""The summary: MixedLM's header block, one table, and notes."""

import re
from collections.abc import Sequence
from itertools import compress, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._design.design import Design
from ..._fitting.estimates import COLUMNS, Estimates, interval_note, is_shortest, limits
from ..._fitting.methods import Fit
from ..._inference.posterior.derived import mean_residual_variance
from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from ...errors._wording import brief, show
from .digits import format_row
from .markup import Summary
from .notes import summary_notes

# The median stands before the interval.
_ORDER = [0, 1, 3, 2, 4]
# Of a formula, and of a name in the header.
_LONGEST_FORMULA, _LONGEST_NAME = 600, 40


class Titles(NamedTuple):
    """The caller's own."""

    response: str | None
    fixed: Sequence[str] | None
    random: Sequence[str] | None
    title: str | None


def model_summary(
    fit: Fit, estimates: Estimates, names: Titles, alpha: float, sd: bool, interval: str
) -> Summary:
    if fit.reduction.design.has_known_errors:
        estimates = Estimates(fit.reduction, fit.posterior, by_level=True)
    reduction, design, table = fit.reduction, fit.reduction.design, estimates.cells(alpha, interval)
    p, n_parameters = len(design.exog_names), len(estimates.parameters)
    labels, posterior = _row_names(estimates, p, names), fit.posterior
    if len(reduction.structure.residual.entries) == 1 and not design.sigma_names:
        scale = format_row(table[n_parameters - 1].tolist())[0]
    else:
        scale = "known" if design.has_known_errors else f"{mean_residual_variance(posterior):.4g}"
    if sd:
        rest = range(n_parameters, estimates.n_before_correlations)
        shares = [row for row in rest if row not in estimates.sd_rows]
        table = np.vstack([table[:p], estimates.sd_table(alpha, interval), table[shares]])
        labels = [
            _retitled(labels[row], "var(iance)?", "SD") if p <= row < n_parameters else labels[row]
            for row in (*range(p), *estimates.sd_rows, *shares)
        ]

    summary = Summary()
    summary.add_title("Bayesian Mixed Linear Model Results" if names.title is None else names.title)
    summary.formula = brief(_formula(design), _LONGEST_FORMULA)
    left = {"Model:": "BMLMer", "No. Observations:": str(len(design.endog)), **_group_sizes(design)}
    right = {
        "Dependent Variable:": str(design.endog_name if names.response is None else names.response),
        "Method:": fit.method,
        "Prior:": fit.prior._kind if fit.on_bounds is None else "empirical Bayes",
        "Scale:": scale,
        "Log evidence:": f"{posterior.log_evidence:.{2 if fit.error else 4}f}",
        "Rows dropped:": str(design.n_missing + design.n_weightless),
    }
    pairs = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    summary.add_cells([[*one, *other] for one, other in pairs], align="l")
    summary.add_cells(_cells(table), labels, _headings(alpha, interval))
    summary.numbers = table[:, _ORDER].tolist()
    n_variances = n_parameters + len(reduction.structure.residual.functions)
    summary.breaks[1] = [row for row in (p, n_variances) if 0 < row < len(table)]
    error = fit.error and max(fit.error, estimates.derived_error)
    infinite = list(compress(labels, np.isinf(table[:, 1])))
    summary.add_text(
        f"{'HDI' if is_shortest(interval) else 'CrI'}: {interval_note(alpha, interval)}"
    )
    for note in summary_notes(fit, infinite, error):
        summary.add_text(note)
    return summary


def contrast_summary(frame: pd.DataFrame, alpha: float, title: str) -> Summary:
    cells = _cells(frame[COLUMNS].to_numpy())
    for row, value, probability in zip(cells, frame["value"], frame["prob_above"], strict=True):
        row += [f"{value:zg}", f"{probability:.3f}"]
    summary = Summary()
    summary.add_title(title or "Posterior of Linear Combinations")
    summary.add_cells(cells, list(frame.index), [*_headings(alpha), "Value", "P(> Value)"])
    summary.numbers = (
        frame[[*(COLUMNS[k] for k in _ORDER), "value", "prob_above"]].to_numpy().tolist()
    )
    for note in frame.attrs["notes"][: len(frame)]:
        summary.add_text(note)
    return summary


def _cells(table: Floats) -> list[list[str]]:
    return [[row[k] for k in _ORDER] for row in map(format_row, table.tolist())]


def _headings(alpha: float, interval: str = "equal-tailed") -> list[str]:
    ends = [f"CrI {100 * probability:.10g}%" for probability in limits(alpha)]
    ends = ["HDI lower", "HDI upper"] if is_shortest(interval) else ends
    return ["Post. mean", "Post. sd", "Median", *ends]


def _formula(design: Design) -> str:
    if design.recipe is None:
        return ""
    formula, groups, re_formula, vc_formula, sigma_formula = design.recipe.spelling
    parts = [formula, *[f"groups: {design.group_name}"] * (groups is not False)]
    parts += [f"random: {re_formula}"] * (re_formula is not None)
    parts += [f"sigma: {sigma_formula}"] * (sigma_formula is not None)
    parts += [f"{name}: {text}" for name, text in sorted((vc_formula or {}).items())]
    return " ".join("; ".join(parts).split())


def _group_sizes(design: Design) -> dict[str, str]:
    if not design.groupings and len(design.group_labels) == len(design.endog):
        return {}
    if len(design.groupings) > 1 or design.has_components:
        return {
            f"Levels of {brief(x.name, _LONGEST_NAME)}:": str(x.n_seen) for x in design.groupings
        }
    sizes = np.bincount(design.codes)
    return {
        "No. Groups:": str(len(sizes)),
        "Min. group size:": str(sizes.min()),
        "Max. group size:": str(sizes.max()),
        "Mean group size:": f"{sizes.mean():.1f}",
    }


def _row_names(estimates: Estimates, p: int, names: Titles) -> list[str]:
    labels, variances = list(estimates.names), slice(p, p + len(estimates.posterior.terms.entries))
    for argument, given, rows in (
        ("xname_fe", names.fixed, slice(p)),
        ("xname_re", names.random, variances),
    ):
        if given is not None:
            if isinstance(given, str) or len(given) != len(labels[rows]):
                raise BMLMerError(
                    f"{argument} must list a name for each of {show(labels[rows], 30)}."
                )
            labels[rows] = map(str, given)
    if names.random is not None:
        entries = zip(labels[variances], estimates.posterior.terms.entries, strict=True)
        correlations = [
            _retitled(label, "cov(ariance)?", "Corr") for label, (i, j) in entries if i != j
        ]
        first = estimates.n_before_correlations
        labels[first : first + len(correlations)] = correlations
    return labels


def _retitled(label: str, old: str, new: str) -> str:
    """Replace a name's last word if it matches `old`, and else add the new word."""
    changed, count = re.subn(rf"(?i)\b{old}\b(?!.*\b{old}\b)", new, label)
    return changed if count else f"{label} {new}"
