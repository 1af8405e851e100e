"""Progress that is shown without being asked for."""

import io
import sys
import threading

import pytest
from studies import STUDIES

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
