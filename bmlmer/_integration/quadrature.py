"""One effect a group: integrate over t = logit δ = log Λ*, to rounding error.

For the closed form this is Euler's integral for ₂F₁, which scipy's `hyp2f1` overflows on.
"""

import numpy as np
from scipy import special

from .._arrays import Floats
from .._conjugate.conditional import Conditioner
from .._conjugate.nodes import Nodes, log_inflation
from .._conjugate.tails import Tails
from .._posterior.posterior import Posterior, RatioFunction
from .._special.mixtures import log_inverse_gamma_quantiles, rough_log_quantiles
from .._special.panels import Panels, doubling_edges, integrate

# Beyond ±_FAR the conditional posterior has reached its limit, and the log density is straight.
_FAR = 256.0
# How far a tail is followed, in powers of e.
_DEPTH = 45.0
# What the manual promises.
_ACCEPTABLE_ERROR = 1e-6
# A guard only: two or three refinements are usual.
_MOST_REFINEMENTS = 30


class QuadraturePosterior(Posterior):
    def __init__(self, conditioner: Conditioner, tails: Tails) -> None:
        self.conditioner = conditioner
        # Nodes beyond _FAR matter only to the highest moment of the ratio that exists. They
        # stand at _FAR, where nothing overflows, and their weights take up that moment's growth.
        self._order, self._decay = tails.highest_orders[0], tails.decays[0]
        edges = doubling_edges(-64 - _DEPTH / conditioner.prior.a, _FAR + _DEPTH / self._decay)
        self._panels = panels = integrate(self._integrand, edges)
        nodes = self._nodes(panels.points.ravel(), panels.log_widths.ravel())
        super().__init__(conditioner, tails, nodes, conditioner.condition(nodes.root))

        self.tolerance = panels.error
        error = max(panels.error, self.weights[nodes.log_det > _FAR - _DEPTH].sum())
        if error > _ACCEPTABLE_ERROR:
            self.shortfall = (
                f"The integral over delta may be off by a share of {error:.1g}, where "
                f"{_ACCEPTABLE_ERROR:g} is promised. An extreme prior is the usual cause."
            )

    def variance_quantiles(self, multiplier: RatioFunction, probabilities: Floats) -> Floats:
        """Given δ a variance can be far narrower than the nodes' spacing.

        The mixture's distribution function is then a staircase, so the rule is refined where
        the step for each quantile falls, until the solution stays in the refined part.
        """
        panels, shape = self._panels, self.shape
        window = np.log([special.gammaincinv(shape, 1e-13), special.gammainccinv(shape, 1e-13)])
        # For one effect the multiplier is c or cΛ*; taken in logs, it cannot underflow.
        at_one, at_four = multiplier(np.array([1.0, 2.0]).reshape(2, 1, 1))

        def log_scale(panels: Panels) -> Floats:
            growth = np.minimum(panels.points, _FAR) if at_four > at_one else 0
            return panels.values[1] + np.log(at_one) + growth

        scales, solved = log_scale(panels), False
        logs = rough_log_quantiles(panels.weights.ravel(), scales.ravel(), shape, probabilities)
        for _ in range(_MOST_REFINEMENTS):
            low, high = scales.min(axis=1), scales.max(axis=1)
            margin = (high - low) / 50  # the outermost points stand inside the panel's edges
            steps = logs[:, None, None] + window
            near = ((high + margin > steps[..., 0]) & (low - margin < steps[..., 1])).any(axis=0)
            near &= panels.weights.sum(axis=1) > 1e-13
            if (finer := panels.resolve_steps(scales, shape, near)) is not panels:
                panels, scales = finer, log_scale(finer)
            elif solved:
                break
            logs = log_inverse_gamma_quantiles(
                panels.weights.ravel(), scales.ravel(), shape, probabilities
            )
            solved = True
        return np.exp(logs)

    def ratio_quantiles(self, function: RatioFunction, probabilities: Floats) -> Floats:
        return function(self._nodes(self._panels.quantiles(probabilities)).root)

    def draw_roots(self, size: int, rng: np.random.Generator) -> Floats:
        return self._nodes(self._panels.quantiles(rng.uniform(2**-60, 1, size))).root

    def _nodes(self, t: Floats, log_widths: Floats | float = 0.0) -> Nodes:
        near = np.minimum(t, _FAR)
        root, log_volume = np.exp(near / 2)[:, None, None], log_widths - self._decay * (t - near)
        return Nodes(root, near, log_inflation(root), log_volume)

    def _integrand(self, t: Floats) -> Floats:
        nodes, prior = self._nodes(t), self.conditioner.prior
        log_evidence, rate = self.conditioner.profile(nodes.root)
        log_prior = prior.a * nodes.log_det - (prior.a + prior.b) * nodes.log_inflation
        return np.array(
            [
                nodes.log_volume + log_prior + log_evidence,
                np.log(rate),
                self._order * nodes.log_det,  # the highest moment of the group variance
                -2 * nodes.log_inflation,  # the second moment of 1 − δ
            ]
        )
