"""All that bmlmer asks of patsy: parsing a formula, its functions, and coding the matrices.

Everything else deals in a *predictor's* code, such as "np.log(x)", and in *terms*, which are tuples
of predictors; the intercept is the empty one. Predictors are evaluated and checked before patsy
codes them, so it sees only their widths and levels, and never loops over the rows.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.eval import VarLookupDict
from patsy.infix_parser import Operator
from patsy.parse_formula import parse_formula

from ..._numerics.arrays import Floats, Ints
from ...errors import BMLMerError, DataError, FormulaError
from ...errors._wording import quoted, show
from .text import point_at

Term = tuple[str, ...]

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_BOX = type(patsy.builtins.C([]))
_NOTHING_IS_MISSING = patsy.NAAction(on_NA="raise", NA_types=[])
_CARET = Operator("^", 2, 500)  # it binds as ** does
_KINDS = {"PYTHON_EXPR": "code", "ZERO": "number", "ONE": "number", "NUMBER": "number"}

stateful = patsy.stateful_transform


class Syntax(NamedTuple):
    """A formula's operator with its operands, or else a piece of "code" or a "number"."""

    kind: str
    operands: list["Syntax"]
    code: str
    span: tuple[int, int]  # of the operator or the code, in the formula

    def operands_first(self) -> Iterator["Syntax"]:
        return iter(_operands_first(self, "operands"))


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


def parse(formula: str, shown: str, unmask: Mapping[str, str]) -> Syntax:
    """The tree below ~. An error points into `shown`, which has the same positions."""
    try:
        tree = parse_formula(formula, [_CARET])
    except patsy.PatsyError as error:
        start, stop = (error.origin.start, error.origin.end) if error.origin else (0, len(formula))
        problem = f"The formula cannot be read: {error.message}."
        raise point_at(shown, start, stop, problem) from None
    except Exception as error:  # patsy's tokenizer fails in many ways of its own
        raise FormulaError(f"{quoted(shown)} cannot be read as a formula: {error}") from error
    done: list[Syntax] = []
    for node in _operands_first(tree, "args"):
        operands = [done.pop() for _ in node.args][::-1]
        origin = (node.token or node).origin
        kind, code = _KINDS.get(node.type, node.type), "" if operands else node.token.extra
        if kind == "^" and all(operand.kind == "code" for operand in operands):
            # Between two names it crosses nothing, and is left to the code.
            kind, code, operands = "code", " ^ ".join(each.code for each in operands), []
        done.append(Syntax(kind, operands, restore(code, unmask), (origin.start, origin.end)))
    return done[0]


def restore(code: str, unmask: Mapping[str, str]) -> str:
    for mask, text in unmask.items():
        code = code.replace(mask, text)
    return code


def _operands_first(tree: Any, field: str) -> list[Any]:
    """Order the nodes without recursion, since a sum of 1,000 terms is that deep."""
    order, waiting = [], [tree]
    while waiting:
        order.append(waiting.pop())
        waiting += getattr(order[-1], field)
    return order[::-1]


def evenly_spaced(code: str) -> str:
    """Code as patsy writes it in a label."""
    return patsy.EvalFactor(code.strip()).code


def namespace_of_caller(eval_env: Any) -> Mapping[str, Any]:
    """The variables of whoever called the function that calls this, or `eval_env` frames up."""
    if isinstance(eval_env, Mapping | VarLookupDict):
        return eval_env
    if eval_env == -1:
        return {}
    return patsy.EvalEnvironment.capture(eval_env or 0, reference=2).namespace


def transform_class(function: Any) -> Any:
    """The class behind a function that learns from the rows, such as center(); else None."""
    return getattr(function, "__patsy_stateful_transform__", None)


def unbox(value: Any) -> Any:
    return Declared(value.data, value.contrast, value.levels) if isinstance(value, _BOX) else value


def contrast_rows(contrast: Any) -> int | None:
    """How many levels a contrast was written for, if it is a matrix."""
    matrix = getattr(contrast, "matrix", contrast)
    return len(matrix) if isinstance(matrix, list | tuple | np.ndarray) else None


def naming_its_level(contrast: Any, declared: list[Any], used: list[Any], code: str) -> Any:
    """Treatment(1) or Sum(0) counts the declared levels, so it must not see only the used ones."""
    field = {patsy.Treatment: "reference", patsy.Sum: "omit"}.get(type(contrast), "")
    level = getattr(contrast, field, None)
    if not isinstance(level, int):
        return contrast
    if level not in declared and -len(declared) <= level < len(declared):
        level = declared[level]
    if level not in used:
        raise DataError(
            f"{quoted(code)} singles out the level {level!r}, which no row has. Choose one of "
            f"{show(used, 10)}."
        )
    return type(contrast)(level)


