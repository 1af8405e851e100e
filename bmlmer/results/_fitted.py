"""What all the parts of the results share. Each part is a class over this one."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._covariance.residuals.neighbours import Neighbours
from .._covariance.terms import NEW_LEVEL
from .._design.design import Design
from .._design.new_rows.request import RowRequest
from .._design.new_rows.rows import NewRows, code_rows
from .._design.new_rows.verification import check_recipe, check_unchanged
from .._design.recipe import Recipe
from .._fitting.estimates import Estimates
from .._fitting.methods import Fit
from .._inference.posterior.effects import Residuals, Targets, means
from .._numerics.arrays import Floats
from ..errors import BMLMerError, DataWarning, warn
from ._group_effects import GroupEffects

if TYPE_CHECKING:
    from ..model import BMLMer


class Fitted:
    def __init__(self, model: "BMLMer", fit: Fit) -> None:
        #: The model that was fitted.
        self.model = model
        #: "closed-form", "quadrature" or "qmc".
        self.method = fit.method
        self._fit, self._posterior = fit, fit.posterior
        self._reduction, self._design = fit.reduction, fit.reduction.design
        self._labels = model.data
        self._fixed = slice(model.k_fe)

    @cached_property
    def _estimates(self) -> Estimates:
        return Estimates(self._reduction, self._posterior)

    @cached_property
    def _group_effects(self) -> GroupEffects:
        return GroupEffects(self._design, self._posterior, self._labels.exog_re_names)

    @cached_property
    def _checked_recipe(self) -> Recipe | None:
        check_recipe(self._design)
        return self._design.recipe

    def _recipe_for(self, method: str) -> Recipe:
        if (recipe := self._checked_recipe) is None:
            raise BMLMerError(
                f"{method} needs a model from a formula. For arrays, see t_test and joint_test."
            )
        check_unchanged(recipe)
        return recipe

    def _code(self, request: RowRequest) -> NewRows:
        if request.exog is not None and request.transform:
            _ = self._checked_recipe
        return code_rows(self._design, request)

    def _residuals_of(self, rows: NewRows) -> Residuals:
        variances = rows.variances
        if variances is None:
            variances = np.broadcast_to(0.0 if self._design.has_known_errors else 1.0, len(rows.x))
        if rows.series_index is None:
            return Residuals(variances, False)
        fitted, memory = self._design.series_index, self._posterior.structure.residual.memory
        if rows.series_index.series is fitted.series:  # a fitted row is not foretold
            memory = 0
        neighbours = Neighbours.of(rows.series_index, fitted, memory, memory)
        return Residuals(variances, False, neighbours, self._reduction.rows)

    def _mean_of(self, rows: NewRows) -> Floats:
        residuals = self._residuals_of(rows)
        if residuals.neighbours and residuals.neighbours.rows.size:
            if rows.variances is None:
                warn(
                    "A forecast from a series' residuals depends on the new row's weight, which is "
                    "taken to be 1. Pass weights= to get_prediction.",
                    DataWarning,
                )
            return means(self._posterior, Targets(rows.x, rows.memberships, residuals))
        fitted = tuple(each for each in rows.memberships if (each.levels != NEW_LEVEL).any())
        effects = self._group_effects.means if fitted else []
        return Targets(rows.x, fitted).value(self._posterior.mean[self._fixed], effects)

    def _by_row(self, values: Floats) -> Any:
        return by_row(self._design, values)


def by_row(design: Design, values: Floats) -> Any:
    """As in MixedLM, a model built from plain arrays gives plain arrays back."""
    if design.index is None:
        return values
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, design.index.copy())


def warn_without_variances(design: Design, rows: NewRows) -> None:
    if rows.variances is None:
        name, value = ("se", "se 0") if design.has_known_errors else ("weights", "weight 1")
        warn(
            f"The model has {name}, and these rows were given none, so each observation is taken "
            f"to have the {value}. Pass {name}= for them.",
            DataWarning,
        )
