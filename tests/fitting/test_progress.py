"""Progress that is shown without being asked for."""

import io
import pkgutil
import sys
import threading

import pytest
from studies import STUDIES, fit

from bmlmer._fitting import methods, progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        self.written.set()
        return super().write(text)


@pytest.mark.parametrize(("option", "shown"), [(None, True), (False, False)])
def test_a_long_fit_in_a_terminal(option, shown, monkeypatch):
    terminal, real = Terminal(), methods.fit

    def slow(*parts):
        terminal.written.wait(10 if shown else 0.1)
        return real(*parts)

    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_PATIENCE", 0.01)
    monkeypatch.setattr(methods, "fit", slow)
    STUDIES["quadrature"].result.model.fit(progress=option)
    assert ("bmlmer: integrating" in terminal.getvalue()) == shown


@pytest.mark.parametrize(
    ("step", "slow_part", "call"),
    [
        (
            "building the design",
            "bmlmer.model.build_design",
            lambda r: fit("y ~ (1|id)", STUDIES["qmc"].data),
        ),
        ("the summary", "bmlmer.results._tables.summary.summary_notes", lambda r: r.summary()),
        (
            "the group effects",
            "bmlmer.results._group_effects.describe",
            lambda r: r.random_effects_frame(),
        ),
        ("testing", "bmlmer.results._questions.term_table.term_row", lambda r: r.anova()),
        ("leaving out", "bmlmer.results._checks.left_out.leave_out", lambda r: r.loo()),
    ],
)
def test_other_long_calls(step, slow_part, call, monkeypatch):
    terminal, real, result = (
        Terminal(),
        pkgutil.resolve_name(slow_part),
        STUDIES["quadrature"].result,
    )

    def slow(*parts):
        terminal.written.wait(10)
        return real(*parts)

    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_PATIENCE", 0.05)
    monkeypatch.setattr(slow_part, slow)
    call(result)
    assert f"bmlmer: {step}" in terminal.getvalue()
