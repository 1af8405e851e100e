"""The default prior."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from .._covariance.directions import ENOUGH_DF
from .._design.reduction.reduction import Reduction
from .._inference.densities import interface
from ._base import Prior
from ._shares import LKJ_RANGE, MU1_RANGE, NU1_RANGE, cost_notes, term_priors


@dataclass(frozen=True, kw_only=True)
class FlatPrior(Prior):
    """The default: flat in β and in log σ², and so free of the data's units and origin.

    Parameters
    ----------
    nu1, mu1 : float
        The prior sample size and mean of δ, the share of a group mean's variance that is the
        group's own.
    lkj : float, optional
        For correlated effects, a number η gives each its own δ, and their correlations the prior
        LKJ(η). By default they have a matrix beta, which does not depend on how they are coded.

    Examples
    --------
    >>> from bmlmer import BMLMer, FlatPrior, datasets
    >>> model = BMLMer.from_formula("Yield ~ 1 + (1|Batch)", datasets.dyestuff())
    >>> model.fit(FlatPrior(nu1=2)).fe_params.round(1).item()
    1527.5
    """

    _kind = "flat"

    nu1: float = 1
    mu1: float = 0.5
    lkj: float | None = None

    def __post_init__(self) -> None:
        self._validate(nu1=NU1_RANGE, mu1=MU1_RANGE, lkj=LKJ_RANGE)

    @classmethod
    def few_groups(cls, lkj: float | None = None) -> "FlatPrior":
        """δ ~ Beta(0.5, 0.1), whose intervals cover better with fewer than about ten groups.

        Its tails are heavier, so fewer moments exist, and its Bayes factor leans against a small
        group effect.

        Parameters
        ----------
        lkj : float, optional
            As in :class:`FlatPrior`.

        Returns
        -------
        FlatPrior
            With ``nu1=0.6`` and ``mu1=5/6``.

        Examples
        --------
        >>> from bmlmer import FlatPrior
        >>> FlatPrior.few_groups().nu1
        0.6
        """
        return cls(nu1=0.6, mu1=5 / 6, lkj=lkj)

    def _notes_on_few_df(self, terms: str) -> list[str]:
        return [] if self == self.few_groups(self.lkj) else super()._notes_on_few_df(terms)

    def _bind(self, reduction: Reduction) -> interface.BoundPrior:
        terms = term_priors(reduction, self.lkj, self.nu1 * self.mu1, self.nu1 * (1 - self.mu1))
        variance = interface.VariancePrior(known=reduction.structure.residual.known_variance)
        return interface.BoundPrior(terms, interface.Coefficients(reduction.coordinates), variance)

    def _notes(self, reduction: Reduction) -> list[str]:
        notes = super()._notes(reduction) if self != FlatPrior() else []
        weak = [each for each in reduction.structure.weak_directions if 0 < each.df < ENOUGH_DF]
        if weak and self == FlatPrior(lkj=self.lkj):
            effects = np.any([each.effects for each in weak], axis=0)
            factors = dict.fromkeys(compress(reduction.design.factor_of.tolist(), effects))
            names = ", ".join(reduction.design.factors[k].name for k in factors)
            notes.append(f"Few groups ({names}): FlatPrior.few_groups() covers better.")
        return notes + cost_notes(reduction, self.lkj)
