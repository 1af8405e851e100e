"""From a design to its sufficient statistics, refusing the designs that have no posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from ..._covariance.coordinates import Coordinates, Response
from ..._covariance.interface import Structure
from ..._covariance.one_factor.split import split_by_group
from ..._covariance.one_factor.statistics import standardise
from ..._covariance.one_factor.structure import OneFactor
from ..._covariance.related.structure import related_terms
from ..._covariance.residuals.interface import KnownErrors, Residual
from ..._covariance.residuals.rows import WorkingRows
from ..._covariance.terms import Terms
from ...errors import DataError
from ..balance import Balance
from ..design import Design
from .aliasing import without_aliased_columns, without_aliased_effects
from .refusals import identification_notes, refuse_degenerate, refuse_uninformative
from .residuals import exact_strata, in_words, open_questions, residual_of


@dataclass(frozen=True)
class Reduction:
    design: Design  # without its aliased columns
    structure: Structure
    balance: Balance
    variance_names: list[str]  # of the entries of the groups' covariance, and the residual's
    identification: str | None  # what to tell the user about parts that the data leave open

    @property
    def terms(self) -> Terms:
        return self.structure.terms

    @property
    def coordinates(self) -> Coordinates:
        return self.structure.coordinates

    @cached_property
    def rows(self) -> WorkingRows:
        return _working_rows(self.design, self.coordinates, self.terms)

    def on_rows(self, rows: WorkingRows) -> Structure:
        """The same model in the same units: on fewer rows, or without their memberships."""
        return _on_rows(self.structure, self.terms, rows, self.structure.residual)


def reduce(design: Design, is_saved: bool = False) -> Reduction:
    """What an earlier release fitted and saved is not refused."""
    refuse_degenerate(design)
    residual = residual_of(design)
    plain = KnownErrors() if design.has_known_errors else Residual()
    related = {k: x.relatedness for k, x in enumerate(design.factors) if x.relatedness}
    is_simple = len(design.memberships) == 1 and not (related or design.smooths)
    reducer = _one_factor if is_simple else _several_factors
    design, structure, balance = reducer(design, Response.of(design.endog, design.weights), plain)
    refuse_uninformative(design, structure)
    notes = open_questions(design, residual)
    if related or not residual.is_identity:
        terms = related_terms(structure.terms, related)
        rows = _working_rows(design, structure.coordinates, terms)
        notes += exact_strata(design, rows, may_refuse=not is_saved)
        if design.has_own_units and residual.size:
            residual = residual.in_own_units(rows.least_squares_residuals())
        structure = _on_rows(structure, terms, rows, residual)
    balance = replace(balance, residuals=in_words(design))
    names = [design.entry_name(*entry) for entry in structure.terms.entries]
    names += [structure.residual.entry_name(*entry) for entry in structure.residual.entries]
    notes = identification_notes(names, structure) + notes
    return Reduction(design, structure, balance, names, " ".join(notes) or None)


def _working_rows(design: Design, coordinates: Coordinates, terms: Terms) -> WorkingRows:
    parts = design.endog, design.exog, design.memberships, design.series_index, design.weights
    return WorkingRows.of(coordinates, terms, *parts)


def _on_rows(plain: Structure, terms: Terms, rows: WorkingRows, residual: Residual) -> Structure:
    # They load scipy's sparse matrices or its LAPACK, which most fits have no use for.
    from ..._covariance.related.dense import MOST_ROWS, Dense
    from ..._covariance.related.spectral import Spectral
    from ..._covariance.residuals.structure import WithResiduals
    from ..._covariance.several_factors.pattern import TooDense

    if terms.related and rows.memberships:
        if terms.n_effects == 1 and residual.is_identity:
            return Spectral(plain, terms, rows, residual)
        if len(rows.d) > MOST_ROWS:
            raise DataError(
                f"With cov= and a further random effect or a residual structure, the limit is "
                f"{MOST_ROWS:,} rows, and the data have {len(rows.d):,}."
            )
        return Dense(plain, terms, rows, residual)
    try:
        return WithResiduals(plain, rows, residual)
    except TooDense as error:
        raise DataError(
            "The design is too large: the series cross the groups, and leave a dense block of "
            f"{error.args[1]:,} columns of random effects."
        ) from None


def _one_factor(
    design: Design, response: Response, residual: Residual
) -> tuple[Design, Structure, Balance]:
    (factor,), weights = design.factors, design.weights
    split = split_by_group(design.endog, design.exog, factor.z, factor.codes, weights)
    pruned = without_aliased_effects(design, 0, split.z_roots.reshape(-1, factor.z.shape[1]))
    if (
        pruned is not design
        or (pruned := without_aliased_columns(design, split.totals)) is not design
    ):
        return _one_factor(pruned, response, residual)

    slopes = [] if factor.is_intercept else factor.effect_names
    varying = [] if slopes else list(compress(design.exog_names, split.varies_within))
    is_weighted = weights is not None and bool(np.ptp(weights))
    balance = Balance(split.sizes, factor.labels, varying, slopes, unequal_weights=is_weighted)
    return design, OneFactor(standardise(split, design.blocks, response), residual), balance


def _several_factors(
    design: Design, response: Response, residual: Residual
) -> tuple[Design, Structure, Balance]:
    # scipy's sparse matrices are slow to load, and most fits have no use for them.
    from ..._covariance.several_factors.pattern import MOST_DENSE_COLUMNS, TooDense
    from ..._covariance.several_factors.products import Centred
    from ..._covariance.several_factors.structure import SeveralFactors

    for k, factor in enumerate(design.groupings):
        design = without_aliased_effects(design, k, factor.z)
    centred = Centred.of(design.endog, design.exog, design.weights)
    if (pruned := without_aliased_columns(design, centred.totals)) is not design:
        return _several_factors(pruned, response, residual)

    memberships, names = design.memberships, [factor.name for factor in design.factors]
    if design.weights is not None:
        roots = np.sqrt(design.weights)[:, None]
        memberships = tuple(each._replace(z=each.z * roots) for each in memberships)
    n_levels = tuple(factor.n_seen for factor in design.factors)
    try:
        parts = memberships, design.blocks, design.factor_of, n_levels
        n_units = len(design.group_labels)
        structure = SeveralFactors(centred, response, *parts, n_units, residual, design.smooths)
    except TooDense as error:
        raise DataError(
            f"The design is too large: where {names[error.args[0]]!r} crosses the other factors, "
            f"it leaves a dense block of {error.args[1]:,} columns of random effects. The limit is "
            f"{MOST_DENSE_COLUMNS:,}, or fewer beside a very large factor. If one factor is nested "
            "in another, write (1|outer/inner)."
        ) from None
    slopes = [] if design.has_intercepts_only else design.effect_labels
    return (
        design,
        structure,
        Balance(np.bincount(design.codes), design.group_labels, [], slopes, names),
    )
