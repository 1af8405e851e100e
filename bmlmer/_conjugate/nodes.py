"""Values of the ratio Λ*, and its prior.

Each correlated block of q effects has the matrix beta prior of the second kind,

    |Λ*|^(a−1) |I + Λ*|^−(a+b+q−1) / B_q(a + (q−1)/2, b + (q−1)/2),

which for q = 1 says that δ = Λ*/(1 + Λ*) is Beta(a, b).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, invert_plus_identity, transpose
from .._structure.terms import Terms


@dataclass(frozen=True)
class Nodes:
    """A rule for integrals against |Λ*|⁻¹ |I + Λ*|^−(q−1) dΛ*; for q = 1, against d logit δ."""

    root: Floats  # of the ratio, (nodes, q, q)
    log_det: Floats  # log|Λ*|, carried because the root may underflow
    log_inflation: Floats  # log|I + Λ*|
    log_volume: Floats  # the rule's weights

    def __len__(self) -> int:
        return len(self.root)

    def __getitem__(self, part: slice | Ints) -> "Nodes":
        arrays = self.root, self.log_det, self.log_inflation, self.log_volume
        return Nodes(*(array[part] for array in arrays))

    def log_prior(self, blocks: tuple[slice, ...], a: float, b: float) -> Floats:
        return a * self.log_det - (a + b) * self.log_inflation - log_normaliser(blocks, a, b)


def log_inflation(ratio_root: Floats) -> Floats:
    """log|I + Λ*|, which for q = 1 is −log(1 − δ)."""
    if ratio_root.shape[1] == 1:
        return np.log1p(ratio_root[:, 0, 0] ** 2)
    return invert_plus_identity((ratio_root @ transpose(ratio_root)).transpose(1, 2, 0))


def log_widening(terms: Terms, ratio_root: Floats) -> Floats:
    """−log(1 − δ) in the conjugate prior on β: the log of 1 + Σ(|I + Λ|^(1/q) − 1) over factors."""
    excess = [
        np.expm1(log_inflation(terms.part(ratio_root, factor)) / len(effects))
        for factor, effects in enumerate(terms.effects)
    ]
    return np.log1p(sum(excess))


def log_normaliser(blocks: tuple[slice, ...], a: float, b: float) -> float:
    """Σ log B_q over the blocks."""
    return sum(
        special.betaln(a + j, b + j)
        + special.gammaln(a + b + 2 * j)
        - special.gammaln(a + b + j + half)
        + j * np.log(np.pi)
        for j, half in _halves(blocks)
    )


def log_normaliser_gradient(blocks: tuple[slice, ...], a: float, b: float) -> Floats:
    return np.sum(
        [
            special.digamma([a + j, b + j]) - special.digamma(a + b + j + half)
            for j, half in _halves(blocks)
        ],
        axis=0,
    )


def _halves(blocks: tuple[slice, ...]) -> Iterator[tuple[float, float]]:
    """The offsets in the multivariate gamma function's product, each with its block's (q−1)/2."""
    for block in blocks:
        size = block.stop - block.start
        yield from ((j / 2, (size - 1) / 2) for j in range(size))
