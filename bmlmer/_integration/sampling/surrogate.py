"""The log evidence and the rate at many points, from their values at a few exact nodes.

In a balanced design the rate is linear in the entries of Y = (I + Λ*)⁻¹, and the determinants in
the evidence are linear in each term's log|I + Λ*|. That linear form is the *base*, and holds far
from any node. In other designs a polynomial makes up the difference. Its variables are Y's
correlations and the logs of the variances, made to level off where a variance nears zero.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..._arrays import Floats, chunks

# Beyond this many coefficients, fitting them costs more than exact nodes do.
MOST_COEFFICIENTS = 1100
# Beyond this degree, a polynomial is too wild outside its nodes.
_HIGHEST_DEGREE = 6
_NODES_PER_COEFFICIENT = 1.7
# A level that is four times the mean size feels its variance from this Λ* on.
_OFFSET = 0.25
# The polynomial stands still beyond this many sds of a variable, and at this many times the
# base's largest error at a node that matters.
_FURTHEST, _REACH = 6.0, 2.0
# Directions among the monomials that are this much weaker than the strongest are rounding.
_CUTOFF = 1e-12


def n_coefficients(dimensions: int, degree: int) -> int:
    return math.comb(dimensions + degree, degree)


class _LeastSquares:
    """Weighted, for several targets. The matrix is (coefficients, nodes)."""

    def __init__(self, matrix: Floats, weights: Floats, targets: Floats) -> None:
        values, vectors = np.linalg.eigh((matrix * weights) @ matrix.T)
        kept = values > _CUTOFF * values[-1]
        whitening = vectors[:, kept] / np.sqrt(values[kept])
        orthogonal = whitening.T @ matrix
        self.leverage = np.square(orthogonal).sum(axis=0) * weights
        #: How much each node's target moves each coefficient.
        self.influence = whitening @ orthogonal * weights
        self.coefficients = targets @ self.influence.T
        # The normal equations lose digits, which a second pass wins back.
        self.coefficients += (targets - self.coefficients @ matrix) @ self.influence.T
        self.residuals = targets - self.coefficients @ matrix


class Surrogate:
    def __init__(self, entries: list[tuple[int, int]], shape: float) -> None:
        self._dimensions, self._shape = len(entries), shape
        self._diagonals = np.array([[entries.index((k, k)) for k in entry] for entry in entries]).T
        self._nodes: list[tuple[Floats, Floats, Floats, Floats]] = []
        #: At each exact node so far, the error in the log evidence of the fit that leaves it out.
        self.residuals: Floats = np.zeros(0)

    def learn(
        self, features: Floats, log_evidence: Floats, rate: Floats, log_integrands: Floats
    ) -> None:
        """It fits best where any of the integrands, a column each, has its mass."""
        self._nodes.append((features, log_evidence, rate, log_integrands))
        features, log_evidence, rate, log_integrands = map(
            np.concatenate, zip(*self._nodes, strict=True)
        )
        weights = np.max([self._relevance(each) for each in log_integrands.T], axis=0)
        share, variables = weights / weights.sum(), self._variables(features)
        self._centre = variables @ share[:, None]
        self._unit = np.sqrt((variables - self._centre) ** 2 @ share[:, None]) + 1e-150
        self._degree = self._highest_degree(weights.sum(), features.shape[1])
        self._least_rate = rate.min() / 2

        targets = np.array([log_evidence + self._shape * np.log(rate), rate])
        self._level, matrix = targets @ share[:, None], self._columns(features)
        self._base = _LeastSquares(matrix[: features.shape[1] + 1], weights, targets - self._level)
        self._rest = _LeastSquares(matrix, weights, self._base.residuals)
        # Far from the nodes a polynomial runs wild, so it may add only so much to the base.
        self._reach = _REACH * np.abs(self._base.residuals * np.minimum(1, 100 * weights)).max(
            axis=1, keepdims=True
        )

        left_out = self._rest.residuals / np.maximum(1 - self._rest.leverage, 1e-9)
        determinant, rate_gap = self._base.residuals - np.clip(
            self._base.residuals - left_out, -self._reach, self._reach
        )
        self.residuals = determinant - self._shape * rate_gap / rate
        #: Their root mean square, where the posterior is.
        self.error = np.sqrt(share @ self.residuals**2)

    def __call__(self, features: Floats) -> tuple[Floats, Floats]:
        values = np.empty((2, len(features)))
        for part, matrix in self._parts(features):
            values[:, part] = np.clip(self._rest.coefficients @ matrix, -self._reach, self._reach)
            values[:, part] += self._base.coefficients @ matrix[: features.shape[1] + 1]
        determinant, rate = self._level + values
        rate = np.maximum(rate, self._least_rate)
        return determinant - self._shape * np.log(rate), rate

    def error_of_mean(self, features: Floats, weights: Floats) -> float:
        """Of the log evidence over some points. It is large if they lie far from all the nodes."""
        mean = sum(matrix @ weights[part] for part, matrix in self._parts(features))
        return float(np.linalg.norm(mean @ self._rest.influence * self.residuals))

    def _relevance(self, log_density: Floats) -> Floats:
        """One where a density has its mass, and falling with it outside."""
        half = self._dimensions / 2
        enough = min(len(log_density), 2 * n_coefficients(self._dimensions, 2))
        edge = min(log_density.max() - half - 2 * np.sqrt(half) - 3, np.sort(log_density)[-enough])
        return np.exp(np.minimum(log_density - edge, 0))

    def _highest_degree(self, n_nodes: float, n_features: int) -> int:
        most = min(MOST_COEFFICIENTS, n_nodes / _NODES_PER_COEFFICIENT - n_features)
        degrees = range(2, _HIGHEST_DEGREE + 1)
        return max((k for k in degrees if n_coefficients(self._dimensions, k) <= most), default=2)

    def _parts(self, features: Floats) -> Iterator[tuple[slice, Floats]]:
        for part in chunks(len(features), len(self._rest.influence), cells=2**17):
            yield part, self._columns(features[part])

    def _variables(self, features: Floats) -> Floats:
        """The features themselves, and then the polynomial's variables."""
        shares, (first, second) = features.T[: self._dimensions], self._diagonals
        sizes = np.sqrt(np.clip(shares[first] * shares[second], 1e-100, 1))
        return np.vstack(
            [
                features.T,
                np.where(
                    (first == second)[:, None], np.log(1 / sizes - 1 + _OFFSET), shares / sizes
                ),
            ]
        )

    def _columns(self, features: Floats) -> Floats:
        """The base, and then the monomials, each of which is an earlier one times one variable."""
        scaled, n_base = (self._variables(features) - self._centre) / self._unit, features.shape[1]
        matrix = np.empty((n_base + n_coefficients(self._dimensions, self._degree), len(features)))
        matrix[:n_base], matrix[n_base] = scaled[:n_base], 1
        # Halved, so that the high powers do not dwarf the low ones.
        variables, monomials = np.clip(scaled[n_base:], -_FURTHEST, _FURTHEST) / 2, matrix[n_base:]
        for variable, earlier, new in _products(self._dimensions, self._degree):
            np.multiply(monomials[earlier], variables[variable], out=monomials[new])
        return matrix


@cache
def _products(dimensions: int, degree: int) -> list[tuple[int, slice, slice]]:
    """Each variable multiplies the monomials of the degree below that have no later variable."""
    products, below, stop = [], 0, 1
    for power in range(degree):
        start = stop
        for variable in range(dimensions):
            count = math.comb(variable + power, power)
            products.append((variable, slice(below, below + count), slice(stop, stop + count)))
            stop += count
        below = start
    return products
