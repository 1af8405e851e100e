"""The functions that a formula from R calls most often, with R's meaning."""

import numbers
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats
from ..formula.patsy_bridge import BUILTINS, stateful


def log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def factor(x: Any, levels: Any = None) -> Any:
    return BUILTINS["C"](x, levels=levels)


class _Poly:
    """Polynomials that are orthonormal over the fitted rows, by their three-term recurrence."""

    def memorize_chunk(self, x: Any, degree: Any = 1, *, raw: bool = False) -> None:
        if not isinstance(degree, numbers.Real) or degree not in range(1, 1000):
            raise ValueError("it takes one variable and a whole degree, as in poly(x, 2)")
        self._steps: list[tuple[float, float]] = []
        x = np.asarray(x, dtype=float)
        if raw:
            return
        if degree >= (distinct := len(np.unique(x))):  # type: ignore[operator]
            raise ValueError(f"the degree must be less than the {distinct} distinct values")
        self._mean, self._height = x.mean(), len(x) ** -0.5
        x = x - self._mean
        before, current, length = np.zeros(len(x)), np.full(len(x), self._height), 0.0
        for _ in range(int(degree)):  # type: ignore[call-overload]
            centre = x @ current**2
            following = (x - centre) * current - length * before
            length = float(np.linalg.norm(following))
            before, current = current, following / length
            self._steps.append((centre, length))

    def memorize_finish(self) -> None:
        """There is only one chunk."""

    def transform(self, x: Any, degree: Any = 1, *, raw: bool = False) -> Floats:
        x = np.asarray(x, dtype=float)
        if raw:
            return x[:, None] ** np.arange(1, degree + 1)
        columns, previous = [np.zeros(len(x)), np.full(len(x), self._height)], 0.0
        for centre, length in self._steps:
            following = (x - self._mean - centre) * columns[-1] - previous * columns[-2]
            columns.append(following / length)
            previous = length
        return np.column_stack(columns[2:])


R_FUNCTIONS = {
    "log": log,
    "factor": factor,
    "as_factor": factor,
    "poly": stateful(_Poly),
    **{
        name: getattr(np, name)
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "tan")
    },
}
R_CONSTANTS = {"TRUE": True, "FALSE": False, "pi": np.pi}
