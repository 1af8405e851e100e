"""The hypothesis that a fixed term is absent, of type 2 or 3 as in SAS and lmerTest.

Each term is coded in full here, with a column for every cell, so nothing depends on its contrasts.
A term *contains* another if it has the same covariates, and more factors or bases. The
hypothesis is what the term adds to all terms that do not contain it. Type 2 makes it orthogonal to
those that do in the metric of the rows, and type 3 in that of the cells.
"""

from typing import NamedTuple

import numpy as np

from ..._covariance.coordinates import Coordinates
from ..._design.design import Design
from ..._design.formula.patsy_bridge import Levels, Term
from ..._design.recipe import Recipe
from ..._numerics.arrays import Floats, chunks, is_nested, square_root
from .variables import Variables

# The share of a column's length that must be new, for it to add a dimension.
_TOLERANCE = 1e-10


class TermTest(NamedTuple):
    name: str
    matrix: Floats  # L, which has no rows if other terms span this one
    g: int
    columns: list[int]  # the coefficients that are its own, if there are such
    note: str = ""


def term_tests(
    design: Design, recipe: Recipe, coordinates: Coordinates, kind: int
) -> list[TermTest]:
    coding, variables = recipe.codings.fixed, Variables(recipe)
    values = variables.predictors
    # Orthonormal columns that span X. As in lmerTest, the rows' weights do not enter.
    orthonormal = design.exog @ coordinates.basis
    root = square_root(orthonormal)
    orthonormal = orthonormal @ np.linalg.inv(root)

    def cells(term: Term) -> Floats:
        total = 0.0
        parts = [
            (coding.reach(code), value.codes)
            if isinstance(value := values[code], Levels)
            else (value.reshape(len(value), -1), np.arange(len(value)))
            for code in term
        ]
        for rows in chunks(len(orthonormal), int(np.prod([x.shape[1] for x, _ in parts])), 2**22):
            columns = np.ones((len(orthonormal[rows]), 1))
            for table, at in parts:
                columns = (columns[:, :, None] * table[at[rows], None]).reshape(len(columns), -1)
            total = total + orthonormal[rows].T @ columns
        return np.asarray(total)

    def is_factor(code: str) -> bool:
        return isinstance(values[code], Levels)

    own_columns = design.term_columns
    coded, tests = {term: cells(term) for term in coding.terms}, []
    for term in filter(None, coding.terms):
        family = [each for each in coded if each == term or variables.contains(each, term)]
        if kind == 3:  # which has no cells of a basis to average over
            family = [each for each in family if all(map(is_factor, set(each) - set(term)))]
        others = _span(
            [coded[each] for each in coded if each not in family], np.zeros((len(root), 0))
        )
        own = _span([coded[term]], others)
        if kind == 3 and len(family) > 1:
            metric = np.hstack([coded[each] for each in family]).T
            rest = _span([np.eye(len(root))], np.hstack([others, own]))
            own = own - rest @ np.linalg.lstsq(metric @ rest, metric @ own, rcond=None)[0]
        columns = [x.codes if isinstance(x := values[code], Levels) else x for code in term]
        name, note = ":".join(term), ""
        covariates = tuple(code for code in term if not is_factor(code))
        wider = (each for each in coded if set(term) < set(each) and each not in family)
        if zeros := {x: 0 for each in wider for x in each if x not in term and not is_factor(x)}:
            note = f"{name} is tested where {', '.join(zeros)} = 0."
        if covariates != term and _span([cells(covariates)], others).shape[1]:
            note = f"{name} is tested against 0 at all its levels, and not for equal levels. {note}"
        matrix = own.T @ root @ coordinates.inverse_basis
        tests.append(
            TermTest(
                name, matrix, default_g(design, columns), own_columns.get(name, []), note.strip()
            )
        )
    return tests


def default_g(design: Design, columns: list[Floats]) -> int:
    """The fewest levels within which these columns are constant, or else the most levels."""
    constant_within = [
        factor.n_seen
        for factor in design.groupings
        if len(factor.rows) == 1 and all(is_nested(factor.codes, column) for column in columns)
    ]
    levels = [factor.n_seen for factor in design.groupings]
    if (series := design.series) and (series.places is None or design.has_several_series):
        levels.append(len(series.labels))
        constant_within += levels[-1:] * all(is_nested(series.codes, x) for x in columns)
    return min(constant_within, default=max(levels, default=len(design.endog)))


def _span(parts: list[Floats], known: Floats) -> Floats:
    """Orthonormal columns for what the parts add to the known ones."""
    n_known = known.shape[1]
    for part in parts:
        lengths = np.linalg.norm(part, axis=0)
        new = part / np.where(lengths > 0, lengths, 1)
        for _ in range(2):  # the second pass takes out what rounding left of the first
            new = new - known @ (known.T @ new)
        left, sizes, _ = np.linalg.svd(new, full_matrices=False)
        known = np.hstack([known, left[:, sizes > _TOLERANCE]])
    return known[:, n_known:]
