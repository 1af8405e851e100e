"""Draws in which some parameters have the values that a study is planned under.

The others stay as they were drawn. So a variance that is fixed leaves the correlations alone.
"""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._covariance.residuals.interface import Residual
from ..._design.reduction.reduction import Reduction
from ..._fitting.estimates import sd_name
from ..._fitting.prior_table import sds_first
from ..._inference.posterior.posterior import Draws
from ..._numerics.arrays import Floats, times_transpose
from ...errors import BMLMerError
from ...errors._wording import show

# Newton's method on R's coordinates: its differences, its longest step and its number of steps.
_DIFFERENCE, _LONGEST_STEP, _MOST_STEPS = 1e-6, 1.0, 60
# In log variances and correlations.
_TOLERANCE = 1e-8
# A residual sd of zero is taken for this share of the one that was drawn.
_NOTHING = 1e-12

# Names an entry of a covariance matrix, as a variance or else as that kind.
_Namer = Callable[[int, int, str], str]


def fix_parameters(reduction: Reduction, draws: Draws, params: Any) -> Draws:
    design, terms, residual = reduction.design, reduction.terms, reduction.structure.residual
    known = [*design.exog_names, *residual.functions]
    for entries, name in (
        (terms.entries, design.entry_name),
        (residual.entries, residual.entry_name),
    ):
        known += [label for i, j in entries for label in _labels(name, i, j)]
    params, parameters = _read(params, known), draws.parameters.copy()
    for j, label in enumerate(design.exog_names):
        parameters[:, j] = params.get(label, parameters[:, j])

    ratios = times_transpose(terms.basis @ draws.nodes.root) * draws.variance[:, None, None]
    sds, correlations = _fixed(ratios, terms.entries, design.entry_name, params)
    variance, coordinates = _fixed_residual(residual, draws, params)
    root = np.zeros(ratios.shape)
    for block in terms.blocks:
        values, vectors = np.linalg.eigh(correlations[:, block, block])
        if values.min() < -_TOLERANCE:
            raise _impossible(params)
        root[:, block, block] = sds[:, block, None] * vectors * np.sqrt(np.abs(values))[:, None]
    root = np.linalg.inv(terms.basis) @ root / np.sqrt(variance)[:, None, None]
    return Draws(
        replace(draws.nodes, root=root, residual=coordinates), variance, parameters, draws.effects
    )


def _labels(name: _Namer, i: int, j: int) -> tuple[str, str]:
    """A variance and its sd, or a covariance and its correlation."""
    return name(i, j, "Cov"), sd_name(name(i, j, "Corr"))


def _read(params: Any, known: list[str]) -> dict[str, float]:
    if not hasattr(params, "items"):
        raise BMLMerError("params must map labels to numbers, as in {'x': 0.5}.")
    params = dict(params.items())
    if unknown := [label for label in params if label not in known]:
        raise BMLMerError(f"params has {show(unknown)}, but can fix only {show(known, 40)}.")
    for label, value in params.items():
        if not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
            raise BMLMerError(f"params needs a finite number for {label!r}, and not {value!r}.")
    return params


def _fixed(
    covariances: Floats, entries: list[tuple[int, int]], name: _Namer, params: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """The sds and the correlations."""
    sds, correlations = _apart(covariances)
    for i, j in sds_first(entries):
        first, second = labels = _labels(name, i, j)
        if not (given := [params[label] for label in labels if label in params]):
            continue
        if given[1:]:
            raise BMLMerError(f"params has both {first!r} and {second!r}. Give one of them.")
        if i != j:
            unit = np.maximum(sds[:, i] * sds[:, j], 1e-300) if first in params else 1
            correlations[:, i, j] = correlations[:, j, i] = np.clip(given[0] / unit, -2, 2)
        elif given[0] < 0:
            raise BMLMerError(f"params has a negative value for {first!r} or its root.")
        else:
            sds[:, i] = given[0] ** (0.5 if first in params else 1)
    return sds, correlations


def _apart(covariances: Floats) -> tuple[Floats, Floats]:
    sds = np.sqrt(np.einsum("kii->ki", covariances)) + 1e-150
    return sds, covariances / sds[:, None] / sds[..., None]


def _fixed_residual(
    residual: Residual, draws: Draws, params: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """σ² and R's coordinates. They are as many as the parameters that R reports."""
    if not residual.entries:
        return draws.variance, draws.nodes.residual
    (i, j), size = np.transpose(residual.entries), len(residual.labels)

    def covariances(x: Floats) -> Floats:
        matrices = np.zeros((len(x), size, size))
        matrices[:, i, j] = matrices[:, j, i] = (residual.multipliers(x[:, 1:]) * np.exp(x[:, 0])).T
        return matrices

    def reported(sds: Floats, correlations: Floats, others: list[Floats]) -> Floats:
        return np.column_stack([np.log(sds), correlations[:, i[i != j], j[i != j]], *others])

    def at(x: Floats) -> Floats:
        others = [function(x[:, 1:]) for function in residual.functions.values()]
        return reported(*_apart(covariances(x)), others)

    x = np.column_stack([np.log(draws.variance), draws.nodes.residual])
    sds, correlations = _fixed(covariances(x), residual.entries, residual.entry_name, params)
    others = [
        np.full(len(x), params[label]) if label in params else function(x[:, 1:])
        for label, function in residual.functions.items()
    ]
    wanted = reported(np.maximum(sds, _NOTHING * np.exp(x[:, :1] / 2)), correlations, others)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            gaps = wanted - (now := at(x))
            if (np.abs(gaps) <= _TOLERANCE * np.maximum(np.abs(wanted), 1)).all():
                return np.exp(x[:, 0]), x[:, 1:]
            slopes = np.stack([at(x + _DIFFERENCE * e) - now for e in np.eye(x.shape[1])], axis=2)
            if not np.linalg.slogdet(np.nan_to_num(slopes))[0].all():
                break
            steps = np.linalg.solve(slopes / _DIFFERENCE, gaps[..., None])[..., 0]
            x += steps / np.abs(steps[:, 1:] / _LONGEST_STEP).max(axis=1, initial=1, keepdims=True)
    raise _impossible(params)


def _impossible(params: Mapping[str, float]) -> BMLMerError:
    return BMLMerError(
        f"No covariance of this model has the values that params gives to {show(list(params))}, "
        "beside the draws of the others. Check their ranges, or fix the other correlations too."
    )
