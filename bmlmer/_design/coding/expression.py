"""A predictor's code, run on the caller's own columns.

Each operator and call in the code goes through a method here. That is where center() and its like
learn from the fitted rows, and where what is legal Python but seldom meant is noticed.
"""

import ast
import builtins
import operator
import re
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import FormulaError
from ...errors._wording import quoted
from ..formula.patsy_bridge import BUILTINS, transform_class, unbox
from ..formula.text import QUOTED, without_quotes
from .overflow import Call, checked, is_boolean, is_integer, tidy
from .r_functions import R_CONSTANTS, R_FUNCTIONS

_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
    ast.Mod: "mod",
    ast.FloorDiv: "floordiv",
    ast.LShift: "lshift",
    ast.MatMult: "matmul",
    ast.BitXor: "xor",
    ast.USub: "neg",
    ast.Invert: "invert",
}
# Functions whose value in a row depends on that row alone, besides numpy's ufuncs.
_ROW_WISE = [*BUILTINS.values(), *R_FUNCTIONS.values(), abs, np.where]


class _NoExclusiveOr(Exception):
    """The ^ in the code is a power."""


class Expression:
    def __init__(self, code: str, source: str, namespace: Mapping[str, Any]) -> None:
        self.code, self._source, self._namespace = code, source, namespace
        self._transforms: list[Any] = []  # in the order of their calls
        #: What the user should hear of the fitted rows' evaluation.
        self.doubts: list[str] = []
        # In R, ^ is a power. It stays Python's exclusive or only between two names, or truths.
        if re.search(r"\^\s*[-+(]*[\d.]|(?<![\w.])[\d.]+\s*\^", without_quotes(source)):
            self._source = _with_powers(source)

    def __call__(self, columns: Mapping[str, Any], learn: bool = False) -> tuple[Any, bool]:
        """The value, and whether integers in it had to be rounded to floats."""
        try:
            try:
                return self._run(columns, learn)
            except _NoExclusiveOr:
                self._source = _with_powers(self._source)
                del self._compiled
                return self._run(columns, learn)
        except Exception as error:  # the user's own code may raise anything
            cause = f"{type(error).__name__}: {getattr(error, 'message', error)}"
            raise FormulaError(f"{quoted(self.code)} cannot be evaluated. {cause}") from error

    @property
    def has_learnt(self) -> bool:
        return bool(self._transforms)

    def is_row_wise(self, columns: Mapping[str, Any]) -> bool:
        """True if the code's form alone shows that no row's value depends on another row."""
        plain = ast.Expression | ast.BinOp | ast.UnaryOp | ast.Compare | ast.Constant | ast.keyword
        plain |= ast.List | ast.Tuple | ast.operator | ast.unaryop | ast.expr_context
        for node in ast.walk(ast.parse(self._source, mode="eval")):
            match node:
                case ast.Call(func=ast.Name(id=name)):
                    known = _is_row_wise(self._function(name))
                case ast.Call(func=function):
                    known = isinstance(function, ast.Attribute)
                case ast.Attribute(value=ast.Name(id=name), attr=attribute):
                    is_numpy = name not in columns and self._namespace.get(name) is np
                    known = is_numpy and _is_row_wise(getattr(np, attribute, None))
                case ast.Name(id=name):
                    known = not hasattr(self._namespace.get(name), "reindex")
                case ast.MatMult() | ast.In() | ast.NotIn():
                    known = False
                case _:
                    known = isinstance(node, plain | ast.cmpop)
            if not known:
                return False
        return True

    def _run(self, columns: Mapping[str, Any], learn: bool) -> tuple[Any, bool]:
        run = _Run(None if learn else iter(self._transforms))
        variables = {**BUILTINS, **R_CONSTANTS, **self._namespace, **columns}
        functions = {"Q": variables.__getitem__} if "Q" not in self._namespace else {}
        hooks = {
            "<operator>": run.operate,
            "<call>": run.call,
            "<function>": lambda name: functions.get(name) or self._function(name),
        }
        with np.errstate(all="ignore"):  # what is not finite gets an error of ours later
            value = eval(self._compiled, variables | hooks)
        if learn:
            self._transforms = run.learnt
            doubts = dict.fromkeys([*run.doubts, *_doubts_about_form(self._source)])
            self.doubts = [f"In {quoted(self.code)}, {doubt}" for doubt in doubts]
        return unbox(value), run.rounded

    def _function(self, name: str) -> Any:
        """No column hides one, so that exp may be both a column and a function, as in R."""
        places = self._namespace, BUILTINS, R_FUNCTIONS, vars(builtins)
        return next((place[name] for place in places if callable(place.get(name))), None)

    @cached_property
    def _compiled(self) -> Any:
        tree = ast.parse(self._source, mode="eval")
        nodes = list(ast.walk(tree))
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}
        for node in reversed(nodes):  # from the leaves up, and without recursion
            for field, value in ast.iter_fields(node):
                if isinstance(value, list):
                    value[:] = [_hooked(item, bound) for item in value]
                else:
                    setattr(node, field, _hooked(value, bound))
        return compile(tree, "<formula>", "eval")


