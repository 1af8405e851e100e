"""The model: a checked design, ready to be fitted."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ._design.balance import Balance
from ._design.columns.table import Table
from ._design.design import Design
from ._design.formula.patsy_bridge import namespace_of_caller
from ._design.from_arrays import design_from_arrays
from ._design.from_formula import build_design, prepare, read_spelling
from ._design.reduction.reduction import Reduction, reduce
from ._design.residuals import RowOptions
from ._fitting import methods, options
from ._fitting.progress import reporting
from ._numerics.arrays import Floats
from .errors import AccuracyWarning, DataWarning, IdentifiabilityWarning, PriorWarning, warn
from .priors import Prior
from .results import BMLMerResults
from .results._simulation.methods import simulate_prior
from .results._storage import snapshot

__all__ = ["BMLMer", "Balance", "mixedlm"]


class BMLMer:
    """A Bayesian linear mixed model.

    y = Xβ + Zu + e, where e ~ N(0, σ²) and each group's effects are u_i ~ N(0, σ²Λ).
    :meth:`from_formula` is the usual way to build one.

    Parameters
    ----------
    endog : array_like
        The response y.
    exog : array_like
        The fixed effects' design X. No intercept is added.
    groups : array_like or None
        Each row's group.
    exog_re : array_like, optional
        The random effects' design Z. By default an intercept, or nothing beside `exog_vc`.
    missing : {"drop", "raise"}
        "raise" refuses rows with a missing value, and "drop" leaves them out.
    exog_vc : VCSpec, optional
        Variance components, as a statsmodels ``VCSpec``.
    weights, se, variance_by : array_like, optional
        Each row's value, as in :meth:`from_formula`. With either of the last two, `groups` may be
        None.
    use_sqrt : bool
        For MixedLM's sake; it has no effect.

    References
    ----------
    Gangsei and Vinje (2026). A closed form solution for Bayesian analysis of a simple linear mixed
    model. arXiv:2602.10730.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy().assign(Intercept=1)
    >>> model = BMLMer(data["Reaction"], data[["Intercept", "Days"]], data["Subject"])
    >>> model.fit().fe_params.round(1).to_dict()
    {'Intercept': 251.4, 'Days': 10.5}
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        exog_re: Any = None,
        missing: str = "raise",
        *,
        exog_vc: Any = None,
        weights: Any = None,
        se: Any = None,
        variance_by: Any = None,
        use_sqrt: bool = True,
    ) -> None:
        by_row = RowOptions(weights, se, variance_by)
        with reporting(None, "building the design"):
            design = design_from_arrays(endog, exog, groups, exog_re, exog_vc, by_row, missing)
            self._reduction = checked(design)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        groups: Any = None,
        re_formula: str | None = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
        vc_formula: Mapping[str, str] | None = None,
        weights: Any = None,
        se: Any = None,
        variance_by: Any = None,
        sigma_formula: str | None = None,
        cov: Mapping[str, pd.DataFrame] | None = None,
        error_cov: Any = None,
        use_sparse: bool = False,
    ) -> "BMLMer":
        """Build the model of a formula such as ``"y ~ x + (1|id)"``.

        Parameters
        ----------
        formula : str
            A patsy formula, with bar terms for the random effects unless `groups` is given.
            ``ar1(week|id)``, ``car1(time|id)`` or ``us(visit|id)`` correlates each id's residuals.
        data : DataFrame or table
            A DataFrame, a dict of columns, or a polars or pyarrow table. It is never changed.
        groups, re_formula, vc_formula : optional
            MixedLM's spelling: a column's name or each row's group; a formula such as "~x"; and
            variance components such as ``{"room": "0 + C(room)"}``.
        subset : array_like, optional
            A Boolean mask, or labels of the index.
        missing : {"drop", "raise"}
            "drop" leaves out the rows with a missing value in a column that is used; "raise"
            refuses them.
        eval_env : int or mapping
            How many frames up the formula's own functions and variables are, or a mapping of them.
        weights : str or array_like, optional
            A column's name, or each row's value. As in lme4, a row's residual variance is σ² over
            its weight. A row of weight 0 is left out.
        se : str or array_like, optional
            In the same way, each row's known standard error, as in a meta-analysis.
        variance_by : str, list of str or array_like, optional
            In the same way, each row's stratum. Each stratum gets a residual variance of its own. A
            list of columns has a stratum for each combination.
        sigma_formula : str, optional
            A linear model for the log of the residual sd, such as ``"~ log(age) + sex"``.
        cov : dict, optional
            For a grouping factor whose levels are related, their covariance matrix: a DataFrame
            with the levels as its index and columns. It may have levels without rows. See
            :func:`relationship`.
        error_cov : array_like, sparse matrix or DataFrame, optional
            In place of `se`, the known covariance matrix of the errors in the data's rows.
        use_sparse : bool
            For MixedLM's sake; it has no effect.

        Returns
        -------
        BMLMer
            The model, ready for :meth:`fit`.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> model = BMLMer.from_formula("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy())
        >>> model.exog_names
        ['Intercept', 'Days']
        """
        spelling = read_spelling(formula, groups, re_formula, vc_formula, sigma_formula)
        environment = namespace_of_caller(eval_env)
        by_row = RowOptions(weights, se, variance_by)
        with reporting(None, "building the design"):
            prepared = prepare(
                spelling, Table(data), groups, by_row, subset, missing, environment, cov, error_cov
            )
            return cls._from_reduction(checked(build_design(prepared)))

    @classmethod
    def _from_reduction(cls, reduction: Reduction) -> "BMLMer":
        model, design = cls.__new__(cls), reduction.design
        # An older result keeps the prior that it had, but a new fit of its model gets today's.
        if reduction.structure.residual.size and not design.has_own_units:
            reduction = reduce(replace(design, has_own_units=True), is_saved=True)
        model._reduction = reduction
        return model

    def fit(
        self,
        prior: Prior | None = None,
        method: str = "auto",
        *,
        tolerance: float = options.TOLERANCE,
        max_points: int = options.MAX_POINTS,
        seed: int = 0,
        progress: bool | None = None,
        reml: bool = True,
        **mixedlm_options: Any,
    ) -> BMLMerResults:
        """Compute the posterior. The same input always gives the same numbers.

        Parameters
        ----------
        prior : FlatPrior, Priors, ConjugatePrior or EmpiricalBayes, optional
            A :class:`FlatPrior` (the default), :class:`Priors`, :class:`ConjugatePrior` or
            :class:`EmpiricalBayes`.
        method : str
            "closed-form" for balanced designs, "quadrature" for one variance parameter, or "qmc"
            for any. "auto" takes the first of these that applies.
        tolerance : float
            For "qmc", the largest standard error to accept: in the log evidence, and in any
            parameter's mean, sd, median or 95 % limits as a share of that interval's width.
        max_points : int
            For "qmc", where to stop and warn if the tolerance is still not met.
        seed : int
            For "qmc", which scrambles of the Sobol points to use.
        progress : bool, optional
            True reports each step on standard error, and False nothing. By default, a fit in a
            terminal or notebook shows its progress once it has taken a few seconds.
        reml : bool
            It does not change the posterior. False gives `llf`, `aic` and `bic` the maximum
            likelihood's figures, as in MixedLM.
        mixedlm_options : dict
            The options of MixedLM's optimisers, and their names as `method`, have no effect.

        Returns
        -------
        BMLMerResults
            The posterior.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> result = BMLMer.from_formula("Yield ~ 1 + (1|Batch)", datasets.dyestuff()).fit()
        >>> result.method
        'closed-form'
        >>> result.params.round(1).to_dict()
        {'Intercept': 1527.5, 'Batch Var': 2018.7}
        """
        prior = options.own_prior(prior)
        method = methods.choose_method(
            self._reduction, prior, options.own_method(method, mixedlm_options)
        )
        with reporting(progress, "integrating") as report:
            sampling = options.sampling(tolerance, max_points, seed, report)
            fit = replace(methods.fit(self._reduction, prior, method, sampling), reml=bool(reml))
            conflicts = fit.conflicts
        for conflict in conflicts:
            warn(conflict, PriorWarning)
        if fit.shortfall:
            warn(fit.shortfall, AccuracyWarning)
        return BMLMerResults(self, fit)

    def simulate_prior(self, prior: Prior, size: int, seed: Any = None) -> pd.DataFrame | Floats:
        """Draw responses from the prior predictive distribution.

        Parameters
        ----------
        prior : Priors or ConjugatePrior
            Every part of it must be proper.
        size : int
            The number of draws.
        seed : int or Generator, optional
            Anything that :func:`numpy.random.default_rng` takes.

        Returns
        -------
        DataFrame or ndarray
            A row for each fitted row, and a column for each draw.

        Examples
        --------
        >>> from bmlmer import BMLMer, Priors, datasets
        >>> model = BMLMer.from_formula("Yield ~ 1 + (1|Batch)", datasets.dyestuff())
        >>> prior = Priors(intercept="normal(1500, 100)", sd="normal(0, 50)", sigma="normal(0, 50)")
        >>> model.simulate_prior(prior, 100, seed=0).shape
        (30, 100)
        """
        return simulate_prior(self._reduction, options.own_prior(prior), size, seed)

    @property
    def balance(self) -> Balance:
        """True when the closed form applies; printed, it says what is off."""
        return self._reduction.balance

    @property
    def formula(self) -> str | None:
        """The formula as it was given, or None for a model built from arrays."""
        recipe = self._reduction.design.recipe
        return recipe.spelling.formula if recipe else None

    @property
    def endog(self) -> Floats:
        """The response, in the rows that are used."""
        return _read_only(self._reduction.design.endog)

    @property
    def exog(self) -> Floats:
        """The fixed effects' design, without aliased columns."""
        return _read_only(self._reduction.design.exog)

    @property
    def exog_re(self) -> Floats:
        """The random effects' design."""
        return _read_only(self._reduction.design.exog_re)

    @cached_property
    def groups(self) -> np.ndarray:
        """Each row's group, of the first grouping factor."""
        design = self._reduction.design
        return _read_only(design.group_labels.to_numpy()[design.codes])

    @property
    def group_labels(self) -> list[Any]:
        """The groups, sorted."""
        return self._reduction.design.group_labels.tolist()

    @property
    def group_levels(self) -> dict[str, list[Any]]:
        """Each grouping factor's levels. A variance component's are (group, column)."""
        return {factor.name: factor.labels.tolist() for factor in self._reduction.design.groupings}

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._reduction.design.endog_name

    @property
    def exog_names(self) -> list[str]:
        """The fixed effects' names."""
        return list(self._reduction.design.exog_names)

    @property
    def nobs(self) -> int:
        """The number of rows that are used."""
        return len(self.endog)

    @property
    def n_groups(self) -> int:
        """The number of groups, of the first grouping factor."""
        return len(self._reduction.design.group_labels)

    @property
    def k_fe(self) -> int:
        """The number of fixed effects."""
        return self._reduction.coordinates.n_fixed

    @property
    def k_re(self) -> int:
        """The number of random effects, over all grouping factors; variance components apart."""
        return self._reduction.terms.n_effects - self.k_vc

    @property
    def k_vc(self) -> int:
        """The number of variance components, the smooths' among them."""
        return sum(not factor.is_simple for factor in self._reduction.design.factors)

    @property
    def weights(self) -> Floats | None:
        """Each row's weight, or None."""
        weights = self._reduction.design.weights
        return None if weights is None else _read_only(weights)

    @property
    def data(self) -> SimpleNamespace:
        """The labels, where statsmodels' own tools look for them."""
        design = self._reduction.design
        # MixedLM labels the default intercept of an array model as it labels its variance.
        default = design.recipe is None and design.effect_names == ["Group"]
        return SimpleNamespace(
            param_names=design.exog_names
            + self._reduction.variance_names[: len(self._reduction.terms.entries)],
            exog_re_names=["Group Var"] if default else design.effect_labels[: self.k_re],
            xnames=self.exog_names,
            ynames=self.endog_names,
            row_labels=None if design.index is None else design.index.copy(),
        )

    def __repr__(self) -> str:
        name = self.formula or self.endog_names
        levels = " and ".join(f"{n:,}" for n in map(len, self.group_levels.values()))
        return f"<BMLMer {name}: {self.nobs:,} rows{f' in {levels} groups' * bool(levels)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._unpickle, (snapshot.to_bytes(self._reduction.design, None),)

    @staticmethod
    def _unpickle(data: bytes) -> "BMLMer | BMLMerResults":
        """Pickles name this function, so it must keep its name and its place."""
        reduction, fit = snapshot.restore(data, vars(sys.modules["__main__"]))
        model = BMLMer._from_reduction(reduction)
        return BMLMerResults(model, fit) if fit else model

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "BMLMer":
        # The reduction never changes, and by way of a file the caller's functions would be lost.
        return self._from_reduction(self._reduction)

    __copy__ = __deepcopy__


