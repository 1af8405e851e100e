"""Users' values and text, short enough to stand in a message."""

from typing import Any


def show(values: Any, most: int = 5) -> str:
    shown = ", ".join(repr(value) for value in list(values[:most]))
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")
