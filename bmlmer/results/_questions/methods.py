"""The questions that follow a fit: does this term matter, and which levels differ?"""

from collections.abc import Mapping, Sequence
from typing import Any

from .._contrasts import read_constraints
from .._fitted import Fitted
from .._tables.noted import NotedFrame
from .estimands import Estimands
from .marginal import MarginalEstimates
from .term_table import anova_type, joint_hypothesis, term_table, with_g
from .term_tests import term_tests

Columns = str | Sequence[str] | None


class Questions(Fitted):
    def anova(self, typ: int = 2, g: float | None = None) -> NotedFrame:
        """A test of each fixed term, however its factors are coded.

        Parameters
        ----------
        typ
            2 tests a term before the interactions that contain it. 3 tests it averaged over their
            other factors. Both are as in lmerTest.
        g
            For the Bayes factor, the data are worth g times the prior on the term. By default it is
            the number of groups.

        Returns
        -------
        DataFrame
            ``df``; ``tail_probability``, which plays the part of a p-value; ``log_bayes_factor``,
            which is positive when the data favour the term; and ``g``. Under :class:`Priors`, the
            Bayes factor is that of the term's stated priors.
        """
        recipe, kind = self._recipe_for("anova"), anova_type(typ)
        tests = term_tests(self._design, recipe, self._posterior.coordinates, kind)
        return term_table(self._fit, with_g(tests, g))

    def joint_test(self, r_matrix: Any, g: float | None = None) -> NotedFrame:
        """One row like those of :meth:`anova`, against all of some constraints at once.

        `r_matrix` is as in :meth:`t_test`, such as ``"x1 = 0, x2 = 0"``.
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
        """The mean response at each level of some columns, as in R's emmeans.

        Parameters
        ----------
        specs
            The column or columns whose levels to compare.
        by
            Columns within whose levels to compare them.
        at
            The values to use of any column. Otherwise factors have all their levels, and
            covariates stand at their means.
        weights
            How the other factors are averaged: "equal", or "proportional" to their rows.
        scale
            "response" undoes a log or a square root of the response. That gives medians, and turns
            contrasts of logs into ratios.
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
        """The slope of the mean response in a covariate at each level of `by`, as in R's emtrends.

        The other arguments are those of :meth:`marginal_means`. Contrasts compare `by`'s levels.
        """
        recipe = self._recipe_for("marginal_slopes")
        asked = Estimands.slopes(self._design, recipe, variable, by, at, weights)
        return MarginalEstimates(self._posterior, asked)
