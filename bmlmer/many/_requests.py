"""What can be asked of every response. A posterior may be of one response, or of several."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._design.reduction.reduction import Reduction
from .._fitting.estimates import limits_and_median, listed_functions
from .._inference.posterior.effects import Targets
from .._inference.posterior.laws import LinearLaw
from .._inference.posterior.posterior import Posterior
from .._numerics.arrays import Floats
from ..results._questions.term_table import term_row
from ..results._questions.term_tests import TermTest

#: That of the table which is made at once.
ALPHA = 0.05


class Request(Protocol):
    @property
    def margin(self) -> float:
        """How much further than the posterior the grid must reach, in the log of the ratio."""

    def __call__(self, posterior: Posterior, reduction: Reduction) -> Floats:
        """(..., rows, columns). Among several, a response with a NaN is fitted again by itself."""


@dataclass(frozen=True)
class Parameters:
    """The rows of summary_frame, with two more columns: the p-value, and the log evidence."""

    alpha: float

    @property
    def margin(self) -> float:
        return _margin_for(self.alpha)

    def __call__(self, posterior: Posterior, reduction: Reduction) -> Floats:
        p, functions = reduction.coordinates.n_fixed, tuple(listed_functions(reduction).values())
        table = posterior.table(limits_and_median(self.alpha), functions)
        more = np.zeros((*table.shape[:-1], 2))
        more[..., :p, 0] = LinearLaw(posterior, Targets(np.eye(p))).two_sided_tails(np.zeros(p))
        more[..., 1] = np.expand_dims(posterior.log_evidence, -1)
        return np.concatenate([table, more], axis=-1)


@dataclass(frozen=True)
class CombinationRows:
    """The mean, sd, quantiles and p-value of each combination."""

    targets: Targets
    values: Floats
    alpha: float

    @property
    def margin(self) -> float:
        return _margin_for(self.alpha)

    def __call__(self, posterior: Posterior, reduction: Reduction) -> Floats:
        law = LinearLaw(posterior, self.targets)
        table, tails = law.table(limits_and_median(self.alpha)), law.two_sided_tails(self.values)
        return np.concatenate([table, tails[..., None]], axis=-1)


@dataclass(frozen=True)
class TermRows:
    """The rows of anova, for terms with degrees of freedom."""

    tests: list[TermTest]
    # Without a large effect, the group variance must be far larger.
    margin: float = 8.0

    def __call__(self, posterior: Posterior, reduction: Reduction) -> Floats:
        return np.stack([term_row(posterior, test)[..., :-1] for test in self.tests], axis=-2)


def _margin_for(alpha: float) -> float:
    """Small p-values and far quantiles come from ratios far from the likely ones."""
    return 3 + 2 * max(0, np.log(1e-3 / alpha))
