"""The beta-gamma-normal posterior of Gangsei and Vinje (2026), for balanced designs."""

from typing import Any

import numpy as np

from .._arrays import square_root
from .._conditional.joint import Joint
from .._prior.relative import RelativePrior
from .._structure.nodes import Nodes
from .._structure.one.structure import OneFactor


def beta_gamma_normal(joint: Joint) -> Any:
    """BGN(φ₁, φ₂, φ₃, κ₁, κ₂, μ, Σ), for equal groups and an X that is constant within them."""
    from ..distributions import BGN

    structure, prior, (shares,) = joint.structure, joint.prior, joint.prior.terms
    assert isinstance(structure, OneFactor)
    assert isinstance(shares, RelativePrior)
    statistics, coordinates = structure.statistics, structure.coordinates
    n, p = len(statistics.sizes), coordinates.n_fixed

    # Least squares on the group means, with the prior at δ = 0 as further rows, leaves Q₂ + wQ₃.
    rows = prior.coefficients.rows(Nodes.at(structure.terms, np.zeros((1, 1, 1))))
    root = square_root(np.vstack([statistics.projections[:, 0], *([] if rows is None else rows)]))
    sigma_root = coordinates.basis @ np.linalg.inv(root[:p, :p])
    mu = coordinates.origin + sigma_root @ root[:p, p]

    phi1 = joint.shape + prior.variance.shape
    phi3 = (n - prior.coefficients.n_flat) / 2 + shares.b
    kappa2 = root[p, p] ** 2 / 2
    # κ₁ − κ₂ is given as well: by subtraction it would vanish when the ICC is near one.
    gap = statistics.within[p, p] ** 2 / 2 + prior.variance.rate
    return BGN(
        phi1, shares.a, phi3, gap + kappa2, kappa2, mu, None, kappa_gap=gap, sigma_root=sigma_root
    )
