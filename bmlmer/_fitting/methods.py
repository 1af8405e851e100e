"""Bring a reduced design and a prior together, by the method that suits them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, upper_root
from .._conjugate.closed_form import ClosedForm
from .._conjugate.conditional import AnyDesign, Conditioner, Hyperparameters, NormalGamma
from .._conjugate.diagonal import Diagonal
from .._conjugate.tails import Tails
from .._design.design import Design
from .._integration.empirical_bayes import Family, maximise_evidence
from .._integration.quadrature import QuadraturePosterior
from .._integration.sampling.qmc import Sampling, sample_posterior
from .._integration.sampling.sobol_posterior import Record, SobolPosterior
from .._messages import show
from .._posterior.posterior import Posterior
from .._structure.interface import Structure
from .._structure.one.eigen import Eigensystem
from .._structure.one.structure import OneFactor
from ..errors import BMLMerError, PriorError, UnbalancedDesignError
from ..priors import NU_RANGES, Bounds, ConjugatePrior, EmpiricalBayes, FlatPrior, Prior
from .reduction import Reduction

# Below this, p × p matrices cost next to nothing.
_MANY_COLUMNS = 30
METHODS = ("closed-form", "quadrature", "qmc")


@dataclass(frozen=True)
class Fit:
    method: str
    prior: FlatPrior | ConjugatePrior
    posterior: Posterior
    #: After empirical Bayes, "lower" or "upper" for each ν that sits on a bound; else None.
    on_bounds: dict[str, str] | None = None
    #: False if the likelihood's figures are to be those of its maximum.
    reml: bool = True

    def distribution(self) -> Any:
        """The posterior as a public distribution, where it is one."""
        closed = self.posterior.conditioner
        if not isinstance(closed, ClosedForm):
            return self.posterior
        from ..distributions import BGN

        coordinates = closed.structure.coordinates
        root = coordinates.basis @ closed.sigma_root
        mu = coordinates.origin + coordinates.basis @ closed.mu
        kappa1 = closed.kappa_gap + closed.kappa2
        return BGN(
            *closed.phi,
            kappa1,
            closed.kappa2,
            mu,
            None,
            kappa_gap=closed.kappa_gap,
            sigma_root=root,
        )


def choose_method(reduction: Reduction, method: str) -> str:
    n_effects = reduction.terms.n_effects
    if method == "auto":
        return "closed-form" if reduction.balance else "quadrature" if n_effects == 1 else "qmc"
    if method not in METHODS:
        raise BMLMerError(f"method must be 'auto' or one of {show(METHODS)}, not {method!r}.")
    if method == "closed-form" and not reduction.balance:
        raise UnbalancedDesignError(f"{reduction.balance}\nmethod='auto' fits such designs.")
    if method == "quadrature" and n_effects > 1:
        raise BMLMerError(
            f"method='quadrature' takes one random effect in all, but the model has {n_effects}. "
            "Use method='auto' or 'qmc'."
        )
    return method


def fit(reduction: Reduction, prior: Prior, method: str, sampling: Sampling) -> Fit:
    def integrate(arrays: Hyperparameters) -> Posterior:
        conditioner, tails = _condition(reduction.structure, method, arrays)
        if method == "qmc":
            return sample_posterior(conditioner, tails, sampling)
        return QuadraturePosterior(conditioner, tails)

    if not isinstance(prior, EmpiricalBayes):
        return Fit(method, prior, integrate(hyperparameters(reduction, prior)))

    half = reduction.terms.fewest_levels / 2
    bounds = np.array([_resolve_bounds(name, getattr(prior, name), half) for name in NU_RANGES])
    nu, posterior = maximise_evidence(_family(reduction, prior), bounds, integrate)
    on_bounds = {
        name: "upper" if value == high else "lower"
        for name, value, (low, high) in zip(NU_RANGES, nu, bounds, strict=True)
        if value in (low, high) and isinstance(getattr(prior, name), tuple)
    }
    chosen = ConjugatePrior(
        nu1=nu[0], mu1=prior.mu1, nu2=nu[1], mu2=prior.mu2, beta0=prior.beta0, nu3=nu[2]
    )
    return Fit(method, chosen, posterior, on_bounds)


def rebuild_posterior(
    reduction: Reduction, prior: FlatPrior | ConjugatePrior, method: str, record: Record | None
) -> Posterior:
    """The posterior of a saved fit: on its own nodes if they were sampled, else afresh."""
    conditioner, tails = _condition(reduction.structure, method, hyperparameters(reduction, prior))
    if record is None:
        return QuadraturePosterior(conditioner, tails)
    if not len(record.rate):  # an older file has the nodes alone
        log_evidence, rate = conditioner.profile(record.nodes.root)
        record = replace(record, log_evidence=log_evidence, rate=rate)
    return SobolPosterior(conditioner, tails, record)


def _condition(
    structure: Structure, method: str, prior: Hyperparameters
) -> tuple[Conditioner, Tails]:
    conditioner: Conditioner = AnyDesign(structure, prior)
    if method == "closed-form" and isinstance(structure, OneFactor):
        conditioner = ClosedForm(structure, prior)
    elif isinstance(structure, OneFactor) and not prior.conjugate and _is_wide(structure):
        conditioner = Diagonal.of(structure, prior)
    return conditioner, Tails.of(structure, prior, conditioner.shape)


def _is_wide(structure: OneFactor) -> bool:
    """Whether one eigenproblem costs less than a p × p matrix at each of some hundred nodes."""
    p = structure.coordinates.n_fixed
    return p >= _MANY_COLUMNS and Eigensystem.rank_for(structure.statistics) <= 4 * p


def hyperparameters(reduction: Reduction, prior: FlatPrior | ConjugatePrior) -> Hyperparameters:
    a, b = prior.nu1 * prior.mu1, prior.nu1 * (1 - prior.mu1)
    if isinstance(prior, FlatPrior):
        return Hyperparameters(a, b)
    family, coordinates = _family(reduction, prior), reduction.coordinates
    if prior.upsilon0 is None:
        return family.member(prior.nu1, prior.nu2, prior.nu3)
    order = _order(reduction.design, prior.upsilon0, "upsilon0")
    rows = list(prior.upsilon0.values()) if isinstance(prior.upsilon0, Mapping) else prior.upsilon0
    root = np.linalg.cholesky(np.array(rows)[np.ix_(order, order)]).T @ coordinates.basis
    root = np.sqrt(coordinates.n_rows / reduction.terms.fewest_levels) * upper_root(root)
    return Hyperparameters(a, b, NormalGamma(prior.nu2, prior.nu2 / prior.mu2, family.mean, root))


def _family(reduction: Reduction, prior: ConjugatePrior | EmpiricalBayes) -> Family:
    mean = reduction.coordinates.working(_beta0(reduction.design, prior.beta0))
    return Family(reduction.structure, prior.mu1, prior.mu2, mean)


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


def _resolve_bounds(name: str, bounds: Bounds, half: float) -> tuple[float, float]:
    low, high = bounds if isinstance(bounds, tuple) else (bounds or half, bounds or half)
    low = max(low, NU_RANGES[name][0])
    return low, max(low, high or half)
