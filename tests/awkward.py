"""Awkward designs, and whether our linear combinations and hypotheses on them are R's.

Neither depends on the prior, but both are written in each side's own coding of X. So both sides
apply them to the least-squares fit of a random response, which no coding changes: a combination
gives its estimate, and a hypothesis its rank and its sum of squares.
"""

import re
import warnings

import numpy as np
import pandas as pd

from bmlmer import BMLMer
from bmlmer.results._questions.term_tests import term_tests

FIXED = [
    *("A * B", "A + B + K", "A * B + K + x", "A * B * K", "A * x + B", "A * B * x"),
    *("0 + A + B", "0 + A * B", "0 + A + A:x", "A / B", "A / N", "A + N + K", "A / x + B"),
    *("K * bs(t, df=4)", "A * poly(x, 2) + B", "K * (x + I(x^2))", "A * log(z) + K", "A + x * z"),
    *("factor(dose) * K", "factor(dose) + A * x", "A * arm + x", "A * K + B * K", "A + I(x > 2)"),
]
DESIGNS = ["unbalanced", "an empty cell", "correlated factors"]
COLUMNS = {"A": "factor", "B": "factor", "K": "factor", "N": "factor", "dose": "factor"}
COLUMNS |= {"arm": "binary", "x": "covariate", "z": "covariate", "t": "covariate"}
CONTRASTS = {"pairwise": "pairwise", "trt.vs.ctrl": "control", "consec": "consecutive"}


# docs/lme4.rst lists the differences that are meant.
MEANT = {
    **{(x, "A"): "lmerTest tests the levels against 0" for x in ("0 + A + B", "0 + A * B")},
    **{(x, "A"): "lmerTest does not see that A/B contains A" for x in ("A / B", "A / N")},
    ("A + N + K", "A"): "lmerTest credits A with what the nested N adds too",
}


def case(seed):
    """The stored figures rest on the order of these draws."""
    rng, n = np.random.RandomState(seed), 150
    fixed, design = FIXED[seed % len(FIXED)], DESIGNS[rng.randint(3)]
    data = pd.DataFrame({"id": rng.randint(15, size=n), "t": rng.randint(9, size=n)})
    data["A"] = rng.choice(["a1", "a2", "a3"], n, p=[0.45, 0.3, 0.25])
    data["B"] = rng.choice(["b1", "b2", "b3"], n, p=[0.25, 0.3, 0.45])
    odds = np.where(data.B == "b1", 0.7, 0.3) if design == "correlated factors" else 0.4
    data["K"] = np.where(rng.uniform(size=n) < odds, "k1", "k2")
    data["N"] = data.A + "n" + (rng.randint(6, size=n) % np.where(data.A == "a2", 3, 2)).astype(str)
    data["dose"], data["arm"] = rng.choice([0, 1, 2, 10], n), rng.randint(2, size=n)
    data["x"], data["z"] = rng.normal(2, 1, n).round(3), rng.uniform(1, 9, n).round(3)
    data["w"] = rng.randint(1, 9, n)
    data["y"] = (rng.normal(size=15)[data.id] + rng.normal(size=n)).round(4)
    if design == "an empty cell":
        a, b = rng.randint(1, 4, 2)
        data = data[(f"a{a}" != data.A) | (f"b{b}" != data.B)]
    used = [name for name in COLUMNS if re.search(rf"\b{name}\b", fixed)]
    return {
        "formula": f"y ~ {fixed} + (1|id)",
        "design": design,
        "data": data.to_dict("list"),
        "weighted": bool(rng.uniform() < 0.3),
        "asks": [_ask(rng, data, used, fixed) for _ in range(5)] + _trends(used, fixed),
    }


def _ask(rng, data, used, fixed):
    shown = [str(name) for name in rng.permutation(used) if COLUMNS[name] != "covariate"]
    covariates = [name for name in used if COLUMNS[name] == "covariate"]
    n_specs, n_by = 1 + (rng.uniform() < 0.3), int(rng.uniform() < 0.4)
    ask = {"specs": shown[:n_specs], "by": shown[n_specs : n_specs + n_by], "at": {}}
    ask["weights"] = ["equal", "proportional"][rng.randint(2)]
    if covariates and rng.uniform() < 0.35:
        ask |= {"slope": covariates[0], "specs": [], "by": shown[:1]}
    for name in used:
        values = np.unique(data[name]).tolist()
        if name == "arm" and name in ask["specs"] + ask["by"]:
            ask["at"][name] = values
        elif rng.uniform() < 0.25 and name != "N" and not (name == "A" and "N" in used):
            count = 2 if name in ask["specs"] else rng.randint(1, 3)
            ask["at"][name] = [values[k] for k in sorted(rng.choice(len(values), count, False))]
    is_nested = "N" in used or "A / B" in fixed
    if len(ask["specs"]) == 1 and rng.uniform() < 0.4 and not is_nested:
        ask |= {"contrast": list(CONTRASTS)[rng.randint(len(CONTRASTS))], "interaction": False}
    return ask


