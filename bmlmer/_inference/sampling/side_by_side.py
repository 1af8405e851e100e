"""Coordinates for a prior that is a mixture: each part keeps its own, and they lie side by side.

Each part has a funnel where one of its own sds nears zero, which in the other's coordinates is a
thin, curved ridge. So the integral is split by each part's share in the prior at θ,

    ∫ p(y, θ) dθ = Σ ∫ p(y, θ) share_k(θ) dθ,

and one more coordinate says which summand a point belongs to. It is a standard normal about that
part's own centre, and the centres are so far apart that a proposal sees separate peaks.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._covariance.nodes import Nodes
from ..._numerics.arrays import LOG_2PI, Floats, Ints, log_sum_exp
from ..conditional.joint import Joint
from .parameterisation import Parameterisation, Placed

#: In the last coordinate, part k has its centre at k times this.
SPACING = 40.0


@dataclass(frozen=True)
class SideBySide:
    joint: Joint
    parts: tuple[Parameterisation, ...]

    def with_funnels(self, strength: float) -> "SideBySide":
        return replace(self, parts=tuple(part.with_funnels(strength) for part in self.parts))

    def sides(self, points: Floats) -> Ints:
        """The part that each point belongs to."""
        return np.clip(np.rint(points[:, -1] / SPACING), 0, len(self.parts) - 1).astype(int)

    def place(self, points: Floats) -> Placed:
        which = self.sides(points)
        # One surrogate serves all the parts, so their features must be on the same axes.
        pieces = [
            replace(part, feature_axes=self.parts[0].triangles).place(points[which == k, :-1])
            for k, part in enumerate(self.parts)
        ]
        order = np.argsort(np.argsort(which, kind="stable"))
        own_nodes, *arrays = zip(*pieces, strict=True)
        nodes: Nodes = own_nodes[0].join(*own_nodes[1:])[order]
        log_jacobian, features, condition = (np.concatenate(each)[order] for each in arrays)
        logs = self.joint.prior.log_parts(nodes)
        log_jacobian += logs[np.arange(len(points)), which] - log_sum_exp(logs)
        log_jacobian -= ((points[:, -1] - SPACING * which) ** 2 + LOG_2PI) / 2
        return Placed(nodes, log_jacobian, features, condition)
