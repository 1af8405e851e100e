"""Draws for ArviZ."""

import importlib
from types import ModuleType
from typing import Any

import pandas as pd


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}. Install it, or run "
            f"pip install '.[{extra}]' in bmlmer's folder."
        ) from error


def to_arviz(draws: pd.DataFrame, chains: int) -> Any:
    arviz = import_extra("arviz", "arviz")
    # xarray keeps "/" for paths, and ArviZ keeps "chain" and "draw" for its dimensions.
    names = [
        name + "_" * (name in ("chain", "draw"))
        for name in draws.columns.str.replace("/", "\u2215")
    ]
    posterior = dict(zip(names, draws.to_numpy().T.reshape(len(names), chains, -1), strict=True))
    # ArviZ 0.x would take the newer call too, and silently make one variable called "posterior".
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=posterior)
    return arviz.from_dict({"posterior": posterior})
