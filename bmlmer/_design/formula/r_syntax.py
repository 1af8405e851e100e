"""R's spellings: names that Python cannot read, and advice for what has another form here.

A label keeps the user's spelling. So such a name is hidden while patsy parses the formula, and is
rewritten as Q("name") only in the code that is run.
"""

import ast
import keyword
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..._covariance.residuals.serial import Serial
from ...errors._wording import brief
from .text import QUOTED, point_at, without_quotes

_WORD = re.compile(rf"{QUOTED.pattern}|(?<![\w.)\]])(?:[^\W\d]|\.(?!\d))[\w.]*", re.DOTALL)
# The keywords that may be meant as such inside an expression.
_OPERATOR_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for", "lambda"}
_LITERALS = {"None", "True", "False"}
# Rare ideographs, which Python takes for letters.
_FIRST_MASK = 0x20000

# {0}, {1}… are the call's arguments, {all} is all of them, and {y} is the response.
_ADVICE = {
    "offset": "Subtract it from the response: I({y} - {bracketed}) ~ ...",
    "ns": "A natural spline is cr({0}, df={1}, constraints='center'), with knots of its own.",
    "s": "A smooth is a fixed term of its own, as in y ~ s({0}) + (1|id).",
    **dict.fromkeys(["ti", "t2"], "A smooth takes one covariate: bmlmer has no surfaces."),
    "gr": "For related levels, write (1|{0}) and pass cov={{'{0}': A}}.",
    "dummy": "Write I(1 * ({0} == {1})).",
    "relevel": "Write C({0}, Treatment({1})).",
    "ordered": "Write C({0}, Poly).",
    "as_ordered": "Write C({0}, Poly).",
    "as_character": "Write C({0}).",
    "as_numeric": "Write {0}.astype(float), or for a Categorical I({0}.cat.codes + 1).",
    "as_integer": "Write {0}.astype(int), or for a Categorical I({0}.cat.codes + 1).",
    "interaction": "Write {0}:{1}.",
    "ifelse": "Write np.where({all}).",
    "pmin": "Write np.minimum({all}).",
    "pmax": "Write np.maximum({all}).",
    "c": "Write [{all}].",
    "mean": "To centre a column, write center({0}).",
    "sd": "To standardise a column, write standardize({0}, ddof=1).",
    **{
        name: f"For the residuals' structure, write {name}({{0}}|id), with a bar before the series."
        for name in Serial.by_keyword
    },
    "cbind": "A model has one normal response. For several, see bmlmer.fit_many.",
}
_SECOND_ARGUMENT = {"ns": "3", "dummy": "'level'", "relevel": "'level'"}


def _awkward_names(text: str, columns: Collection[Any]) -> Iterator[tuple[int, int, str | None]]:
    """Where each stands, and its column; None for a function such as as.factor."""
    for match in _WORD.finditer(text):
        word, (start, stop) = match[0], match.span()
        called = text[stop : stop + 1] == "("
        if word[0] == "`":
            yield start, stop, word[1:-1]
        elif called and re.fullmatch(r"as\.\w+", word):
            yield start, stop, None
        elif word[0] not in "'\"":
            # The longest column that the word starts with; what follows it is an attribute.
            ends = [k for k, character in enumerate(word) if character == "."]
            names = (word[:end] for end in reversed(ends + [len(word)] * (not called)))
            name = next((name for name in names if name in columns), "")
            if not name and not called and _is_no_python(word):  # so it is reported as no column
                name = word
            if name.strip(".") and ("." in name or keyword.iskeyword(name)):
                yield start, start + len(name), name


def _is_no_python(word: str) -> bool:
    if word in _OPERATOR_WORDS | _LITERALS or word.startswith("."):
        return False
    return any(keyword.iskeyword(part) or not part.isidentifier() for part in word.split("."))


def mask_names(formula: str, columns: Collection[Any]) -> tuple[str, dict[str, str]]:
    """The formula with a plain word of the same length for each awkward name, and the way back."""
    masked, masks = list(formula), dict[str, str]()
    for start, stop, _ in _awkward_names(formula, columns):
        text = formula[start:stop]
        if not keyword.iskeyword(text):
            masked[start:stop] = masks.setdefault(text, chr(_FIRST_MASK + len(masks)) * len(text))
    return "".join(masked), {mask: text for text, mask in masks.items()}


def python_source(code: str, columns: Collection[Any]) -> str:
    """A predictor's code as Python can read it."""

    def rewritten(keywords: set[str]) -> str:
        source = code
        for start, stop, name in reversed(list(_awkward_names(code, columns))):
            if code[start:stop] not in keywords:
                word = code[start:stop].replace(".", "_") if name is None else f"Q({name!r})"
                source = source[:start] + word + source[stop:]
        return source

    try:
        ast.parse(source := rewritten(_OPERATOR_WORDS | _LITERALS), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        source = rewritten(_LITERALS)
    return re.sub(r"\braw ?= ?([TF])\b", lambda flag: f"raw={flag[1] == 'T'}", source)


def refuse_foreign_syntax(formula: str, columns: list[Any]) -> None:
    code = without_quotes(formula)
    if found := re.search(r"[\w.]+\s*\$\s*([\w.]+)", code):
        name = formula[slice(*found.span(1))]
        raise point_at(formula, *found.span(), f"Name the column alone: write {name}.")
    if found := re.search(r"([\w.]+)\s*%in%\s*([\w.]+)(\([^()]*\))?", code):
        inner, outer, values = (formula[slice(*found.span(k))] for k in (1, 2, 3))
        spelling = f"{inner}.isin([{values[1:-1]}])" if values else f"{outer}:{inner}"
        raise point_at(formula, *found.span(), f"In place of %in%, write {spelling}.")
    if found := re.search(r"%(/?)%", code):
        raise point_at(formula, *found.span(), f"Write {'//' if found[1] else '%'} for this.")
    if found := re.search(r"!(?!=)", code):
        raise point_at(formula, *found.span(), "In place of !, write ~ inside I().")
    if found := re.search(r"(?<![\w.)\]])\.(?![\w.])", code):
        used = set(re.findall(r"[\w.]+", formula))
        rest = brief(" + ".join(str(column) for column in columns if column not in used))
        problem = f"A dot does not stand for the other columns. List those that you mean: {rest}"
        raise point_at(formula, *found.span(), problem)


def advice_on_function(name: str, source: str, response: str) -> str:
    """What to write for a call to a function that is unknown here."""
    if name not in _ADVICE:
        is_numpys = isinstance(getattr(np, name, None), np.ufunc) or name in ("where", "clip")
        return f"Did you mean np.{name}?" if is_numpys else "Define or import it first."
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    call = next(call for call in calls if getattr(call.func, "id", "") == name)
    nodes = [*call.args, *(named.value for named in call.keywords)]
    arguments = [ast.unparse(node) for node in nodes]
    first, second, *_ = [*(arguments or ["x"]), _SECOND_ARGUMENT.get(name, "...")]
    bracketed = f"({first})" if nodes and isinstance(nodes[0], ast.BinOp) else first
    everything = ", ".join(arguments)
    return _ADVICE[name].format(first, second, all=everything, y=response, bracketed=bracketed)
