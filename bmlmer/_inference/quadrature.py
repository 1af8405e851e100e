"""One effect a group: integrate over t = logit δ = log Λ*, to rounding error."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .._covariance.nodes import NodeFunction, Nodes
from .._numerics.arrays import Floats, normalised
from .._numerics.mixtures import rough_quantiles
from .._numerics.panels import Panels, doubling_edges, integrate
from .conditional.joint import Joint
from .posterior.posterior import Integral, Posterior, Rule, all_exact

# How far a tail is followed, in powers of e.
_DEPTH = 45.0
# Mass beyond this share of the structure's reach is a sign of more beyond the reach itself.
_NEARLY = 0.82
# What the manual promises.
_ACCEPTABLE_ERROR = 1e-6
# A guard only: two or three refinements are usual.
_MOST_REFINEMENTS = 12
# The integrand's rows that must be accurate. The law of σ² follows them.
_JUDGED = 4
# Panels that are good to 1e-9 for the posterior serve a density that leaves this share of them.
_LEAST_SHARE = 0.05


class QuadraturePosterior(Posterior):
    @cached_property
    def _panels(self) -> Panels:
        return _panels(self.joint)

    @cached_property
    def rule(self) -> Rule:
        nodes, log_volume = _rule(self.joint, self._panels)
        return all_exact(*self.joint.condition(nodes), log_volume)

    @property
    def tolerance(self) -> float:
        return self._panels.error

    @property
    def shortfall(self) -> str | None:
        far = self.weights[self.nodes.log_dets[:, 0] > _NEARLY * self.structure.reach].sum()
        if (error := max(self.tolerance, far)) <= _ACCEPTABLE_ERROR:
            return super().shortfall
        return (
            f"The integral over delta may be off by a share of {error:.1g}, where "
            f"{_ACCEPTABLE_ERROR:g} is promised. An extreme prior is the usual cause."
        )

    def variance_quantiles(self, multiplier: NodeFunction, probabilities: Floats) -> Floats:
        """Given δ a variance can be far narrower than the nodes' spacing.

        The mixture's distribution function is then a staircase, so the rule is refined where
        the step for each quantile falls, until the solution stays in the refined part.
        """
        if not self.points.scale.log_sd.any():  # then it is a function of the node alone
            return self.node_quantiles(multiplier, probabilities) * self.points.scale.mean[0]
        # For one effect the multiplier is c or cΛ*; taken in logs, it cannot underflow.
        at_one, at_e = multiplier(nodes_at(np.array([0.0, 1.0])))
        panels, logs, is_solved = self._panels, np.zeros(0), False
        for _ in range(_MOST_REFINEMENTS):
            weights, shape = panels.weights.ravel(), panels.points.shape
            scale = self.points.scale.like(panels.values[_JUDGED:].reshape(-1, len(weights)))
            log_factor = np.log(at_one) + (at_e > at_one) * np.minimum(
                panels.points.ravel(), self.structure.reach
            )
            centres, sds = scale.log_centre + log_factor, scale.log_sd
            if not len(logs):
                logs = rough_quantiles(weights, centres, float(sds @ weights), probabilities)
            low, high = ((each + log_factor).reshape(shape) for each in scale.log_limits)
            # The outermost points stand inside a panel's edges.
            margin = np.ptp(centres.reshape(shape), axis=1) / 50
            near = (low.min(axis=1) - margin < logs[:, None]) & (
                logs[:, None] < high.max(axis=1) + margin
            )
            near = near.any(axis=0) & (panels.weights.sum(axis=1) > 1e-13)
            finer = panels.resolve_steps(
                centres.reshape(shape), sds.reshape(shape).mean(axis=1), near
            )
            if finer is panels and is_solved:
                break
            if is_solved := finer is panels:
                logs = scale.log_quantiles(weights, log_factor, probabilities)
            panels = finer
        return np.exp(
            logs if is_solved else scale.log_quantiles(weights, log_factor, probabilities)
        )

    def node_quantiles(self, function: NodeFunction, probabilities: Floats) -> Floats:
        if (key := probabilities.tobytes()) not in self._logits:
            self._logits[key] = self._logit_quantiles(probabilities)
        return function(nodes_at(np.minimum(self._logits[key], self.structure.reach)))

    def _logit_quantiles(self, probabilities: Floats) -> Floats:
        return self._panels.quantiles(probabilities)

    @cached_property
    def _logits(self) -> dict[bytes, Floats]:
        """The quantiles of t, which the ICC and δ share."""
        return {}

    def draw_nodes(self, size: int, rng: np.random.Generator) -> Nodes:
        return _nodes(self.joint, self._panels.quantiles(rng.uniform(2**-60, 1, size)))

    def reweighting_error(self, weights: Floats) -> Floats:
        chi_square = np.square(weights) @ (1 / np.maximum(self.weights, 1e-300))
        return np.where(chi_square * _LEAST_SHARE < 1, 0.0, np.inf)

    def integrate_anew(self, joint: Joint, tolerance: Callable[[float], float]) -> Integral:
        panels = _panels(joint)
        nodes, _ = _rule(joint, panels)
        return Integral(np.array(panels.log_total), 0.0, nodes, panels.weights.ravel())


class SingleNode(Posterior):
    """The posterior of a model with nothing to integrate but β and σ²."""

    @cached_property
    def rule(self) -> Rule:
        nodes = Nodes.at(self.terms, np.zeros((1, 0, 0)))
        return all_exact(*self.joint.condition(nodes), np.zeros(1))

    def variance_quantiles(self, multiplier: NodeFunction, probabilities: Floats) -> Floats:
        log_factor = np.log(multiplier(self.nodes))
        return np.exp(self.points.scale.log_quantiles(self.weights, log_factor, probabilities))

    def node_quantiles(self, function: NodeFunction, probabilities: Floats) -> Floats:
        return function(self.nodes).repeat(len(probabilities))

    def draw_nodes(self, size: int, rng: np.random.Generator) -> Nodes:
        return self.nodes[np.zeros(size, dtype=int)]

    def reweighting_error(self, weights: Floats) -> Floats:
        return np.zeros(weights.shape[:-1])

    def integrate_anew(self, joint: Joint, tolerance: Callable[[float], float]) -> Integral:
        weights, log_total = normalised(joint.evaluate(self.nodes).log_density)
        return Integral(log_total, 0.0, self.nodes, weights)


def nodes_at(t: Floats) -> Nodes:
    nothing = np.zeros((len(t), 0))
    return Nodes(np.exp(t / 2)[:, None, None], t[:, None], nothing, nothing)


def _nodes(joint: Joint, t: Floats) -> Nodes:
    """Make the nodes. Beyond the structure's reach they stand still, as the density is straight."""
    return nodes_at(np.minimum(t, joint.structure.reach))


