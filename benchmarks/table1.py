"""Table 1 of Gangsei and Vinje (2026), from replicates of our own.

The paper's "MSE" is the variance of the errors, so that and the true MSE are both given.
"""

import numpy as np
import pandas as pd
from common import is_quick, report
from replicates import outcomes, run

from bmlmer import BMLMer, EmpiricalBayes, datasets

PRIOR = EmpiricalBayes(nu1=2, nu2=(0, 5), nu3=(0, 5))
TRUTH = {"id delta": 1 / 3, "Residual Var": 4, "id Var": 0.5, "Intercept": 0.2, "x1": 2, "x2": -0.5}
COLUMNS = ["coverage", "width", "variance", "bias"]
# As printed, a row for each parameter. The paper's frequentist fits are lme4's.
PRINTED = {
    "paper": [
        (0.98, 0.60, 0.01, 0.01),
        (0.94, 2.66, 0.46, -0.06),
        (0.99, 1.81, 0.14, 0.16),
        (0.96, 1.15, 0.07, -0.02),
        (0.91, 1.20, 0.10, -0.13),
        (0.96, 1.19, 0.08, 0.03),
    ],
    "paper's lme4": [
        (np.nan,) * 4,
        (0.95, 2.75, 0.49, -0.07),
        (0.95, 1.59, 0.24, 0.04),
        (0.94, 1.10, 0.08, -0.01),
        (0.93, 1.15, 0.09, -0.01),
        (0.93, 1.14, 0.09, 0.00),
    ],
}


def replicate(seed: int) -> pd.DataFrame:
    model = BMLMer.from_formula("y ~ x1 + x2 + (1|id)", datasets.simulate(seed=seed))
    return outcomes({"bmlmer": model.fit(PRIOR)}, TRUTH)


def main() -> None:
    count = 10 if is_quick(__doc__) else 1000
    results = run(replicate, range(count))
    keys = ["parameter", "method"]
    results["variance"] = (results["bias"] - results.groupby(keys)["bias"].transform("mean")) ** 2
    groups = results.groupby(keys)[[*COLUMNS, "mse"]]
    cells = groups.mean().stack().dropna().map("{:.3f}".format)
    errors = (1000 * groups.sem().stack().dropna()).map(" ({:.0f})".format)
    ours = (cells + errors).unstack()
    printed = pd.concat(
        {name: pd.DataFrame(rows, list(TRUTH), COLUMNS) for name, rows in PRINTED.items()}
    )
    printed = printed.swaplevel().stack().dropna().map("{:.2f}".format).unstack()
    methods = ["paper", "bmlmer", "paper's lme4", "MixedLM"]
    table = pd.concat([printed, ours]).reindex(pd.MultiIndex.from_product([list(TRUTH), methods]))
    title = f"{count} replicates; in brackets, the Monte Carlo standard error in thousandths"
    report(title, table.dropna(how="all")[[*COLUMNS, "mse"]].fillna(""))


if __name__ == "__main__":
    main()
