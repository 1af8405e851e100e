"""How often the 95 % intervals cover: correlated effects, us(), a smooth and a pedigree."""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import is_quick, report, trial
from known_structure import herd
from replicates import run

from bmlmer import BMLMer, BMLMerResults, FlatPrior

# An error of 2 % of an interval's width does not show in a coverage.
TOLERANCE = 0.02


class Design(NamedTuple):
    """Every group has the same rows of Z, which are X's too. All of β is 1, and so is σ."""

    groups: int
    columns: np.ndarray  # Z without its intercept
    root: np.ndarray  # of the effects' covariance


SQUARE = np.array([[a, b, a * b] for a, b in product((-0.5, 0.5), repeat=2)])
CURVE = np.vander(np.linspace(0, 1, 8), 3, increasing=True)[:, 1:]
POWERS = np.vander(np.arange(8.0, 13), 3, increasing=True)[:, 1:]
DUMMIES = np.array([[a, b, a * b] for a, b in product((0, 1), repeat=2)])
# Effects that are independent about the middle of the range, and so correlated at zero.
ABOUT_TEN = np.array([[1, -10, 100], [0, 1, -20], [0, 0, 1]]) @ np.diag([2, 1, 0.4])
DESIGNS = {
    "a line, 10 x 3": Design(10, np.arange(3.0)[:, None], np.diag([3, 1.5])),
    "three cells, 6 x 9": Design(6, np.eye(3)[:, 1:].repeat(3, axis=0), np.diag([4, 5, 4])),
    "three cells, one contrast tiny, 30 x 24": Design(
        30, np.eye(3)[:, 1:].repeat(8, axis=0), np.diag([1, 0.8, 0.1])
    ),
    "four cells, much alike, 30 x 40": Design(
        30, np.eye(4)[:, 1:].repeat(10, axis=0), np.diag([2, 0.4, 0.4, 0.4])
    ),
    "raw powers, far from zero, 15 x 5": Design(15, POWERS, ABOUT_TEN),
    "2 x 2 as dummies, 24 x 24": Design(24, DUMMIES.repeat(6, axis=0), np.diag([1, 0.5, 0.5, 0.3])),
    "2 x 2, large slopes, 16 x 8": Design(16, SQUARE.repeat(2, axis=0), np.diag([4, 4, 4, 6])),
    "2 x 2, small slopes, 30 x 40": Design(
        30, SQUARE.repeat(10, axis=0), np.diag([1, 0.3, 0.2, 0.05])
    ),
    "curves that fan out, 30 x 8": Design(30, CURVE, np.diag([0.2, 8, 4])),
}


def scores(result: BMLMerResults, truth: dict[str, tuple[str, float]], **keys: str) -> pd.DataFrame:
    rows, true = zip(*truth.values(), strict=True)
    table = result.summary_frame().loc[list(rows)].set_axis(list(truth))
    covered = (table["lower"] <= true) & (true <= table["upper"])
    width, bias = table["upper"] - table["lower"], table["mean"] - true
    return pd.DataFrame(
        {"of": list(truth), "coverage": covered, "width": width, "bias": bias} | keys
    )


def correlated(job: tuple[str, int]) -> pd.DataFrame:
    (n, columns, root), rng = DESIGNS[job[0]], np.random.default_rng(job[1])
    z = np.column_stack([np.ones(len(columns)), columns])
    y = ((1 + rng.standard_normal((n, len(root))) @ root.T) @ z.T).ravel()
    data = pd.DataFrame(np.tile(columns, (n, 1))).add_prefix("z")
    effects, names = " + ".join(data), ["id", *data]
    data = data.assign(y=rng.normal(y), id=np.repeat(np.arange(n), len(z)))
    model = BMLMer.from_formula(f"y ~ {effects} + ({effects}|id)", data)
    truth = {"residual variance": ("Residual Var", 1.0), "a fixed slope": ("z0", 1.0)}
    for name, variance in zip(names, np.square(root).sum(axis=1), strict=True):
        truth[f"{name} Var"] = f"{name} Var", variance
    warnings.simplefilter("ignore")
    prior = FlatPrior(correlated="mixture") if len(root) > 2 else None
    return scores(model.fit(prior, tolerance=TOLERANCE), truth, design=job[0])


def dropouts(seed: int) -> pd.DataFrame:
    data = trial(120, 5, np.random.default_rng(seed), leave=0.15)
    truth, fixed = (
        {"the last visit's effect": ("C(week)[5]:arm", -2.0)},
        "0 + C(week) + C(week):arm",
    )
    return pd.concat(
        scores(
            BMLMer.from_formula(f"y ~ {fixed} + {x}", data).fit(tolerance=TOLERANCE),
            truth,
            method=x,
        )
        for x in ("us(week|id)", "(1|id)")
    )


def curve_and_heritability(seed: int) -> pd.DataFrame:
    rng, places = np.random.default_rng(seed), np.linspace(0.05, 0.95, 10)
    data = pd.DataFrame({"x": rng.uniform(size=100)})
    result = BMLMer.from_formula(
        "y ~ s(x)", data.assign(y=rng.normal(np.sin(8 * data.x), 0.5))
    ).fit()
    lower, upper = result.get_prediction({"x": places}).conf_int().T
    data, matrix = herd(200)
    data["y"] = np.linalg.cholesky(0.4 * matrix + 0.6 * np.eye(200)) @ rng.normal(size=200)
    result = BMLMer.from_formula("y ~ sex + (1|animal)", data, cov={"animal": matrix}).fit()
    genetic, row = 0.4 * np.diag(matrix).mean(), result.summary_frame().loc["animal ICC"]
    return pd.DataFrame(
        {
            "a smooth's band": [
                np.mean((lower < np.sin(8 * places)) & (np.sin(8 * places) < upper))
            ],
            "a heritability": [row["lower"] < genetic / (genetic + 0.6) < row["upper"]],
        }
    )


def main() -> None:
    count = 1 if is_quick(__doc__) else 400
    results = run(correlated, list(product(DESIGNS, range(count))))
    means = results.groupby(["design", "of"], sort=False)["coverage"].mean()
    report(f"Correlated effects, {count} replicates", means.unstack(), 2)
    report(
        f"{count} replicates", run(curve_and_heritability, range(count)).mean().to_frame("coverage")
    )
    results = run(dropouts, range(5 * count // 2))
    report(
        f"A trial with dropouts, {5 * count // 2} replicates",
        results.groupby(["of", "method"]).mean(),
    )


if __name__ == "__main__":
    main()
