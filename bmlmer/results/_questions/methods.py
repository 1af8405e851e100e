"""The questions that follow a fit: does this term matter, and which levels differ?"""

from collections.abc import Mapping, Sequence
from typing import Any

from .._contrasts import read_constraints
from .._fitted import Fitted
from .._tables.noted import NotedFrame
from .derived import Quantity, derive
from .estimands import Estimands
from .marginal import MarginalEstimates
from .quantities import Quantities
from .term_table import anova_type, joint_hypothesis, tail_table, term_table, with_g
from .term_tests import term_tests

Columns = str | Sequence[str] | None


class Questions(Fitted):
    def anova(self, typ: int = 2, g: float | None = None, bayes_factors: bool = True) -> NotedFrame:
        """Test each fixed term, however its factors are coded.

        Parameters
        ----------
        typ : {2, 3}
            2 tests a term before the interactions that contain it. 3 tests it averaged over their
            other factors. Both are as in lmerTest.
        g : float, optional
            For the Bayes factor, the data are worth g times the prior on the term. By default it is
            the number of groups.
        bayes_factors : bool
            False leaves out the Bayes factors, which take most of the time.

        Returns
        -------
        NotedFrame
            ``df``; ``tail_probability``, which plays the part of a p-value; ``log_bayes_factor``,
            which is positive when the data favour the term; and ``g``. Under :class:`Priors`, the
            Bayes factor is that of the term's stated priors.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.anova()["tail_probability"].round(1).to_dict()
        {'Variety': 0.3, 'nitro': 0.0}
        """
        recipe, kind = self._recipe_for("anova"), anova_type(typ)
        tests = term_tests(self._design, recipe, self._posterior.coordinates, kind)
        return (
            term_table(self._fit, with_g(tests, g))
            if bayes_factors
            else tail_table(self._fit, tests)
        )

    def joint_test(self, r_matrix: Any, g: float | None = None) -> NotedFrame:
        """Test some constraints on the fixed effects, all at once.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as in :meth:`BMLMerResults.t_test`.
        g : float, optional
            The data are worth g times the prior of the Bayes factor.

        Returns
        -------
        NotedFrame
            One row like those of :meth:`anova`.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.joint_test("Variety[T.Marvellous] = 0, Variety[T.Victory] = 0")["df"].item()
        2
        """
        matrix, values = read_constraints(r_matrix, self._design.exog_names)
        test, values = joint_hypothesis(self._design, self._posterior, matrix, values)
        return term_table(self._fit, with_g([test], g), values)

    def marginal_means(
        self,
        specs: Columns,
        by: Columns = None,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        scale: str = "model",
    ) -> MarginalEstimates:
        """Give the mean response at each level of some columns, as R's emmeans does.

        Parameters
        ----------
        specs : str or list of str
            The column or columns whose levels to compare. A grouping factor's levels each have
            their own effects.
        by : str or list of str, optional
            Columns within whose levels to compare them.
        at : dict, optional
            The values to use of any column. Otherwise factors have all their levels, and covariates
            stand at their means.
        weights : {"equal", "proportional"}
            How the other factors are averaged: "equal", or "proportional" to their rows.
        scale : {"model", "response"}
            "response" undoes a log or a square root of the response. That gives medians, and turns
            contrasts of logs into ratios.

        Returns
        -------
        MarginalEstimates
            A table that can also give contrasts, draws and a plot.

        References
        ----------
        Searle, Speed and Milliken (1980). Population marginal means in the linear model. *The
        American Statistician* 34, 216–221.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("Variety")["mean"].round(1).to_dict()
        {'Golden Rain': 104.5, 'Marvellous': 109.8, 'Victory': 97.6}
        """
        recipe = self._recipe_for("marginal_means")
        asked = Estimands.means(self._design, recipe, specs, by, at, weights, scale)
        return MarginalEstimates(self._posterior, asked)

    def marginal_slopes(
        self,
        variable: str,
        by: Columns = None,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
    ) -> MarginalEstimates:
        """Give the slope of the mean response in a covariate, as R's emtrends does.

        Parameters
        ----------
        variable : str
            The covariate.
        by : str or list of str, optional
            Columns or grouping factors at whose levels to give the slope.
        at : dict, optional
            The values to use of any column.
        weights : {"equal", "proportional"}
            How the other factors are averaged.

        Returns
        -------
        MarginalEstimates
            A row for each level of `by`. Its contrasts compare those levels.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.chickweight()
        >>> model = BMLMer.from_formula("weight ~ Time * C(Diet) + (1|Chick)", data)
        >>> model.fit().marginal_slopes("Time", by="Diet")["mean"].round(1).tolist()
        [6.7, 8.6, 11.4, 9.7]
        """
        recipe = self._recipe_for("marginal_slopes")
        asked = Estimands.slopes(self._design, recipe, variable, by, at, weights)
        return MarginalEstimates(self._posterior, asked)

    def derive(self, /, **quantities: Quantity) -> Quantities:
        """Give the posterior of any functions of the parameters.

        Parameters
        ----------
        **quantities : str or callable
            By name, arithmetic over the labels of :meth:`summary_frame` and :meth:`sd_frame`, with
            backticks around a label that has spaces. The text is parsed, and never run. Or a
            function of a DataFrame of draws, which has those labels as its columns.

        Returns
        -------
        Quantities
            A table that can also give draws and a plot.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> result.derive(ratio="`Subject SD` / `Residual SD`")["median"].round(1).item()
        1.2
        """
        return derive(self._estimates, quantities)
