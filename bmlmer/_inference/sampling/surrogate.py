"""The kernels at many points, from their values at a few exact nodes.

In a balanced design the rate is linear in the entries of Y = (I + TT')⁻¹, and the height is linear
in each term's log|I + TT'|. That linear form is the *base*, and holds far from any node. In other
designs a polynomial makes up the difference:

    kernel ≈ base(features) + clip(polynomial(variables)).

Its variables are Y's correlations, the logs of the variances, made to level off where a variance
nears zero, and R's coordinates. Both parts are weighted least squares, so that each node's error
when it is left out is known.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, Mask, chunks
from ..conditional.joint import Joint

#: Beyond this many coefficients, fitting them costs more than exact nodes do.
MOST_COEFFICIENTS = 1100
# Beyond this degree, a polynomial is too wild outside its nodes.
_HIGHEST_DEGREE = 6
# With fewer, the errors at nodes that are left out grow faster than the degree makes them shrink.
_NODES_PER_COEFFICIENT = 1.7
# A level that is four times the mean size feels its variance from this Λ* on.
_OFFSET = 0.25
# The polynomial stands still beyond this many sds of a variable, and at this many times the
# base's largest error at a node that matters.
_FURTHEST, _REACH = 6.0, 2.0
# Directions among the monomials that are this much weaker than the strongest are rounding.
_CUTOFF = 1e-12
# The share of the points that a core holds.
_CORE_SHARE = 0.9


def n_coefficients(dimensions: int, degree: int) -> int:
    return math.comb(dimensions + degree, degree)


class _Regression:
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


class TrainingSet(NamedTuple):
    """Exact nodes, a row each."""

    features: Floats
    kernels: Floats
    log_integrands: Floats  # the fit is best where any of these, a column each, has its mass

    def join(self, other: "TrainingSet") -> "TrainingSet":
        return TrainingSet(*map(np.concatenate, zip(self, other, strict=True)))


@dataclass(frozen=True)
class Basis:
    """The base's columns, and then the monomials."""

    joint: Joint
    centre: Floats
    unit: Floats
    degree: int

    def parts(self, features: Floats) -> Iterator[tuple[slice, Floats]]:
        width = n_coefficients(dimensions(self.joint), self.degree)
        for part in chunks(len(features), width, floats=2**17):
            yield part, self.columns(features[part])

    def columns(self, features: Floats) -> Floats:
        """Each monomial is an earlier one times one variable."""
        scaled, size = (
            (_variables(self.joint, features) - self.centre) / self.unit,
            dimensions(self.joint),
        )
        n_base = len(scaled) - size
        matrix = np.empty((n_base + n_coefficients(size, self.degree), len(features)))
        matrix[:n_base], matrix[n_base] = scaled[:n_base], 1
        # Halved, so that the high powers do not dwarf the low ones.
        variables, monomials = np.clip(scaled[n_base:], -_FURTHEST, _FURTHEST) / 2, matrix[n_base:]
        for variable, earlier, new in _products(size, self.degree):
            np.multiply(monomials[earlier], variables[variable], out=monomials[new])
        return matrix


@dataclass(frozen=True)
class Surrogate:
    basis: Basis
    level: Floats  # each kernel's mean
    base: Floats  # coefficients, (kernels, columns)
    rest: Floats
    reach: Floats  # far from the nodes a polynomial runs wild, so it may add only so much
    limits: Floats  # the least and the most of each kernel, so that no point can overflow

    def __call__(self, features: Floats) -> Floats:
        values = np.empty((len(self.level), len(features)))
        for part, matrix in self.basis.parts(features):
            values[:, part] = np.clip(self.rest @ matrix, -self.reach, self.reach)
            values[:, part] += self.base @ matrix[: self.base.shape[1]]
        values = np.clip(values + self.level, *self.limits)
        return _in_units(self.basis.joint, features, values, -1)


class Trained(NamedTuple):
    """A surrogate, and how it did on the nodes that it was fitted to."""

    surrogate: Surrogate
    shares: Floats  # of the nodes in the fit
    left_out: Floats  # the kernels that it gives each node without that node
    influence: Floats  # how much each node moves each coefficient

    def error_of_mean(self, errors: Floats, features: Floats, weights: Floats) -> float:
        """Over some points, given the nodes' errors. It is large if they lie far from all nodes."""
        weights = weights / weights.sum()
        mean = sum(matrix @ weights[part] for part, matrix in self.surrogate.basis.parts(features))
        return float(np.linalg.norm(mean @ self.influence * errors))


