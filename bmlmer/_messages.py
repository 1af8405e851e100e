"""Users' values and text, short enough to stand in a message."""

from typing import Any


def brief(text: str, most: int = 120) -> str:
    """The text, or its two ends if it is long."""
    return text if len(text) <= most else f"{text[: most * 2 // 3]} ... {text[-most // 4 :]}"


def quoted(value: Any) -> str:
    return brief(repr(value))


def show(values: Any, most: int = 5) -> str:
    shown = ", ".join(brief(repr(value), 80) for value in list(values[:most]))
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")


def label_text(label: Any) -> str:
    """A level as it stands in a table or a plot."""
    if isinstance(label, tuple):
        return ":".join(map(label_text, label))
    return f"{label:.10g}" if isinstance(label, float) else str(label)
