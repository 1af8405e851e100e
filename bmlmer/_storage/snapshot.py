"""What a saved result holds: the design, the prior and the method, and any sampled nodes.

The rest is computed again on loading, so that no working coordinates enter the format. The keys
here are the format. They are spelt out, so that renaming a field cannot change it.
"""

import importlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from types import ModuleType
from typing import Any

import numpy as np

from .._conjugate.nodes import Nodes
from .._design.design import Aliasing, Design
from .._design.recipe import Recipe
from .._fitting.methods import Fit, rebuild_posterior
from .._fitting.reduction import Reduction, reduce
from ..errors import StorageError
from ..priors import ConjugatePrior, FlatPrior
from . import archive
from .packing import pack, unpack

_DESIGN_KEYS = (
    *("endog", "exog", "exog_re", "codes", "group_labels", "endog_name", "exog_names"),
    *("effect_names", "block_sizes", "group_name", "index", "n_missing", "notes"),
)
_ALIASING_KEYS = ("fixed_aliasing", "effect_aliasing")
_RECIPE_KEYS = ("formula", "groups", "re_formula", "columns", "row_wise")
_PRIORS = {"flat": FlatPrior, "conjugate": ConjugatePrior}


Presenter = Callable[[Reduction, Fit | None], Any]
_present: Presenter


def present_with(presenter: Presenter) -> None:
    """Storage deals in designs and fits. The layer above says what a user gets for them."""
    global _present
    _present = presenter


def to_bytes(design: Design, fit: Fit | None) -> bytes:
    content = {key: getattr(design, key) for key in _DESIGN_KEYS}
    for key in _ALIASING_KEYS:
        aliasing = getattr(design, key)
        content[key] = aliasing and [aliasing.names, aliasing.dropped, aliasing.relations]
    content["recipe"] = design.recipe and _save_recipe(design.recipe)
    content["fit"] = fit and _save_fit(fit)
    arrays: dict[str, np.ndarray] = {}
    return archive.to_bytes(pack(content, arrays), arrays)


def restore(data: bytes, environment: Mapping[str, Any]) -> Any:
    packed, arrays = archive.from_bytes(data)
    try:
        content = unpack(packed, arrays)
        parts = {key: content[key] for key in _DESIGN_KEYS}
        parts |= {key: content[key] and Aliasing(*content[key]) for key in _ALIASING_KEYS}
        recipe = content["recipe"] and _restore_recipe(content["recipe"], environment)
        design = Design(**parts, recipe=recipe)
        reduction = reduce(design)
        return _present(reduction, content["fit"] and _restore_fit(content["fit"], reduction))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise archive.damaged(error) from error


def unpickle(data: bytes) -> Any:
    """Pickles name this function, so it must keep its name and its place."""
    return restore(data, vars(sys.modules["__main__"]))


def _save_fit(fit: Fit) -> dict[str, Any]:
    posterior, nodes = fit.posterior, fit.posterior.nodes
    sampled = {
        "nodes": [nodes.root, nodes.log_det, nodes.log_volume],
        "tolerance": posterior.tolerance,
        "error": posterior.error,
    }
    return {
        "method": fit.method,
        "prior": "flat" if isinstance(fit.prior, FlatPrior) else "conjugate",
        "settings": {field.name: getattr(fit.prior, field.name) for field in fields(fit.prior)},
        "on_bounds": fit.on_bounds,
        "shortfall": posterior.shortfall,
        "sampled": sampled if fit.method == "qmc" else None,
    }


def _restore_fit(saved: dict[str, Any], reduction: Reduction) -> Fit:
    prior, sampled = _PRIORS[saved["prior"]](**saved["settings"]), saved["sampled"]
    nodes = sampled and Nodes(*sampled["nodes"])
    posterior = rebuild_posterior(reduction, prior, saved["method"], nodes)
    posterior.shortfall = saved["shortfall"]
    if sampled:
        posterior.tolerance, posterior.error = sampled["tolerance"], sampled["error"]
    return Fit(saved["method"], prior, posterior, saved["on_bounds"])


def _save_recipe(recipe: Recipe) -> dict[str, Any]:
    """The caller's objects go by value if they are data, else by where they can be imported."""
    constants, imports, lost = {}, {}, list(recipe.lost)
    for name, value in recipe.namespace.items():
        if address := _address(value):
            imports[name] = address
            continue
        try:
            pack(value, {})
            constants[name] = value
        except StorageError:
            lost.append(name)
    saved = {key: getattr(recipe, key) for key in _RECIPE_KEYS}
    return saved | {"constants": constants, "imports": imports, "lost": lost}


def _restore_recipe(saved: dict[str, Any], environment: Mapping[str, Any]) -> Recipe:
    namespace, wanted = dict(saved["constants"]), list(saved["lost"])
    for name, (module, attribute) in saved["imports"].items():
        try:
            imported = importlib.import_module(module)
            namespace[name] = getattr(imported, attribute) if attribute else imported
        except (ImportError, AttributeError):
            wanted.append(name)
    namespace |= {name: environment[name] for name in wanted if name in environment}
    lost = tuple(name for name in wanted if name not in namespace)
    return Recipe(**{key: saved[key] for key in _RECIPE_KEYS}, namespace=namespace, lost=lost)


def _address(value: Any) -> list[str] | None:
    if isinstance(value, ModuleType):
        return [value.__name__, ""]
    name = getattr(value, "__name__", None) if callable(value) else None
    # Ufuncs may not say where they live.
    for module in getattr(value, "__module__", None) or "numpy", "scipy.special":
        if name and module != "__main__" and getattr(sys.modules.get(module), name, None) is value:
            return [module, name]
    return None
