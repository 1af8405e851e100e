"""D = [X y] is centred before any products are formed, and X is searched for aliased columns."""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import EPSILON, Floats, invert_upper

# A column counts as a copy of others if all but this share of its spread is theirs.
_ALIAS_TOLERANCE = 1e-10
#: How many roundings a stored value may have been through, generously.
ROUNDINGS = 16


class Totals(NamedTuple):
    """The totals of D @ centring, with each row multiplied by the root of its weight."""

    root: Floats  # of all the scatter, (p + 1, p + 1)
    centring: Floats
    rounding: Floats  # the norm that rounding alone could give each column

    @classmethod
    def of(cls, root: Floats, centre: "Centre", longest_sum: int) -> "Totals":
        spread = np.linalg.norm(root, axis=0)
        # The stored values are rounded at their own size, and a sum once for each of its rows.
        size = np.hypot(spread, centre.means * np.sqrt(centre.total_weight))
        centring = np.eye(len(root)) - np.outer(np.append(centre.constant, 0), centre.means)
        return cls(root, centring, EPSILON * (ROUNDINGS * size + longest_sum * spread))

    def is_rounding(self, residual: float, coefficients: Floats) -> bool:
        return bool(residual <= self.rounding[-1] + self.rounding[:-1] @ np.abs(coefficients))


class Centre(NamedTuple):
    means: Floats  # zero for the columns whose mean X cannot absorb
    constant: Floats  # the combination of X that is one in every row, or zeros
    total_weight: float

    @classmethod
    def of(cls, endog: Floats, exog: Floats, weights: Floats | None) -> "Centre":
        columns, constant = [*exog.T, endog], constant_combination(exog)
        first = np.flatnonzero(constant)[-1] + 1 if constant.any() else len(columns)
        total = len(endog) if weights is None else weights.sum()
        means = np.zeros(len(columns))
        means[first:] = [
            x.mean() if weights is None else x @ weights / total for x in columns[first:]
        ]
        return cls(means, constant, total)


def aliases(root: Floats, rounding: Floats | None = None) -> dict[int, Floats]:
    """The columns that earlier ones already span, each with its combination that is zero.

    `root` is upper triangular, with the columns' cross-products.
    """
    size = root.shape[1]
    spread = np.linalg.norm(root, axis=0)
    rounding = ROUNDINGS * EPSILON * spread if rounding is None else rounding
    lengths = np.abs(np.diag(root))
    # If there is none, the root holds what the loop below would find.
    if (lengths > _ALIAS_TOLERANCE * spread).all():
        doubt = _ALIAS_TOLERANCE * spread / lengths + rounding @ np.abs(invert_upper(root[None])[0])
        if (doubt < 1).all():
            return {}
    found = {}
    basis, combinations = np.zeros((size, len(root))), np.zeros((size, size))
    for j in range(size):
        residual, combination = root[:, j], np.zeros(size)
        combination[j] = 1
        for _ in range(2):  # Gram-Schmidt needs a second pass to be orthogonal
            overlap = basis[:j] @ residual
            residual = residual - overlap @ basis[:j]
            combination -= overlap @ combinations[:j]
        length = np.sqrt(residual @ residual)
        if length <= _ALIAS_TOLERANCE * spread[j] + np.abs(combination) @ rounding:
            found[j] = combination
        else:
            basis[j], combinations[j] = residual / length, combination / length
    return found


def constant_combination(exog: Floats) -> Floats:
    """The weights of columns that add up to one (an intercept, or leading dummies), or zeros."""
    weights = np.zeros(exog.shape[1])
    covered = np.zeros(len(exog), dtype=bool)
    for j, column in enumerate(exog.T):
        ones = column == 1
        if (ones & covered).any() or np.count_nonzero(ones) != np.count_nonzero(column):
            break
        covered |= ones
        if covered.all():
            weights[: j + 1] = 1
            return weights
    for j, column in enumerate(exog.T):
        if column[0] == column[-1] != 0 and (column == column[0]).all():
            weights[j] = 1 / column[0]
            break
    return weights
