"""The methods that draw."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._design.new_rows.request import RowRequest
from ..._design.new_rows.rows import chosen_factors
from ..._design.reduction.reduction import Reduction
from ..._design.residuals import RowOptions
from ..._fitting.prior_table import statements
from ..._inference.posterior.prior_draws import draw_prior
from ..._numerics.arrays import Floats
from ...errors import BMLMerError, PriorError
from ...errors._wording import distinct_texts, show
from ...priors import EmpiricalBayes, Prior
from .._arviz import DrawArray, to_arviz
from .._fitted import Fitted, by_row, warn_without_variances
from .fixing import fix_parameters
from .frames import effect_frame, effects_by_label, parameter_frame, whole_number
from .new_rows import new_responses
from .responses import log_likelihood, responses, with_new_levels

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
        self,
        size: int,
        seed: Any = None,
        new_groups: bool | Sequence[str] = False,
        *,
        data: Any = None,
        params: Mapping[str, float] | None = None,
        groups: Any = None,
        exog_re: Any = None,
        weights: Any = None,
        se: Any = None,
        variance_by: Any = None,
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
        data : DataFrame or table, optional
            New rows, which are drawn jointly. A group or a series that was seen keeps what is known
            of it. One that was not is drawn, once for all its rows.
        params : dict, optional
            Values that take the place of some parameters' draws, by their labels in
            :meth:`summary_frame` or :meth:`sd_frame`.
        groups, exog_re, weights, se, variance_by : various
            For the new rows, as in :meth:`get_prediction`.

        Returns
        -------
        DataFrame or ndarray
            A row for each fitted or new row, and a column for each draw.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.simulate(100, seed=0).shape
        (180, 100)
        >>> new = {"Subject": ["A", "A", "B", "B"], "Days": [0, 9, 0, 9]}
        >>> result.simulate(100, seed=0, data=new, params={"Days": 5}).shape
        (4, 100)
        """
        size, rng = whole_number("size", size), np.random.default_rng(seed)
        new = chosen_factors(self._design, new_groups, "new_groups")
        options, every = RowOptions(weights, se, variance_by), chosen_factors(self._design, True)
        if data is None and any(each is not None for each in (groups, exog_re, *options)):
            raise BMLMerError("groups=, weights= and their like describe new rows: pass data= too.")
        fitted = self._posterior.draw(size, rng, len(new) < len(self._design.factors))
        draws = fitted if params is None else fix_parameters(self._reduction, fitted, params)
        draws = with_new_levels(self._posterior.terms, draws, new, rng)
        if data is None:
            return self._by_row(responses(self._reduction, draws, rng).T)
        with_series = self._design.series is not None
        rows = self._code(
            RowRequest(data, True, groups, exog_re, every, True, options, with_series)
        )
        warn_without_variances(self._design, rows)
        # Series that lie in new groups, or in a model without groups, are new too.
        seen = None if new or new_groups is True else fitted
        drawn = new_responses(
            self._reduction, rows, self._residuals_of(rows).variances, seen, draws, rng
        )
        values = rows.spread(drawn.T)
        return pd.DataFrame(values, rows.labels.copy()) if rows.labelled else values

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
            of_rows["log_likelihood"] = log_likelihood(self._reduction, drawn)
            of_rows["posterior_predictive"] = responses(self._reduction, drawn, rng)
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
    return by_row(reduction.design, responses(reduction, draws, rng).T)
