"""Hold the maximum likelihood of each residual structure to nlme's, on generated designs with gaps.

It needs Rscript with nlme. The tests keep some of R's figures, which `--store` writes.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from beside_nlme import in_r, nlme_call
from common import report

from bmlmer import BMLMer

sys.path.insert(0, str(TESTS := Path(__file__).parents[1] / "tests"))
from studies import gapped

_WEEKS, _LAGS = "varIdent(form = ~ 1|week)", "corARMA(form = ~ week|id, p = {lags})"
_ALIKE, _SERIAL = "corCompSymm(form = ~ 1|id)", "corAR1(form = ~ week|id)"
_POWER, _FREE = "varPower(form = ~ dose)", f", corSymm(form = ~ week|id), {_WEEKS}"
# Our terms and options, and nlme's words. Under by=, R fits each arm by itself.
MODELS: list[tuple[str, dict[str, Any], str]] = [
    ("cs(week|id)", {}, f", {_ALIKE}"),
    ("csh(week|id)", {}, f", {_ALIKE}, {_WEEKS}"),
    ("toep(week|id)", {}, f", {_LAGS}"),
    ("toeph(week|id)", {}, f", {_LAGS}, {_WEEKS}"),
    ("ar1h(week|id)", {}, f", {_SERIAL}, {_WEEKS}"),
    ("(1|site) + toep(week|id)", {}, f"~ 1|site, {_LAGS.replace('|id', '|site/id')}"),
    ("ar1(week|id, by=arm)", {}, f", {_SERIAL}"),
    ("us(week|id, by=arm)", {}, _FREE),
    ("csh(week|id, by=arm)", {}, f", {_ALIKE}, {_WEEKS}"),
    ("(t|id)", {"sigma_formula": "~ log(dose)"}, f"~ t|id, weights = {_POWER}"),
    ("ar1(week|id)", {"sigma_formula": "~ t"}, f", {_SERIAL}, varExp(form = ~ t)"),
    (
        "(1|id)",
        {"sigma_formula": "~ log(dose) + arm"},
        f"~ 1|id, weights = varComb({_POWER}, varIdent(form = ~ 1|arm))",
    ),
    ("sp_exp(north, east|id)", {}, ", corExp(1, form = ~ north + east|id)"),
    (
        "sp_exp(north, east|site, nugget=True)",
        {},
        ", corExp(c(1, 0.3), form = ~ north + east|site, nugget = TRUE)",
    ),
]
_FIT = 'library(nlme); d <- read.csv("{file}"); cat(format(logLik({call})[1], digits = 12))'


def compare(terms: str, options: dict[str, Any], words: str, seed: int) -> dict[str, Any]:
    data, is_split = gapped(seed), "by=" in terms
    words = words.format(lags=data["week"].max() - 1)
    call = nlme_call("y ~ t" if is_split else "y ~ arm * t", words, ', method = "ML"')
    parts = [rows for _, rows in data.groupby("arm")] if is_split else [data]
    theirs = sum(in_r(_FIT.replace("{call}", call), rows) for rows in parts)
    model = BMLMer.from_formula(f"y ~ arm * t + {terms}", data, **options)
    ours = model.fit(reml=False, tolerance=0.05).llf
    return {
        "terms": terms,
        "options": options,
        "seed": seed,
        "call": call,
        "llf": theirs,
        "ours": ours,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=10)
    parser.add_argument("--store", action="store_true", help="rewrite the tests' sample")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [compare(*model, seed) for seed in range(options.designs) for model in MODELS]
    table = pd.DataFrame(rows).assign(gap=lambda x: x["ours"] - x["llf"]).dropna()
    gaps = table.groupby([table["terms"], table["options"].map(str)], sort=False)["gap"]
    report("Our maximum less nlme's", gaps.agg(["count", "min", "median", "max"]), 5)
    if options.store:
        # Each model on a design of its own, among those where both found the same peak.
        agreed = table[table["gap"].abs() < 1e-3].drop(columns=["ours", "gap"])
        sample = [
            x.iloc[k % len(x)].to_dict()
            for k, (_, x) in enumerate(agreed.groupby(agreed.index % len(MODELS)))
        ]
        text = ",\n".join(json.dumps(row, default=int) for row in sample)
        (TESTS / "data" / "nlme_structures.json").write_text(f"[\n{text}\n]\n")
    sys.exit(bool((table["gap"] < -1e-3).any()))


if __name__ == "__main__":
    main()
