"""A formula's recipe in a file. The caller's objects go by value, by import, or not at all."""

import importlib
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import pandas as pd

from ..._design.columns.rows import Rows
from ..._design.formula.specification import Spelling
from ..._design.recipe import Recipe
from ..._numerics.arrays import Ints
from ...errors import StorageError
from .packing import keeps_its_type

_SPELLING_KEYS = ("formula", "groups", "re_formula", "vc_formula", "sigma_formula")


def save_recipe(recipe: Recipe) -> dict[str, Any]:
    constants, imports, simplified, lost = {}, {}, [], list(recipe.lost)
    for name, value in recipe.namespace.items():
        if address := _address(value):
            imports[name] = address
            continue
        try:
            simplified += [] if keeps_its_type(value) else [name]
            constants[name] = value
        except (StorageError, TypeError):
            lost.append(name)
    return {
        **{key: getattr(recipe.spelling, key) for key in _SPELLING_KEYS},
        "columns": recipe.fitted.columns,
        "row_wise": recipe.row_wise,
        "constants": constants,
        "simplified": simplified,
        "imports": imports,
        "lost": lost,
    }


def restore_recipe(
    saved: dict[str, Any], index: pd.Index, group_codes: Ints, environment: Mapping[str, Any]
) -> Recipe:
    namespace, wanted = dict(saved["constants"]), saved["lost"] + saved["simplified"]
    for name, (module, attribute) in saved["imports"].items():
        try:
            imported = importlib.import_module(module)
            namespace[name] = getattr(imported, attribute) if attribute else imported
        except (ImportError, AttributeError):
            wanted.append(name)
    namespace |= {name: environment[name] for name in wanted if name in environment}
    lost = tuple(name for name in wanted if name not in namespace)
    spelling = Spelling(**{key: saved[key] for key in _SPELLING_KEYS if key in saved})
    fitted = Rows(saved["columns"], index)
    return Recipe(spelling, fitted, group_codes, saved["row_wise"], namespace, lost, True)


def _address(value: Any) -> list[str] | None:
    if isinstance(value, ModuleType):
        return [value.__name__, ""]
    name = getattr(value, "__name__", None) if callable(value) else None
    # Ufuncs may not say where they live.
    for module in getattr(value, "__module__", None) or "numpy", "scipy.special":
        if name and module != "__main__" and getattr(sys.modules.get(module), name, None) is value:
            return [module, name]
    return None
