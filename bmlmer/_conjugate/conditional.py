"""Given the ratio, β and σ² are conjugate: their normal-inverse-gamma posterior at each node."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, cholesky, chunks, invert_upper, upper_root
from .._structure.coordinates import Coordinates
from .._structure.interface import Structure
from .nodes import log_widening
from .spread import MATRIX_CELLS, RootSpread, Spread

LOG_2PI = float(np.log(2 * np.pi))
# The p × p matrices of all nodes are kept while they hold no more numbers than this.
_KEPT_CELLS = 2**22


@dataclass(frozen=True)
class NormalGamma:
    """1/σ² ~ Gamma(shape, rate), and β ~ N(mean, σ²/(1 − δ) (root'root)⁻¹) in working units."""

    shape: float
    rate: float
    mean: Floats
    root: Floats


@dataclass(frozen=True)
class Hyperparameters:
    """δ ~ Beta(a, b); β and σ² have the flat prior unless `conjugate` is given."""

    a: float
    b: float
    conjugate: NormalGamma | None = None


class Conditional(NamedTuple):
    """At each node, 1/σ² ~ Gamma(shape, rate) and β ~ N(mean, σ² spread)."""

    log_evidence: Floats  # log p(y | Λ), (nodes,)
    rate: Floats  # (nodes,)
    mean: Floats  # (nodes, p)
    spread: Spread

    def take(self, nodes: Ints) -> "Conditional":
        arrays = self.log_evidence[nodes], self.rate[nodes], self.mean[nodes]
        return Conditional(*arrays, self.spread.take(nodes))


class Spectrum(NamedTuple):
    """Generalised least squares at each node, along the eigenvectors of X'V⁻¹X."""

    log_det: Floats  # log|V|, (nodes,)
    residual: Floats  # the residual sum of squares, (nodes,)
    information: Floats  # the eigenvalues, (nodes, p)
    distance: Floats  # the squared, standardised distance of the estimate from a given mean


class Conditioner(Protocol):
    """The data and a prior, ready to be conditioned on any stack of roots of the ratio."""

    structure: Structure
    prior: Hyperparameters
    shape: float

    def profile(self, ratio_root: Floats) -> tuple[Floats, Floats]:
        """The log evidence and rate alone, which cost less than `condition`."""

    def condition(self, ratio_root: Floats) -> Conditional: ...

    def spectrum(self, ratio_root: Floats, mean: Floats) -> Spectrum: ...


def gamma_terms(coordinates: Coordinates, prior: Hyperparameters) -> tuple[float, float, float]:
    """The posterior shape of 1/σ², the prior's part of its rate, and the evidence's constant."""
    rows, p, conjugate = coordinates.n_rows, coordinates.n_fixed, prior.conjugate
    if conjugate is None:
        shape, rate = (rows - p) / 2, 0.0
        # The height |X'X/N|^½ (2πs²)^(−p/2), where X'X = I.
        constant = -p / 2 * np.log(rows * coordinates.response.variance)
    else:
        shape, rate = rows / 2 + conjugate.shape, conjugate.rate
        constant = (
            conjugate.shape * np.log(rate)
            - special.gammaln(conjugate.shape)
            + np.log(np.abs(np.diag(conjugate.root))).sum()
        )
    return (
        shape,
        rate,
        constant + special.gammaln(shape) + (coordinates.response.log_weights - rows * LOG_2PI) / 2,
    )


class AnyDesign:
    """The conditional posterior of any design, from a triangular root of S at each node."""

    def __init__(self, structure: Structure, prior: Hyperparameters) -> None:
        self.structure, self.prior = structure, prior
        self.shape, self._prior_rate, self._constant = gamma_terms(structure.coordinates, prior)

    def profile(self, ratio_root: Floats) -> tuple[Floats, Floats]:
        log_evidence, rate = zip(
            *(self._update(x)[:2] for x in self._parts(ratio_root)), strict=True
        )
        return np.concatenate(log_evidence), np.concatenate(rate)

    def condition(self, ratio_root: Floats) -> Conditional:
        p, parts, roots = self.structure.coordinates.n_fixed, [], []
        is_kept = len(ratio_root) * p * p <= _KEPT_CELLS
        for log_evidence, rate, root in map(self._update, self._parts(ratio_root)):
            inverse = invert_upper(root[:, :-1, :-1])
            parts.append((log_evidence, rate, np.einsum("kij,kj->ki", inverse, root[:, :-1, -1])))
            roots += [inverse] * is_kept
        spread = (
            RootSpread(p, np.concatenate(roots))
            if is_kept
            else RootSpread(p, ratio_root, self._spread_roots)
        )
        log_evidence, rate, mean = map(np.concatenate, zip(*parts, strict=True))
        return Conditional(log_evidence, rate, mean, spread)

    def spectrum(self, ratio_root: Floats, mean: Floats) -> Spectrum:
        parts = []
        for log_det, scatter in map(self.structure.scatter, self._parts(ratio_root)):
            root = cholesky(scatter)
            left, singular, _ = np.linalg.svd(root[:, :-1, :-1])
            gap = np.einsum("kij,ki->kj", left, root[:, :-1] @ np.append(-mean, 1))
            parts.append((log_det, root[:, -1, -1] ** 2, singular**2, gap**2))
        return Spectrum(*map(np.concatenate, zip(*parts, strict=True)))

    def _spread_roots(self, ratio_root: Floats) -> Floats:
        return invert_upper(self._update(ratio_root)[2][:, :-1, :-1])

    def _parts(self, ratio_root: Floats) -> list[Floats]:
        cells = (self.structure.coordinates.n_fixed + 1) ** 2
        return [ratio_root[nodes] for nodes in chunks(len(ratio_root), cells, MATRIX_CELLS)]

    def _update(self, ratio_root: Floats) -> tuple[Floats, Floats, Floats]:
        """The log evidence, the rate, and the root of S with the prior added as further rows."""
        log_det, scatter = self.structure.scatter(ratio_root)
        root = cholesky(scatter)
        if conjugate := self.prior.conjugate:
            log_complement = -log_widening(self.structure.terms, ratio_root)
            rows = np.column_stack([conjugate.root, conjugate.root @ conjugate.mean])
            rows = np.exp(log_complement / 2)[:, None, None] * rows
            root = upper_root(np.concatenate([root, rows], axis=1))
            log_det = log_det - self.structure.coordinates.n_fixed * log_complement
        diagonal = np.abs(np.diagonal(root, axis1=1, axis2=2).T, order="C")
        rate = self._prior_rate + diagonal[-1] ** 2 / 2
        log_volume = log_det / 2 + np.log(diagonal[:-1]).sum(axis=0)
        return self._constant - log_volume - self.shape * np.log(rate), rate, root
