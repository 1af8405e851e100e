"""fit_many beside loops over the responses, on 120 rows in 20 groups.

A loop takes as long for each response, so it is timed on the first few and scaled up.
"""

import warnings
from functools import partial

import mixedlm
import numpy as np
import pandas as pd
from common import is_quick, peak_megabytes, report, report_machine, seconds
from statsmodels.regression.mixed_linear_model import MixedLM

from bmlmer import BMLMer, fit_many

FIXED, BARS = "~ treated + time", " + (1|id)"


def study(count: int) -> tuple[pd.DataFrame, np.ndarray]:
    rng, (ids, time) = np.random.default_rng(0), np.divmod(np.arange(120), 6)
    effects = rng.normal(size=(20, count))[ids] * rng.uniform(0, 2, count)
    values = (
        effects + rng.normal(size=(120, count)) + np.outer(ids % 2, rng.uniform(size=count) < 0.1)
    )
    return pd.DataFrame({"id": ids, "treated": ids % 2, "time": time}), values


def together(data: pd.DataFrame, values: np.ndarray) -> object:
    results = fit_many(FIXED + BARS, data, values, progress=False)
    return results.summary_frame(), results.pvalues


def by_bmlmer(data: pd.DataFrame) -> object:
    result = BMLMer.from_formula(f"y {FIXED}{BARS}", data).fit()
    return result.summary_frame(), result.pvalues


def by_statsmodels(data: pd.DataFrame) -> object:
    result = MixedLM.from_formula(f"y {FIXED}", data, groups="id").fit()
    return result.conf_int(), result.pvalues


def by_mixedlm(data: pd.DataFrame) -> object:
    result = mixedlm.lmer(f"y {FIXED}{BARS}", data)
    return result.fixef(), result.vcov()


def loop(fit: object, data: pd.DataFrame, values: np.ndarray) -> object:
    return [fit(data.assign(y=y)) for y in values.T]


def main() -> None:
    quick = is_quick(__doc__)
    warnings.simplefilter("ignore")  # the peers' remarks on convergence
    report_machine("statsmodels", "mixedlm")
    loops = {"our loop": by_bmlmer, "MixedLM": by_statsmodels, "mixedlm": by_mixedlm}
    timed, rows = 5 if quick else 200, {}
    for count in [100] if quick else [10**3, 10**4, 10**5]:
        data, values = study(count)
        run = partial(together, data, values)
        rows[count] = row = {"s": seconds(run), "MB": peak_megabytes(run)}
        for name, fit in loops.items():
            loop(fit, data, values[:, :2])
            few = partial(loop, fit, data, values[:, :timed])
            row[f"over {name}"] = row["s"] / (seconds(few) * count / timed)
    report("Our time and memory, and the time's ratio to each loop's", pd.DataFrame(rows).T)
    peaks = {
        name: peak_megabytes(partial(loop, fit, data, values[:, :timed]))
        for name, fit in loops.items()
    }
    report(f"The loops' peak MB, for {timed} responses", pd.Series(peaks).to_frame("MB"), 1)


if __name__ == "__main__":
    main()