class Coding:
    """The columns that some terms make, given the kinds and levels of their predictors."""

    def __init__(self, terms: Sequence[Term], values: Mapping[str, Floats | Levels]) -> None:
        self.predictors = list(dict.fromkeys(code for term in terms for code in term))
        self._shapes = {code: _shape(values[code]) for code in self.predictors}
        #: In the order of the columns.
        self.terms, self.names = list(terms), ["Intercept"] * len(terms)
        #: Each term's columns, but for the intercept.
        self.names_by_term: dict[str, list[str]] = {}
        if not self.predictors:  # most random terms
            return
        if any(isinstance(values[code], Levels) for code in self.predictors):
            self._info = _design_info(terms, {x: _example(values[x]) for x in self.predictors})
        else:
            widths = tuple((code, values[code][0].shape) for code in self.predictors)
            self._info = _numeric_design_info(tuple(terms), widths)
        self.names = self._info.column_names
        self.terms = [tuple(factor.name() for factor in term.factors) for term in self._info.terms]
        slices = self._info.term_name_slices
        self.names_by_term = {x: self.names[at] for x, at in slices.items() if x != "Intercept"}

    def reach(self, code: str) -> Floats:
        """The projection on what a categorical predictor's contrasts span, with a constant.

        That is the identity, unless the user's own contrast has too few columns.
        """
        subterms = chain.from_iterable(self._info.term_codings.values())
        contrasts = (
            x for each in subterms for f, x in each.contrast_matrices.items() if f.name() == code
        )
        matrix = max((contrast.matrix for contrast in contrasts), key=np.size)
        spanning = np.column_stack([np.ones(len(matrix)), matrix])
        if np.linalg.matrix_rank(spanning) == len(matrix):
            return np.eye(len(matrix))
        return spanning @ np.linalg.pinv(spanning)

    def matrix(self, values: Mapping[str, Floats | Levels], n_rows: int) -> Floats:
        if not self.predictors:
            return np.broadcast_to(1.0, (n_rows, len(self.names)))
        for code, fitted in self._shapes.items():
            if (shape := _shape(values[code])) != fitted:
                raise DataError(
                    f"{quoted(code)} has {shape} in these rows, but had {fitted} in the fit. If "
                    "it depends on the other rows, make it a column of the data, or use C()."
                )
        matrix = np.empty((n_rows, len(self.names)), order="F")
        # patsy has chosen the columns. Its own builder would copy each of them several times.
        columns = iter(matrix.T)
        for subterm in chain.from_iterable(self._info.term_codings.values()):
            parts = [(values[f.name()], subterm.contrast_matrices.get(f)) for f in subterm.factors]
            # The first factor's column changes fastest.
            for choice in product(*[range(_width(*part)) for part in reversed(parts)]):
                column = next(columns)
                column[:] = 1
                for (value, contrast), j in zip(reversed(parts), choice, strict=True):
                    column *= _column(value, contrast, j)
        return matrix


def _design_info(terms: Sequence[Term], examples: Mapping[str, Any]) -> Any:
    termlist = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        return patsy.design_matrix_builders(
            [termlist], lambda: iter([examples]), patsy.EvalEnvironment([]), _NOTHING_IS_MISSING
        )[0]
    except Exception as error:  # contrasts are the user's own code too
        problem = getattr(error, "message", error)
        raise FormulaError(
            f"The terms in {show(list(examples))} cannot be coded: {problem}"
        ) from error


@lru_cache(maxsize=32)
def _numeric_design_info(terms: tuple[Term, ...], shapes: tuple[tuple[str, Any], ...]) -> Any:
    """Without factors, the coding owes nothing to the data but each predictor's width."""
    return _design_info(terms, {code: np.zeros((1, *shape)) for code, shape in shapes})


def _example(values: Floats | Levels) -> Any:
    if isinstance(values, Levels):
        return patsy.builtins.C([], values.contrast, values.levels.tolist())
    return values[:1]


def _shape(values: Floats | Levels) -> str:
    if isinstance(values, Levels):
        return f"{len(values.levels)} levels"
    return "one column" if values[0].size == 1 else f"{values[0].size} columns"


def _width(values: Floats | Levels, contrast: Any) -> int:
    return contrast.matrix.shape[1] if isinstance(values, Levels) else values[0].size


def _column(values: Floats | Levels, contrast: Any, j: int) -> Floats:
    if isinstance(values, Levels):
        return contrast.matrix[:, j].take(values.codes)
    return values.reshape(len(values), -1)[:, j]


def linear_constraints(constraints: Any, names: list[str]) -> tuple[Floats, Floats]:
    """R and r in Rβ = r, from patsy's constraint strings."""
    if isinstance(constraints, pd.DataFrame):
        constraints = constraints.to_numpy()
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise BMLMerError(f"The fixed effects are {show(names, 12)}, and: {error}") from error
    return parsed.coefs, parsed.constants.ravel()
