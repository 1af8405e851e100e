"""The content of an older file, as the current format would hold it."""

from typing import Any

import numpy as np

from ..._design.recipe import Recipe
from ..._numerics.arrays import log_det_plus_identity, times_transpose
from ...errors import BMLMerError


def migrate(content: dict[str, Any], version: int) -> dict[str, Any]:
    for step in (_from_version_1, _from_version_2, _from_version_3)[version - 1 :]:
        content = step(content)
    return content


def _from_version_3(old: dict[str, Any]) -> dict[str, Any]:
    """Version 3 had other priors for R, and of a surrogate's kernel only the rate had a limit."""
    old |= {"has_own_units": not (fit := old["fit"]), "error_correlations": None}
    old |= {"sigma_names": [], "sigma_columns": None}
    old["factors"] = [each | {"is_smooth": False, "relatedness": None} for each in old["factors"]]
    if sampled := fit and fit["sampled"]:
        sampled["parameterisations"] = [{key: sampled.pop(key) for key in ("triangles", "others")}]
        sampled["caps_errors"] = False
    if surrogate := sampled and sampled["surrogate"]:
        surrogate["limits"] = np.multiply.outer([-np.inf, np.inf], np.ones_like(surrogate["level"]))
        surrogate["limits"][0, 1] = surrogate.pop("least_rate")
    return old


def _from_version_2(old: dict[str, Any]) -> dict[str, Any]:
    """Version 2 listed every sampled point, and its residuals were independent."""
    old = old | {"series": None, "strata": None, "has_known_errors": False, "term_names": {}}
    if not (fit := old["fit"]):
        return old
    points = fit["sampled"]
    error = points["error"] if points else 0.0
    return old | {"fit": fit | {"sampled": None, "points": points, "error": error}}


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one grouping factor and no weights."""
    factor = {
        "name": old["group_name"],
        "labels": None,
        "rows": [(None, old["exog_re"])],
        "effect_names": old["effect_names"],
        "is_component": False,
        "aliasing": old["effect_aliasing"],
    }
    return old | {
        "factors": [factor],
        "terms": [(0, size) for size in old["block_sizes"]],
        "weights": None,
        "n_weightless": 0,
        "given_names": {},
        "recipe": old["recipe"] and old["recipe"] | {"vc_formula": None, "simplified": []},
        "fit": old["fit"]
        and old["fit"] | {"reml": True, "sampled": _all_exact(old["fit"]["sampled"])},
    }


def _all_exact(sampled: dict[str, Any] | None) -> dict[str, Any] | None:
    """In version 1 every point was an exact node, and its values were computed on loading."""
    if sampled is None:
        return None
    root, log_det, log_volume = sampled["nodes"]
    size, nothing = len(root), np.zeros(0)
    return sampled | {
        "nodes": [root, log_det, log_det_plus_identity(times_transpose(root)), log_volume],
        "features": np.zeros((size, 0)),
        "log_evidence": nothing,
        "rate": nothing,
        "exact": np.arange(size),
        "chances": np.ones(size),
        "residuals": np.zeros(size),
    }


def term_names(recipe: Recipe) -> dict[str, list[str]]:
    """Before version 3 a file did not list them, so they need the caller's own functions."""
    try:
        return {} if recipe.lost else recipe.codings.fixed.names_by_term
    except BMLMerError:
        return {}
