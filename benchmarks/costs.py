"""What stated priors, leaving out and long series cost, beside our plain fit in the same run."""

from functools import partial

import numpy as np
import pandas as pd
from common import is_quick, peak_megabytes, race, ragged, report, report_machine, seconds, trial
from tqdm import tqdm

from bmlmer import BMLMer, Priors, datasets


def models(size: int) -> dict[str, tuple[str, pd.DataFrame, str]]:
    """Each with the factor whose groups are left out."""
    sleep, large = datasets.sleepstudy(), ragged(size, size // 10)
    schools = large.assign(school=large["id"] // 10)
    schools["y"] += np.random.default_rng(1).normal(size=size // 100)[schools["school"]]
    return {
        "sleepstudy, intercepts": ("Reaction ~ Days + (1|Subject)", sleep, "Subject"),
        "sleepstudy, slopes": ("Reaction ~ Days + (Days|Subject)", sleep, "Subject"),
        "Oats": ("yield ~ nitro + Variety + (1|Block/Variety)", datasets.oats(), "Block"),
        "ChickWeight": ("weight ~ Time * C(Diet) + (Time|Chick)", datasets.chickweight(), "Chick"),
        "large, one factor": ("y ~ x1 + x2 + (1|id)", large, "id"),
        "large, nested": ("y ~ x1 + x2 + (1|school) + (1|id)", schools, "school"),
    }


def beside_the_fit(formula: str, data: pd.DataFrame, by: str, quick: bool) -> dict[str, float]:
    def fit(prior: Priors | None = None) -> object:
        return BMLMer.from_formula(formula, data).fit(prior).summary_frame()

    result = BMLMer.from_formula(formula, data).fit()
    runs = {
        "fit": fit,
        "normal priors": partial(fit, Priors(coef="normal(0, 50)")),
        "loo": result.loo,
        "loo by groups": partial(result.loo, by),
    }
    ratios = race(runs, quick)
    own = {"fit, ms": ratios.pop("ms")} | {name: 1 / ratio for name, ratio in ratios.items()}
    return own | {"loo, MB": peak_megabytes(result.loo)}


def series(count: int, length: int, terms: str) -> dict[str, float]:
    rng = np.random.default_rng(0)
    data = trial(count, length, rng, leave=0)
    data["y"] += rng.normal(0, 2, count)[data["id"]]

    def run(terms: str) -> object:
        return str(BMLMer.from_formula(f"y ~ arm * t + {terms}", data).fit().summary())

    ours, plain = (seconds(partial(run, each)) for each in (terms, "(1|id)"))
    return {"s": ours, "over (1|id)": ours / plain, "MB": peak_megabytes(partial(run, terms))}


def main() -> None:
    quick = is_quick(__doc__)
    unit = 10**3 if quick else 10**5
    report_machine("patsy", "statsmodels")
    rows = {name: beside_the_fit(*work, quick) for name, work in tqdm(models(unit).items())}
    report("Each one's time over that of the default fit", pd.DataFrame(rows).T, 1)
    shapes = (unit // 10, 10), (unit, 10), (20, unit // 200), (20, unit // 20)
    rows = {
        (*shape, terms): series(*shape, terms)
        for terms in ("ar1(week|id)", "(1|id) + ar1(week|id)")
        for shape in tqdm(shapes)
    }
    report("Series, and their length", pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    main()
