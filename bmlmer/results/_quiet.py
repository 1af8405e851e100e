"""Another library's warnings, collected in one thread while the other threads' go on as before.

`warnings.catch_warnings` swaps the filters of the whole process, so two threads that overlap in it
leave the wrong ones behind. This adds one filter that only its own thread can match.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# The libraries that are called do use catch_warnings, so they take turns.
_TURN = threading.RLock()


class _InThisThread:
    """Stands where a filter has the pattern for a warning's text."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()
        self.texts: list[str] = []

    def match(self, text: str) -> bool:
        if is_ours := threading.get_ident() == self.thread:
            self.texts.append(text)
        return is_ours


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    filters: Any = warnings.filters
    pattern = _InThisThread()
    entry = ("ignore", pattern, Warning, None, 0)
    with _TURN:
        filters.insert(0, entry)
        try:
            yield pattern.texts
        finally:
            pattern.thread = None
            with suppress(ValueError):
                filters.remove(entry)
