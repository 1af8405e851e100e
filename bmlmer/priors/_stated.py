"""Priors in the data's own units, and brms's defaults among them."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.design import Design
from .._design.reduction.reduction import Reduction
from .._inference.densities import interface
from .._inference.densities.distribution import Law, SdDistribution
from .._inference.densities.lkj import Correlations
from .._inference.densities.stated_coefficients import StatedCoefficients
from .._inference.densities.stated_sds import StatedSds, StatedSigma
from .._inference.posterior.posterior import Integrator, Posterior
from ..errors import PriorError
from ..errors._wording import brief, quoted, show
from ._base import Choice, NamedValues, Prior, number
from ._conflicts import stated_conflicts
from ._flat import FlatPrior
from ._shares import LKJ_RANGE
from ._spelling import coefficient_law, sd_law

_SIGMA_RANGE = (1e-60, 1e60)


@dataclass(frozen=True, kw_only=True)
class Priors(Prior):
    """Independent priors in the data's own units. What is left out is as in ``FlatPrior(lkj=1)``.

    A distribution is Stan's text, or a frozen one of scipy.stats. A coefficient takes
    ``"normal(mean, sd)"``, ``"student_t(df, centre, scale)"`` or ``"cauchy(centre, scale)"``. An sd
    takes those, cut off at zero, and ``"exponential(rate)"``, ``"gamma(shape, rate)"``,
    ``"inv_gamma(shape, scale)"``, ``"lognormal(mean, sd)"`` or ``"uniform(low, high)"``.

    Parameters
    ----------
    intercept : distribution, optional
        Of the mean response where the other columns of X stand at their means, as in brms.
    coef : distribution or dict, optional
        One for every coefficient but the intercept, or a mapping by coefficient or by term.
        ``"Intercept"`` there is the coefficient that is printed.
    sd : distribution or dict, optional
        One for every random effect, or a mapping by grouping factor or by a label such as ``"Days
        SD"``. In both mappings the narrower key wins.
    sigma : distribution or float, optional
        Of the residual sd; or a number, which fixes it.
    lkj : float
        The η of the correlations' LKJ prior.

    Examples
    --------
    >>> from bmlmer import BMLMer, Priors, datasets
    >>> model = BMLMer.from_formula("Yield ~ 1 + (1|Batch)", datasets.dyestuff())
    >>> result = model.fit(Priors(sd="normal(0, 50)", sigma="normal(0, 100)"))
    >>> result.sd_frame()["median"].round().to_dict()
    {'Batch SD': 42.0, 'Residual SD': 52.0}
    """

    _kind = "stated"

    intercept: Any = None
    coef: Any = None
    sd: Any = None
    sigma: Any = None
    lkj: float = 1

    def __post_init__(self) -> None:
        def sigma_law(given: Any, what: str) -> Law | float:
            is_number = isinstance(given, numbers.Real)
            return number(what, given, *_SIGMA_RANGE) if is_number else sd_law(given, what)

        readers: dict[str, Callable[[Any, str], Any]] = {
            "intercept": coefficient_law,
            "coef": coefficient_law,
            "sd": sd_law,
            "sigma": sigma_law,
        }
        for name, read in readers.items():
            if name in ("coef", "sd") and hasattr(given := getattr(self, name), "items"):
                laws = {key: read(x, f"{name}[{quoted(key)}]") for key, x in given.items()}
                object.__setattr__(self, name, NamedValues(laws) if laws else None)
            elif getattr(self, name) is not None:
                object.__setattr__(self, name, read(getattr(self, name), name))
        object.__setattr__(self, "lkj", number("lkj", self.lkj, *LKJ_RANGE))
        if self.intercept and isinstance(self.coef, Mapping) and "Intercept" in self.coef:
            raise PriorError(
                "State intercept= (the mean response at the predictors' means) or "
                "coef['Intercept'] (the printed coefficient), but not both."
            )

    @staticmethod
    def brms(**changes: Any) -> "Priors":
        """brms's defaults, with any changes. They are scaled to the response at the fit.

        Coefficients are flat. The intercept is a t with 3 df at the response's median, and every
        sd a half-t with 3 df. Their scale is the response's MAD, and at least 2.5.

        Parameters
        ----------
        **changes : dict
            Any arguments of :class:`Priors`.

        Returns
        -------
        Priors
            The prior.

        References
        ----------
        Bürkner (2017). brms: an R package for Bayesian multilevel models using Stan. *Journal of
        Statistical Software* 80(1).

        Examples
        --------
        >>> from bmlmer import BMLMer, Priors, datasets
        >>> model = BMLMer.from_formula("Yield ~ 1 + (1|Batch)", datasets.dyestuff())
        >>> model.fit(Priors.brms()).prior_frame().loc["Batch SD", "prior"]
        'student_t(3, 0, 85.2), above 0'
        """
        return BrmsPriors(**changes)

    def _bind(self, reduction: Reduction) -> interface.BoundPrior:
        design, flat = reduction.design, FlatPrior(lkj=self.lkj)._bind(reduction)
        sds, terms = self._sd_laws(design), list(flat.terms)
        for k, block in enumerate(design.blocks):
            if laws := [SdDistribution(law) for law in sds[block] if law]:
                if len(laws) < len(sds[block]):
                    labels = [f"{label} SD" for label in design.effect_labels[block]]
                    raise PriorError(
                        f"sd covers only some effects of a term. State all of {show(labels, 7)}, "
                        "or none."
                    )
                correlations = Correlations(len(laws), self.lkj)
                terms[k] = StatedSds(reduction.terms, k, tuple(laws), correlations)
        variance = flat.variance
        if self.sigma is not None and design.has_known_errors:
            raise PriorError("With se= the residual sds are known, so sigma cannot have a prior.")
        if isinstance(self.sigma, Law):
            variance = StatedSigma(law=SdDistribution(self.sigma))
        elif self.sigma is not None:
            variance = interface.VariancePrior(known=self.sigma**2)
        return interface.BoundPrior(
            tuple(terms), self._coefficients(reduction) or flat.coefficients, variance
        )

    def _coefficients(self, reduction: Reduction) -> StatedCoefficients | None:
        design, constant = reduction.design, _intercept(reduction.design)
        names = design.exog_names
        laws: list[Law | None] = [None] * len(names)
        if isinstance(self.coef, Mapping):
            everything = design.fixed_aliasing.names if design.fixed_aliasing else names
            scopes = design.term_columns | {
                name: [names.index(name)] if name in names else [] for name in everything
            }
            laws = _narrowest("coef", self.coef, scopes, len(names))
        elif self.coef:
            laws = [None if j == constant else self.coef for j in range(len(names))]
        rows = np.eye(len(names))
        if self.intercept:
            if constant is None or laws[constant]:
                problem = "has no intercept" if constant is None else "has a prior on it in coef"
                raise PriorError(
                    f"intercept= is stated, but the model {problem}. Its coefficients are "
                    f"{show(names, 12)}."
                )
            laws[constant], rows[constant] = self.intercept, design.exog.mean(axis=0)
        if not len(stated := np.flatnonzero([law is not None for law in laws])):
            return None
        own = tuple(law for law in laws if law)
        return StatedCoefficients(reduction.coordinates, stated, rows[stated], own)

    def _sd_laws(self, design: Design) -> list[Law | None]:
        labels = design.effect_labels
        if not isinstance(self.sd, Mapping):
            return [self.sd] * len(labels)
        scopes = {
            factor.name: np.flatnonzero(design.factor_of == k).tolist()
            for k, factor in enumerate(design.factors)
        }
        scopes |= {f"{label} SD": [j] for j, label in enumerate(labels)}
        return _narrowest("sd", self.sd, scopes, len(labels))

    def _conflicts(self, reduction: Reduction, posterior: Posterior) -> list[str]:
        return stated_conflicts(reduction, posterior)

    def _notes(self, reduction: Reduction, bound: interface.BoundPrior) -> list[str]:
        texts = []
        for name, value in vars(self).items():
            if isinstance(value, Mapping):
                texts += [f"{key} ~ {law}" for key, law in value.items()]
            elif isinstance(value, Law):
                texts.append(f"{name} ~ {value}")
            elif value and (name != "lkj" or any(n > 1 for _, n in reduction.design.terms)):
                texts.append(f"{name} = {value:.12g}")
        return [f"Prior: {brief('; '.join(texts), 600)}."] * bool(texts)

    def _settings(self) -> dict[str, Any]:
        def text(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: text(each) for key, each in value.items()}
            is_law = isinstance(value, Law)
            return f"{value.family}({', '.join(map(repr, value.arguments))})" if is_law else value

        return {name: text(value) for name, value in super()._settings().items()}


@dataclass(frozen=True, kw_only=True)
class BrmsPriors(Priors):
    """What is left out here has brms's default."""

    _kind = "brms"

    def _bind(self, reduction: Reduction) -> interface.BoundPrior:
        return self._scaled(reduction.design)._bind(reduction)

    def _choose(self, reduction: Reduction, integrate: Integrator) -> Choice:
        return self._scaled(reduction.design)._choose(reduction, integrate)

    def _scaled(self, design: Design) -> Priors:
        median = float(np.median(design.endog))
        scale = max(2.5, round(1.4826 * float(np.median(np.abs(design.endog - median))), 1))
        half_t, priors = Law("student_t", (3, 0, scale)), Priors(**vars(self))
        sd = (self.sd or half_t) if design.factors else self.sd
        if isinstance(sd, Mapping):
            laws = zip(design.effect_labels, self._sd_laws(design), strict=True)
            sd = {f"{label} SD": law or half_t for label, law in laws}
        constant, named = _intercept(design), self.coef if isinstance(self.coef, Mapping) else ()
        if not (self.intercept or constant is None or design.exog_names[constant] in named):
            priors = replace(priors, intercept=Law("student_t", (3, round(median, 1), scale)))
        return replace(
            priors, sd=sd, sigma=self.sigma or (None if design.has_known_errors else half_t)
        )


def _intercept(design: Design) -> int | None:
    is_constant = (design.exog == design.exog[0]).all(axis=0)
    return int(np.argmax(is_constant)) if is_constant.any() else None


def _narrowest(
    what: str, given: Mapping[str, Law], scopes: Mapping[str, list[int]], size: int
) -> list[Law | None]:
    """Each position's law. `scopes` has what each key covers, with the wider keys first."""
    if unknown := [key for key in given if key not in scopes]:
        raise PriorError(
            f"{what} has {show(unknown)}, which names nothing in the model. Its keys may be "
            f"{show(list(scopes), 30) or 'none'}."
        )
    laws: list[Law | None] = [None] * size
    for key in (key for key in scopes if key in given):
        for position in scopes[key]:
            laws[position] = given[key]
    return laws
