"""Time related levels beside a bare eigendecomposition, and known errors and smooths beside R.

The rows beside R need Rscript with metafor and mgcv, and are left out without it.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import is_quick, report, report_machine, seconds
from scipy import sparse

from bmlmer import BMLMer, fit_many, relationship

METAFOR = """V <- outer(d$se, d$se) * (outer(d$study, d$study, "==") + diag(nrow(d))) / 2
run <- function() summary(rma.mv(y, V, mods = ~x, random = ~1 | study/outcome, data = d))"""
MGCV = 'run <- function() summary(gam(y ~ s(x, bs = "cr"), data = d, method = "REML"))'


def summarise(formula: str, data: pd.DataFrame, **options: Any) -> str:
    return str(BMLMer.from_formula(formula, data, **options).fit().summary())


def quickest(run: Callable[[], object]) -> float:
    first = seconds(run)
    return first if first > 2 else min(first, seconds(run))


def in_r(package: str, code: str, data: pd.DataFrame) -> float:
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        script = f'suppressMessages(library({package})); d <- read.csv("{file.name}"); {code}\n'
        script += "cat(min(replicate(2, system.time(run())[3])))"
        done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    return float(done.stdout or np.nan)


def herd(size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng, animals, step = np.random.default_rng(0), np.arange(1, size + 1), size // 5
    last = (animals - 1) // step * step - step
    sires, dams = last + rng.integers(1, 11, size), last + rng.integers(11, step // 2, size)
    data = pd.DataFrame({"animal": animals, "sire": sires.clip(0), "dam": dams.clip(0)})
    matrix = relationship(data).loc[animals, animals]
    y = np.linalg.cholesky(matrix) @ rng.normal(size=size) + rng.normal(size=size)
    return data.assign(y=y, sex=animals % 2, pen=rng.integers(size // 20, size=size)), matrix


def estimates(size: int) -> tuple[pd.DataFrame, Any]:
    rng, study = np.random.default_rng(0), np.arange(size) // 4
    se, x = rng.uniform(0.1, 0.5, size), rng.normal(size=size)
    y = rng.normal(0.1 * x + 0.3 * rng.normal(size=size)[study], np.hypot(se, 0.2))
    blocks = sparse.kron(sparse.eye(size // 4), 0.5 + np.eye(4) / 2)
    data = pd.DataFrame({"y": y, "x": x, "se": se, "study": study, "outcome": range(size)})
    return data, sparse.diags(se) @ blocks @ sparse.diags(se)


def curve(size: int) -> pd.DataFrame:
    x = (rng := np.random.default_rng(0)).uniform(size=size)
    return pd.DataFrame({"x": x, "y": rng.normal(np.sin(8 * x))})


def main() -> None:
    quick, rows = is_quick(__doc__), {}
    report_machine()
    for size in (200,) if quick else (1000, 3000):
        data, matrix = herd(size)
        peer = quickest(partial(np.linalg.eigh, matrix.to_numpy()))
        for more in ("", " + (1|pen)")[: 1 + (size == 1000)]:
            run = partial(summarise, f"y ~ sex + (1|animal){more}", data, cov={"animal": matrix})
            rows[f"{size} animals{more}"] = quickest(run), peer
    responses = np.random.default_rng(0).normal(data[["y"]], size=(size, 20))
    many = partial(fit_many, "~ sex + (1|animal)", data, responses, cov={"animal": matrix})
    rows["20 responses, beside one"] = seconds(many), rows[f"{size} animals"][0]
    for size in (40,) if quick else (400, 100_000):
        data, v = estimates(size)
        ours = quickest(partial(summarise, "y ~ x + (1|study/outcome)", data, error_cov=v))
        rows[f"{size} estimates"] = ours, in_r("metafor", METAFOR, data) if size < 1000 else np.nan
    for size in (100,) if quick else (1000, 100_000, 1_000_000):
        ours = quickest(partial(summarise, "y ~ s(x)", data := curve(size)))
        rows[f"a smooth of {size} rows"] = ours, in_r("mgcv", MGCV, data) if size < 1e6 else np.nan
    table = pd.DataFrame(rows, ["seconds", "the peer's"]).T
    report(
        "From the formula to the summary", table.assign(ratio=table.iloc[:, 0] / table.iloc[:, 1])
    )


if __name__ == "__main__":
    main()
