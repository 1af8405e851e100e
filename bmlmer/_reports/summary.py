"""The summary: MixedLM's header block, one table, and notes."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from .._fitting.estimates import COLUMNS, Estimates, limits
from .._fitting.methods import Fit
from .._fitting.reduction import Reduction
from .._messages import show
from ..errors import BMLMerError
from ..priors import FlatPrior
from .digits import format_number, format_row
from .markup import Summary


def model_summary(
    reduction: Reduction,
    fit: Fit,
    estimates: Estimates,
    yname: str | None,
    xname_fe: Sequence[str] | None,
    xname_re: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> Summary:
    table = estimates.table(alpha)
    cells = _cells(table, estimates.errors(alpha), alpha)
    cells.index = _row_names(reduction, estimates, xname_fe, xname_re)

    sizes, posterior = np.bincount(reduction.design.codes), fit.posterior
    prior = "flat" if isinstance(fit.prior, FlatPrior) else "conjugate"
    summary = Summary()
    summary.add_title("Bayesian Mixed Linear Model Results" if title is None else title)
    summary.add_dict(
        {
            "Model:": "BMLMer",
            "No. Observations:": str(sizes.sum()),
            "No. Groups:": str(len(sizes)),
            "Min. group size:": str(sizes.min()),
            "Max. group size:": str(sizes.max()),
            "Mean group size:": f"{sizes.mean():.1f}",
            "Dependent Variable:": str(reduction.design.endog_name if yname is None else yname),
            "Method:": fit.method,
            "Prior:": prior if fit.on_bounds is None else "empirical Bayes",
            "Scale:": cells.iloc[len(estimates.parameters) - 1, 0],
            "Log evidence:": format_number(
                posterior.log_evidence, posterior.evidence_error, place=-4
            ),
            "Rows dropped:": str(reduction.design.n_missing),
        }
    )
    summary.add_df(cells, align="r")
    infinite = [name for name, sd in zip(cells.index, table["sd"], strict=True) if np.isinf(sd)]
    for note in _notes(reduction, fit, infinite, alpha):
        summary.add_text(note)
    return summary


def contrast_summary(frame: pd.DataFrame, alpha: float, title: str) -> Summary:
    cells = _cells(frame[COLUMNS], pd.DataFrame(0.0, frame.index, COLUMNS), alpha)
    cells["Value"] = [f"{value:g}" for value in frame["value"]]
    cells["P(> Value)"] = [f"{probability:.3f}" for probability in frame["prob_above"]]
    summary = Summary()
    summary.add_title(title or "Posterior of Linear Combinations")
    summary.add_df(cells, align="r")
    return summary


def _cells(table: pd.DataFrame, errors: pd.DataFrame, alpha: float) -> pd.DataFrame:
    lower, upper = (f"CrI {100 * probability:.10g}%" for probability in limits(alpha))
    rows = map(format_row, table.to_numpy().tolist(), errors.to_numpy().tolist())
    cells = pd.DataFrame(rows, table.index, ["Post. mean", "Post. sd", lower, "Median", upper])
    return cells.iloc[:, [0, 1, 3, 2, 4]].copy()


def _row_names(
    reduction: Reduction,
    estimates: Estimates,
    xname_fe: Sequence[str] | None,
    xname_re: Sequence[str] | None,
) -> list[str]:
    names, p = list(estimates.names), reduction.coordinates.n_fixed
    for argument, given, rows in (
        ("xname_fe", xname_fe, slice(p)),
        ("xname_re", xname_re, slice(p, len(estimates.parameters) - 1)),
    ):
        if given is not None:
            if isinstance(given, str) or len(given) != len(names[rows]):
                raise BMLMerError(f"{argument} must list a name for each of {names[rows]}.")
            names[rows] = map(str, given)
    return names


def _notes(reduction: Reduction, fit: Fit, infinite: list[str], alpha: float) -> list[str]:
    design, posterior = reduction.design, fit.posterior
    notes = [f"CrI: limits of the {100 * (1 - alpha):.10g}% equal-tailed credible interval."]
    if not reduction.balance:
        notes.append(f"Why {fit.method}: {reduction.balance.reason}.")
    elif fit.method != "closed-form":
        notes.append(f"Why {fit.method}: it was asked for; the closed form applies too.")
    if fit.prior != FlatPrior():
        notes.append(f"Prior: {_settings(fit)}.")
    for name, side in (fit.on_bounds or {}).items():
        notes.append(f"{name} sits on its {side} bound, {getattr(fit.prior, name):g}.")
    if posterior.error:
        notes.append(
            f"Integration error: at most {posterior.error:.2g} of a 95% interval's width (one "
            f"standard error, {len(posterior.points.root):,} points). Unsure digits are left out."
        )
    if design.n_missing:
        notes.append(f"Dropped {design.n_missing:,} of the rows for missing values.")
    if infinite:
        notes.append(
            f"inf: with so few groups or rows, that moment of {show(infinite)} does not exist. "
            "The median and the interval do."
        )
    return (
        notes
        + design.notes
        + [note for note in (reduction.identification, posterior.shortfall) if note]
    )


def _settings(fit: Fit) -> str:
    settings = {field.name: getattr(fit.prior, field.name) for field in fields(fit.prior)}
    if settings.pop("upsilon0", None) is not None:
        del settings["nu3"]
        settings["upsilon0"] = ()
    return ", ".join(
        f"{name} as given" if isinstance(value, tuple | Mapping) else f"{name}={value:.4g}"
        for name, value in settings.items()
    )
