"""Three models beside bambi with nutpie, both at their default settings, from formula to summary.

It needs ``pip install bambi nutpie "matplotlib<3.11"``. Each side's quickest of three runs counts,
so the sampler's first compilation does not.
"""

import warnings
from functools import partial

import arviz
import bambi
import pandas as pd
from common import is_quick, report, report_machine, seconds

from bmlmer import BMLMer, Priors, datasets

MODELS = {
    "sleepstudy": ("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy()),
    "Penicillin": ("diameter ~ 1 + (1|plate) + (1|sample)", datasets.penicillin()),
    "ChickWeight": ("weight ~ Time * C(Diet) + (Time|Chick)", datasets.chickweight()),
}


def ours(formula: str, data: pd.DataFrame, prior: Priors | None) -> object:
    return str(BMLMer.from_formula(formula, data).fit(prior).summary())


def theirs(formula: str, data: pd.DataFrame) -> object:
    model = bambi.Model(formula, data)
    return arviz.summary(model.fit(inference_method="nutpie", random_seed=0, progressbar=False))


def main() -> None:
    count = 1 if is_quick(__doc__) else None
    warnings.simplefilter("ignore")
    report_machine("bambi", "nutpie")
    rows = {}
    for name, work in list(MODELS.items())[:count]:
        runs = (
            partial(ours, *work, None),
            partial(ours, *work, Priors.brms()),
            partial(theirs, *work),
        )
        default, brms, sampler = (min(seconds(run) for _ in range(3)) for run in runs)
        rows[name] = {
            "default s": default,
            "brms s": brms,
            "bambi s": sampler,
            "ratio": brms / sampler,
        }
    report("Our time under each prior, and its ratio to bambi's", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
