"""What can be asked of every response. Each is answered for a batch, or for a single fit."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Floats
from .._fitting.estimates import Estimates, limits_and_median
from .._fitting.hypothesis import Hypothesis
from .._fitting.reduction import Reduction
from .._posterior.posterior import Posterior
from .._results.contrasts import linear_table, two_sided_tails
from .._results.questions.term_table import term_table
from .._results.questions.term_tests import TermTest
from .shared import Batch


class Request(Protocol):
    @property
    def margin(self) -> float:
        """How much further than the posterior the grid must reach, in the log of the ratio."""

    def of_batch(self, batch: Batch, reduction: Reduction) -> Floats:
        """(responses, rows, columns); a response with a NaN is fitted again by itself."""

    def of_fit(self, posterior: Posterior, reduction: Reduction) -> Floats: ...


@dataclass(frozen=True)
class Parameters:
    """The rows of summary_frame, with two more columns: the p-value, and the log evidence."""

    alpha: float

    @property
    def margin(self) -> float:
        return _margin_for(self.alpha)

    def of_batch(self, batch: Batch, reduction: Reduction) -> Floats:
        p, probabilities = reduction.coordinates.n_fixed, limits_and_median(self.alpha)
        variances = np.pad(batch.variance_table(probabilities), [(0, 0), (0, 0), (0, 1)])
        table = np.concatenate(
            [batch.linear_table(np.eye(p), np.zeros(p), probabilities), variances], axis=1
        )
        return np.dstack([table, np.broadcast_to(batch.log_evidence[:, None], table.shape[:2])])

    def of_fit(self, posterior: Posterior, reduction: Reduction) -> Floats:
        p, estimates = reduction.coordinates.n_fixed, Estimates(reduction, posterior)
        table = np.pad(
            estimates.table(self.alpha).to_numpy()[: estimates.n_before_correlations],
            [(0, 0), (0, 2)],
        )
        table[:p, -2], table[:, -1] = (
            two_sided_tails(posterior, np.eye(p), np.zeros(p)),
            posterior.log_evidence,
        )
        return table


@dataclass(frozen=True)
class Combinations:
    """The mean, sd, quantiles and p-value of each row of matrix @ β."""

    matrix: Floats
    values: Floats
    alpha: float

    @property
    def margin(self) -> float:
        return _margin_for(self.alpha)

    def of_batch(self, batch: Batch, reduction: Reduction) -> Floats:
        return batch.linear_table(self.matrix, self.values, limits_and_median(self.alpha))

    def of_fit(self, posterior: Posterior, reduction: Reduction) -> Floats:
        table = linear_table(posterior, self.matrix, limits_and_median(self.alpha))
        return np.column_stack([table, two_sided_tails(posterior, self.matrix, self.values)])


@dataclass(frozen=True)
class Terms:
    """The rows of anova, for terms with degrees of freedom."""

    tests: list[TermTest]
    # Without a large effect, the group variance must be far larger.
    margin: float = 8.0

    def of_batch(self, batch: Batch, reduction: Reduction) -> Floats:
        rows = []
        for _, matrix, g, _ in self.tests:
            test = batch.test(
                Hypothesis.of(reduction.coordinates, matrix, np.zeros(len(matrix))), g
            )
            rows.append(
                np.column_stack([np.full(len(test), len(matrix)), test, np.full(len(test), g)])
            )
        return np.stack(rows, axis=1)

    def of_fit(self, posterior: Posterior, reduction: Reduction) -> Floats:
        return term_table(posterior, self.tests).to_numpy(dtype=float)


def _margin_for(alpha: float) -> float:
    """Small p-values and far quantiles come from ratios far from the likely ones."""
    return 3 + 2 * max(0, np.log(1e-3 / alpha))
