"""How time and memory grow with the rows, the fixed effects and the groups."""

import warnings

import mixedlm
import mixedlm_rs
import numpy as np
import pandas as pd
from common import is_quick, peak_megabytes, ragged, report, report_machine, seconds
from tqdm import tqdm

from bmlmer import BMLMer


def fitting(n_rows: int, n_groups: int, n_covariates: int) -> dict[str, float]:
    data = ragged(n_rows, n_groups, n_covariates)
    formula = "y ~ " + " + ".join(data.columns[1:-1])

    def run(model: type = BMLMer) -> object:
        return model.from_formula(formula, data, groups="id").fit().conf_int()

    ours = min(seconds(run) for _ in range(3))
    peer = min(seconds(lambda: run(mixedlm_rs.MixedLM)) for _ in range(3))
    peak, design = peak_megabytes(run), 8 * n_rows * (n_covariates + 1) / 1e6
    return _row(ours, peer, peak, design)


def afterwards(n_rows: int, n_groups: int) -> pd.DataFrame:
    data = ragged(n_rows, n_groups)
    model = BMLMer.from_formula("y ~ x1 + x2 + (1|id)", data)
    one_each = data.drop_duplicates("id")
    runs = {
        "the fit alone": model.fit,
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


def wide(n_rows: int, n_columns: int) -> dict[str, float]:
    """A fixed factor with very many levels, through to the summary."""
    data = ragged(n_rows, n_rows // 50).assign(f=np.arange(n_rows) % n_columns)

    def run(model: type = BMLMer) -> object:
        return str(model.from_formula("y ~ C(f)", data, groups="id").fit().summary())

    run()
    ours, peer, peak = seconds(run), seconds(lambda: run(mixedlm_rs.MixedLM)), peak_megabytes(run)
    return _row(ours, peer, peak, 8 * n_rows * n_columns / 1e6)


def nested(n_rows: int) -> dict[str, float]:
    """Ten rows a class and ten classes a school, on average."""
    data = ragged(n_rows, n_rows // 10).assign(school=lambda d: d["id"] // 10)
    data["y"] += np.random.default_rng(1).normal(size=n_rows // 100)[data["school"]]
    formula = "y ~ x1 + x2 + (1|school) + (1|id)"

    def run() -> object:
        return BMLMer.from_formula(formula, data).fit().conf_int()

    run()
    peer = seconds(lambda: mixedlm.lmer(formula, data))
    return _row(seconds(run), peer, peak_megabytes(run), 8 * n_rows * 3 / 1e6)


def _row(ours: float, peer: float, peak: float, design: float) -> dict[str, float]:
    return {"s": ours, "peer s": peer, "ratio": ours / peer, "MB": peak, "x design": peak / design}


def main() -> None:
    quick = is_quick(__doc__)
    unit = 10**3 if quick else 10**5
    warnings.simplefilter("ignore")  # the peers' remarks on convergence
    sizes = [(10 * unit, unit, 2), (100 * unit, 10 * unit, 2), (unit, unit // 10, 199)]
    rows = {size: fitting(*size) for size in tqdm(sizes)}
    report_machine("patsy", "mixedlm", "mixedlm-rs")
    table = pd.DataFrame(rows).T.rename_axis(["rows", "groups", "covariates"])
    report("Formula to conf_int(), beside mixedlm-rs", table, 2)
    rows = {size: wide(*size) for size in ([(500, 50)] if quick else [(5000, 500), (5000, 1000)])}
    report("Many columns, beside mixedlm-rs", pd.DataFrame(rows).T, 2)
    rows = {size: nested(size) for size in (unit, 10 * unit)}
    report("Classes in schools, beside mixedlm", pd.DataFrame(rows).T, 2)
    report(f"After the fit, with {unit:,} groups", afterwards(10 * unit, unit), 2)


if __name__ == "__main__":
    main()
