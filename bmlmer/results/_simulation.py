"""Draws with their labels, and responses that are simulated from them."""

import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._covariance.residuals.neighbours import Neighbours
from .._covariance.terms import Terms
from .._design.design import Design
from .._design.new_rows.rows import chosen_factors
from .._design.reduction.reduction import Reduction
from .._fitting.estimates import Estimates
from .._fitting.prior_table import statements
from .._inference.posterior.posterior import Draws
from .._inference.posterior.prior_draws import draw_prior
from .._numerics.arrays import LOG_2PI, Floats, chunks
from ..errors import BMLMerError, PriorError
from ..errors._wording import distinct_texts, show
from ..priors import EmpiricalBayes, Prior
from ._arviz import DrawArray, to_arviz
from ._fitted import Fitted, by_row

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import DataTree


class Simulations(Fitted):
    def sample(self, size: int, seed: Any = None, group_effects: bool = False) -> pd.DataFrame:
        """Draw the parameters from their joint posterior. The draws are independent.

        Parameters
        ----------
        size : int
            The number of draws.
        seed : int or Generator, optional
            Anything that :func:`numpy.random.default_rng` takes.
        group_effects : bool
            Add a column for each effect of each group, such as ``Days[308]``.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each row of :meth:`summary_frame`.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> draws = result.sample(4000, seed=0)
        >>> round(float((draws["Days"] > 10).mean()), 1)
        0.7
        """
        size, rng = whole_number("size", size), np.random.default_rng(seed)
        draws = self._posterior.draw(size, rng, group_effects)
        frame = parameter_frame(self._estimates, draws)
        if not draws.effects:
            return frame
        return pd.concat([frame, effect_frame(self._design, draws)], axis=1)

    def simulate(
        self, size: int, seed: Any = None, new_groups: bool | Sequence[str] = False
    ) -> pd.DataFrame | Floats:
        """Draw responses from the posterior predictive distribution.

        Parameters
        ----------
        size : int
            The number of draws.
        seed : int or Generator, optional
            Anything that :func:`numpy.random.default_rng` takes.
        new_groups : bool or list of str
            Draw the groups anew too. A list names the factors to draw anew.

        Returns
        -------
        DataFrame or ndarray
            A row for each fitted row, and a column for each draw.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.simulate(100, seed=0).shape
        (180, 100)
        """
        size, rng = whole_number("size", size), np.random.default_rng(seed)
        new = chosen_factors(self._design, new_groups, "new_groups")
        draws = self._posterior.draw(size, rng, with_effects=len(new) < len(self._design.factors))
        draws = with_new_levels(self._posterior.terms, draws, new, rng)
        return self._by_row(_responses(self._reduction, draws, rng).T)

    def to_arviz(
        self, draws: int = 1000, chains: int = 4, seed: Any = None, pointwise: bool = False
    ) -> "InferenceData | DataTree":
        """Export independent draws to ArviZ.

        Parameters
        ----------
        draws, chains : int
            The draws in each chain, and the number of chains.
        seed : int or Generator, optional
            Anything that :func:`numpy.random.default_rng` takes.
        pointwise : bool
            Add the group effects, the data, and each row's log-likelihood and replicate given its
            groups' effects and its series' other rows. ``arviz.loo`` and ``arviz.plot_ppc`` need
            those.

        Returns
        -------
        InferenceData or DataTree
            The first under ArviZ 0.x, and the second under 1.x.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.to_arviz(seed=0).posterior.sizes["draw"]
        1000
        """
        size = whole_number("draws", draws) * whole_number("chains", chains)
        design, rng, effects, of_rows = self._design, np.random.default_rng(seed), {}, {}
        drawn = self._posterior.draw(size, rng, pointwise)
        if pointwise:
            for label, (k, values) in effects_by_label(design, drawn).items():
                levels = distinct_texts(design.factors[k].labels)
                effects[f"{label} effect"] = DrawArray(
                    values, f"{design.factors[k].name} level", levels
                )
            of_rows["observed_data"] = np.array(design.endog)
            of_rows["log_likelihood"] = _log_likelihood(self._reduction, drawn)
            of_rows["posterior_predictive"] = _responses(self._reduction, drawn, rng)
        frame = parameter_frame(self._estimates, drawn)
        return to_arviz(frame, chains, effects, of_rows, design.endog_name, design.index)


