"""Progress on standard error: always, never, or by default once someone has had to wait."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PATIENCE = 3.0  # seconds
_IS_INSIDE = ContextVar("is_inside", default=False)


@contextmanager
def reporting(progress: bool | None, first_step: str) -> Iterator[Callable[[str], None]]:
    """Yields the function that takes each step's description. It also serves as a decorator.

    Only the outermost call shows anything unasked.
    """
    is_outermost, token = not _IS_INSIDE.get(), _IS_INSIDE.set(True)
    try:
        yield from _reporter(progress, first_step, is_outermost)
    finally:
        _IS_INSIDE.reset(token)


def _reporter(
    progress: bool | None, first_step: str, is_outermost: bool
) -> Iterator[Callable[[str], None]]:
    if progress:
        yield lambda step: print(f"bmlmer: {step}", file=sys.stderr, flush=True)
    elif progress is None and is_outermost and _is_watched():
        ticker = _Ticker(first_step)
        ticker.start()
        try:
            yield ticker.report
        finally:
            ticker.done.set()
            ticker.join()
    else:
        yield lambda step: None


class _Ticker(threading.Thread):
    """Rewrites one line each second, also while one long step runs."""

    def __init__(self, step: str) -> None:
        super().__init__(daemon=True)
        self._step, self.done = step, threading.Event()

    def report(self, step: str) -> None:
        self._step = step

    def run(self) -> None:
        start, width = time.monotonic(), 0
        while not self.done.wait(_PATIENCE / 3 if width else _PATIENCE):
            line = f"bmlmer: {self._step} ({time.monotonic() - start:.0f} s)"
            print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
            width = len(line)
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or bool(sys.stderr and getattr(sys.stderr, "isatty", bool)())
