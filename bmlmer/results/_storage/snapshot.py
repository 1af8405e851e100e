"""What a saved result holds: the design, the prior and the method, and how it was sampled.

The rest is computed again on loading, so that no working coordinates enter the format. The keys
here are the format. They are spelt out, so that renaming a field cannot change it.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._covariance.related.relatedness import Relatedness
from ..._design.design import Aliasing, Design, Factor
from ..._design.reduction.reduction import Reduction, reduce
from ..._design.residuals import Series, Strata
from ..._fitting.methods import Fit
from ...errors import StorageError
from . import archive
from .fits import restore_fit, save_fit
from .migrations import migrate, term_names
from .packing import pack, unpack
from .recipes import restore_recipe, save_recipe

_DESIGN_KEYS = (
    *("endog", "exog", "terms", "codes", "group_labels", "group_name", "endog_name", "exog_names"),
    *("index", "n_missing", "weights", "n_weightless", "notes", "given_names", "term_names"),
    *("has_known_errors", "has_own_units", "error_correlations", "sigma_names", "sigma_columns"),
)
_SERIES_KEYS = (
    "kind",
    "name",
    "codes",
    "labels",
    "time_name",
    "visits",
    "visit_codes",
    "step",
    "is_split",
    "places",
    "switches",
)
_STRATA_KEYS = ("name", "codes", "labels")
_FACTOR_KEYS = ("name", "effect_names", "is_component", "is_smooth")


def to_bytes(design: Design, fit: Fit | None) -> bytes:
    content = {key: getattr(design, key) for key in _DESIGN_KEYS}
    content["factors"] = [_save_factor(factor, design) for factor in design.factors]
    content["fixed_aliasing"] = _save_aliasing(design.fixed_aliasing)
    content["series"] = design.series and {x: getattr(design.series, x) for x in _SERIES_KEYS}
    content["strata"] = design.strata and {x: getattr(design.strata, x) for x in _STRATA_KEYS}
    content["fit"] = fit and save_fit(fit)
    return packed_bytes(lambda: content | {"recipe": design.recipe and save_recipe(design.recipe)})


def packed_bytes(content: Callable[[], dict[str, Any]]) -> bytes:
    arrays: dict[str, np.ndarray] = {}
    try:
        packed = pack(content(), arrays)
        unpack(json.loads(json.dumps(packed)), arrays)  # what would not load must not be saved
    except StorageError:
        raise
    except Exception as error:  # labels can be of any type, and fail in any way
        raise StorageError(
            f"Some labels cannot be saved ({type(error).__name__}: {error}). Use text, numbers or "
            "dates as labels."
        ) from error
    return archive.to_bytes(packed, arrays)


def restore(data: bytes, environment: Mapping[str, Any]) -> tuple[Reduction, Fit | None]:
    version, packed, arrays = archive.from_bytes(data)
    try:
        content = migrate(unpack(packed, arrays), version)
        recipe, index, codes = content["recipe"], content["index"], content["codes"]
        design = Design(
            **{key: content[key] for key in _DESIGN_KEYS},
            factors=[_restore_factor(factor, content) for factor in content["factors"]],
            fixed_aliasing=content["fixed_aliasing"] and Aliasing(*content["fixed_aliasing"]),
            series=content["series"] and Series(**content["series"]),
            strata=content["strata"] and Strata(**content["strata"]),
            recipe=recipe and restore_recipe(recipe, index, codes, environment),
        )
        if version < 3 and design.recipe:
            design = replace(design, term_names=term_names(design.recipe))
        reduction = reduce(design, is_saved=True)
        return reduction, content["fit"] and restore_fit(content["fit"], reduction)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise archive.damaged(error) from error


def _save_factor(factor: Factor, design: Design) -> dict[str, Any]:
    """None stands for the design's own groups."""
    is_first = factor is design.factors[0] and factor.is_simple
    return {key: getattr(factor, key) for key in _FACTOR_KEYS} | {
        "labels": None if is_first and not factor.relatedness else factor.labels,
        "relatedness": factor.relatedness and [factor.relatedness.matrix, factor.n_seen],
        "rows": [(None, factor.z)] if is_first else factor.rows,
        "aliasing": _save_aliasing(factor.aliasing),
    }


def _restore_factor(saved: dict[str, Any], content: dict[str, Any]) -> Factor:
    return Factor(
        **{key: saved[key] for key in _FACTOR_KEYS},
        labels=content["group_labels"] if saved["labels"] is None else saved["labels"],
        rows=[(content["codes"] if codes is None else codes, z) for codes, z in saved["rows"]],
        relatedness=saved["relatedness"] and Relatedness(*saved["relatedness"]),
        aliasing=saved["aliasing"] and Aliasing(*saved["aliasing"]),
    )


def _save_aliasing(aliasing: Aliasing | None) -> list[Any] | None:
    return [aliasing.names, aliasing.dropped, aliasing.relations] if aliasing else None
