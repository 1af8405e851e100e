"""Coverage, width and MSE of the default prior, empirical Bayes and MixedLM, over many designs.

The designs are the paper's, with σ² = 4 and two group-level covariates, in groups of 4 rows or of
1 to 7. One more has 20 groups of 6 rows, with a correlated random intercept and slope.
"""

from itertools import product

import numpy as np
import pandas as pd
from common import is_quick, report
from replicates import outcomes, run

from bmlmer import BMLMer, EmpiricalBayes, datasets

SIZES = {"balanced": [4], "unbalanced": [2, 6, 1, 7, 3, 5]}
SLOPE_TRUTH = {"Intercept": 0.2, "t": 0.5, "id Var": 4, "id x t Cov": 0.3, "t Var": 0.25}
METHODS = ["default", "EB", "MixedLM"]


def score(model: BMLMer, truth: dict[str, float]) -> pd.DataFrame:
    return outcomes({"default": model.fit(), "EB": model.fit(EmpiricalBayes())}, truth)


def intercepts(job: tuple[int, tuple[str, int, float, int]]) -> pd.DataFrame:
    seed, (design, n, icc, _) = job
    variance = 4 * icc / (1 - icc)
    sizes = np.resize(SIZES[design], n).tolist()
    data = datasets.simulate(n, sizes, group_variance=variance, seed=seed)
    table = score(BMLMer.from_formula("y ~ x1 + x2 + (1|id)", data), {"x1": 2, "id Var": variance})
    # In units of the variance of a group's mean, so that one table can hold every design.
    unit = np.where(table["parameter"] == "x1", np.sqrt(variance + 1), variance + 1)
    table[["width", "mse", "median_mse"]] /= np.column_stack([unit, unit**2, unit**2])
    return table.assign(design=design, groups=n, ICC=icc)


def slopes(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    ids, t = np.repeat(np.arange(20), 6), np.tile(np.arange(6.0), 20)
    lines = rng.multivariate_normal([0.2, 0.5], [[4, 0.3], [0.3, 0.25]], 20)[ids]
    data = {"y": lines[:, 0] + lines[:, 1] * t + rng.normal(0, 2, len(t)), "t": t, "id": ids}
    return score(BMLMer.from_formula("y ~ t + (t|id)", data), SLOPE_TRUTH)


def main() -> None:
    count = 1 if is_quick(__doc__) else 1000
    cells = product(SIZES, (6, 10, 20, 50), (0.1, 0.5, 0.9, 0.99), range(count))
    results = run(intercepts, list(enumerate(cells)))
    with_slopes = run(slopes, range(count))

    error = np.sqrt(0.95 * 0.05 / count)
    print(f"{count} replicates a design; a coverage of 0.95 has a standard error of {error:.3f}")
    for parameter, rows in results.drop(columns="bias").groupby("parameter"):
        means = (
            rows.drop(columns="parameter")
            .groupby(["design", "groups", "ICC", "method"])
            .mean()
            .unstack()
        )
        shown = list(product(["coverage", "width", "mse"], METHODS))
        shown += [("median_mse", "default")] if parameter == "id Var" else []
        report(str(parameter), means[shown].rename_axis(columns=[None, None]), 2)
    failures = ["unconverged", "no_interval"]
    report("Shares of the fits", results.groupby(["parameter", "method"])[failures].mean())
    means = with_slopes.groupby(["parameter", "method"]).mean().drop(columns="bias")
    report("With slopes", means.reindex(list(product(SLOPE_TRUTH, METHODS))))


if __name__ == "__main__":
    main()
