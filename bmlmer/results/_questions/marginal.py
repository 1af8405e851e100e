"""Marginal means and slopes, and contrasts among them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._inference.posterior.laws import JointLaw, LinearLaw
from ..._inference.posterior.posterior import Posterior
from .estimands import Estimands
from .letters import letters_of
from .quantities import Quantities
from .standardised import standardised


class MarginalEstimates(Quantities):
    """The posterior of marginal means or slopes, or of contrasts among them.

    It prints as its :meth:`summary_frame`, whose columns, ``loc`` and ``index`` it also has.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
    >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
    >>> result.marginal_means("Variety").index.tolist()
    ['Golden Rain', 'Marvellous', 'Victory']
    """

    def __init__(
        self, posterior: Posterior, asked: Estimands, is_standardised: bool = False
    ) -> None:
        self._posterior, self._asked, self._is_standardised = posterior, asked, is_standardised
        rows, layout = asked.rows, asked.layout
        linear = LinearLaw(posterior, rows.targets.take(np.flatnonzero(rows.uncertain)))
        law: JointLaw = linear
        if is_standardised:
            law, note = standardised(linear, asked)
            quantity = f"{layout.quantity}, in sds"
            layout = replace(layout, quantity=quantity, notes=[*layout.notes, note])
        super().__init__(layout, law, rows.known, rows.uncertain)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._posterior, self._asked, self._is_standardised)

    def contrasts(
        self,
        kind: str | Mapping[str, Any] = "pairwise",
        control: Any = None,
        interaction: bool | str | Sequence[str] = False,
        standardize: bool = False,
    ) -> "MarginalEstimates":
        """Take differences among the rows, within each level of `by`.

        Parameters
        ----------
        kind : str or dict
            "pairwise" is each level minus each later one, "control" each level minus the control,
            and "consecutive" each level minus the one before. "poly" has the trends over equally
            spaced levels. A mapping names your own: a list with a coefficient for each level, or a
            mapping from levels to coefficients.
        control : label, optional
            The control's level; by default the first.
        interaction : bool, str or list of str
            With several `specs`, contrast each in turn: differences of differences. `control` may
            then list a level for each. As in emmeans, a kind, or a list with one for each, may
            stand in place of True.
        standardize : bool
            Divide each contrast by the sd of one new observation, draw by draw. That has every
            grouping factor's variance and the residual's. Where they differ among the rows, they
            are averaged over the fitted rows at each level of `by`.

        Returns
        -------
        MarginalEstimates
            A row for each contrast.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("Variety").contrasts("control")["mean"].round(1).tolist()
        [5.3, -6.9]
        """
        asked = self._asked.contrasted(kind, control, interaction)
        return MarginalEstimates(self._posterior, asked, standardize or self._is_standardised)

    def letters(self, alpha: float = 0.05) -> pd.Series:
        """Give letters to the rows, within each level of `by`.

        Two share a letter just if the simultaneous interval of their difference holds zero.

        Parameters
        ----------
        alpha : float
            The intervals hold the probability 1 − alpha.

        Returns
        -------
        Series
            Each row's letters. The highest mean has an a.

        References
        ----------
        Piepho (2004). An algorithm for a letter-based representation of all-pairwise comparisons.
        *Journal of Computational and Graphical Statistics* 13, 456–466.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> formula = "Q('yield') ~ Variety + nitro + (1|Block/Variety)"
        >>> result = BMLMer.from_formula(formula, datasets.oats()).fit()
        >>> result.marginal_means("nitro", at={"nitro": [0, 0.6]}).letters().tolist()
        ['b', 'a']
        """
        size, asked = self._family_size("letters"), self._asked
        plain = replace(asked, own_layout=replace(asked.own_layout, undo=None))
        pairs = MarginalEstimates(self._posterior, plain).contrasts()
        pairs._widen(table := pairs._table(alpha), alpha, "by")
        apart = (table[:, 2] > 0) | (table[:, 4] < 0)
        means, letters = self._table(alpha)[:, 0].reshape(-1, size), []
        for own, family in zip(means, apart.reshape(len(means), -1), strict=True):
            differ = np.zeros((size, size), dtype=bool)
            differ[np.triu_indices(size, 1)] = family
            letters += letters_of(differ, own)
        return pd.Series(letters, self._layout.labels.copy(), name="letters")