BMLMerResults._model_type = BMLMer


def mixedlm(
    formula: str,
    data: Any,
    re_formula: str | None = None,
    vc_formula: Mapping[str, str] | None = None,
    subset: Any = None,
    use_sparse: bool = False,
    missing: str = "drop",
    *,
    groups: Any = None,
    weights: Any = None,
    se: Any = None,
    variance_by: Any = None,
    eval_env: Any = 0,
) -> BMLMer:
    """Build a model from the arguments of ``statsmodels.formula.api.mixedlm``.

    Parameters
    ----------
    formula, data, groups, re_formula, vc_formula, subset, missing, eval_env, use_sparse : various
        As in :meth:`BMLMer.from_formula`.
    weights, se, variance_by : str or array_like, optional
        The same; MixedLM lacks these.

    Returns
    -------
    BMLMer
        The model, ready for its ``fit``.

    Examples
    --------
    >>> from bmlmer import datasets, mixedlm
    >>> model = mixedlm("Reaction ~ Days", datasets.sleepstudy(), groups="Subject")
    >>> model.fit().fe_params.round(1).to_dict()
    {'Intercept': 251.4, 'Days': 10.5}
    """
    return BMLMer.from_formula(
        formula,
        data,
        groups=groups,
        re_formula=re_formula,
        vc_formula=vc_formula,
        subset=subset,
        missing=missing,
        weights=weights,
        se=se,
        variance_by=variance_by,
        eval_env=namespace_of_caller(eval_env),
    )


def checked(design: Design) -> Reduction:
    warn_of_design(reduction := reduce(design))
    return reduction


def warn_of_design(reduction: Reduction) -> None:
    for note in reduction.design.notes:
        warn(note, DataWarning)
    if reduction.identification:
        warn(reduction.identification, IdentifiabilityWarning)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
