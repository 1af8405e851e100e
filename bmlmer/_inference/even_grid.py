"""One effect and many responses: the trapezoid rule on an even grid in t = log Λ*.

The adaptive rule of a single fit places its nodes for one response. An even grid serves all of
them, and for so smooth an integrand its error falls faster than any power of the step.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .._covariance.nodes import NodeFunction, Nodes
from .._numerics.arrays import Floats, Ints, Mask, chunks, log_sum_exp, normalised
from .._numerics.trapezoid import STEP, grid_quantiles
from .conditional.joint import Joint
from .posterior.posterior import Integral, Points, Posterior, Rule, all_exact
from .quadrature import nodes_at

# How far the density is followed, in powers of e, and how far the scan for that reaches.
_DEPTH, _FURTHEST = 27.0, 110.0
# This far beyond the mode the right tail is a plain power, and the last node stands for the rest.
_ASYMPTOTE = 30.0
# The first node does the same, from where the ratio moves the log evidence by less than this.
_NO_EFFECT = 1e-5
# A share of an integral that may lie beyond the grid.
_UNCOVERED = 1e-8
_MOST_NODES = 20_000


class EvenGrid:
    def __init__(self, joint: Joint, largest_size: float) -> None:
        """`largest_size` is that of the largest group, over the mean size."""
        (term,), self._tails = joint.prior.terms, joint.tails
        self._ends = np.array([term.index_at_zero, self._tails.decays[0]])
        # The posterior of t has a precision of about n/2, and log σ² given t has that of `shape`.
        # The constant is for the bend at t = 0, and for the t distributions' change of scale.
        precision = self._tails.terms.fewest_levels / 2 + term.concentration + 4
        self._step = STEP / np.sqrt(precision + joint.shape)
        #: Every so many nodes are enough for all but the group variance and δ.
        self.stride = max(1, int(STEP / np.sqrt(1.5 * precision) / self._step))
        #: A coarse rule over the whole range.
        self.scan = np.arange(
            np.floor(np.log(_NO_EFFECT / (joint.shape * largest_size))), _FURTHEST
        )

    def log_volume(self, t: Floats) -> Floats:
        log_volume = np.full(len(t), np.log(step := t[1] - t[0]))
        # The ends stand for all nodes beyond them, which fall off as a geometric series.
        log_volume[[0, -1]] -= np.log(-np.expm1(-step * self._ends))
        return log_volume

    def batches(self, joint: Joint, margin: float) -> Iterator[tuple[Ints, Floats]]:
        """Responses with like ranges, and their t. Those that no rule suits are left out."""
        scan, log_inflation = self.scan, np.logaddexp(0, self.scan)
        logs = joint.evaluate(nodes_at(scan)).log_density + self.log_volume(scan)
        mode = scan[np.argmax(logs, axis=1), None]
        moments = _near_peak(logs + self._tails.highest_orders[0] * log_inflation)
        # δ near one needs the mean of 1 − δ, which rests on smaller ratios.
        matters = _near_peak(logs) | _near_peak(logs - 2 * log_inflation)
        matters |= moments & (scan < mode + _ASYMPTOTE)
        low = np.maximum(scan[np.argmax(matters, axis=1)] - 1 - margin // 8, scan[0])
        high = scan[::-1][np.argmax(matters[:, ::-1], axis=1)] + 1 + margin

        order = np.lexsort((high, low))
        order = order[(high < _FURTHEST)[order]]
        for part in chunks(len(order), int(np.median(high - low) / self._step), floats=2**15):
            start, stop = low[order[part]].min(), high[order[part]].max()
            count = self.stride * np.ceil((stop - start) / (self._step * self.stride))
            if count < _MOST_NODES:
                yield order[part], start + self._step * np.arange(count + 1)


class GridPosterior(Posterior):
    """The posteriors of some responses at once. Whatever the grid cannot serve in full is NaN."""

    def __init__(self, joint: Joint, grid: EvenGrid, t: Floats) -> None:
        super().__init__(joint.structure, joint.prior)
        self.joint, self._grid, self._t, coarse = joint, grid, t, t[:: grid.stride]
        self._coarse = all_exact(*joint.condition(nodes_at(coarse)), grid.log_volume(coarse))

    @cached_property
    def rule(self) -> Rule:
        _, log_density, scale = self.joint.evaluate(nodes := nodes_at(self._t))
        weights, _ = normalised(log_density + self._grid.log_volume(self._t))
        return self._coarse._replace(points=Points(nodes, weights, scale))

    def variance_quantiles(self, multiplier: NodeFunction, probabilities: Floats) -> Floats:
        is_constant = not np.ptp(multiplier(self.nodes))
        nodes, weights, scale = self._coarse.points if is_constant else self.points
        quantiles = np.exp(scale.log_quantiles(weights, np.log(multiplier(nodes)), probabilities))
        # A quantile of t near the grid's end is a sign that the variance's is there too.
        return quantiles + 0 * grid_quantiles(self.points.weights, self._t, probabilities)

    def node_quantiles(self, function: NodeFunction, probabilities: Floats) -> Floats:
        t = grid_quantiles(self.points.weights, self._t, probabilities)
        return function(nodes_at(t.ravel())).reshape(t.shape)

    def draw_nodes(self, size: int, rng: np.random.Generator) -> Nodes:
        raise TypeError("Draws are those of one response's own fit.")

    def reweighting_error(self, weights: Floats) -> Floats:
        """The weights cannot show whether the mass lies beyond the grid."""
        return np.array(np.inf)

    def integrate_anew(self, joint: Joint, tolerance: Callable[[float], float]) -> Integral:
        """Integrate another density on the same grid, where a scan finds nothing beyond it."""
        log_density = joint.weigh(self.nodes, joint.kernel(self.given.estimate)).log_density
        weights, log_total = normalised(
            log_density + self._grid.log_volume(self._t[:: self._grid.stride])
        )
        scan = self._grid.scan
        logs = joint.evaluate(nodes_at(scan)).log_density + self._grid.log_volume(scan)
        beyond = log_sum_exp(logs[:, (scan < self._t[0]) | (scan > self._t[-1] - 1)])
        log_total = np.where(beyond < log_total + np.log(_UNCOVERED), log_total, np.nan)
        return Integral(log_total, 0.0, self.nodes, weights)


def _near_peak(logs: Floats) -> Mask:
    return np.asarray(logs > logs.max(axis=1, keepdims=True) - _DEPTH)
