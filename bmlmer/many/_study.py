"""A pass over all the responses: cut into tasks, run here or by an executor, and put together."""

import re
import zlib
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._design.design import Design
from .._design.new_rows.verification import check_unchanged
from .._design.reduction.reduction import Reduction, reduce
from .._fitting.progress import reporting
from .._numerics.arrays import Floats, Ints, Mask, chunks
from ..errors import BMLMerError, BMLMerWarning, DataError, DataWarning, IdentifiabilityWarning
from ._requests import Request
from ._responses import Responses
from ._shared import Shared
from ._task import Outcome, Settings, Task, Work
from ._template import Template

# A task has about this many values, and no more responses than these: shared, and fitted singly.
_FLOATS, _MOST_SHARED, _MOST_SINGLE = 2**18, 1024, 16
# Tasks that an executor has at one time. They bound the memory, and the workers that can be used.
_IN_FLIGHT = 64
# Patterns of gaps whose designs are kept.
_KEPT_DESIGNS = 32

#: For one pattern's reduction, what to ask, and the names of the rows that come back.
Asking = Callable[[Reduction], tuple[Request, list[Any]] | None]


@dataclass
class Findings:
    table: Floats  # (responses, rows, columns)
    nobs: Ints  # each response's rows
    failures: dict[int, str] = field(default_factory=dict)
    #: For each kind of warning, its first text and the responses that it concerns.
    doubts: dict[tuple[type[BMLMerWarning], str], tuple[str, list[int]]] = field(
        default_factory=dict
    )

    def doubt(self, category: type[BMLMerWarning], text: str, responses: list[int]) -> None:
        kind = re.sub(r"'.*?'|[\d.,e+-]*\d", "", text)[:60]
        self.doubts.setdefault((category, kind), (text, []))[1].extend(responses)


class _Assignment(NamedTuple):
    """Where one piece of work belongs."""

    responses: Ints
    rows: list[int]  # each of its rows' place in the table, or −1


