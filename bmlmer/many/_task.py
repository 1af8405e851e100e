"""The work on some responses that have the same rows. It can be sent to another machine."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._design.columns.dtypes import to_numbers
from .._design.design import Design
from .._design.reduction.reduction import reduce
from .._fitting import methods
from .._inference.sampling.qmc import Sampling
from .._numerics.arrays import Floats
from ..errors import (
    AccuracyWarning,
    BMLMerWarning,
    DataError,
    PriorError,
    PriorWarning,
    UnbalancedDesignError,
)
from ..priors import Prior
from ._requests import Request
from ._shared import Shared


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit`."""

    prior: Prior
    method: str
    sampling: Sampling


class Outcome(NamedTuple):
    """Each by the response's position in the task."""

    tables: dict[int, Floats]
    failures: dict[int, str]
    doubts: list[tuple[int, type[BMLMerWarning], str]]


@dataclass(frozen=True)
class Work:
    design: Design  # with a stand-in response, and without its recipe
    names: list[str]
    values: Floats  # (responses, the design's rows)
    settings: Settings
    request: Request

    def run(self) -> Outcome:
        outcome, (prior, method) = Outcome({}, {}, []), (self.settings.prior, self.settings.method)
        values = self.values
        usable = np.flatnonzero(
            np.isfinite(values).all(axis=1) & (values.min(axis=1) < values.max(axis=1))
        )
        reduction = reduce(self.design)
        may_share = method != "qmc" and (method != "closed-form" or bool(reduction.balance))
        if may_share and len(usable) and Shared.applies(reduction, prior):
            for at, batch in Shared(reduction, prior, values[usable]).batches(self.request.margin):
                tables = self.request(batch, reduction)
                served = ~np.isnan(tables).any(axis=(1, 2))
                outcome.tables.update(zip(usable[at][served].tolist(), tables[served], strict=True))
        for k in sorted(set(range(len(values))) - outcome.tables.keys()):
            try:
                self._fit_alone(k, outcome)
            except (DataError, PriorError, UnbalancedDesignError) as error:
                outcome.failures[k] = str(error)
        return outcome

    def _fit_alone(self, k: int, outcome: Outcome) -> None:
        endog, settings = to_numbers(self.values[k, :, None], self.names[k])[:, 0], self.settings
        reduction = reduce(replace(self.design, endog=endog, endog_name=self.names[k]))
        method = methods.choose_method(reduction, settings.prior, settings.method)
        fit = methods.fit(reduction, settings.prior, method, settings.sampling)
        outcome.tables[k] = self.request(fit.posterior, reduction)
        outcome.doubts.extend((k, PriorWarning, text) for text in fit.conflicts)
        if fit.shortfall:
            outcome.doubts.append((k, AccuracyWarning, fit.shortfall))


class Task:
    """A plain object, since Dask would look for its own futures inside a list or a dataclass."""

    def __init__(self, works: list[Work]) -> None:
        self.works = works

    def __call__(self) -> list[Outcome]:
        return [work.run() for work in self.works]
