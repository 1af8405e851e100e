"""A simulator, and some classic data sets as they are distributed with R, lme4 and nlme."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from ..errors import BMLMerError

__all__ = ["chickweight", "dyestuff", "oats", "penicillin", "simulate", "sleepstudy"]


def simulate(
    n_groups: int = 20,
    group_size: int | Sequence[int] = 4,
    *,
    beta: Sequence[float] = (0.2, 2.0, -0.5),
    group_variance: float = 0.5,
    residual_variance: float = 4.0,
    seed: Any = None,
) -> pd.DataFrame:
    """A study for ``y ~ x1 + x2 + (1|id)``, by default with the design of Gangsei and Vinje (2026).

    Parameters
    ----------
    n_groups, group_size : int
        The number of groups, and the rows in each: one number, or one for each group.
    beta : sequence of float
        The intercept, then a slope for each of x1, x2, …. These covariates are standard normal, and
        constant within groups.
    group_variance, residual_variance : float
        σ_u² and σ².
    seed : int or Generator, optional
        Anything that :func:`numpy.random.default_rng` takes.

    Returns
    -------
    DataFrame
        The columns ``y``, ``x1``, ``x2``, … and ``id``.

    Examples
    --------
    >>> from bmlmer import datasets
    >>> datasets.simulate(10, 3, seed=0).shape
    (30, 4)
    """
    sizes = np.asarray(group_size)
    if (
        n_groups < 1
        or sizes.shape not in ((), (n_groups,))
        or sizes.dtype.kind not in "iu"
        or sizes.min() < 1
    ):
        raise BMLMerError(
            "group_size must be a positive whole number, or one for each of n_groups."
        )
    if not (group_variance >= 0 and residual_variance >= 0 and len(beta)):
        raise BMLMerError(
            "group_variance and residual_variance cannot be negative, nor beta empty."
        )
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(n_groups), sizes)
    covariates = rng.standard_normal((len(beta) - 1, n_groups))
    means = (
        beta[0] + np.dot(beta[1:], covariates) + rng.normal(0, np.sqrt(group_variance), n_groups)
    )
    y = means[ids] + rng.normal(0, np.sqrt(residual_variance), len(ids))
    columns = {f"x{k}": covariate[ids] for k, covariate in enumerate(covariates, 1)}
    return pd.DataFrame({"y": y, **columns, "id": ids + 1})


def dyestuff() -> pd.DataFrame:
    """``Yield`` of dyestuff, in grams of standard colour, in five preparations from each ``Batch``.

    From O. L. Davies and P. L. Goldsmith (eds.), *Statistical Methods in Research and Production*,
    4th edition, Oliver and Boyd (1972), section 6.4.

    Returns
    -------
    DataFrame
        A new copy of the data.

    Examples
    --------
    >>> from bmlmer import datasets
    >>> datasets.dyestuff().shape
    (30, 2)
    """
    return _read("dyestuff")


def sleepstudy() -> pd.DataFrame:
    """Mean ``Reaction`` time, in ms, of each ``Subject`` on ten ``Days`` of a sleep study.

    From G. Belenky et al. (2003), Patterns of performance degradation and restoration during sleep
    restriction and subsequent recovery: a sleep dose-response study, *Journal of Sleep Research*
    12, 1–12.

    Returns
    -------
    DataFrame
        A new copy of the data.

    Examples
    --------
    >>> from bmlmer import datasets
    >>> datasets.sleepstudy().shape
    (180, 3)
    """
    return _read("sleepstudy")


def oats() -> pd.DataFrame:
    """The ``yield`` of oats in a split plot, in quarter pounds a subplot.

    Each ``Block`` has a plot of each ``Variety``, and each plot a subplot for each level of
    ``nitro``, the nitrogen in cwt an acre. From F. Yates (1935), Complex experiments, *Supplement
    to the Journal of the Royal Statistical Society* 2, 181–247.

    Returns
    -------
    DataFrame
        A new copy of the data.

    Examples
    --------
    >>> from bmlmer import datasets
    >>> datasets.oats().shape
    (72, 4)
    """
    return _read("oats")


def penicillin() -> pd.DataFrame:
    """The ``diameter``, in mm, of the zone that each ``sample`` cleared on each ``plate``.

    From O. L. Davies and P. L. Goldsmith (eds.), *Statistical Methods in Research and Production*,
    4th edition, Oliver and Boyd (1972), section 6.6.

    Returns
    -------
    DataFrame
        A new copy of the data.

    Examples
    --------
    >>> from bmlmer import datasets
    >>> datasets.penicillin().shape
    (144, 3)
    """
    return _read("penicillin")


def chickweight() -> pd.DataFrame:
    """The ``weight``, in g, of each ``Chick`` against ``Time`` in days, and its ``Diet``.

    From M. Crowder and D. Hand (1990), *Analysis of Repeated Measures*, Chapman and Hall.

    Returns
    -------
    DataFrame
        A new copy of the data.

    Examples
    --------
    >>> from bmlmer import datasets
    >>> datasets.chickweight().shape
    (578, 4)
    """
    return _read("chickweight")


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
