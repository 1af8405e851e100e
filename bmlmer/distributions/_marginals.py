"""The marginals of BGN that scipy.stats lacks: mixtures, over δ, of distributions that it has."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from .._arrays import Floats


def mixture(
    weights: Floats, components: Any, ppf: Callable[[Floats], Floats], mean: float, variance: float
) -> Any:
    """A frozen distribution that averages `components`, a frozen one with vector parameters."""

    def average(method: Callable[[Floats], Floats], x: Floats) -> Floats:
        return np.reshape([method(value) @ weights for value in np.ravel(x)], np.shape(x))

    # scipy rebuilds a distribution from its class when freezing it, so the class holds the state.
    class Marginal(stats.rv_continuous):
        def _pdf(self, x: Floats) -> Floats:
            return average(components.pdf, x)

        def _cdf(self, x: Floats) -> Floats:
            return average(components.cdf, x)

        def _sf(self, x: Floats) -> Floats:
            return average(components.sf, x)

        def _ppf(self, q: Floats) -> Floats:
            return np.reshape([ppf(value[None]) for value in np.ravel(q)], np.shape(q))

        def _rvs(self, size: Any = None, random_state: Any = None) -> Floats:
            chosen = random_state.choice(len(weights), size, p=weights)
            parameters = {name: value[chosen] for name, value in components.kwds.items()}
            return components.dist.rvs(*components.args, **parameters, random_state=random_state)

        def _stats(self) -> tuple[float, float, None, None]:
            return mean, variance, None, None

    return Marginal(a=np.min(components.support()[0]), name="marginal")()
