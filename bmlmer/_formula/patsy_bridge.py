"""All that bmlmer asks of patsy: parsing terms, running their code, and coding the matrices.

Everything else deals in a *predictor's* code, such as "np.log(x)", and in *terms*, which are tuples
of predictors; the intercept is the empty one. Predictors are evaluated and checked before patsy
codes them, so it sees only their widths and levels, and never loops over the rows.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._arrays import Floats, Ints
from ..errors import BMLMerError, FormulaError
from .bars import point_at
from .column_names import is_name

Term = tuple[str, ...]

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_BOX = type(patsy.builtins.C([]))
_NOTHING_IS_MISSING = patsy.NAAction(on_NA="raise", NA_types=[])


class Levels(NamedTuple):
    """A categorical predictor's values."""

    codes: Ints
    levels: pd.Index
    contrast: Any = None


class Declared(NamedTuple):
    """The arguments of a call to C()."""

    values: Any
    contrast: Any
    levels: Any


def parse(formula: str, shown: str | None = None) -> tuple[list[Term], list[Term]]:
    """The terms on either side. An error points into `shown`, which has the same positions."""
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        start, stop = (error.origin.start, error.origin.end) if error.origin else (0, len(formula))
        problem = f"The formula cannot be read: {error.message}."
        raise point_at(shown or formula, start, stop, problem) from None
    except Exception as error:  # patsy's tokenizer fails in many ways of its own
        raise FormulaError(f"{shown or formula!r} cannot be read as a formula: {error}") from error
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    return left, right


def namespace_of_caller(eval_env: Any) -> Mapping[str, Any]:
    """The variables of whoever called the function that calls this, or `eval_env` frames up."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    return patsy.EvalEnvironment.capture(eval_env or 0, reference=2).namespace


class Expression:
    """A predictor's code. Transforms such as center() learn from the first columns it is given."""

    def __init__(self, code: str, namespace: Mapping[str, Any]) -> None:
        self.code, self._namespace = code, namespace
        self._factor: Any = None
        self._state: dict[str, Any] = {}

    def __call__(self, columns: Mapping[str, Any]) -> Any:
        if is_name(self.code):
            return columns[self.code]
        try:
            with np.errstate(all="ignore"):  # what is not finite gets an error of ours later
                if self._factor is None:
                    self._learn(columns)
                value = self._factor.eval(self._state, columns)
        except Exception as error:  # the user's own code may raise anything
            cause = error.__cause__ or error
            problem = f"{self.code!r} cannot be evaluated. {type(cause).__name__}: {cause}"
            raise FormulaError(problem) from cause
        return (
            Declared(value.data, value.contrast, value.levels) if isinstance(value, _BOX) else value
        )

    def _learn(self, columns: Mapping[str, Any]) -> None:
        factor = patsy.EvalFactor(self.code)
        environment = patsy.EvalEnvironment([self._namespace])
        for sweep in range(factor.memorize_passes_needed(self._state, environment)):
            factor.memorize_chunk(self._state, sweep, columns)
            factor.memorize_finish(self._state, sweep)
        self._factor = factor


class Coding:
    """The columns that some terms make, given the kinds and levels of their predictors."""

    def __init__(self, terms: Sequence[Term], values: Mapping[str, Floats | Levels]) -> None:
        self.predictors = list(dict.fromkeys(code for term in terms for code in term))
        examples = {code: _example(values[code]) for code in self.predictors}
        termlist = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
        try:
            (self._info,) = patsy.design_matrix_builders(
                [termlist], lambda: iter([examples]), patsy.EvalEnvironment([]), _NOTHING_IS_MISSING
            )
        except Exception as error:  # contrasts are the user's own code too
            problem = getattr(error, "message", error)
            raise FormulaError(
                f"The terms in {self.predictors} cannot be coded: {problem}"
            ) from error
        self.names: list[str] = self._info.column_names

    def matrix(self, values: Mapping[str, Floats | Levels], n_rows: int) -> Floats:
        if not self.predictors:
            return np.broadcast_to(1.0, (n_rows, len(self.names)))
        matrix = np.empty((n_rows, len(self.names)), order="F")
        # patsy has chosen the columns. Its own builder would copy each of them several times.
        columns = iter(matrix.T)
        for subterm in chain.from_iterable(self._info.term_codings.values()):
            parts = [(values[f.name()], subterm.contrast_matrices.get(f)) for f in subterm.factors]
            # The first factor's column changes fastest.
            for choice in np.ndindex(*[_width(*part) for part in reversed(parts)]):
                column = next(columns)
                column[:] = 1
                for (value, contrast), j in zip(reversed(parts), choice, strict=True):
                    column *= _column(value, contrast, j)
        return matrix


def _example(values: Floats | Levels) -> Any:
    if isinstance(values, Levels):
        return patsy.builtins.C([], values.contrast, values.levels.tolist())
    return values[:1]


def _width(values: Floats | Levels, contrast: Any) -> int:
    return contrast.matrix.shape[1] if isinstance(values, Levels) else values[0].size


def _column(values: Floats | Levels, contrast: Any, j: int) -> Floats:
    if isinstance(values, Levels):
        return contrast.matrix[:, j].take(values.codes)
    return values.reshape(len(values), -1)[:, j]


def linear_constraints(constraints: Any, names: list[str]) -> tuple[Floats, Floats]:
    """R and r in Rβ = r, from patsy's constraint strings."""
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise BMLMerError(f"The fixed effects are {names}, and: {error}") from error
    return parsed.coefs, parsed.constants.ravel()