def _log_volume(joint: Joint, t: Floats) -> Floats:
    """Those nodes matter only to the highest moment, and their weights take up its growth."""
    return -joint.tails.decays[0] * np.maximum(t - joint.structure.reach, 0)


def _rule(joint: Joint, panels: Panels) -> tuple[Nodes, Floats]:
    t = panels.points.ravel()
    return _nodes(joint, t), panels.log_widths.ravel() + _log_volume(joint, t)


def _panels(joint: Joint) -> Panels:
    (term,), variance = joint.prior.terms, joint.prior.variance
    reach = joint.structure.reach
    edges = doubling_edges(
        -64 - _DEPTH / term.index_at_zero, reach + _DEPTH / joint.tails.decays[0]
    )
    # A prior with an edge, which no smooth rule would see, gets a panel's edge there.
    with np.errstate(divide="ignore", invalid="ignore"):
        corners = np.log(term.limits)[:, None] - np.log(variance.limits)
    edges = np.r_[edges, reach, corners[np.isfinite(corners)]]
    edges = np.unique(np.clip(edges, corners[0, 1], corners[1, 0]))
    return integrate(partial(_integrand, joint), edges, rows=_JUDGED)


def _integrand(joint: Joint, t: Floats) -> Floats:
    nodes = _nodes(joint, t)
    _, log_density, scale = joint.evaluate(nodes)
    return np.array(
        [
            np.maximum(_log_volume(joint, t) + log_density, -1e300),
            np.log(scale.mean),
            joint.tails.highest_orders[0] * nodes.log_dets[:, 0],  # for the group variance
            -2 * np.logaddexp(0, nodes.log_dets[:, 0]),  # the second moment of 1 − δ
            *scale.state,
        ]
    )
