"""Simulated studies with more than one variance parameter. Each gives a model and its truth."""

import numpy as np

from bmlmer import BMLMer

Study = tuple[BMLMer, dict[str, float]]


def slope(rng: np.random.Generator) -> Study:
    """20 groups of 6 rows, with a correlated intercept and slope."""
    ids, t = np.repeat(np.arange(20), 6), np.tile(np.arange(6.0), 20)
    lines = rng.multivariate_normal([0.2, 0.5], [[4, 0.3], [0.3, 0.25]], 20)[ids]
    data = {"y": lines[:, 0] + lines[:, 1] * t + rng.normal(0, 2, len(t)), "t": t, "id": ids}
    truth = {"t": 0.5, "id Var": 4, "id x t Cov": 0.3, "t Var": 0.25}
    return BMLMer.from_formula("y ~ t + (t|id)", data), truth


def nested(rng: np.random.Generator) -> Study:
    """20 schools with 3 classes of 10 pupils. Half of the schools are treated."""
    room = np.repeat(np.arange(60), 10)
    school = room // 3
    effects = rng.normal(0, 0.5, 20)[school] + rng.normal(0, 0.5, 60)[room]
    data = {"y": 0.3 * (school % 2) + effects + rng.normal(size=600), "treated": school % 2}
    model = BMLMer.from_formula(
        "y ~ treated + (1|school/room)", data | {"school": school, "room": room}
    )
    return model, {"treated": 0.3, "school Var": 0.25, "school:room Var": 0.25}


def split_plot(rng: np.random.Generator) -> Study:
    """8 blocks of 3 plots, each with 4 subplots."""
    plot, sub = np.divmod(np.arange(96), 4)
    block, whole = np.divmod(plot, 3)
    y = 0.5 * whole + 0.3 * sub + rng.normal(size=8)[block] + rng.normal(0, 0.8, 24)[plot]
    data = {"y": y + rng.normal(size=96), "whole": whole, "sub": sub, "block": block}
    model = BMLMer.from_formula("y ~ whole + sub + (1|block/whole)", data)
    return model, {"whole": 0.5, "sub": 0.3, "block Var": 1, "block:whole Var": 0.64}


def subjects_by_items(rng: np.random.Generator) -> Study:
    """24 subjects by 16 items, with a slope for each in a counterbalanced condition."""
    subj, item = np.divmod(np.arange(24 * 16), 16)
    a = (subj + item) % 2 - 0.5
    u, v = rng.normal(size=(2, 24))[:, subj], rng.normal(size=(2, 16))[:, item]
    y = 0.8 * u[0] + 0.5 * v[0] + a * (0.3 + 0.5 * u[1] + 0.4 * v[1]) + rng.normal(size=len(a))
    model = BMLMer.from_formula(
        "y ~ a + (a|subj) + (a|item)", {"y": y, "a": a, "subj": subj, "item": item}
    )
    return model, {
        "a": 0.3,
        "subj Var": 0.64,
        "a|subj Var": 0.25,
        "item Var": 0.25,
        "a|item Var": 0.16,
    }


STUDIES = {
    "slope": slope,
    "nested": nested,
    "split plot": split_plot,
    "subjects by items": subjects_by_items,
}
