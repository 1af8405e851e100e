"""The design without a response: built once, and once more for each pattern of gaps."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.columns.rows import Rows
from .._design.columns.table import Table
from .._design.columns.weights import WEIGHTS, read_weights
from .._design.design import Design
from .._design.formula.column_names import is_name, quote
from .._design.formula.specification import Spelling
from .._design.formula.text import without_quotes
from .._design.from_formula import Prepared, build_design, prepare
from .._design.residuals import RowOptions
from .._numerics.arrays import Floats, Ints, Mask
from ..errors import FormulaError

# Stands for the response in the formula. It is a name that no table has.
_RESPONSE = "response\N{LINEAR B SYLLABLE B038 E}"
# Of the stand-in. A simulated predictor may well have been drawn with a small seed.
_SEED = 0x5EED_1E55_0DD5


@dataclass(frozen=True)
class Template:
    """It holds the predictors' columns alone, so it is small enough to go with every task."""

    prepared: Prepared
    right_side: str
    has_own_units: bool = True  # as in a design

    @classmethod
    def of(
        cls,
        spelling: Spelling,
        table: Table,
        groups: Any,
        options: RowOptions,
        subset: Any,
        missing: str,
        environment: Mapping[str, Any],
        cov: Any,
        error_cov: Any,
    ) -> "Template":
        left, tilde, _ = without_quotes(spelling.formula).partition("~")
        if tilde and left.strip():
            raise FormulaError(
                "The formula of fit_many must have nothing before the ~, as in '~ x + (1|id)'."
            )
        right_side = spelling.formula[len(left) + 1 :] if tilde else spelling.formula
        # Any response that varies will do, until a real one takes its place.
        stand_in = np.random.default_rng(_SEED).standard_normal(len(table.rows()))
        spelling = spelling._replace(formula=f"{_RESPONSE} ~{right_side}")
        try:
            prepared = prepare(
                spelling,
                table,
                groups,
                options,
                subset,
                missing,
                ChainMap({_RESPONSE: stand_in}, environment),  # type: ignore[arg-type]
                cov,
                error_cov,
            )
        except FormulaError as error:
            raise FormulaError(str(error).replace(_RESPONSE, " " * len(_RESPONSE))) from None
        return cls(prepared, right_side)

    @property
    def positions(self) -> Ints | slice:
        """The positions in the data of the rows with complete predictors."""
        return self.prepared.selection.positions

    def design(self, present: Mask) -> Design:
        """For the rows where a response is present. Transforms are learnt from those alone."""
        rows, _, n_missing = self.prepared.selection
        rows = (
            Rows(dict(rows.columns), rows.labels)
            if present.all()
            else rows.take(np.flatnonzero(present))
        )
        selection = self.prepared.selection._replace(
            rows=rows, positions=slice(None), n_missing=n_missing + int((~present).sum())
        )
        design = build_design(self.prepared._replace(selection=selection))
        return replace(design, has_own_units=self.has_own_units)

    @staticmethod
    def without_stand_in(message: str) -> str:
        return message.replace(repr(_RESPONSE), "the response")

    def used(self, present: Mask) -> Mask:
        """Less the rows of weight zero."""
        weights = self.prepared.selection.rows.columns.get(WEIGHTS)
        return present if weights is None else present & (read_weights(weights) > 0)

    def with_response(self, design: Design, name: Any, values: Floats) -> Design:
        recipe = design.recipe
        assert recipe is not None
        code = name if isinstance(name, str) and is_name(name) else quote(str(name))
        own = replace(
            recipe, spelling=recipe.spelling._replace(formula=f"{code} ~{self.right_side}")
        )
        vars(own)["codings"] = recipe.codings
        return replace(design, endog=values, endog_name=str(name), recipe=own)
