"""The priors. Each kind has a module, and is a `Prior`."""

from ._base import NamedValues, Prior
from ._conjugate import ConjugatePrior
from ._empirical import EmpiricalBayes
from ._flat import FlatPrior
from ._stated import Priors

__all__ = ["ConjugatePrior", "EmpiricalBayes", "FlatPrior", "NamedValues", "Prior", "Priors"]
