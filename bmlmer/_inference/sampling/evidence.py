"""A total alone, ∫ p(y, θ) dθ, as for a Bayes factor or a set of rows that is left out.

It needs no quantiles, and so far fewer points than a posterior: each is exact, and their number
doubles until the scrambles agree.
"""

from collections.abc import Callable

import numpy as np

from ..._numerics.arrays import normalised
from ..conditional.joint import Joint
from ..posterior.posterior import Integral
from .adaptation import refitted
from .evaluation import LARGEST_STEP
from .mode import first_proposal
from .sample import SCRAMBLES, Sampler, effective_size

# In floats, and in points: the first sample. Cheap nodes cost less than the steps between samples.
_FIRST_FLOATS, _FIRST_POINTS = 2**17, (8 * SCRAMBLES, 32 * SCRAMBLES)
# Beyond this, a total is reported as rough.
_MOST_POINTS = 2**16
# With a smaller effective share of the points, the proposal is fitted anew before they are doubled.
_EFFICIENT = 0.15
# A start this far below the first peak, and one more for each coordinate, cannot move the total.
_DEPTH = 8


def sample_evidence(joint: Joint, tolerance: Callable[[float], float]) -> Integral:
    parameterisation, proposal = first_proposal(joint, is_far=True, depth=_DEPTH + joint.dimensions)
    size = 2 ** int(np.log2(np.clip(_FIRST_FLOATS / joint.structure.floats, *_FIRST_POINTS)))
    sampler, sample = Sampler.of(parameterisation, proposal, 0, size, _MOST_POINTS), None
    log_density = np.zeros(0)
    while True:
        sample = sampler.draw(size, sample)
        new = joint.evaluate(sample.nodes[len(log_density) :]).log_density
        weights, log_total = normalised(
            sample.log_volume + (log_density := np.append(log_density, new))
        )
        error = weights.reshape(-1, SCRAMBLES).sum(axis=0).std(ddof=1) * np.sqrt(SCRAMBLES)
        # A few heavy points say little of how far off the total is.
        is_sound = error <= tolerance(float(log_total)) and effective_size(weights) > SCRAMBLES
        size *= 2 if error < 3 * tolerance(float(log_total)) else 4
        if is_sound or size > _MOST_POINTS or size * joint.structure.floats > LARGEST_STEP:
            return Integral(log_total, float(error), sample.nodes, weights)
        # A copula has half the square of the dimensions to learn, and too few points mislead it.
        if max(effective_size(weights), joint.dimensions**2 / 2) < _EFFICIENT * len(sample):
            proposal = refitted(proposal, sample.points, weights)
            sampler, sample = Sampler.of(parameterisation, proposal, 0, size, _MOST_POINTS), None
            log_density = np.zeros(0)
