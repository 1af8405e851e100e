"""Bayesian linear mixed models without MCMC."""

import importlib
from types import ModuleType

from ._design.pedigree import relationship
from .errors import BMLMerError, BMLMerWarning, UnbalancedDesignError
from .many import fit_many
from .model import BMLMer, mixedlm
from .priors import ConjugatePrior, EmpiricalBayes, FlatPrior, Priors
from .results import BMLMerResults
from .results._comparison import compare_models
from .results._models_table import models_table
from .results._storage.old_paths import register as _register_old_paths

__version__ = "0.4.0"

__all__ = [
    "BMLMer",
    "BMLMerError",
    "BMLMerResults",
    "BMLMerWarning",
    "ConjugatePrior",
    "EmpiricalBayes",
    "FlatPrior",
    "Priors",
    "UnbalancedDesignError",
    "compare_models",
    "fit_many",
    "mixedlm",
    "models_table",
    "relationship",
]

_register_old_paths()


def __getattr__(name: str) -> ModuleType:
    # On first use, because scipy.stats takes longer to import than most fits take to run.
    if name in ("datasets", "distributions"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
