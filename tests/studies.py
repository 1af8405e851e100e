"""Data that several test files share."""

import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from bmlmer import BMLMer


def grouped(sizes, effect_sds=(1.0,), seed=0):
    """x and the factor f are constant within groups; t, u and v vary, and can have slopes."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(len(sizes)), sizes)
    z = np.column_stack([np.ones(len(ids)), rng.standard_normal((len(ids), 3))])
    effects = rng.standard_normal((len(sizes), len(effect_sds))) * effect_sds
    x = rng.standard_normal(len(sizes))[ids]
    y = 1 + 2 * x - 0.5 * z[:, 1] + rng.standard_normal(len(ids))
    y += (z[:, : len(effect_sds)] * effects[ids]).sum(axis=1)
    f = np.array(["a", "b", "c"], dtype=object)[ids % 3]
    return pd.DataFrame(
        {"y": y, "x": x, "t": z[:, 1], "u": z[:, 2], "v": z[:, 3], "f": f, "id": ids}
    )


def trials(subjects, items, seed):
    """Subjects by items in two conditions, less a tenth. Reference figures rest on these draws."""
    stream, count = np.random.RandomState(seed), subjects * items
    data = pd.DataFrame({"subj": np.arange(count) // items, "item": np.arange(count) % items})
    data["a"] = (data.subj + data.item) % 2 - 0.5
    data["b"] = (data.subj // 2 + data.item // 2) % 2 - 0.5
    of_subj = stream.standard_normal((3, subjects)).T[data.subj]
    of_item = stream.standard_normal((3, items)).T[data.item]
    start = 6 + 0.8 * of_subj[:, 0] + 0.5 * of_item[:, 0] + stream.standard_normal(count)
    slope_a = 0.3 + of_subj @ [0.24, 0.32, 0] + 0.2 * of_item[:, 1]
    data["y"] = start + slope_a * data.a + (0.2 * of_subj[:, 2] - 0.2) * data.b
    data["w"] = stream.gamma(3, 1, count)
    return data[stream.uniform(size=count) < 0.9]


def visits(patients, weeks, seed, rho=0.7, sites=8, leave=0.08):
    """A trial of two arms, with dropouts and gaps. Reference figures rest on these draws."""
    stream, count = np.random.RandomState(seed), len(weeks)
    data = pd.DataFrame({"id": np.repeat(range(patients), count), "week": np.tile(weeks, patients)})
    data["t"], data["site"], is_treated = data.week / max(weeks), data.id // 2 % sites, data.id % 2
    data["arm"] = np.where(is_treated, "drug", "control")
    root = np.linalg.cholesky(linalg.toeplitz(float(rho) ** np.arange(count)))
    serial = (stream.standard_normal((patients, count)) @ root.T).ravel()
    of_patient = stream.standard_normal(patients)[data.id]
    of_site = stream.standard_normal((3, sites)).T[data.site] * np.vander(data.t, 3, True)
    noise = serial * (2 + data.t) * (1 + 0.4 * is_treated)
    data["y"] = 20 - (3 + 2 * is_treated) * data.t + 1.5 * of_patient + of_site.sum(axis=1) + noise
    has_left = np.logical_or.accumulate(stream.uniform(size=(patients, count)) <= leave, axis=1)
    has_left[:, 0] = False
    return data[~has_left.ravel() & (stream.uniform(size=len(data)) > leave / 2)]


def gapped(seed):
    """A trial of some size, whose rows also have a dose and a place. R's figures rest on these."""
    stream = np.random.RandomState(seed)
    weeks, rho = range(1, stream.randint(4, 7)), stream.uniform(-0.2, 0.9)
    data = visits(stream.randint(40, 80), list(weeks), seed, rho, leave=0.15)
    east, dose = stream.uniform(0, 2, (2, len(data)))
    return data.assign(north=data.week + data.id // 16 * 4, east=east, dose=dose + 0.5)


def estimates(reports, seed):
    """One to four from each study, with known errors. Reference figures rest on these draws."""
    stream = np.random.RandomState(seed)
    data = pd.DataFrame({"study": np.arange(reports).repeat(stream.randint(1, 5, reports))})
    data["se"], data["x"] = stream.uniform(0.08, 0.5, len(data)), stream.standard_normal(len(data))
    truth = 0.3 + 0.1 * data.x + 0.3 * stream.standard_normal(reports)[data.study]
    noise = np.sqrt(0.15**2 + data.se**2) * stream.standard_normal(len(data))
    return data.assign(y=truth + noise, outcome=data.index)


def fit(formula, data, prior=None, method="auto", **options):
    """With few points where the method samples, for tests that are not about its accuracy."""
    model = BMLMer.from_formula(formula, data, **{"eval_env": 1} | options)
    return model.fit(prior, method, tolerance=0.2, max_points=2048)


def assert_same_posterior(result, expected, tolerance=1e-7, labels=True):
    """Within a share of each interval's width."""
    ours, theirs = result.summary_frame(), expected.summary_frame()
    if labels:
        assert list(ours.index) == list(theirs.index)
    assert_close_tables(ours, theirs, tolerance)
    assert abs(result.log_evidence - expected.log_evidence) < 10 * tolerance


def assert_close_tables(ours, theirs, tolerance):
    widths = (theirs["upper"] - theirs["lower"]).to_numpy()[:, None]
    np.testing.assert_allclose(
        ours[theirs.columns].to_numpy() / widths,
        theirs.to_numpy() / widths,
        atol=tolerance,
        rtol=1e-13,
    )


@dataclass
class Study:
    method: str
    frame: pd.DataFrame
    extra_terms: str
    effects: str

    @property
    def data(self):
        return self.frame.copy()

    def formula(self, fixed="x + f", grouping="id", response="y"):
        return f"{response} ~ {fixed}{self.extra_terms} + ({self.effects}|{grouping})"

    @cached_property
    def result(self):
        result = fit(self.formula(), self.frame)
        assert result.method == self.method
        return result

    def assert_same(self, result, expected=None, labels=True):
        # The search for the proposal amplifies rounding a little.
        tolerance = 1e-5 if self.method == "qmc" else 1e-8
        assert_same_posterior(
            result, self.result if expected is None else expected, tolerance, labels
        )


_RAGGED = [5, 3, 6, 4, 7, 5, 1, 6, 4, 5, 6, 3, 5, 4, 6, 5, 7, 4]
STUDIES = {
    "closed-form": Study("closed-form", grouped([4] * 18, seed=1), "", "1"),
    "quadrature": Study("quadrature", grouped(_RAGGED, seed=2), " + t", "1"),
    "qmc": Study("qmc", grouped(_RAGGED, (1, 0.7), seed=3), " + t", "t"),
}

IDS = {
    "floats": lambda ids: ids / 7,
    "text": lambda ids: "s" + ids.astype(str),
    "with a NUL": lambda ids: pd.Series([f"s\0{k}" for k in ids], dtype=object),
    "digits": lambda ids: ids.astype(str),
    "long": lambda ids: ids.map(lambda k: 10**20 + k),
    "unsigned": lambda ids: ids.astype("uint64") + np.uint64(2**63),
    "timestamps": lambda ids: pd.to_datetime(ids, unit="D", utc=True),
    "dates": lambda ids: ids.map(lambda k: datetime.date(2020, 1, 1 + k)),
    "mixed": lambda ids: ids.map(
        lambda k: [k, f"s{k}", k + 0.5, datetime.date(2020, 1, 1 + k)][k % 4]
    ),
    "tuples": lambda ids: ids.map(lambda k: (k % 3, k)),
    "categorical": lambda ids: pd.Categorical(ids, categories=range(40, -5, -1)),
}
