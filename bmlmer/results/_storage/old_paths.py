"""A pickle names the module of each class in it, so the paths of older releases must work."""

import importlib
import sys
from functools import partial
from operator import attrgetter
from types import ModuleType
from typing import Any

# For each old module and name, the present ones.
_MOVED = {
    ("_storage.snapshot", "unpickle"): ("model", "BMLMer._unpickle"),
    ("_prior.law", "Law"): ("_inference.densities.distribution", "Law"),
    ("_special.g4b", "LogitG4B"): ("_numerics.g4b", "LogitG4B"),
    ("_reports.noted", "NotedFrame"): ("results", "NotedFrame"),
    ("_reports.markup", "Summary"): ("results._tables.markup", "Summary"),
    ("_results.markup", "Summary"): ("results._tables.markup", "Summary"),
    ("_results.checks.left_out", "LeaveOut"): ("results", "LeaveOut"),
    ("_results.checks.sensitivity", "Sensitivity"): ("results", "Sensitivity"),
}


def register() -> None:
    """Each gets an empty module, which finds the present object when a pickle asks for it."""
    for path, _ in _MOVED:
        while path:
            module = sys.modules.setdefault(f"bmlmer.{path}", ModuleType(f"bmlmer.{path}"))
            vars(module).update(__path__=[], __getattr__=partial(_find, path))
            path = path.rpartition(".")[0]


def _find(path: str, name: str) -> Any:
    if (path, name) not in _MOVED:
        raise AttributeError(f"module 'bmlmer.{path}' has no attribute {name!r}")
    module, attribute = _MOVED[path, name]
    return attrgetter(attribute)(importlib.import_module(f"bmlmer.{module}"))