class Study:
    def __init__(
        self, template: Template, responses: Responses, settings: Settings, missing: str
    ) -> None:
        self.template, self.responses, self.settings, self.missing = (
            template,
            responses,
            settings,
            missing,
        )
        self._n_rows = template.prepared.selection.rows.size
        #: Of all the rows, with a stand-in response.
        self.whole = reduce(template.design(np.ones(self._n_rows, dtype=bool)))
        self._designs: OrderedDict[bytes, Reduction | str] = OrderedDict()
        self._checksums: Ints | None = None

    def run(
        self,
        asking: Asking,
        row_names: list[Any],
        n_columns: int,
        executor: Executor | None,
        progress: bool | None,
    ) -> Findings:
        self._check_formula()
        total = len(self.responses.names)
        findings = Findings(
            np.full((total, len(row_names), n_columns), np.nan), np.zeros(total, int)
        )
        checksums, places = (
            np.zeros(total, dtype=np.uint32),
            {name: k for k, name in enumerate(row_names)},
        )
        shares = Shared.applies(self.whole, self.settings.prior)
        most = _MOST_SHARED if shares else _MOST_SINGLE

        def tasks() -> Iterator[tuple[tuple[slice, list[_Assignment]], Task]]:
            for chunk in chunks(total, max(self._n_rows, _FLOATS // most), _FLOATS):
                values, failures = self.responses.read(chunk, self.template.positions)
                checksums[chunk] = self._checked(values, chunk)
                findings.failures |= {chunk.start + k: text for k, text in failures.items()}
                parts, works = self._works(values, chunk.start, asking, places, findings)
                yield (chunk, parts), Task(works)

        with reporting(progress, "fitting") as report:
            for (chunk, parts), outcomes in _results(tasks(), executor):
                for part, outcome in zip(parts, outcomes, strict=True):
                    _enter(findings, part, outcome)
                report(f"{min(chunk.stop, total):,} of {total:,} responses")
        self._checksums = checksums
        return findings

    def values(self) -> Floats:
        """All the responses, (responses, rows)."""
        values, _ = self.responses.read(slice(None), self.template.positions)
        self._checked(values, slice(None))
        return values

    def design_of(self, k: int) -> Design:
        """One response's own design."""
        (values,), _ = self.responses.read(part := slice(k, k + 1), self.template.positions)
        self._checked(values[None], part)
        design = self.whole.design
        if not (present := ~np.isnan(values)).all():
            self._check_formula()
            design = self.template.design(present)
        return self.template.with_response(
            design, self.responses.names[k], values[self.template.used(present)]
        )

    def translated(self, matrix: Floats, reduction: Reduction) -> tuple[Floats, Mask]:
        """Combinations of the whole design's coefficients, in those of a design with gaps.

        Gaps can take away a baseline, after which the same names mean other differences. So the
        columns are matched by their values. The mask has the combinations that are estimable.
        """
        design, whole = reduction.design, self.whole.design
        if design.exog_names == whole.exog_names:
            return matrix, np.ones(len(matrix), dtype=bool)
        assert design.recipe is not None
        assert whole.recipe is not None
        x = whole.recipe.codings.fixed_matrix(design.recipe.fitted)
        x = x[:, whole.fixed_aliasing.kept] if whole.fixed_aliasing else x
        units = np.maximum(np.linalg.norm(whole.exog, axis=0), 1e-300)
        # An estimable combination is one of the rows of X, and means the same of the other X.
        rows = np.linalg.lstsq((x / units).T, (matrix / units).T, rcond=1e-10)[0].T
        gaps = np.linalg.norm((rows @ x - matrix) / units, axis=1)
        return rows @ design.exog, gaps <= 1e-7 * np.linalg.norm(matrix / units, axis=1)

    def _check_formula(self) -> None:
        """The designs with gaps are built anew on each pass, with the caller's own functions."""
        if self._checksums is not None and self.whole.design.recipe:
            check_unchanged(self.whole.design.recipe)

    def _works(
        self, values: Floats, first: int, asking: Asking, places: dict[str, int], findings: Findings
    ) -> tuple[list[_Assignment], list[Work]]:
        by_gaps, gaps, parts, works = defaultdict(list), np.isnan(values), [], []
        for k, pattern in enumerate(np.packbits(gaps, axis=1)):
            if first + k not in findings.failures:
                by_gaps[pattern.tobytes()].append(k)
        for key, members in by_gaps.items():
            present, responses = ~gaps[members[0]], first + np.array(members)
            findings.nobs[responses] = np.count_nonzero(self.template.used(present))
            if self.missing != "drop" and not present.all():
                name = self.responses.names[responses[0]]
                raise DataError(
                    f"Values are missing in {name!r}. Pass missing='drop' to leave out those rows."
                )
            if isinstance(reduction := self._reduction(key, present), str):
                findings.failures |= dict.fromkeys(responses.tolist(), reduction)
            elif asked := asking(reduction):
                self._compare(reduction, responses.tolist(), findings)
                names = list(map(str, self.responses.names[responses]))
                own = values[members][:, self.template.used(present)]
                design = replace(reduction.design, recipe=None, index=None)
                works.append(Work(design, names, own, self.settings, asked[0]))
                parts.append(_Assignment(responses, [places.get(name, -1) for name in asked[1]]))
        return parts, works

    def _reduction(self, key: bytes, present: Mask) -> Reduction | str:
        """Or why these rows have no posterior."""
        if present.all():
            return self.whole
        if not present.any():
            return "The response has no values in the rows that are used."
        if key not in self._designs:
            try:
                self._designs[key] = reduce(self.template.design(present))
            except BMLMerError as error:
                self._designs[key] = self.template.without_stand_in(str(error))
            if len(self._designs) > _KEPT_DESIGNS:
                self._designs.popitem(last=False)
        self._designs.move_to_end(key)
        return self._designs[key]

    def _compare(self, reduction: Reduction, responses: list[int], findings: Findings) -> None:
        """What its gaps do to a design, beyond what is said of the whole one."""
        design, whole = reduction.design, self.whole.design
        if design.exog_names != whole.exog_names:
            text = (
                "Their gaps remove a level or a column, so some coefficients are NaN, and the "
                "others may have another baseline."
            )
            findings.doubt(DataWarning, text, responses)
        elif notes := [note for note in design.notes if note not in whole.notes]:
            findings.doubt(DataWarning, notes[0], responses)
        if reduction.identification and reduction.identification != self.whole.identification:
            findings.doubt(IdentifiabilityWarning, reduction.identification, responses)

    def _checked(self, values: Floats, part: slice) -> Ints:
        """The responses are not copied, so each later pass must find them as they were."""
        checksums = np.array([zlib.crc32(row) for row in values], dtype=np.uint32)
        if self._checksums is not None and (checksums != self._checksums[part]).any():
            raise DataError("The responses have changed since fit_many read them. Fit them again.")
        return checksums


def _results(
    tasks: Iterator[tuple[Any, Task]], executor: Executor | None
) -> Iterator[tuple[Any, list[Outcome]]]:
    """Yield the chunks' results in order, whoever runs them."""
    if executor is None:
        yield from ((place, task()) for place, task in tasks)
        return
    waiting: deque[Any] = deque()
    try:
        for place, task in tasks:
            waiting.append((place, executor.submit(task)))
            while waiting and (len(waiting) >= _IN_FLIGHT or waiting[0][1].done()):
                done, future = waiting.popleft()
                yield done, future.result()
        while waiting:
            done, future = waiting.popleft()
            yield done, future.result()
    finally:
        for _, future in waiting:
            future.cancel()


def _enter(findings: Findings, part: _Assignment, outcome: Outcome) -> None:
    if outcome.tables:
        rows = np.array(part.rows)
        at = np.ix_(part.responses[list(outcome.tables)], rows[rows >= 0])
        findings.table[at] = np.array(list(outcome.tables.values()))[:, rows >= 0]
    findings.failures |= {int(part.responses[k]): text for k, text in outcome.failures.items()}
    for k, category, text in outcome.doubts:
        findings.doubt(category, text, [int(part.responses[k])])
