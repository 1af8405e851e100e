"""Sobol points, carried through a proposal and a parameterisation to nodes with the weights J/(nq).

A scrambled Sobol net is all the exclusive ors of some *generators*. Random digital shifts of one
net are independent samples, cost nothing, and show the error by their scatter. A sampler holds its
generators and shifts, so that it gives the same points whatever scipy and numpy later draw.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats, Ints, chunks
from ..conditional.tails import Tails
from ..posterior.posterior import Points
from .mixture import Alternating, Mixture
from .proposal import Proposal
from .stretched import AnyParameterisation

#: Point k belongs to shift k mod this. So many give an error that is itself good to a fifth.
SCRAMBLES = 16
#: So many points place a pilot's quantiles at three sds.
FIRST_POINTS = 128 * SCRAMBLES
_BITS, _AT_ONCE = 30, 2**13
# The share of the points that should lie where the variances' highest moments come from.
_TILT = 0.3
# A moment of this share of the tail's index takes a third of itself from beyond the upper limit.
_NEARLY = 0.7
# So many points give a density as well as an error needs it.
_ENOUGH_POINTS = 2**14

AnyProposal = Proposal | Mixture | Alternating


@dataclass(frozen=True)
class Sample:
    nodes: Nodes
    log_volume: Floats  # the rule's weights
    features: Floats  # the parameterisation's, (points, features)
    condition: Floats
    points: Floats  # in the parameterisation
    log_jacobian: Floats  # of the parameterisation

    def __len__(self) -> int:
        return len(self.nodes)

    @classmethod
    def joined(cls, parts: list["Sample"]) -> "Sample":
        if len(parts) == 1:
            return parts[0]
        nodes, *arrays = zip(*(vars(each).values() for each in parts), strict=True)
        return cls(nodes[0].join(*nodes[1:]), *map(np.concatenate, arrays))


@dataclass(frozen=True)
class Sampler:
    parameterisation: AnyParameterisation
    proposal: AnyProposal
    generators: Ints  # (doublings, dimensions)
    shifts: Ints  # (SCRAMBLES, dimensions)

    @classmethod
    def of(
        cls,
        parameterisation: AnyParameterisation,
        proposal: AnyProposal,
        seed: int,
        stream: int,
        most: int,
    ) -> "Sampler":
        """Make a sampler for up to `most` points. Each stream has shifts of its own."""
        doublings = int(np.ceil(np.log2(most / SCRAMBLES)))
        rng = np.random.default_rng([seed, stream])
        shifts = rng.integers(2**_BITS, size=(SCRAMBLES, proposal.dimensions))
        return cls(
            parameterisation, proposal, _generators(proposal.dimensions, seed, doublings), shifts
        )

    @property
    def is_even(self) -> bool:
        """Whether its points stay so evenly spread that they do much better than random ones."""
        return isinstance(self.proposal, Proposal)

    def draw(self, size: int, earlier: Sample | None = None) -> Sample:
        """The first `size` points, of which `earlier` has some already."""
        net = np.zeros_like(self.shifts[:1])
        for generator in self.generators[: int(np.ceil(np.log2(size / SCRAMBLES)))]:
            net = np.vstack([net, net ^ generator])
        net = net[len(earlier) // SCRAMBLES if earlier else 0 : size // SCRAMBLES]
        # A few at a time stay in the processor's cache.
        parts = [self._placed(net[at], size) for at in chunks(len(net), SCRAMBLES, _AT_ONCE)]
        if earlier:
            log_volume = earlier.log_volume + np.log(len(earlier) / size)
            parts.insert(0, replace(earlier, log_volume=log_volume))
        return Sample.joined(parts)

    def _placed(self, net: Ints, size: int) -> Sample:
        uniform = ((net[:, None] ^ self.shifts).reshape(-1, net.shape[1]).T + 0.5) / 2**_BITS
        points, log_density = self.proposal.transform(np.ascontiguousarray(uniform))
        nodes, log_jacobian, features, condition = self.parameterisation.place(points)
        log_volume = log_jacobian - log_density - np.log(size)
        return Sample(nodes, log_volume, features, condition, points, log_jacobian)


@lru_cache(maxsize=32)
def _generators(dimensions: int, seed: int, doublings: int) -> Ints:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, bits=_BITS, seed=np.random.default_rng(seed))
    net = (engine.random_base2(doublings) * 2**_BITS).astype(np.int64)
    return net[2 ** np.arange(doublings)] ^ net[0]


def term_sizes(nodes: Nodes, tails: Tails) -> Floats:
    """One plus the trace of each term's ratio, (terms, nodes)."""
    return 1 + nodes.traces(tails.terms)


def moment_weights(weights: Floats, nodes: Nodes, tails: Tails) -> Floats:
    """Each node's share in each term's highest moment, (terms, nodes)."""
    moments = weights * term_sizes(nodes, tails) ** tails.highest_orders[:, None]
    return moments / moments.sum(axis=1, keepdims=True)


def tilted(weights: Floats, nodes: Nodes, tails: Tails) -> Floats:
    """The weights, with a part of them moved out to where each term's highest moment lies."""
    if not tails.terms.blocks:
        return weights
    return (1 - _TILT) * weights + _TILT * moment_weights(weights, nodes, tails).mean(axis=0)


def aimed(weights: Floats, nodes: Nodes, tails: Tails) -> Floats:
    """What a proposal should follow. A variance with no mean has no moment to tilt towards, yet
    its upper limit is the hardest number of all."""
    if not (has_no_mean := tails.highest_orders == 0).any():
        return tilted(weights, nodes, tails)
    orders = _NEARLY * tails.term_indices[has_no_mean, None]
    far = weights * term_sizes(nodes, tails)[has_no_mean] ** orders
    far /= far.sum(axis=1, keepdims=True)
    return (1 - _TILT) * tilted(weights, nodes, tails) + _TILT * far.mean(axis=0)


def tilted_to_scale(weights: Floats, points: Points, tails: Tails) -> Floats:
    """Likewise for σ², whose tail is heavy in a single series or field."""
    if not tails.is_scale_heavy:
        return weights
    index = tails.indices[0]
    far = points.weights * points.scale.mean ** max(
        min(2, np.ceil(index) - 1), _NEARLY * min(index, 2)
    )
    return (1 - _TILT) * weights + _TILT * far / far.sum()


def effective_size(weights: Floats) -> float:
    return float(1 / (weights @ weights))


def representative(size: int, is_even: bool) -> slice:
    """Enough of a sample's points to show its shape. Later stages differ from the first."""
    return slice(_ENOUGH_POINTS) if is_even else slice(None, None, size // _ENOUGH_POINTS | 1)
