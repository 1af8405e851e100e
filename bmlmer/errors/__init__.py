"""The errors and warnings of bmlmer."""

import inspect
import warnings

from ._wording import brief

# A last guard: no message fills the screen, whatever text of the user's it repeats.
_LONGEST = 900


class BMLMerError(ValueError):
    """The base of the errors about a formula, the data, an option or a saved file."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(brief(x, _LONGEST) if isinstance(x, str) else x for x in parts))


class FormulaError(BMLMerError):
    """The formula cannot be read, or names something that is not there."""


class DataError(BMLMerError):
    """The data cannot be used as they are."""


class UnbalancedDesignError(BMLMerError):
    """The closed form was asked of a design that it does not cover."""


class PriorError(BMLMerError):
    """The prior is invalid, or does not match the model."""


class StorageError(BMLMerError):
    """A result cannot be saved, or a file cannot be read as one."""


class BMLMerWarning(UserWarning):
    """The base of every warning that bmlmer gives."""


class DataWarning(BMLMerWarning):
    """The data or the formula were used, but perhaps not as they were meant."""


class IdentifiabilityWarning(BMLMerWarning):
    """The data say nothing about some variance parameter, so its prior decides it."""


class PriorWarning(BMLMerWarning):
    """The prior and the data plainly conflict."""


class AccuracyWarning(BMLMerWarning):
    """The integration fell short of its accuracy."""


class ComparisonWarning(BMLMerWarning):
    """A comparison, with MixedLM or between models, is not to be taken at face value."""


class IgnoredArgumentWarning(BMLMerWarning):
    """An argument was accepted, but had no effect. No call gives this warning at present."""


def warn(message: str, category: type[BMLMerWarning]) -> None:
    """Warn at the user's line, however deep in the package the cause lies."""
    frame, level = inspect.currentframe(), 1
    # The other two stand between the user and a cached property, or a call that shows progress.
    ours = ("bmlmer", "functools", "contextlib")
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(brief(message, _LONGEST), category, stacklevel=level)