class _Run:
    """One evaluation."""

    def __init__(self, transforms: Iterator[Any] | None) -> None:
        self._transforms = transforms  # None while they are being learnt
        self.learnt: list[Any] = []
        self.doubts: list[str] = []
        self.rounded = False

    def operate(self, name: str, between_names: bool, *operands: Any) -> Any:
        if name == "xor" and not all(map(is_boolean, operands)):
            if not (between_names and all(is_integer(x) and np.ndim(x) for x in operands)):
                raise _NoExclusiveOr
            self.doubts.append("^ between integers is exclusive or. For a power, write **.")
        if name == "invert" and is_integer(operands[0]):
            self.doubts.append("~ of an integer k is -k - 1. For a logical not, write k == 0.")
        if name in ("mod", "floordiv") and self.rounded:
            raise OverflowError("its integers grow beyond 64 bits")
        function = getattr(operator, name)
        return function(*operands) if name in ("xor", "invert") else self.call(function)(*operands)

    def call(self, function: Any) -> Any:
        return partial(self._transform if transform_class(function) else self._checked, function)

    def _checked(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if (function is operator.add or function is np.add) and all(map(is_boolean, args)):
            self.doubts.append("+ between Booleans is a logical or. To count, write 1 * a + b.")
        value, rounded = checked(Call(function, args, kwargs))
        self.rounded |= rounded
        return value

    def _transform(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        args = tuple(map(tidy, args))
        if self._transforms is None:
            transform = transform_class(function)()
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            self.learnt.append(transform)
        elif (transform := next(self._transforms, None)) is None:
            raise LookupError("what it learnt from the fitted rows was not saved; fit it again")
        return transform.transform(*args, **kwargs)


def _hooked(node: Any, bound: set[str]) -> Any:
    """The node, or the call to a hook that takes its place."""

    def hook(name: str, *args: Any) -> ast.expr:
        parts = [
            x if isinstance(x, ast.expr) else ast.copy_location(ast.Constant(x), node) for x in args
        ]
        function = ast.copy_location(ast.Name(name, ast.Load()), node)
        return ast.copy_location(ast.Call(function, parts, []), node)

    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            between_names = isinstance(left, ast.Name) and isinstance(right, ast.Name)
            return hook("<operator>", _OPERATORS[type(op)], between_names, left, right)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return hook("<operator>", _OPERATORS[type(op)], False, operand)
        case ast.Call(func=ast.Name(id=name)) if name not in bound:
            node.func = hook("<call>", hook("<function>", name))
        case ast.Call():
            node.func = hook("<call>", node.func)
    return node


def _with_powers(source: str) -> str:
    return re.sub(rf"({QUOTED.pattern})|\^", lambda found: found[1] or "**", source)


def _is_row_wise(function: Any) -> bool:
    is_known = isinstance(function, np.ufunc) or any(function is each for each in _ROW_WISE)
    return is_known and function is not np.matmul


def _doubts_about_form(source: str) -> Iterator[str]:
    def is_logical(node: ast.expr) -> bool:
        return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)

    if not re.search("[&|]", source):
        return
    for node in ast.walk(ast.parse(source, mode="eval")):
        # An operand in brackets starts after the comparison does, or ends before it.
        if isinstance(node, ast.Compare) and (
            (is_logical(node.left) and node.left.col_offset == node.col_offset)
            or (
                is_logical(last := node.comparators[-1])
                and last.end_col_offset == node.end_col_offset
            )
        ):
            yield "& and | bind before a comparison, unlike in R. Write (a > b) & c."
