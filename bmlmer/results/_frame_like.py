"""Results that stand for their own `summary_frame()`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._fitting.estimates import COLUMNS
from ._tables.noted import NotedFrame


class FrameLike(ABC):
    """It prints as that frame, and has its columns, ``index``, ``loc`` and so on."""

    @abstractmethod
    def summary_frame(self) -> NotedFrame: ...

    def __len__(self) -> int:
        return len(self.summary_frame())

    def __getitem__(self, column: Any) -> Any:
        return self.summary_frame()[column]

    def __iter__(self) -> Any:
        return iter(self.summary_frame())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Without this, numpy and pandas would iterate, and so take the columns' names."""
        return self.summary_frame().to_numpy(dtype, copy=True)

    def __getattr__(self, name: str) -> Any:
        is_frames = hasattr(NotedFrame, name) or name in (*COLUMNS, "prob_above")
        if name.startswith("_") or not is_frames:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.summary_frame(), name)

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str | None:
        return self.summary_frame()._repr_html_()
