"""How far each smooth bends."""

import numpy as np

from .effects import at_nodes, each_effect
from .posterior import Posterior


def effective_df(posterior: Posterior) -> list[float]:
    """One for a smooth's slope, plus the shares of its prior variances that the data remove."""
    given, counts = posterior.given, []
    for k in posterior.terms.smooths:
        (effect,), targets = posterior.terms.effects[k], each_effect(posterior, k)
        scale = at_nodes(posterior.structure, given, targets.working(posterior))[1]
        ratio = posterior.terms.basis[effect, effect] ** 2 * given.nodes.variances[effect]
        left = scale**2 / given.squared_scales / np.maximum(ratio, 1e-300).repeat(given.n_scales)
        counts.append(1 + float(np.clip(1 - left, 0, 1).sum(axis=0) @ posterior.component_weights))
    return counts
