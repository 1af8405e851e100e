"""A penalised smooth as a random term (Wood 2017, *Generalized Additive Models*, section 5.3.1).

f is a natural cubic spline, given by its values at k knots. Its straight part is a fixed effect.
The rest has k − 2 columns, in which ∫f''² is proportional to the sum of the squared coefficients.
"""

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, Mask
from ..errors import DataError
from ..errors._wording import distinct_texts, quoted
from .coding.coder import Values
from .design import Factor
from .formula.patsy_bridge import Levels
from .formula.smooths import SmoothTerm

_DEFAULT_KNOTS = 10


class Smooth:
    """One term's curves, as they were learnt from the fitted rows."""

    def __init__(self, term: SmoothTerm, values: Values) -> None:
        self.term, x = term, values[term.x]
        if isinstance(x, Levels) or x.ndim > 1:
            raise DataError(f"s() takes one column of numbers, which {quoted(term.x)} is not.")
        distinct = np.unique(x)
        if len(distinct) < (term.k or 3):
            raise DataError(
                f"s({term.x}) needs as many distinct values as knots, {term.k or 3}, but has "
                f"{len(distinct)}."
            )
        self._start, self._width = distinct[0], np.ptp(distinct)
        steps = np.linspace(0, 1, term.k or min(_DEFAULT_KNOTS, len(distinct)))
        self._knots = np.quantile(self._scaled(distinct), steps)
        by = values[term.by] if term.by else None
        levels = distinct_texts(by.levels) if isinstance(by, Levels) else []
        self.names = [f"s({term.x})[{level}]" for level in levels] or [f"s({term.x})"]
        #: For each curve, the map from [bends, 1, x] to its columns.
        self._maps = [
            self._learn(name, x[own])
            for name, own in zip(self.names, self._rows(values), strict=True)
        ]

    def columns(self, values: Values) -> list[Floats]:
        """The Z of each curve, which is zero in the rows of the other levels."""
        basis = self._basis(np.asarray(values[self.term.x]))
        return [
            basis @ each * own[:, None]
            for each, own in zip(self._maps, self._rows(values), strict=True)
        ]

    def factors(self, values: Values) -> list[Factor]:
        return [
            Factor(
                name,
                pd.RangeIndex(z.shape[1]),
                [(np.broadcast_to(j, len(z)), z[:, j : j + 1]) for j in range(z.shape[1])],
                [name],
                is_smooth=True,
            )
            for name, z in zip(self.names, self.columns(values), strict=True)
        ]

    def _learn(self, name: str, x: Floats) -> Floats:
        if len(np.unique(x)) < 3:
            raise DataError(f"{name} needs three or more distinct values of {self.term.x}.")
        basis = self._basis(x)
        lines = np.linalg.lstsq(basis[:, -2:], basis[:, :-2], rcond=None)[0]
        to_columns = np.vstack([np.eye(lines.shape[1]), -lines])
        return to_columns * np.sqrt(len(x)) / np.linalg.norm(basis @ to_columns)

    def _basis(self, x: Floats) -> Floats:
        """Natural splines whose second derivatives are orthonormal, and then 1 and x.

        The second derivative is linear between the knots, and zero from the outer ones on.
        """
        x, knots, gaps = self._scaled(x), self._knots, np.diff(self._knots)
        inner = np.diag(gaps[1:-1] / 6, 1)
        products = np.diag((gaps[:-1] + gaps[1:]) / 3) + inner + inner.T
        # Each knot's cubic goes straight on past the last knot, where the cubic terms cancel.
        reach = np.maximum(np.minimum(x, 1)[:, None] - knots, 0)
        cubics = reach**2 * (reach + 3 * np.maximum(x - 1, 0)[:, None]) / 6
        hats = np.diff(np.diff(cubics, axis=1) / gaps, axis=1)
        bends = hats @ np.linalg.inv(np.linalg.cholesky(products)).T
        return np.column_stack([bends, np.ones(len(x)), x])

    def _scaled(self, x: Floats) -> Floats:
        return (x - self._start) / self._width

    def _rows(self, values: Values) -> list[Mask]:
        if isinstance(by := values.get(self.term.by or ""), Levels):
            return [by.codes == k for k in range(len(by.levels))]
        return [np.ones(len(values[self.term.x]), dtype=bool)]
