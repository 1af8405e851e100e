"""Users' values and text, short enough to stand in a message."""

from collections import Counter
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
    if not isinstance(label, float):
        return str(label)
    # A whole number is an id that a gap in its column has made a float.
    return f"{label:.0f}" if label.is_integer() and abs(label) < 2**63 else f"{label:.10g}"


def distinct_texts(labels: Any) -> list[str]:
    """Labels that would read alike, such as 1 and "1", are written as Python writes them."""
    labels = labels if isinstance(labels, list) else labels.tolist()
    texts = list(map(label_text, labels))
    counts = Counter(texts)
    return [repr(x) if counts[text] > 1 else text for x, text in zip(labels, texts, strict=True)]


def percent(alpha: float) -> str:
    """An interval's level."""
    return f"{100 * (1 - alpha):.10g}%"
