"""The structures that a formula gives to the residuals of a series, such as ar1(week|id).

Each is one subclass of `Serial`, in any file of this folder.
"""

import importlib
import pkgutil

from .base import Serial, SeriesNames, Times

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["Serial", "SeriesNames", "Times"]