def _trends(used, fixed):
    """Polynomial contrasts of one factor, and contrasts of contrasts over two."""
    factors = [name for name in used if COLUMNS[name] == "factor"]
    if "N" in used or "A / B" in fixed:
        return []
    ask = {"at": {}, "weights": "equal"}
    asks = [
        ask | {"specs": factors[:1], "by": factors[1:2], "contrast": "poly", "interaction": False}
    ] * bool(factors)
    for kind in ["poly", *CONTRASTS] if len(factors) > 1 else []:
        own = {"specs": factors[:2], "by": factors[2:3], "contrast": kind, "interaction": True}
        asks.append(ask | own)
    return asks


def compare(case, answer):
    """Each question, and "agrees", "differs", or the reason for a difference that is meant."""
    data, weights = pd.DataFrame(case["data"]), "w" if case["weighted"] else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the aliased columns
        result = BMLMer.from_formula(case["formula"], data, weights=weights).fit()
    inverse = np.linalg.pinv(result.model.exog)
    estimate = inverse @ data.y
    for kind in 2, 3:
        design, coordinates = result._design, result._posterior.coordinates
        theirs = {_term(name): x for name, x in (answer[f"type{kind}"] or {}).items()}
        for test in term_tests(design, design.recipe, coordinates, kind):
            rows, gap = test.matrix @ inverse, test.matrix @ estimate
            ours = [len(gap), gap @ np.linalg.solve(rows @ rows.T, gap)]
            # lmerTest rounds the entries of its type 3 hypotheses to seven digits.
            tolerance = 1e-8 if kind == 2 else 1e-5 * (1 + ours[1])
            outcome = _verdict(ours, theirs.get(_term(test.name)), tolerance)
            if outcome == "differs":
                outcome = MEANT.get((case["formula"][4:-9], test.name), outcome)
            yield f"type{kind} {test.name}", outcome
    for ask, theirs in zip(case["asks"], answer["asks"], strict=True):
        kind = "contrasts" if "contrast" in ask else "slopes" if "slope" in ask else "means"
        outcome = _compare_estimates(result, estimate, ask, theirs)
        if outcome == "differs" and "N + K" in case["formula"] and ask["weights"] != "equal":
            outcome = "emmeans weighs the other factors anew within each parent of a nested one"
        yield f"{kind} {ask}", outcome


def _compare_estimates(result, estimate, ask, theirs):
    if theirs is None:
        return "R gives none"
    options = {"by": ask["by"], "at": ask["at"], "weights": ask["weights"]}
    if "slope" in ask:
        rows = result.marginal_slopes(ask["slope"], **options)
    else:
        rows = result.marginal_means(ask["specs"], **options)
    if "contrast" in ask:
        rows = rows.contrasts(
            CONTRASTS.get(ask["contrast"], "poly"), interaction=ask["interaction"]
        )
    matrix, known = rows._asked.rows.targets.x, rows._asked.rows.known
    ours, expected = np.where(known, matrix @ estimate, np.nan), np.array(theirs["values"], float)
    if ask.get("interaction"):  # R's first factor changes fastest, and our last
        shape = [len(rows.index.unique(k)) for k in range(rows.index.nlevels)]
        ours = ours.reshape(shape).swapaxes(-1, -2).ravel()
    if "contrast" not in ask:
        if set(theirs["labels"]) - set(rows.index.names):
            return "emmeans shows a nested factor within its parent"
        labels = pd.MultiIndex.from_frame(rows.index.to_frame().astype(str))
        places = labels.get_indexer(
            list(zip(*map(theirs["labels"].get, labels.names), strict=True))
        )
        if not np.isnan(np.delete(ours, places)).all():  # R leaves out the cells that do not exist
            return "differs"
        ours = ours[places]
    return _verdict(ours, expected, 1e-4 if "slope" in ask else 1e-8)


def _verdict(ours, theirs, tolerance):
    if theirs is None:
        return "R gives none"
    agree = np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, 0, tolerance, True)
    return "agrees" if agree else "differs"


def _term(name):
    return frozenset(re.sub(r"\s", "", name).replace("**", "^").split(":"))
