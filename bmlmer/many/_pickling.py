"""Many responses' results in the saved format: the predictors, the responses and one table."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from .._design.columns.rows import Selection
from .._design.columns.table import Table
from .._design.from_formula import Prepared
from .._design.matrices import Matrices
from .._design.recipe import Recipe
from .._inference.sampling.qmc import Sampling
from ..errors import StorageError
from ..errors._wording import show
from ..priors import Prior
from ..results._storage import archive
from ..results._storage.packing import unpack
from ..results._storage.recipes import restore_recipe, save_recipe
from ..results._storage.snapshot import packed_bytes
from ._responses import Responses
from ._study import Findings, Study
from ._task import Settings
from ._template import Template


def to_bytes(study: Study, findings: Findings) -> bytes:
    prepared, settings = study.template.prepared, study.settings
    rows, sampling = prepared.selection.rows, settings.sampling
    recipe = Recipe(
        prepared.spelling, rows, np.zeros(0, int), prepared.row_wise, prepared.namespace
    )
    content = {
        "recipe": save_recipe(recipe),
        "column_names": {key: getattr(x, "name", None) for key, x in rows.columns.items()},
        "index": rows.labels,
        "n_missing": prepared.selection.n_missing,
        "right_side": study.template.right_side,
        "has_own_units": study.template.has_own_units,
        "related": [[name, *each] for name, each in prepared.matrices.related.items()],
        "correlations": prepared.matrices.correlations,
        "missing": study.missing,
        "names": study.responses.names,
        "responses": study.values(),
        "prior": settings.prior._kind,
        "settings": settings.prior._settings(),
        "method": settings.method,
        "sampling": [sampling.tolerance, sampling.max_points, sampling.seed],
        "table": findings.table,
        "nobs": findings.nobs,
        "failures": findings.failures,
    }
    return packed_bytes(lambda: content)


def restore(data: bytes) -> tuple[Study, Findings]:
    version, packed, arrays = archive.from_bytes(data)
    saved: dict[str, Any] = unpack(packed, arrays)
    if version < 4:
        saved |= {"has_own_units": False, "related": [], "correlations": None}
    recipe = restore_recipe(
        saved["recipe"], saved["index"], np.zeros(0, int), vars(sys.modules["__main__"])
    )
    if recipe.lost:
        raise StorageError(
            f"The formula uses {show(recipe.lost)}. Define it before you load these results."
        )
    for key, name in saved["column_names"].items():
        if name is not None:
            recipe.fitted.columns[key].name = name
    selection = Selection(recipe.fitted, slice(None), saved["n_missing"])
    related = {name: (labels, matrix) for name, labels, matrix in saved["related"]}
    prepared = Prepared(
        recipe.spelling,
        recipe.specification,
        selection,
        recipe.row_wise,
        recipe.namespace,
        [],
        Matrices(related, saved["correlations"]),
    )
    values = pd.DataFrame(saved["responses"].T, columns=saved["names"], copy=False)
    prior = Prior._kinds[saved["prior"]]._from_settings(saved["settings"])
    settings = Settings(prior, saved["method"], Sampling(*saved["sampling"]))
    template = Template(prepared, saved["right_side"], saved["has_own_units"])
    responses = Responses(values, Table(values))
    findings = Findings(saved["table"], saved["nobs"], saved["failures"])
    return Study(template, responses, settings, saved["missing"]), findings
