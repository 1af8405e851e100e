"""How time and memory grow with the rows, the fixed effects and the groups."""

import time
import tracemalloc
from collections.abc import Callable

import mixedlm_rs
import pandas as pd
from common import is_quick, ragged, report, report_machine
from tqdm import tqdm

from bmlmer import BMLMer


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def peak_megabytes(run: Callable[[], object]) -> float:
    """Above what was allocated before. numpy and pandas both report to tracemalloc."""
    tracemalloc.start()
    run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def fitting(n_rows: int, n_groups: int, n_covariates: int) -> dict[str, float]:
    data = ragged(n_rows, n_groups, n_covariates)
    formula = "y ~ " + " + ".join(data.columns[1:-1])

    def run(model: type = BMLMer) -> object:
        return model.from_formula(formula, data, groups="id").fit().conf_int()

    ours = min(seconds(run) for _ in range(3))
    peer = min(seconds(lambda: run(mixedlm_rs.MixedLM)) for _ in range(3))
    peak, design = peak_megabytes(run), 8 * n_rows * (n_covariates + 1) / 1e6
    return {
        "s": ours,
        "mixedlm-rs s": peer,
        "ratio": ours / peer,
        "MB": peak,
        "x design": peak / design,
    }


def afterwards(n_rows: int, n_groups: int) -> pd.DataFrame:
    data = ragged(n_rows, n_groups)
    model = BMLMer.from_formula("y ~ x1 + x2 + (1|id)", data)
    one_each = data.drop_duplicates("id")
    runs = {
        "random_effects": lambda: model.fit().random_effects,
        "random_effects_cov": lambda: model.fit().random_effects_cov,
        "random_effects_frame": lambda: model.fit().random_effects_frame(),
        "get_prediction, a row a group": lambda: (
            model.fit().get_prediction(one_each, True).summary_frame()
        ),
        "get_prediction, every row": lambda: model.fit().get_prediction(data, True).summary_frame(),
    }
    rows = {name: (seconds(run), peak_megabytes(run)) for name, run in tqdm(runs.items())}
    peer = mixedlm_rs.MixedLM.from_formula("y ~ x1 + x2", data, groups="id").fit()
    rows["mixedlm-rs random_effects"] = (seconds(lambda: peer.random_effects), float("nan"))
    return pd.DataFrame(rows.values(), list(rows), ["s", "MB"])


def main() -> None:
    unit = 10**3 if is_quick(__doc__) else 10**5
    sizes = [(10 * unit, unit, 2), (30 * unit, 3 * unit, 2), (100 * unit, 10 * unit, 2)]
    sizes += [(10 * unit, unit, 1), (unit, unit // 10, 199)]
    rows = {size: fitting(*size) for size in tqdm(sizes)}
    later = afterwards(10 * unit, unit)
    report_machine("patsy", "mixedlm-rs")
    table = pd.DataFrame(rows).T.rename_axis(["rows", "groups", "covariates"])
    report("Formula to conf_int()", table, 2)
    report(f"After the fit, with {unit:,} groups", later, 2)


if __name__ == "__main__":
    main()
