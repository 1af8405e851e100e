"""The default prior."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from .._covariance.directions import ENOUGH_DF
from .._design.reduction.reduction import Reduction
from .._inference.densities import interface
from ..errors import PriorError
from ._base import Prior
from ._shares import LKJ_RANGE, MU1_RANGE, NU1_RANGE, cost_notes, mixture_prior, term_priors


@dataclass(frozen=True, kw_only=True)
class FlatPrior(Prior):
    """The default: flat in β and in log σ², and so free of the data's units and origin.

    Parameters
    ----------
    nu1, mu1 : float
        The prior sample size and mean of δ, the share of a group mean's variance that is the
        group's own.
    lkj : float, optional
        For correlated effects, a number η gives each its own δ on orthonormal columns, and their
        correlations the prior LKJ(η).
    correlated : {"matrix-beta", "mixture"}, optional
        The prior of correlated effects. The default is the matrix beta. "mixture" is an even
        mixture of ``lkj=1`` and the same prior on the formula's own columns. With three or more
        effects its intervals cover far better, and it takes up to six times as long.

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
    correlated: str | None = None

    def __post_init__(self) -> None:
        self._validate(nu1=NU1_RANGE, mu1=MU1_RANGE, lkj=LKJ_RANGE)
        if self.correlated not in (None, "matrix-beta", "mixture"):
            raise PriorError(
                f'correlated must be "matrix-beta" or "mixture", not {self.correlated!r}.'
            )
        if self.correlated and self.lkj is not None:
            raise PriorError("lkj= and correlated= both choose the prior of correlated effects.")

    @classmethod
    def few_groups(cls, lkj: float | None = None, correlated: str | None = None) -> "FlatPrior":
        """δ ~ Beta(0.5, 0.1), whose intervals cover better with fewer than about ten groups.

        Its tails are heavier, so fewer moments exist, and its Bayes factor leans against a small
        group effect.

        Parameters
        ----------
        lkj, correlated : optional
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
        return cls(nu1=0.6, mu1=5 / 6, lkj=lkj, correlated=correlated)

    def _notes_on_few_df(self, terms: str) -> list[str]:
        is_already = self == self.few_groups(self.lkj, self.correlated)
        return [] if is_already else super()._notes_on_few_df(terms)

    def _bind(self, reduction: Reduction) -> interface.BoundPrior:
        a, b = self.nu1 * self.mu1, self.nu1 * (1 - self.mu1)
        is_mixed = self.correlated == "mixture"
        terms = tuple(
            mixture_prior(reduction, x.position, a, b) if is_mixed and x.n_effects > 1 else x
            for x in term_priors(reduction, self.lkj, a, b)
        )
        variance = interface.VariancePrior(known=reduction.structure.residual.known_variance)
        return interface.BoundPrior(terms, interface.Coefficients(reduction.coordinates), variance)

    def _notes(self, reduction: Reduction, bound: interface.BoundPrior) -> list[str]:
        shown = replace(self, correlated=None) if self.correlated == "matrix-beta" else self
        notes = Prior._notes(shown, reduction, bound) if shown != FlatPrior() else []
        weak = [each for each in reduction.structure.weak_directions if 0 < each.df < ENOUGH_DF]
        weak = [each for each in weak if each.factor not in reduction.design.smooths]
        if weak and self == FlatPrior(lkj=self.lkj, correlated=self.correlated):
            effects = np.any([each.effects for each in weak], axis=0)
            factors = dict.fromkeys(compress(reduction.design.factor_of.tolist(), effects))
            names = ", ".join(reduction.design.factors[k].name for k in factors)
            notes.append(f"Few groups ({names}): FlatPrior.few_groups() covers better.")
        return notes + cost_notes(reduction, bound)
