"""What is asked of the sets that are left out, whatever their size.

Given σ², a set has the covariance σ²Q_II⁻¹ and the residual Q_II⁻¹g_I, where Q is the precision of
y with β and the effects integrated out, and g = Q(y − Xβ̂).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._covariance.interface import Structure
from ..._covariance.residuals.rows import WorkingRows
from ..._numerics.arrays import LOG_2PI, Floats, Ints
from ..conditional.conditional import Conditional
from ..conditional.joint import Joint
from ..posterior.posterior import Integral

#: Of 1 − leverage. Below it no digits are left, which happens only at a node without weight.
LEAST_SHARE = 1e-15


class Given(NamedTuple):
    """Each of some sets in each component, (sets, components), in weighted working units."""

    log_det: Floats  # of Q_II⁻¹
    distance: Floats  # g'Q_II⁻¹g, over the component's squared scale
    residual: Floats  # for a single row

    def log_density(self, sizes: Ints, squared_scales: Floats, df: float) -> Floats:
        """In a t, a set takes its own rows and its own distance out of what is known of σ²."""
        n = sizes[:, None]
        log_volume = self.log_det + n * (np.log(squared_scales) + LOG_2PI)
        if np.isinf(df):
            return -(log_volume + self.distance) / 2
        left = np.maximum(df - np.arange(n.max() + 1), 1e-9)
        constant = (
            special.gammaln(df / 2) - special.gammaln(left / 2) - (df - left) / 2 * np.log(df / 2)
        )
        log_share = np.log1p(-np.minimum(self.distance / df, 1 - LEAST_SHARE))
        return constant[n] + (left[n] * log_share - log_volume) / 2


class Sets(ABC):
    #: The columns of `describe`.
    columns: tuple[str, ...] = ()

    def __init__(self, structure: Structure, rows: WorkingRows, codes: Ints) -> None:
        self.structure, self.rows, self.codes = structure, rows, codes
        self.sizes = np.bincount(codes)
        #: What `given` costs at a node, however few sets it is asked for.
        self.floats = len(codes)

    @abstractmethod
    def given(self, sets: Ints, conditional: Conditional) -> Given: ...

    @abstractmethod
    def leverages(self, x: Floats) -> Floats:
        """For orthonormal columns, the largest share of any direction that lies in each set."""

    def describe(
        self, sets: Ints, given: Given, conditional: Conditional, weights: Floats
    ) -> Floats:
        """Further columns, from the weights that the components have without each set."""
        return np.zeros((len(sets), 0))

    def describe_anew(self, position: int, without: Joint, integral: Integral) -> Floats:
        """Describe a set's prediction from a new posterior without that set."""
        return np.zeros(0)
