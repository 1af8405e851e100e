"""The paper's prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._design.design import Design
from .._design.reduction.reduction import Reduction
from .._inference.conditional.guess import guess_nodes
from .._inference.conditional.least_squares import LeastSquares
from .._inference.densities import interface
from .._inference.densities.conjugate import ConjugateCoefficients, log_widening
from .._inference.empirical_bayes import ConjugateFamily
from .._inference.posterior.posterior import Posterior
from .._numerics.arrays import Floats, upper_root
from ..errors import PriorError
from ..errors._wording import show
from ._base import IMPLAUSIBLE, NamedValues, Prior, number
from ._shares import LKJ_RANGE, MU1_RANGE, NU1_RANGE, cost_notes, term_priors

Coefficients = float | Sequence[float] | Mapping[str, float]

#: Outside these, the evidence's terms cancel or overflow in double precision.
NU_RANGES = {"nu1": NU1_RANGE, "nu2": (1e-200, 1e8), "nu3": (1e-200, 1e16)}
MU2_RANGE = (1e-80, 1e80)
_LARGEST_BETA0 = 1e80
# A conflict about σ² is worth a warning only if it moves the estimate by more than this factor.
_MATERIAL = 1.25


@dataclass(frozen=True, kw_only=True)
class ConjugatePrior(Prior):
    """The paper's prior: a gamma for 1/σ², and a normal for β.

    Its defaults say that σ² is near 1 and β near 0, so set them for the data's units.

    Parameters
    ----------
    nu1, mu1 : float
        As in :class:`FlatPrior`.
    nu2, mu2 : float
        The prior sample size and mean of 1/σ².
    beta0 : float, sequence or mapping
        The prior mean of β: a number, a sequence, or a mapping by name in which a coefficient that
        is left out has 0.
    nu3 : float
        The prior's worth for β, in groups: Υ₀ = ν₃X'X/N.
    upsilon0 : array_like, optional
        A positive definite Υ₀, in place of the one that `nu3` gives.
    lkj : float, optional
        As in :class:`FlatPrior`.

    References
    ----------
    Gangsei and Vinje (2026). A closed form solution for Bayesian analysis of a simple linear mixed
    model. arXiv:2602.10730.

    Examples
    --------
    >>> from bmlmer import BMLMer, ConjugatePrior, datasets
    >>> model = BMLMer.from_formula("Yield ~ 1 + (1|Batch)", datasets.dyestuff())
    >>> model.fit(ConjugatePrior(mu2=1 / 2500, beta0=1500)).fe_params.round().item()
    1524.0
    """

    _kind = "conjugate"

    nu1: float = 1
    mu1: float = 0.5
    nu2: float = 1
    mu2: float = 1
    beta0: Coefficients = 0
    nu3: float = 1
    upsilon0: Any = None
    lkj: float | None = None

    def __post_init__(self) -> None:
        self._validate(mu1=MU1_RANGE, mu2=MU2_RANGE, lkj=LKJ_RANGE, **NU_RANGES)
        object.__setattr__(self, "beta0", coefficients(self.beta0))
        if self.upsilon0 is not None:
            object.__setattr__(self, "upsilon0", _precision(self.upsilon0))

    def _bind(self, reduction: Reduction) -> interface.BoundPrior:
        family = self._family(reduction)
        prior, coordinates = family.member(self.nu1, self.nu2, self.nu3), reduction.coordinates
        if self.upsilon0 is None:
            return prior
        order = _order(reduction.design, self.upsilon0, "upsilon0")
        rows = list(self.upsilon0.values()) if isinstance(self.upsilon0, Mapping) else self.upsilon0
        root = np.linalg.cholesky(np.array(rows)[np.ix_(order, order)]).T @ coordinates.basis
        root = np.sqrt(coordinates.n_rows / reduction.terms.fewest_levels) * upper_root(root)
        own = ConjugateCoefficients(coordinates, reduction.terms, family.mean, root)
        return replace(prior, coefficients=own)

    def _family(self, reduction: Reduction) -> ConjugateFamily:
        if reduction.structure.residual.known_variance:
            raise PriorError(
                "With se= the residual variance is known, and this prior is one for it. Use "
                "FlatPrior() or Priors(...)."
            )
        mean = reduction.coordinates.working(_beta0(reduction.design, self.beta0))
        return ConjugateFamily(
            reduction.structure, partial(term_priors, reduction, self.lkj), self.mu1, self.mu2, mean
        )

    def _notes(self, reduction: Reduction, bound: interface.BoundPrior) -> list[str]:
        return super()._notes(reduction, bound) + cost_notes(reduction, bound)

    def _shown(self) -> dict[str, Any]:
        return self._settings() | ({} if self.upsilon0 is None else {"nu3": None})

    def _conflicts(self, reduction: Reduction, posterior: Posterior) -> list[str]:
        """Whether it could have foreseen the data, judged where the data put the ratio."""
        structure, prior = reduction.structure, posterior.prior.coefficients
        assert isinstance(prior, ConjugateCoefficients)
        nodes, p = guess_nodes(structure, posterior.typical_residual), len(prior.mean)
        data = LeastSquares(structure, lambda _: None).estimate(nodes)
        df, conflicts = structure.coordinates.n_rows - p, []
        variance = data.squares[0] / df

        # In units in which the prior's own covariance of β is σ² times its widening.
        gap = prior.root @ (data.mean[0] - prior.mean)
        ((_, (covariance,)),) = data.spread.covariances(prior.root)
        covariance = covariance + np.exp(log_widening(structure.terms, nodes.root)[0]) * np.eye(p)
        distance = gap @ np.linalg.solve(covariance, gap) / variance
        if p and special.fdtrc(p, df, distance / p) < IMPLAUSIBLE:
            worth = "nu3" if self.upsilon0 is None else "upsilon0"
            conflicts.append(
                "The prior conflicts with the data: the fixed effects lie far from beta0, which "
                f"biases them and inflates the variances. Set beta0 in the data's units, lower "
                f"{worth}, or use the default FlatPrior()."
            )

        expected, prior_df = 1 / self.mu2, 2 * self.nu2
        tail = min(
            special.fdtr(df, prior_df, variance / expected),
            special.fdtrc(df, prior_df, variance / expected),
        )
        shift = (prior_df * expected / variance + df) / (prior_df + df)
        if tail < IMPLAUSIBLE and max(shift, 1 / shift) > _MATERIAL:
            conflicts.append(
                f"The prior conflicts with the data: it expects a residual variance near "
                f"{expected:.3g}, and the data have about {variance:.3g}. Set mu2 to one over the "
                "variance that you expect, lower nu2, or use the default FlatPrior()."
            )
        return conflicts


def coefficients(beta0: Any) -> Coefficients:
    def checked(value: Any) -> float:
        return number("beta0", value, -_LARGEST_BETA0, _LARGEST_BETA0)

    if hasattr(beta0, "items"):
        return NamedValues({name: checked(value) for name, value in beta0.items()})
    if isinstance(beta0, np.ndarray):
        beta0 = beta0.tolist()
    return tuple(map(checked, beta0)) if isinstance(beta0, list | tuple | range) else checked(beta0)


def _precision(upsilon0: Any) -> Any:
    """Rows as tuples; if they came labelled, a mapping from each name to its row."""
    names = None
    if hasattr(upsilon0, "columns"):
        names = list(upsilon0.columns)
        if list(upsilon0.index) != names:
            raise PriorError("upsilon0 must have the same labels on its rows and columns.")
        names = names if all(isinstance(name, str) for name in names) else None
    elif isinstance(upsilon0, Mapping):
        names, upsilon0 = list(upsilon0), list(upsilon0.values())
    try:
        matrix = np.array(upsilon0, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise PriorError(f"upsilon0 must be a matrix of numbers: {error}") from error
    if matrix.shape != (len(matrix), len(matrix)) or not np.isfinite(matrix).all():
        raise PriorError(f"upsilon0 must be square and finite; its shape is {matrix.shape}.")
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)).any():
        raise PriorError("upsilon0 must be symmetric.")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise PriorError("upsilon0 must be positive definite.") from None
    rows = tuple(map(tuple, matrix.tolist()))
    return rows if names is None else NamedValues(dict(zip(names, rows, strict=True)))


def _beta0(design: Design, beta0: Any) -> Floats:
    if isinstance(beta0, Mapping):
        beta0 = dict.fromkeys(design.exog_names, 0.0) | dict(beta0)
        return np.array(list(beta0.values()), dtype=float)[_order(design, beta0, "beta0")]
    if isinstance(beta0, tuple):
        return np.array(beta0, dtype=float)[_order(design, beta0, "beta0")]
    return np.full(len(design.exog_names), float(beta0))


def _order(design: Design, entries: Any, what: str) -> list[int]:
    """Where each fixed effect stands among a prior's entries, which may cover aliased ones too."""
    names, aliasing = design.exog_names, design.fixed_aliasing
    if isinstance(entries, Mapping):
        strangers = [
            name for name in entries if name not in (aliasing.names if aliasing else names)
        ]
        if wrong := strangers or [name for name in names if name not in entries]:
            problem = "names the unknown coefficient" if strangers else "lacks"
            raise PriorError(f"{what} {problem} {show(wrong)}. The model has {show(names, 12)}.")
        return [list(entries).index(name) for name in names]
    if len(entries) == len(names):
        return list(range(len(names)))
    if aliasing and len(entries) == len(aliasing.names):
        return aliasing.kept
    raise PriorError(
        f"{what} is for {len(entries)} coefficients, but the model has {len(names)}: "
        f"{show(names, 12)}."
    )
