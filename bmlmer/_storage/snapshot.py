"""What a saved result holds: the design, the prior and the method, and any sampled nodes.

The rest is computed again on loading, so that no working coordinates enter the format. The keys
here are the format. They are spelt out, so that renaming a field cannot change it.
"""

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .._conjugate.nodes import Nodes
from .._design.design import Aliasing, Design, Factor
from .._fitting.methods import Fit, rebuild_posterior
from .._fitting.reduction import Reduction, reduce
from .._integration.sampling.sobol_posterior import Record, SobolPosterior
from ..errors import StorageError
from ..priors import ConjugatePrior, FlatPrior
from . import archive
from .migrations import migrate
from .packing import pack, unpack
from .recipes import restore_recipe, save_recipe

_DESIGN_KEYS = (
    *("endog", "exog", "terms", "codes", "group_labels", "group_name", "endog_name", "exog_names"),
    *("index", "n_missing", "weights", "n_weightless", "notes", "given_names"),
)
_FACTOR_KEYS = ("name", "effect_names", "is_component")
_NODE_KEYS = ("root", "log_det", "log_inflation", "log_volume")
_RECORD_KEYS = ("features", "log_evidence", "rate", "exact", "chances", "residuals")
_PRIORS = {"flat": FlatPrior, "conjugate": ConjugatePrior}


Presenter = Callable[[Reduction, Fit | None], Any]
_present: Presenter


def present_with(presenter: Presenter) -> None:
    """Storage deals in designs and fits. The layer above says what a user gets for them."""
    global _present
    _present = presenter


def to_bytes(design: Design, fit: Fit | None) -> bytes:
    content = {key: getattr(design, key) for key in _DESIGN_KEYS}
    content["factors"] = [_save_factor(factor, design) for factor in design.factors]
    content["fixed_aliasing"] = _save_aliasing(design.fixed_aliasing)
    content["fit"] = fit and _save_fit(fit)
    arrays: dict[str, np.ndarray] = {}
    try:
        content["recipe"] = design.recipe and save_recipe(design.recipe)
        packed = pack(content, arrays)
        unpack(json.loads(json.dumps(packed)), arrays)  # what would not load must not be saved
    except StorageError:
        raise
    except Exception as error:  # labels can be of any type, and fail in any way
        raise StorageError(
            f"Some labels cannot be saved ({type(error).__name__}: {error}). Use text, numbers or "
            "dates as labels."
        ) from error
    return archive.to_bytes(packed, arrays)


def restore(data: bytes, environment: Mapping[str, Any]) -> Any:
    version, packed, arrays = archive.from_bytes(data)
    try:
        content = migrate(unpack(packed, arrays), version)
        recipe, index, codes = content["recipe"], content["index"], content["codes"]
        design = Design(
            **{key: content[key] for key in _DESIGN_KEYS},
            factors=[_restore_factor(factor, content) for factor in content["factors"]],
            fixed_aliasing=content["fixed_aliasing"] and Aliasing(*content["fixed_aliasing"]),
            recipe=recipe and restore_recipe(recipe, index, codes, environment),
        )
        reduction = reduce(design)
        return _present(reduction, content["fit"] and _restore_fit(content["fit"], reduction))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise archive.damaged(error) from error


def unpickle(data: bytes) -> Any:
    """Pickles name this function, so it must keep its name and its place."""
    return restore(data, vars(sys.modules["__main__"]))


def _save_factor(factor: Factor, design: Design) -> dict[str, Any]:
    """None stands for the design's own groups."""
    is_first = factor is design.factors[0] and not factor.is_component
    return {key: getattr(factor, key) for key in _FACTOR_KEYS} | {
        "labels": None if is_first else factor.labels,
        "rows": [(None, factor.z)] if is_first else factor.rows,
        "aliasing": _save_aliasing(factor.aliasing),
    }


def _restore_factor(saved: dict[str, Any], content: dict[str, Any]) -> Factor:
    return Factor(
        **{key: saved[key] for key in _FACTOR_KEYS},
        labels=content["group_labels"] if saved["labels"] is None else saved["labels"],
        rows=[(content["codes"] if codes is None else codes, z) for codes, z in saved["rows"]],
        aliasing=saved["aliasing"] and Aliasing(*saved["aliasing"]),
    )


def _save_aliasing(aliasing: Aliasing | None) -> list[Any] | None:
    return [aliasing.names, aliasing.dropped, aliasing.relations] if aliasing else None


def _save_fit(fit: Fit) -> dict[str, Any]:
    posterior, sampled = fit.posterior, None
    if isinstance(posterior, SobolPosterior):
        sampled = {key: getattr(posterior.record, key) for key in _RECORD_KEYS} | {
            "nodes": [getattr(posterior.record.nodes, key) for key in _NODE_KEYS],
            "tolerance": posterior.tolerance,
            "error": posterior.error,
        }
    return {
        "method": fit.method,
        "prior": "flat" if isinstance(fit.prior, FlatPrior) else "conjugate",
        "settings": {field.name: getattr(fit.prior, field.name) for field in fields(fit.prior)},
        "on_bounds": fit.on_bounds,
        "reml": fit.reml,
        "shortfall": posterior.shortfall,
        "sampled": sampled,
    }


def _restore_fit(saved: dict[str, Any], reduction: Reduction) -> Fit:
    prior, sampled = _PRIORS[saved["prior"]](**saved["settings"]), saved["sampled"]
    record = sampled and Record(
        Nodes(*sampled["nodes"]), **{key: sampled[key] for key in _RECORD_KEYS}
    )
    posterior = rebuild_posterior(reduction, prior, saved["method"], record)
    posterior.shortfall = saved["shortfall"]
    if sampled:
        posterior.tolerance, posterior.error = sampled["tolerance"], sampled["error"]
    return Fit(saved["method"], prior, posterior, saved["on_bounds"], saved["reml"])
