"""The same model under other priors."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._fitting import methods, options
from ..._fitting.prior_table import statements
from ..._fitting.progress import reporting
from ...errors import AccuracyWarning, BMLMerError, warn
from ...priors import FlatPrior, Prior, Priors
from .._tables.noted import NotedFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["lower", "median", "upper"]


class Sensitivity(NotedFrame):
    """What :meth:`BMLMerResults.sensitivity` returns: a DataFrame that can draw itself.

    Examples
    --------
    >>> from bmlmer import BMLMer, datasets
    >>> data = datasets.sleepstudy()
    >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
    >>> result.sensitivity().columns.tolist()
    ['lower', 'median', 'upper', 'shift']
    """

    def plot(self, names: Any = None, ax: Any = None) -> "Figure":
        """Plot the intervals under each prior, with a panel for each parameter.

        Parameters
        ----------
        names : str or list of str, optional
            The rows of the summary to show; by default all.
        ax : Axes or list of Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure, of matplotlib.

        Examples
        --------
        >>> from bmlmer import BMLMer, datasets
        >>> data = datasets.sleepstudy()
        >>> result = BMLMer.from_formula("Reaction ~ Days + (1|Subject)", data).fit()
        >>> figure = result.sensitivity().plot("Subject Var")
        """
        from .._plots import checks

        known = list(self.index.droplevel("prior").unique())
        names = known if names is None else [names] if isinstance(names, str) else list(names)
        if not names or set(names) - set(known):
            raise BMLMerError(f"names must be among the parameters {known}.")
        return checks.sensitivity(self, names, self.attrs["alpha"], ax)


def sensitivity(
    fit: methods.Fit, table_of: Callable[[methods.Fit], pd.DataFrame], priors: Any, alpha: float
) -> Sensitivity:
    priors, notes = _usual_priors(fit) if priors is None else (priors, [])
    if not isinstance(priors, Mapping) or not priors:
        raise BMLMerError("priors must map names to priors, as in {'flat': FlatPrior()}.")
    reduction, own, tables = fit.reduction, table_of(fit), []
    sampling = options.sampling(
        fit.posterior.tolerance if fit.error else options.TOLERANCE, options.MAX_POINTS, 0
    )
    with reporting(None, "refitting") as report:
        for name, prior in priors.items():
            report(f"refitting under {name}")
            if (prior := options.own_prior(prior)) == fit.prior:
                tables.append(own)
                continue
            other = methods.fit(
                reduction, prior, methods.choose_method(reduction, prior, "auto"), sampling
            )
            tables.append(table := table_of(other))
            if not (table.index.equals(own.index) and table.columns.equals(own.columns)):
                raise BMLMerError("of= must give the same rows and columns under every prior.")
            notes += [f"{name}: {text}" for text in (*other.conflicts, other.shortfall) if text]
            if other.shortfall:
                warn(f"Under {name}: {other.shortfall}", AccuracyWarning)
    values, widths = np.stack(tables, axis=1), (own["upper"] - own["lower"]).to_numpy()[:, None]
    moves = np.abs(values - own.to_numpy()[:, None])[..., : len(_COLUMNS)].max(axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):  # a fixed σ has no width
        shifts = np.where(moves == 0, 0, moves / widths)
    rows = own.index.repeat(len(priors))
    levels = [
        *map(rows.get_level_values, range(rows.nlevels)),
        pd.Index(list(priors) * len(own), tupleize_cols=False),
    ]
    index = pd.MultiIndex.from_arrays(
        levels, names=[*(x or "parameter" for x in rows.names), "prior"]
    )
    cells = np.column_stack([values.reshape(len(index), -1), shifts.ravel()])
    frame = Sensitivity(cells, index, [*own.columns, "shift"])
    shift = "shift: the largest move of the median or a limit, over the fitted interval's width."
    frame.attrs = {
        "alpha": alpha,
        "notes": [*own.attrs.get("notes", []), shift, *notes],
    }
    return frame


def read_table(table: Any, alpha: float) -> pd.DataFrame:
    """The limits, the median and any probabilities of what the caller's function gave."""
    if not isinstance(table, pd.DataFrame) and hasattr(table, "summary_frame"):
        table = table.summary_frame(alpha=alpha)
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table.columns):
        raise BMLMerError(
            "of= must give a table with the columns lower, median and upper, as in "
            "of=lambda result: result.marginal_means('arm').contrasts()."
        )
    kept = table[_COLUMNS + [x for x in ("prob_above", "prob_within", "prob_best") if x in table]]
    kept.attrs = table.attrs
    return kept


def _usual_priors(fit: methods.Fit) -> tuple[dict[str, Prior], list[str]]:
    """Those to try by default, with a note on any that is the fitted one under another name."""
    reduction = fit.reduction
    others: dict[str, Prior] = {
        "FlatPrior(lkj=1)": FlatPrior(lkj=1),
        "few_groups(lkj=1)": FlatPrior.few_groups(lkj=1),
        "Priors.brms()": Priors.brms(),
    }
    own = statements(reduction, fit.posterior.prior)
    words = [each.words for each in own.values()]
    same = [
        name
        for name, prior in others.items()
        if [each.words for each in statements(reduction, prior._bind(reduction)).values()] == words
    ]
    notes = [f"For this model, {' and '.join(same)} would be the fitted prior."] * bool(same)
    if not reduction.design.factors:  # the first two are priors for random effects alone
        others = {name: prior for name, prior in others.items() if name not in same}
    return {"fitted": fit.prior} | others, notes
