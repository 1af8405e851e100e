"""How often the 95 % intervals cover the truth, beside MixedLM's.

With one random intercept the designs are the paper's, with σ² = 4 and two group-level covariates,
in groups of 4 rows or of 1 to 7. The other designs are in factor_designs.py. A full run rewrites
the manual's data for its plot of the former.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import is_quick, report
from factor_designs import STUDIES
from replicates import outcomes, run

from bmlmer import BMLMer, EmpiricalBayes, FlatPrior, datasets

SIZES = {"balanced": [4], "unbalanced": [2, 6, 1, 7, 3, 5]}
FOR_THE_MANUAL = Path(__file__).parents[1] / "docs" / "figures" / "coverage.csv"


def intercepts(job: tuple[int, tuple[str, int, float, int]]) -> pd.DataFrame:
    seed, (design, n, icc, _) = job
    variance = 4 * icc / (1 - icc)
    sizes = np.resize(SIZES[design], n).tolist()
    data = datasets.simulate(n, sizes, group_variance=variance, seed=seed)
    model = BMLMer.from_formula("y ~ x1 + x2 + (1|id)", data)
    fits = {"default": model.fit(), "EB": model.fit(EmpiricalBayes())}
    if n == 6:
        fits["few_groups"] = model.fit(FlatPrior.few_groups())
    table = outcomes(fits, {"x1": 2, "id Var": variance})
    # In units of the variance of a group's mean, so that one table can hold every design.
    unit = np.where(table["parameter"] == "x1", np.sqrt(variance + 1), variance + 1)
    table[["width", "mse", "median_mse"]] /= np.column_stack([unit, unit**2, unit**2])
    return table.assign(design=design, groups=n, ICC=icc)


def others(job: tuple[str, int]) -> pd.DataFrame:
    design, seed = job
    model, truth = STUDIES[design](np.random.default_rng(seed))
    return outcomes({"default": model.fit()}, truth).assign(design=design)


def main() -> None:
    quick = is_quick(__doc__)
    count = 1 if quick else 1000
    error = np.sqrt(0.95 * 0.05 / count)
    print(f"{count} replicates a design; a coverage of 0.95 has a standard error of {error:.3f}")

    results = run(others, list(product(STUDIES, range(count))))
    means = results.groupby(["design", "parameter", "method"], sort=False).mean()
    report("Several variance parameters", means[["coverage", "width", "unconverged"]].unstack())

    cells = product(SIZES, (6, 10, 20, 50), (0.1, 0.5, 0.9, 0.99), range(count))
    results = run(intercepts, list(enumerate(cells)))
    means = results.groupby(["parameter", "design", "groups", "ICC", "method"]).mean()
    report("One random intercept", means[["coverage", "width", "mse", "median_mse"]].unstack(), 2)
    failures = ["unconverged", "no_interval"]
    report("Shares of the fits", results.groupby(["parameter", "method"])[failures].mean())
    if not quick:
        means[["coverage", "width"]].round(2).to_csv(FOR_THE_MANUAL)


if __name__ == "__main__":
    main()
