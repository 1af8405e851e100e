"""The names in a formula: which columns and which of the caller's objects it means."""

import ast
import difflib
import keyword
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...errors import FormulaError
from ...errors._wording import quoted, show
from ..columns.suspect_text import essence
from .r_syntax import python_source
from .text import QUOTED

# Read as a formula these mean something else, and might not even fail.
_DECEPTIVE = re.compile(r"(?=.*[^\W\d])[\w.]+(?:(?:[+/]|\s*-\s*)[\w.]+)+")
_LABELS = ("C", "factor", "as_factor")


@dataclass(frozen=True)
class Names:
    """A predictor's code as Python reads it, and what it refers to."""

    source: str
    values: tuple[str, ...]
    called: tuple[str, ...]

    @classmethod
    def in_code(cls, code: str, columns: Collection[Any]) -> "Names":
        if is_name(code):
            return cls(code, (code,), ())
        source = python_source(code, columns)
        try:
            nodes = list(ast.walk(ast.parse(source, mode="eval")))
        except (SyntaxError, ValueError) as error:
            problem = "in the formula is no column, and no Python expression."
            raise FormulaError(f"{quoted(code)} {problem}") from error
        except (RecursionError, MemoryError) as error:
            raise FormulaError(f"{quoted(code)} is too long. Make it a column.") from error
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        functions = [call.func for call in calls if isinstance(call.func, ast.Name)]
        names = [node for node in nodes if isinstance(node, ast.Name)]
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
        values = [name.id for name in names if name not in functions and name.id not in bound]
        values += [name for call in calls if (name := _quoted_name(call)) is not None]
        called = tuple(function.id for function in functions if function.id not in bound)
        return cls(source, tuple(dict.fromkeys(values)), called)

    @cached_property
    def column(self) -> str | None:
        """The column that the code only names, as ``id``, ``C(id)`` and ``Q("id")`` do."""
        if is_name(self.source):
            return self.source
        node = ast.parse(self.source, mode="eval").body
        while isinstance(node, ast.Call) and getattr(node.func, "id", "") in _LABELS and node.args:
            node = node.args[0]
        return node.id if isinstance(node, ast.Name) else _quoted_name(node)

    @property
    def as_levels(self) -> str | None:
        """The column's name, if the code makes levels of it."""
        return self.column if set(self.called) & set(_LABELS) else None


def is_name(code: str) -> bool:
    return code.isidentifier() and not keyword.iskeyword(code)


def factor_name(code: str, names: Names) -> str:
    """A grouping predictor's name in labels: without any C() or Q() around it."""
    if names.column is not None:
        return names.column
    match ast.parse(names.source, mode="eval").body:
        case ast.Call(func=ast.Name(id="C"), args=[inner, *_]):
            return ast.unparse(inner)
    return code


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
    fields = {text: re.split("[;,\t|]", text.replace('"', "")) for text in texts}
    if joined := [text for text, parts in fields.items() if len(parts) > 1 and name in parts]:
        advice = (
            f"The column {quoted(joined[0])} looks like a whole line: read the file with "
            "another sep=."
        )
    else:
        advice = _nearest(name, columns) or (
            "If it is the index, use data.reset_index(); if the header is not the file's first "
            "line, read it with skiprows= or header=."
        )
    return FormulaError(
        f"The data have no column {quoted(name)}. {advice} Columns: {show(columns, 12)}."
    )


def _nearest(name: str, columns: list[Any]) -> str:
    """The advice to use a column with nearly this name, if there is one."""
    by_essence = {essence(column): str(column) for column in columns}
    if not (near := difflib.get_close_matches(essence(name), by_essence, n=1)):
        return ""
    column = by_essence[near[0]]
    advice = f"Did you mean {column if _is_readable(column) else quote(column)}?"
    if column != column.strip():
        advice += " data.rename(columns=str.strip) removes the spaces around headers."
    return advice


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
    return column != column.strip() or _is_readable(column)


def _is_readable(column: str) -> bool:
    # Older Pythons' tokenizers split a name at a combining mark, as in Devanagari.
    return column.replace(".", "_").isidentifier() and bool(re.fullmatch(r"[\w.]+", column))


def quote(column: str) -> str:
    return (
        f'Q("{column}")' if column.isprintable() and not {*column} & {*'"\\'} else f"Q({column!r})"
    )
