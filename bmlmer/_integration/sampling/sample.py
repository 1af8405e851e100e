"""Scrambled Sobol points, carried through a proposal and a chart to nodes."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._arrays import Floats, log_sum_exp
from ..._conjugate.conditional import Hyperparameters
from ..._conjugate.nodes import Nodes
from ..._conjugate.tails import Tails
from .chart import Chart
from .proposal import Proposal

#: Point k belongs to scramble k mod this. Each scramble is a sample by itself.
SCRAMBLES = 16
FIRST_POINTS = 128 * SCRAMBLES
_BITS = 30
# The share of the points that should lie where the variances' highest moments come from.
_TILT = 0.3


@dataclass(frozen=True)
class Sample:
    points: Floats  # in the chart
    log_jacobian: Floats  # of the chart
    nodes: Nodes
    features: Floats
    condition: Floats

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Sampler:
    chart: Chart
    proposal: Proposal
    seed: int
    stream: int  # each has scrambles of its own

    def draw(self, size: int, earlier: Sample | None = None) -> Sample:
        """The first `size` points, of which `earlier` has some already."""
        done, dimensions = len(earlier) if earlier else 0, len(self.chart.diagonal)
        # Random digital shifts of one scrambled net are independent, and cost nothing.
        shifts = np.random.default_rng([self.seed, self.stream]).integers(
            2**_BITS, size=(SCRAMBLES, dimensions)
        )
        cells = _net(dimensions, self.seed, size // SCRAMBLES)[done // SCRAMBLES :, None] ^ shifts
        uniform = (cells.reshape(-1, dimensions).T + 0.5) / 2**_BITS
        points, log_density = self.proposal.transform(np.ascontiguousarray(uniform))
        nodes, features, condition = self.chart.place(points)
        log_jacobian = nodes.log_volume
        nodes = replace(nodes, log_volume=nodes.log_volume - log_density - np.log(size))
        if earlier is None:
            return Sample(points, log_jacobian, nodes, features, condition)
        old = earlier.nodes
        nodes = Nodes(
            np.concatenate([old.root, nodes.root]),
            np.append(old.log_det, nodes.log_det),
            np.append(old.log_inflation, nodes.log_inflation),
            np.append(old.log_volume + np.log(done / size), nodes.log_volume),
        )
        features, condition = (
            np.vstack([earlier.features, features]),
            np.append(earlier.condition, condition),
        )
        points, log_jacobian = (
            np.vstack([earlier.points, points]),
            np.append(earlier.log_jacobian, log_jacobian),
        )
        return Sample(points, log_jacobian, nodes, features, condition)


@lru_cache(maxsize=16)
def _net(dimensions: int, seed: int, size: int) -> np.ndarray:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, bits=_BITS, seed=np.random.default_rng(seed))
    return (engine.random(size) * 2**_BITS).astype(np.int64)


def weigh(
    nodes: Nodes, log_evidence: Floats, tails: Tails, prior: Hyperparameters
) -> tuple[Floats, float]:
    """The posterior weights, and the log of the whole evidence."""
    logs = nodes.log_volume + nodes.log_prior(tails.terms.blocks, prior.a, prior.b) + log_evidence
    weights = np.exp(logs - (total := float(log_sum_exp(logs))))
    return weights / weights.sum(), total


def term_sizes(nodes: Nodes, tails: Tails) -> Floats:
    """One plus the trace of each term's ratio, (terms, nodes)."""
    cells = np.zeros((len(tails.terms.blocks), *nodes.root.shape[1:]))
    for own, block in zip(cells, tails.terms.blocks, strict=True):
        own[block, block] = 1
    return 1 + cells.reshape(len(cells), -1) @ np.square(nodes.root.reshape(len(nodes), -1)).T


def moment_weights(weights: Floats, nodes: Nodes, tails: Tails) -> Floats:
    """Each node's share in each term's highest moment, (terms, nodes)."""
    moments = weights * term_sizes(nodes, tails) ** tails.highest_orders[:, None]
    return moments / moments.sum(axis=1, keepdims=True)


def tilted(weights: Floats, nodes: Nodes, tails: Tails) -> Floats:
    """The weights, with a part of them moved out to where each term's highest moment lies."""
    return (1 - _TILT) * weights + _TILT * moment_weights(weights, nodes, tails).mean(axis=0)
