"""One effect and many responses: the trapezoid rule on an even grid in t = log Λ*.

The adaptive rule of a single fit places its nodes for one response. An even grid serves all of
them, and for so smooth an integrand its error falls faster than any power of the step.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._arrays import Floats, Ints, Mask, chunks, log_sum_exp
from .._conjugate.conditional import Hyperparameters
from .._conjugate.nodes import Nodes, log_inflation
from .._conjugate.tails import Tails

# Maps the responses' positions and roots of the ratio to the log evidence, (responses, nodes).
Evidence = Callable[[Ints, Floats], Floats]

# The step, in sds of the narrowest thing integrated. The error is exp(−2π²/step²).
_STEP = 0.9
# How far the density is followed, in powers of e, and how far the scan for that reaches.
_DEPTH, _FURTHEST = 27.0, 110.0
# This far beyond the mode the right tail is a plain power, and the last node stands for the rest.
_ASYMPTOTE = 30.0
# The first node does the same, from where the ratio moves the log evidence by less than this.
_NO_EFFECT = 1e-5
_MOST_NODES = 20_000
# The points in the polynomial through the distribution function.
_ORDER = 12
_OFFSETS = np.arange(_ORDER) - (_ORDER // 2 - 1)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_OFFSETS - 0.5, _ORDER - 1))


class Rule(NamedTuple):
    t: Floats
    nodes: Nodes
    log_weights: Floats  # of the rule and the prior


class EvenGrid:
    def __init__(
        self, tails: Tails, prior: Hyperparameters, shape: float, largest_size: float
    ) -> None:
        """`largest_size` is that of the largest group, over the mean size."""
        self._tails, self._prior = tails, prior
        # The posterior of t has a precision of about n/2, and log σ² given t has that of `shape`.
        # The constant is for the bend at t = 0, and for the t distributions' change of scale.
        precision = tails.terms.fewest_levels / 2 + prior.a + prior.b + 4
        self.step = _STEP / np.sqrt(precision + shape)
        #: Every so many nodes are enough for all but the group variance and δ.
        self.stride = max(1, int(_STEP / np.sqrt(1.5 * precision) / self.step))
        self._lowest = np.floor(np.log(_NO_EFFECT / (shape * largest_size)))
        #: A coarse rule over the whole range.
        self.scan = self.rule(np.arange(self._lowest, _FURTHEST))

    def rule(self, t: Floats) -> Rule:
        root, step, prior = np.exp(t / 2)[:, None, None], t[1] - t[0], self._prior
        log_volume = np.full(len(t), np.log(step))
        # The ends stand for all nodes beyond them, which fall off as a geometric series.
        log_volume[[0, -1]] -= np.log(-np.expm1(-step * np.array([prior.a, self._tails.decays[0]])))
        nodes = Nodes(root, t, log_inflation(root), log_volume)
        return Rule(
            t, nodes, log_volume + nodes.log_prior(self._tails.terms.blocks, prior.a, prior.b)
        )

    def batches(self, evidence: Evidence, count: int, margin: float) -> Iterator[tuple[Ints, Rule]]:
        """Responses with like ranges, and their rule. Those that no rule suits are left out."""
        scan = self.scan
        logs = evidence(np.arange(count), scan.nodes.root) + scan.log_weights
        mode = scan.t[np.argmax(logs, axis=1), None]
        moments = logs + self._tails.highest_orders[0] * scan.nodes.log_inflation
        # δ near one needs the mean of 1 − δ, which rests on smaller ratios.
        complements = logs - 2 * scan.nodes.log_inflation
        matters = (
            _near_peak(logs)
            | _near_peak(complements)
            | (_near_peak(moments) & (scan.t < mode + _ASYMPTOTE))
        )
        low = np.maximum(scan.t[np.argmax(matters, axis=1)] - 1 - margin // 8, self._lowest)
        high = scan.t[::-1][np.argmax(matters[:, ::-1], axis=1)] + 1 + margin
        order = np.lexsort((high, low))
        order = order[(high < _FURTHEST)[order]]
        typical = np.median(high - low) / self.step
        for part in chunks(len(order), int(typical), cells=2**15):
            start, stop = low[order[part]].min(), high[order[part]].max()
            n_strides = np.ceil((stop - start) / (self.step * self.stride))
            if n_strides * self.stride < _MOST_NODES:
                yield (
                    order[part],
                    self.rule(start + self.step * np.arange(n_strides * self.stride + 1)),
                )


def normalised(log_evidence: Floats, rule: Rule) -> tuple[Floats, Floats]:
    """Each response's weights, and its whole log evidence."""
    logs = log_evidence + rule.log_weights
    total = log_sum_exp(logs)
    return np.exp(logs - total[:, None]), total


def quantiles_of_t(weights: Floats, t: Floats, probabilities: Floats) -> Floats:
    """(responses, probabilities); NaN where one lies too near an end of the grid.

    The sums of the weights are the midpoint rule for the distribution function. A polynomial
    through them is corrected for that rule's error, and solved.
    """
    sums = np.cumsum(weights, axis=1)
    at = (sums[:, None] < probabilities[:, None]).sum(axis=2) - 1
    inside = (at + _OFFSETS[0] >= 0) & (at + _OFFSETS[-1] < len(t) - 1)
    around = sums[
        np.arange(len(sums))[:, None, None], np.clip(at[..., None] + _OFFSETS, 0, len(t) - 1)
    ]
    powers = np.moveaxis(
        (around - probabilities[:, None]) @ (_MIDPOINT_CORRECTION @ _TO_POWERS).T, 2, 0
    )
    x, slopes = np.zeros(at.shape), polynomial.polyder(powers)
    with np.errstate(all="ignore"):
        for _ in range(6):  # Newton's method, from within half a step
            x -= polynomial.polyval(x, powers, tensor=False) / polynomial.polyval(
                x, slopes, tensor=False
            )
    return np.where(inside & (np.abs(x) < 1), t[0] + (t[1] - t[0]) * (at + 1 + x), np.nan)


def _midpoint_correction() -> Floats:
    """On a polynomial's powers, 2 sinh(D/2)/D, where D is the derivative."""
    derivative, result = np.diag(np.arange(1.0, _ORDER), 1), np.zeros((_ORDER, _ORDER))
    term = np.eye(_ORDER)
    for k in range(1, _ORDER, 2):
        result += term
        term = term @ derivative @ derivative / (4 * (k + 1) * (k + 2))
    return result


_MIDPOINT_CORRECTION = _midpoint_correction()


def _near_peak(logs: Floats) -> Mask:
    return np.asarray(logs > logs.max(axis=1, keepdims=True) - _DEPTH)
