"""The default prior."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from .._prior import interface
from .._reduction.reduction import Reduction
from .._structure.directions import ENOUGH_DF
from ._base import Prior
from ._shares import MU1_RANGE, NU1_RANGE, term_priors


@dataclass(frozen=True, kw_only=True)
class FlatPrior(Prior):
    """The default: flat in β and in log σ², and so free of the data's units and origin.

    Parameters
    ----------
    nu1, mu1
        The prior sample size and mean of δ, the share of a group mean's variance that is the
        group's own.
    """

    _kind = "flat"

    nu1: float = 1
    mu1: float = 0.5

    def __post_init__(self) -> None:
        self._validate(nu1=NU1_RANGE, mu1=MU1_RANGE)

    @classmethod
    def few_groups(cls) -> "FlatPrior":
        """δ ~ Beta(0.5, 0.1), whose intervals cover better with fewer than about ten groups.

        Its tails are heavier, so fewer moments exist, and its Bayes factor leans against a small
        group effect.
        """
        return cls(nu1=0.6, mu1=5 / 6)

    def _bind(self, reduction: Reduction) -> interface.Prior:
        terms = term_priors(reduction, self.nu1 * self.mu1, self.nu1 * (1 - self.mu1))
        variance = interface.Variance(known=reduction.structure.residual.known_variance)
        return interface.Prior(terms, interface.Coefficients(reduction.coordinates), variance)

    def _notes(self, reduction: Reduction) -> list[str]:
        if self != FlatPrior():
            return super()._notes(reduction)
        weak = [each for each in reduction.structure.weak_directions if 0 < each.df < ENOUGH_DF]
        if not weak:
            return []
        effects = np.any([each.effects for each in weak], axis=0)
        factors = dict.fromkeys(compress(reduction.design.factor_of.tolist(), effects))
        names = ", ".join(reduction.design.factors[k].name for k in factors)
        return [f"Few groups ({names}): FlatPrior.few_groups() covers better."]
