"""The names in a formula: which columns and which of the caller's objects it means."""

import ast
import difflib
import keyword
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .._columns.suspect_text import essence
from .._messages import show
from ..errors import FormulaError
from .bars import QUOTED

# Read as a formula these mean something else, and might not even fail.
_DECEPTIVE = re.compile(r"(?=.*[^\W\d])\w+(?:(?:[+/.]|\s*-\s*)\w+)+")


@dataclass(frozen=True)
class Names:
    """What a piece of Python code refers to."""

    values: tuple[str, ...]
    called: tuple[str, ...]
    multiplies: bool  # in a way that could overflow integers, and that floats can do instead

    @classmethod
    def in_code(cls, code: str) -> "Names":
        if is_name(code):
            return cls((code,), (), False)
        try:
            nodes = list(ast.walk(ast.parse(code, mode="eval")))
        except (SyntaxError, ValueError) as error:
            raise FormulaError(
                f"{code!r} in the formula is no name or Python expression."
            ) from error
        for node in nodes:
            match node:  # on integers this would not even fail
                case ast.BinOp(op=ast.BitXor(), right=ast.Constant(value=power)):
                    raise FormulaError(f"In {code!r}, ^ is exclusive or. Write I(x ** {power!r}).")
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        functions = [call.func for call in calls if isinstance(call.func, ast.Name)]
        names = [node for node in nodes if isinstance(node, ast.Name)]
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
        values = [name.id for name in names if name not in functions and name.id not in bound]
        values += [name for call in calls if (name := _quoted_name(call)) is not None]
        called = tuple(function.id for function in functions if function.id not in bound)
        operators = {type(node.op) for node in nodes if isinstance(node, ast.BinOp)}
        needs_integers = operators & {ast.BitAnd, ast.BitOr, ast.BitXor} or "C" in called
        multiplies = bool(operators & {ast.Mult, ast.Pow}) and not needs_integers
        return cls(tuple(dict.fromkeys(values)), called, multiplies)


def is_name(code: str) -> bool:
    return code.isidentifier() and not keyword.iskeyword(code)


def bare_name(code: str) -> str:
    """The column behind ``id``, ``C(id)`` or ``Q("id")``; any other code as it is."""
    if is_name(code):
        return code
    node = ast.parse(code, mode="eval").body
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "C" and node.args:
        return bare_name(ast.unparse(node.args[0]))
    name = _quoted_name(node)
    return code if name is None else name


def _quoted_name(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def find_column(name: str, columns: list[Any]) -> str | None:
    """Python reads µ as μ, and so on: a name means the column that Python would read alike."""
    if name in columns:
        return name
    texts = (column for column in columns if isinstance(column, str) and not name.isascii())
    return next((text for text in texts if unicodedata.normalize("NFKC", text) == name), None)


def unknown_name(name: str, columns: list[Any]) -> FormulaError:
    texts = [str(column) for column in columns]
    by_essence = {essence(text): text for text in texts}
    near = difflib.get_close_matches(essence(name), by_essence, n=1)
    fields = {text: re.split("[;,\t|]", text.replace('"', "")) for text in texts}
    if joined := [text for text, parts in fields.items() if len(parts) > 1 and name in parts]:
        advice = (
            f"The column {joined[0]!r} looks like a whole line: read the file with another sep=."
        )
    elif near:
        column = by_essence[near[0]]
        advice = f"Did you mean {column if is_name(column) else quote(column)}?"
        if column != column.strip():
            advice += " data.rename(columns=str.strip) removes the spaces around headers."
    else:
        advice = (
            "If it is the index, use data.reset_index(); if the header is not the file's first "
            "line, read it with skiprows= or header=."
        )
    return FormulaError(f"The data have no column {name!r}. {advice} Columns: {show(columns, 12)}.")


@contextmanager
def blaming_unquoted_columns(code: str, columns: list[Any]) -> Iterator[None]:
    """Refuse a column that stands bare in a formula although it is no Python name.

    One that could pass for arithmetic is refused at once; any other, if the formula fails.
    """
    _refuse_unquoted(code, columns, _DECEPTIVE.fullmatch)
    try:
        yield
    except FormulaError:
        _refuse_unquoted(code, columns, lambda column: not _is_ordinary(column))
        raise


def _refuse_unquoted(code: str, columns: list[Any], is_suspect: Callable[[str], object]) -> None:
    written = [c for c in columns if isinstance(c, str) and c in code and re.search(r"[^\W\d]", c)]
    for column in sorted(filter(is_suspect, written), key=len, reverse=True):
        if re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.])", QUOTED.sub("", code)):
            raise FormulaError(
                f"The column {column!r} is no Python name, so a formula reads it as something "
                f"else. Write {quote(column)}, or rename it."
            )


def _is_ordinary(column: str) -> bool:
    # Older Pythons' tokenizers split a name at a combining mark, as in Devanagari.
    return column != column.strip() or (is_name(column) and bool(re.fullmatch(r"\w+", column)))


def quote(column: str) -> str:
    return (
        f'Q("{column}")' if column.isprintable() and not {*column} & {*'"\\'} else f"Q({column!r})"
    )
