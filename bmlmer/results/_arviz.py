"""Draws for ArviZ."""

import importlib
from types import ModuleType
from typing import Any, NamedTuple

import pandas as pd

from .._numerics.arrays import Floats
from ..errors._wording import distinct_texts


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}. Install it, or run "
            f"pip install '.[{extra}]' in bmlmer's folder."
        ) from error


class DrawArray(NamedTuple):
    draws: Floats  # the draws come first
    dimension: str
    coordinates: list[str] | None = None


def to_arviz(
    draws: pd.DataFrame,
    chains: int,
    effects: dict[str, DrawArray],
    by_row: dict[str, Floats],
    response: str,
    index: pd.Index | None,
) -> Any:
    """`by_row` has ArviZ's groups for the response: its data, log-likelihood and replicates."""
    arviz = import_extra("arviz", "arviz")

    def by_chain(values: Floats) -> Floats:
        return values.reshape(chains, -1, *values.shape[1:])

    posterior = {
        _name(name): by_chain(values)
        for name, values in zip(draws, draws.to_numpy().T, strict=True)
    }
    posterior |= {_name(name): by_chain(each.draws) for name, each in effects.items()}
    # ArviZ has one list of dimensions for each name, whichever group the name is in.
    response = _name(response)
    while response in posterior:
        response += "_"
    groups = {"posterior": posterior} | {
        group: {response: values if values.ndim == 1 else by_chain(values)}
        for group, values in by_row.items()
    }
    labels: dict[str, dict[str, Any]] = {
        "dims": {_name(name): [_name(each.dimension)] for name, each in effects.items()}
        | ({response: ["row"]} if by_row else {}),
        "coords": {_name(each.dimension): each.coordinates for each in effects.values()},
    }
    if by_row and index is not None and index.is_unique:  # ArviZ finds a row by its label
        is_plain = index.dtype.kind in "iuf"
        labels["coords"]["row"] = index.to_numpy(copy=True) if is_plain else distinct_texts(index)
    labels = {key: value for key, value in labels.items() if value}
    # ArviZ 0.x would take the newer call too, and silently make one variable called "posterior".
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)


def _name(name: str) -> str:
    """xarray keeps "/" for paths, and the others are names of dimensions."""
    return name.replace("/", "\u2215") + "_" * (name in ("chain", "draw", "row"))
