"""The distributions of the closed-form posterior, in the manner of scipy.stats."""

from ._bgn import BGN
from ._g4b import g4b

__all__ = ["BGN", "g4b"]