class Core(NamedTuple):
    """An ellipsoid in the polynomial's variables, which holds most of some points."""

    joint: Joint
    centre: Floats
    whitening: Floats  # its surface lies at one

    @classmethod
    def of(cls, joint: Joint, features: Floats, weights: Floats) -> "Core":
        variables, weights = (
            _variables(joint, features)[-dimensions(joint) :],
            weights / weights.sum(),
        )
        gaps = variables - (centre := variables @ weights[:, None])
        values, vectors = np.linalg.eigh(gaps * weights @ gaps.T)
        whitening = vectors.T / np.sqrt(np.maximum(values, _CUTOFF * values[-1]))[:, None]
        radius = np.quantile(np.linalg.norm(whitening @ gaps, axis=0), _CORE_SHARE)
        return cls(joint, centre, whitening / radius)

    def leaves_out(self, features: Floats) -> Mask:
        gaps = _variables(self.joint, features)[-len(self.centre) :] - self.centre
        return np.square(self.whitening @ gaps).sum(axis=0) > 1


def dimensions(joint: Joint) -> int:
    """The kernels do not depend on the prior's own coordinates."""
    return joint.dimensions - joint.prior.coefficients.size


def learn(joint: Joint, training: TrainingSet, most_terms: int) -> Trained:
    features, targets, size = training.features, training.kernels.T, dimensions(joint)
    targets = _in_units(joint, features, targets, 1)
    weights = np.max([_relevance(each, size) for each in training.log_integrands.T], axis=0)
    share, variables = weights / weights.sum(), _variables(joint, features)
    centre, n_base = variables @ share[:, None], len(variables) - size
    unit = np.sqrt((variables - centre) ** 2 @ share[:, None]) + 1e-150
    most = min(most_terms, weights.sum() / _NODES_PER_COEFFICIENT - n_base)
    degrees = (k for k in range(2, _HIGHEST_DEGREE + 1) if n_coefficients(size, k) <= most)
    basis = Basis(joint, centre, unit, max(degrees, default=2))

    level, matrix = targets @ share[:, None], basis.columns(features)
    base = _Regression(matrix[: n_base + 1], weights, targets - level)
    rest = _Regression(matrix, weights, base.residuals)
    reach = _REACH * np.abs(base.residuals * np.minimum(1, 100 * weights)).max(
        axis=1, keepdims=True
    )
    low, high = targets.min(axis=1, keepdims=True), targets.max(axis=1, keepdims=True)
    limits = np.array([2 * low - high, 2 * high - low])
    limits[0, 1] = low[1] / 2  # a rate is positive
    surrogate = Surrogate(basis, level, base.coefficients, rest.coefficients, reach, limits)

    left_out = base.residuals - rest.residuals / np.maximum(1 - rest.leverage, 1e-9)
    left_out = targets - base.residuals + np.clip(left_out, -reach, reach)
    left_out = _in_units(joint, features, np.clip(left_out, *limits), -1)
    return Trained(surrogate, share, left_out, rest.influence)


def _in_units(joint: Joint, features: Floats, kernels: Floats, power: int) -> Floats:
    """The kernels of V/u², or with the power −1 the way back."""
    stop, residual = features.shape[1] - joint.prior.coefficients.size, joint.structure.residual
    unit = residual.smoothed(features[:, stop - residual.size : stop])[1] ** power
    kernels = kernels.copy()
    kernels[0] += 2 * joint.shape * np.log(unit)
    kernels[1] *= unit**2
    return kernels


def _relevance(log_density: Floats, size: int) -> Floats:
    """One where a density has its mass, and falling with it outside."""
    enough = min(len(log_density), 2 * n_coefficients(size, 2))
    bulk = (
        size / 2 + 2 * np.sqrt(size / 2) + 3
    )  # a normal's log density falls less in 99 % of draws
    edge = min(log_density.max() - bulk, np.sort(log_density)[-enough])
    return np.exp(np.minimum(log_density - edge, 0))


def _variables(joint: Joint, features: Floats) -> Floats:
    """The features that matter, and then the polynomial's variables."""
    entries = joint.structure.terms.entries
    features = features.T[: features.shape[1] - joint.prior.coefficients.size]
    variables = []
    for share, (i, j) in zip(features, entries, strict=False):
        variances = features[entries.index((i, i))] * features[entries.index((j, j))]
        size = np.sqrt(np.clip(variances, 1e-100, 1))
        variables.append(np.log(1 / size - 1 + _OFFSET) if i == j else share / size)
    first = len(features) - joint.structure.residual.size
    residual = joint.structure.residual.smoothed(features[first:].T)[0].T
    features = np.vstack([features[:first], residual])
    # R has no form that is exact, so its own curvature must hold far from the nodes.
    products = [
        x * y
        for k, x in enumerate(residual)
        for y in features[: len(features) - len(residual) + k + 1]
    ]
    return np.array([*features, *products, *variables, *residual])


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
