"""Bring a reduced design and a prior together, by the method that suits them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._covariance.interface import Structure
from .._covariance.one_factor.structure import OneFactor
from .._design.reduction.reduction import Reduction
from .._inference.closed_form import ClosedForm
from .._inference.conditional.joint import Joint, quickest_joint
from .._inference.densities import interface
from .._inference.posterior.posterior import Posterior
from .._inference.quadrature import QuadraturePosterior, SingleNode
from .._inference.sampling.evidence import sample_evidence
from .._inference.sampling.qmc import Sampling, sample_posterior
from ..errors import BMLMerError, UnbalancedDesignError
from ..errors._wording import show
from ..priors import Prior
from .advice import missed_tolerance

METHODS = ("closed-form", "quadrature", "qmc")
# For a posterior that only shows empirical Bayes where to look.
_ROUGH_TOLERANCE = 0.02


@dataclass(frozen=True)
class Fit:
    reduction: Reduction
    method: str
    prior: Prior
    posterior: Posterior
    error: float  # the integration's
    shortfall: str | None  # what to tell the user if the integration fell short
    #: After empirical Bayes, "lower" or "upper" for each ν that sits on a bound; else None.
    on_bounds: dict[str, str] | None = None
    #: False if the likelihood's figures are to be those of its maximum.
    reml: bool = True
    #: What an older file said of its points, which cannot be sampled again.
    listed_points: dict[str, Any] | None = None

    @cached_property
    def conflicts(self) -> list[str]:
        """A prior that the data chose has none."""
        if self.on_bounds is not None:
            return []
        return self.prior._conflicts(self.reduction, self.posterior)


def choose_method(reduction: Reduction, prior: Prior, method: str) -> str:
    joint = Joint.of(reduction.structure, prior._bind(reduction))
    is_simple = joint.dimensions == reduction.terms.n_effects <= 1
    if method == "auto":
        is_closed = reduction.balance and ClosedForm.takes(joint.prior)
        return "closed-form" if is_closed else "quadrature" if is_simple else "qmc"
    if method not in METHODS:
        raise BMLMerError(f"method must be 'auto' or one of {show(METHODS)}, not {method!r}.")
    if method == "closed-form" and not reduction.balance:
        raise UnbalancedDesignError(f"{reduction.balance}\nmethod='auto' fits such designs.")
    if method == "closed-form" and not ClosedForm.takes(joint.prior):
        raise BMLMerError("The closed form needs a flat or conjugate prior. Use method='auto'.")
    if method == "quadrature" and not is_simple:
        others = joint.dimensions - len(reduction.terms.entries)
        further = f", and {others} more to integrate for its residuals or its prior" * bool(others)
        raise BMLMerError(
            "method='quadrature' takes one random effect in all, but the model has "
            f"{reduction.terms.n_effects}{further}. Use method='auto' or 'qmc'."
        )
    return method


def fit(reduction: Reduction, prior: Prior, method: str, sampling: Sampling) -> Fit:
    def integrator(prior: interface.BoundPrior, roughly: bool = False) -> Posterior:
        own = replace(sampling, tolerance=max(sampling.tolerance, _ROUGH_TOLERANCE * roughly))
        return integrate(reduction.structure, prior, method, own)

    chosen, posterior, on_bounds, shortfall = prior._choose(reduction, integrator)
    remarks = shortfall or posterior.shortfall, missed_tolerance(reduction, posterior, sampling)
    shortfall = " ".join(filter(None, remarks)) or None
    return Fit(reduction, method, chosen, posterior, posterior.error, shortfall, on_bounds)


def integrate(
    structure: Structure, prior: interface.BoundPrior, method: str, sampling: Sampling
) -> Posterior:
    if method == "closed-form":
        assert isinstance(structure, OneFactor)
        return ClosedForm(structure, prior)
    if not Joint.of(structure, prior).dimensions:
        return SingleNode(structure, prior)
    if method == "qmc":
        return sample_posterior(quickest_joint(structure, prior, precise=False), sampling)
    return QuadraturePosterior(structure, prior)


def log_evidence_without_groups(fit: Fit) -> float:
    """The log evidence with Λ = 0, under the same prior on all else."""
    posterior, reduction = fit.posterior, fit.reduction
    prior = replace(posterior.prior, terms=())
    if posterior.joint.dimensions == len(posterior.terms.entries):  # then nothing is left to sample
        nodes = replace(posterior.nodes[:1], root=0 * posterior.nodes.root[:1])
        return float(Joint.of(posterior.structure, prior).evaluate(nodes).log_density[0])
    joint = Joint.of(reduction.on_rows(reduction.rows._replace(memberships=())), prior, False)
    return float(sample_evidence(joint, lambda _: posterior.tolerance).log_total)
