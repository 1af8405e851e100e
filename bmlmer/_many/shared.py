"""One effect and a flat prior: many responses' posteriors at once.

The algebra is that of a single fit, with a leading axis for the responses. Any response that it
might not serve in full gets NaN here, and is then fitted by itself.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, log_sum_exp
from .._columns.dtypes import LARGEST
from .._conjugate.conditional import Hyperparameters
from .._conjugate.diagonal import Diagonal
from .._conjugate.tails import Tails
from .._fitting.hypothesis import Hypothesis
from .._fitting.reduction import Reduction
from .._integration.even_grid import EvenGrid, Rule, normalised, quantiles_of_t
from .._special.mixtures import StudentMixture, average, log_inverse_gamma_quantiles
from .._structure.centring import constant_combination
from .._structure.coordinates import variance_over_rows
from .._structure.one.eigen import Eigensystem, Projected
from .._structure.one.structure import OneFactor

# Beyond this size, the eigenproblem would cost more than many single fits.
_LARGEST_RANK = 2000
# With less than this share of a response's length left within groups, rounding may matter.
_LEAST_WITHIN = 1e-10


class Shared:
    @staticmethod
    def applies(reduction: Reduction) -> bool:
        structure = reduction.structure
        return (
            isinstance(structure, OneFactor)
            and Eigensystem.rank_for(structure.statistics) <= _LARGEST_RANK
        )

    def __init__(self, reduction: Reduction, prior: Hyperparameters, values: Floats) -> None:
        """`values` are (responses, rows), finite and not constant."""
        structure, design = reduction.structure, reduction.design
        assert isinstance(structure, OneFactor)
        self.reduction, coordinates, weights = reduction, structure.coordinates, design.weights
        constant = constant_combination(design.exog)
        means = np.average(values, axis=1, weights=weights) * constant.any()
        eigen = Eigensystem(structure.statistics)
        projected = self._project(eigen, values - means[:, None])

        sizes = np.abs(values).max(axis=1)
        floor = (_LEAST_WITHIN * sizes) ** 2 * (
            values.shape[1] if weights is None else weights.sum()
        )
        #: The responses that are served.
        self.sound = np.flatnonzero(
            (projected.within > floor) & (sizes >= 1 / LARGEST) & (sizes <= LARGEST)
        )
        self.origins = np.outer(means, constant)
        self.diagonal = Diagonal(structure, prior, eigen, projected)
        # The flat prior's height has each response's own variance.
        variances = variance_over_rows(values, weights) / coordinates.response.variance
        self.heights = -coordinates.n_fixed / 2 * np.log(variances)
        self.tails = Tails.of(structure, prior, self.diagonal.shape)
        self.grid = EvenGrid(self.tails, prior, self.diagonal.shape, max(1, eigen.values.max()))

    def batches(self, margin: float = 0) -> Iterator[tuple[Ints, "Batch"]]:
        """`margin` takes the grid further to the right, in the log of the ratio."""
        if not len(self.sound):
            return

        def evidence(at: Ints, root: Floats) -> Floats:
            return self.diagonal.take(self.sound[at]).profile(root)[0]

        for at, rule in self.grid.batches(evidence, len(self.sound), margin):
            yield self.sound[at], Batch(self, self.sound[at], rule)

    def _project(self, eigen: Eigensystem, centred: Floats) -> Projected:
        design, coordinates = self.reduction.design, self.reduction.coordinates
        codes, roots = (
            design.factors[0].codes,
            1.0 if design.weights is None else np.sqrt(design.weights),
        )
        z = design.factors[0].z[:, 0] * roots
        lengths = np.sqrt(np.bincount(codes, z * z))
        z = z / np.where(lengths > 0, lengths, 1)[codes]
        order = np.argsort(codes, kind="stable")
        starts = np.searchsorted(codes[order], np.arange(len(lengths)))

        def split(rows: Floats) -> tuple[Floats, Floats]:
            by_group = np.add.reduceat((rows * z)[:, order], starts, axis=1)
            return by_group, rows - by_group[:, codes] * z

        x, y = (design.exog @ coordinates.basis).T * roots, centred * roots
        by_group, y_within = split(y)
        x_within = split(x[~coordinates.between])[1]  # its rows are orthogonal
        y_within -= y_within @ x_within.T / np.square(x_within).sum(axis=1) @ x_within
        return eigen.project(by_group, y @ x.T, np.square(y_within).sum(axis=1))


class Batch:
    """Some of the responses on one rule. Arrays have the responses on their first axis."""

    def __init__(self, shared: Shared, responses: Ints, rule: Rule) -> None:
        self._shared, self._diagonal = shared, shared.diagonal.take(responses)
        self._origins, self._shape, self._tails = (
            shared.origins[responses],
            shared.diagonal.shape,
            shared.tails,
        )
        self._coordinates, self._fine = shared.reduction.coordinates, rule
        self._rule = shared.grid.rule(rule.t[:: shared.grid.stride])
        log_evidence, self._rate = self._diagonal.profile(self._rule.nodes.root)
        self._weights, total = normalised(log_evidence, self._rule)
        self.log_evidence = total + shared.heights[responses]

    def linear_table(self, matrix: Floats, values: Floats, probabilities: Floats) -> Floats:
        """The mean, sd and quantiles of matrix @ β; then twice its smaller tail at `values`."""
        loadings, root, count = (
            self._coordinates.loadings(matrix),
            self._rule.nodes.root,
            len(self._rate),
        )
        location = self._diagonal.means(root, loadings)
        variance = (
            self._diagonal.spread(root).variances(loadings).T * (self._rate / self._shape)[:, None]
        )
        weights, flat = (
            np.repeat(self._weights, len(matrix), axis=0),
            (count * len(matrix), len(root)),
        )
        mixture = StudentMixture(
            weights, location.reshape(flat), np.sqrt(variance).reshape(flat), 2 * self._shape
        )
        has_sd = np.tile(self._tails.exists(2 * self._tails.linear_growth(loadings)), count)
        origins = (self._origins @ matrix.T).reshape(-1, 1)
        gaps = np.tile(values, count) - origins[:, 0]
        columns = [
            origins + mixture.mean[:, None],
            np.where(has_sd, mixture.sd, np.inf),
            origins + mixture.quantiles(probabilities),
            mixture.two_sided_tail(gaps),
        ]
        return np.column_stack(columns).reshape(count, len(matrix), 3 + len(probabilities))

    def variance_table(self, probabilities: Floats) -> Floats:
        """The mean, sd and quantiles of both variances, and for an intercept of the ICC and δ."""
        reduction, t, shape = self._shared.reduction, self._fine.t, self._shape
        log_evidence, rate = self._diagonal.profile(self._fine.nodes.root)
        weights = normalised(log_evidence, self._fine)[0]
        group = np.log(rate) + t + 2 * np.log(abs(reduction.terms.basis.item()))
        t_quantiles, rows = quantiles_of_t(weights, t, probabilities), []
        growths = self._tails.variance_growth()
        for own, log_scale, growth in (
            (weights, group, growths[0]),
            (self._weights, np.log(self._rate), growths[1]),
        ):
            means = np.exp(log_scale) / max(shape - 1, 1e-9)
            mean, sd = _moments(own, means, means**2 / max(shape - 2, 1e-9))
            exists = self._tails.exists(np.array([growth, 2 * growth]))
            quantiles = np.exp(log_inverse_gamma_quantiles(own, log_scale, shape, probabilities))
            # A quantile of t near the grid's end is a sign that the variance's is there too.
            rows.append(
                np.column_stack(
                    [
                        np.where(exists, np.transpose([mean, sd]), np.inf),
                        quantiles + 0 * t_quantiles,
                    ]
                )
            )
        if reduction.design.has_intercepts_only:
            for offset in np.log(reduction.terms.fewest_levels / self._coordinates.n_rows), 0:
                # Near one, a share keeps its digits only as the distance from one.
                side = np.where(t_quantiles[:, :1] + offset > 0, -1, 1)
                mean, sd = _moments(weights, special.expit(side * (t + offset)), 0.0)
                mean = np.where(side[:, 0] < 0, 1 - mean, mean)
                rows.append(np.column_stack([mean, sd, special.expit(t_quantiles + offset)]))
        return np.stack(rows, axis=1)

    def test(self, hypothesis: Hypothesis, g: float) -> Floats:
        """The tail probability and the log Bayes factor against Lβ = 0."""
        distance, logs = self._integrands(hypothesis, g, self._rule)
        tail = average(hypothesis.node_tails(distance, self._rate, self._shape), self._weights)
        with_term, without = log_sum_exp(logs)
        # Without a large effect the variances must explain it, perhaps far beyond this grid.
        scan, t = self._shared.grid.scan, self._rule.t
        outside = self._integrands(hypothesis, g, scan)[1][
            ..., (scan.t < t[0]) | (scan.t > t[-1] - 1)
        ]
        is_covered = (outside.max(axis=2) < np.array([with_term, without]) + np.log(1e-9)).all(
            axis=0
        )
        return np.column_stack(
            [np.minimum(tail, 1), np.where(is_covered, with_term - without, np.nan)]
        )

    def _integrands(self, hypothesis: Hypothesis, g: float, rule: Rule) -> tuple[Floats, Floats]:
        """Q, and the log terms of M(g) and M(0), but for a factor that they share."""
        root, loadings = rule.nodes.root, hypothesis.loadings
        offsets = self._origins @ (loadings @ self._coordinates.inverse_basis).T
        gaps = self._diagonal.means(root, loadings) + offsets[..., None]
        log_det, distance = hypothesis.distance(gaps.swapaxes(1, 2), self._diagonal.spread(root))
        log_evidence, rate = self._diagonal.profile(root)
        logs = [hypothesis.log_integrand(log_det, distance, rate, self._shape, x) for x in (g, 0.0)]
        return distance, np.array(logs) + log_evidence + rule.log_weights


def _moments(weights: Floats, means: Floats, variances: Floats | float) -> tuple[Floats, Floats]:
    mean = average(means, weights)
    return mean, np.sqrt(average((means - mean[:, None]) ** 2 + variances, weights))
