"""Fit seeded replicates of a study on every core, and score the estimates against the truth."""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from bmlmer import BMLMerResults


def run(replicate: Callable[[Any], pd.DataFrame], jobs: Sequence[Any]) -> pd.DataFrame:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, which already fill the cores
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return pd.concat(tqdm(pool.map(replicate, jobs, chunksize=5), total=len(jobs)))


def outcomes(
    fits: dict[str, BMLMerResults], truth: dict[str, float], alpha: float = 0.05
) -> pd.DataFrame:
    """A row for each method and parameter. MixedLM is fitted to the first one's design."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its failures are counted instead
        compared = next(iter(fits.values())).compare_mixedlm(alpha=alpha)
    theirs = compared.filter(like="mixedlm_").rename(columns=lambda name: name[len("mixedlm_") :])
    tables = {
        name: fit.summary_frame(alpha).assign(converged=fit.converged) for name, fit in fits.items()
    }
    tables["MixedLM"] = theirs.assign(mean=theirs["estimate"], median=theirs["estimate"])
    table = pd.concat(tables, names=["method", "parameter"]).reset_index()
    table = table[table["parameter"].isin(list(truth))]
    true = table["parameter"].map(truth)
    width = table["upper"] - table["lower"]
    return table[["method", "parameter"]].assign(
        # A replicate without an interval counts for neither coverage nor width.
        coverage=np.where(width.isna(), np.nan, true.between(table["lower"], table["upper"])),
        width=width,
        bias=table["mean"] - true,
        mse=(table["mean"] - true) ** 2,
        median_mse=(table["median"] - true) ** 2,
        unconverged=~table["converged"].astype(bool),
        no_interval=width.isna(),
    )
