"""The options of `fit`: our own, checked, and MixedLM's, set aside."""

import numbers
from collections.abc import Callable
from typing import Any

from .._inference.sampling.qmc import Sampling
from .._inference.sampling.sample import FIRST_POINTS
from ..errors import BMLMerError, PriorError
from ..priors import FlatPrior, Prior

#: The defaults of `fit`.
TOLERANCE, MAX_POINTS = 0.005, 2**19
# What MixedLM.fit takes: optimisers, options that steer them, and options that change the model.
_OPTIMISERS = {"basinhopping", "bfgs", "cg", "lbfgs", "minimize", "ncg", "newton", "nm", "powell"}
_STEERING = {
    *("start_params", "niter_sa", "do_cg", "full_output", "skip_hessian", "warn_convergence"),
    *("maxiter", "maxfun", "maxfev", "maxls", "niter", "niter_success", "disp", "iprint", "retall"),
    *("tol", "gtol", "ftol", "xtol", "pgtol", "avextol", "factr", "norm", "epsilon", "callback"),
    *("m", "maxcor", "approx_grad", "ridge_factor", "start_direc", "min_method", "minimizer"),
    *("T", "stepsize", "interval"),
}
_CONSTRAINTS = {"free", "fe_pen", "cov_pen"}


def own_prior(prior: Any) -> Prior:
    if not isinstance(prior, Prior | None):
        raise PriorError(
            "prior must be FlatPrior(), Priors(...), ConjugatePrior() or EmpiricalBayes(), not "
            f"{prior!r}."
        )
    return prior or FlatPrior()


def own_method(method: Any, options: dict[str, Any]) -> str:
    """The method. What was meant for MixedLM's optimiser cannot change the posterior."""
    if unknown := sorted(options.keys() - _STEERING - _CONSTRAINTS):
        advice = ". Did you mean 'reml'?" * (unknown[0] == "REML")
        raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}{advice}")
    if constraints := [name for name in sorted(_CONSTRAINTS) if options.get(name) is not None]:
        raise BMLMerError(
            f"{constraints[0]}= is not supported. For uncorrelated effects write (x||id), and in "
            "place of a penalty choose a prior."
        )
    names = method if isinstance(method, list | tuple) else [method]
    is_optimiser = names and all(str(name).lower() in _OPTIMISERS for name in names)
    return "auto" if method is None or is_optimiser else method


def sampling(
    tolerance: Any, max_points: Any, seed: Any, report: Callable[[str], object] = str
) -> Sampling:
    if not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < 1:
        raise BMLMerError(f"tolerance must lie between 0 and 1, not {tolerance!r}.")
    for name, value, least in ("max_points", max_points, FIRST_POINTS), ("seed", seed, 0):
        if not isinstance(value, numbers.Integral) or int(value) < least:
            raise BMLMerError(f"{name} must be a whole number from {least} up, not {value!r}.")

    return Sampling(float(tolerance), int(max_points), int(seed), report)
