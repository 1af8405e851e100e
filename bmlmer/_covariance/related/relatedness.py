"""The known matrix A of one factor."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._numerics.arrays import EPSILON, Floats


@dataclass(frozen=True, eq=False)
class Relatedness:
    matrix: Floats
    n_seen: int  # the first so many levels have rows
    _spectra: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def mean_variance(self) -> float:
        """ā, the mean of the diagonal over the levels that have rows."""
        return float(np.diag(self.matrix)[: self.n_seen].mean())

    @cached_property
    def is_trivial(self) -> bool:
        """Whether it is a multiple of I, among the levels that have rows."""
        seen = self.matrix[: self.n_seen, : self.n_seen] / self.mean_variance
        return np.allclose(seen, np.eye(self.n_seen), atol=1e-6)

    def spectrum(self, lengths: Floats) -> tuple[Floats, Floats]:
        """S and U in diag(r) A diag(r) = U S U', where r > 0. Many responses share the latest."""
        if (found := self._spectra.get(key := lengths.tobytes())) is None:
            seen = np.flatnonzero(lengths)
            scaled = self.matrix[np.ix_(seen, seen)] * np.outer(lengths[seen], lengths[seen])
            values, axes = np.linalg.eigh(scaled)
            found = values * (values > EPSILON * len(values) * values[-1]), axes
            self._spectra.clear()
            self._spectra[key] = found
        return found

    @cached_property
    def root(self) -> Floats:
        variances, axes = np.linalg.eigh(self.matrix)
        return axes * np.sqrt(np.maximum(variances, 0))