def simulate_prior(reduction: Reduction, prior: Prior, size: int, seed: Any) -> Any:
    size, rng = whole_number("size", size), np.random.default_rng(seed)
    if isinstance(prior, EmpiricalBayes):
        raise PriorError("EmpiricalBayes is no one prior. Fit it, and pass the result's prior.")
    bound = prior._bind(reduction)
    if improper := [name for name, x in statements(reduction, bound).items() if not x.is_proper]:
        raise PriorError(
            f"The prior is improper for {show(improper, 12)}, so nothing can be drawn from it. "
            "State them with Priors(intercept=, coef=, sigma=)."
        )
    draws, terms = draw_prior(reduction.structure, bound, size, rng), reduction.terms
    draws = with_new_levels(terms, draws, list(range(len(terms.n_levels))), rng)
    return by_row(reduction.design, _responses(reduction, draws, rng).T)


def whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise BMLMerError(f"{name} must be a positive whole number, not {value!r}.")
    return int(value)


def parameter_frame(estimates: Estimates, draws: Draws) -> pd.DataFrame:
    shares = [share(draws.nodes) for share in estimates.listed.values()]
    names = estimates.names[: estimates.n_before_correlations]
    return pd.DataFrame(np.column_stack([draws.parameters, *shares]), columns=names)


def effects_by_label(design: Design, draws: Draws) -> dict[str, tuple[int, Floats]]:
    """Each effect's factor, and its draws, (draws, levels)."""
    columns = [iter(each.transpose(2, 0, 1)) for each in draws.effects]
    return {
        label: (k, next(columns[k]))
        for label, k in zip(design.effect_labels, design.factor_of.tolist(), strict=True)
    }


def effect_frame(design: Design, draws: Draws) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            values, columns=[f"{label}[{x}]" for x in distinct_texts(design.factors[k].labels)]
        )
        for label, (k, values) in effects_by_label(design, draws).items()
    ]
    return pd.concat(parts, axis=1)


def with_new_levels(
    terms: Terms, draws: Draws, factors: list[int], rng: np.random.Generator
) -> Draws:
    """The effects of these factors come from their distribution, and not from the fitted levels."""
    sd = np.sqrt(draws.variance[:, None, None])
    effects = dict(enumerate(draws.effects))
    for k in factors:
        effects[k] = (
            sd * terms.draw_effects(draws.nodes.root, k, rng) @ terms.part(terms.basis, k).T
        )
    return draws._replace(effects=[effects[k] for k in range(len(terms.n_levels))])


def _means(design: Design, draws: Draws) -> Floats:
    """The mean of each row's response given each draw, (draws, rows)."""
    means = draws.parameters[:, : len(design.exog_names)] @ design.exog.T
    for factor, levels, z in design.memberships:
        for j, loading in enumerate(z.T):
            means += draws.effects[factor][:, levels, j] * loading
    return means


def _sds(design: Design, draws: Draws) -> Floats:
    """Each row's residual sd given each draw, before R is applied."""
    return np.sqrt(draws.variance[:, None] / (1 if design.weights is None else design.weights))


def _responses(reduction: Reduction, draws: Draws, rng: np.random.Generator) -> Floats:
    design = reduction.design
    noise = reduction.structure.residual.draw(draws.nodes.residual, design.series_index, rng)
    return _means(design, draws) + _sds(design, draws) * noise


def _log_likelihood(reduction: Reduction, draws: Draws) -> Floats:
    design, residual = reduction.design, reduction.structure.residual
    sds = _sds(design, draws)
    scores, variances = (design.endog - _means(design, draws)) / sds, np.ones((len(sds), 1))
    if not residual.is_identity:
        near = Neighbours.of(
            design.series_index, design.series_index, residual.memory, residual.memory
        )
        variances = np.empty(scores.shape)
        for at in chunks(len(sds), near.rows.size + len(near.rows), floats=2**22):
            slopes, variances[at] = near.regression(residual, draws.nodes.residual[at])
            scores[at] -= (slopes * scores[at][:, near.rows]).sum(axis=2)
    return -(scores**2 / variances + np.log(variances) + LOG_2PI) / 2 - np.log(sds)
