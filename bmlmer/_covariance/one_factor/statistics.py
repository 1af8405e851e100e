"""The sufficient statistics of a model with one grouping factor.

The working X has a diagonal within-group scatter, and each term's working Z has Z'Z/n = I.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, Ints, Mask, invert_upper
from ..coordinates import Coordinates, Response
from ..terms import Terms, standardising_basis
from .split import Split


@dataclass(frozen=True)
class Statistics:
    terms: Terms
    coordinates: Coordinates
    sizes: Ints  # (n,)
    z_roots: Floats  # R_i, (n, q, q)
    projections: Floats  # P_i, (n, q, p + 1)
    within: Floats  # the root of the within-group scatter, (p + 1, p + 1)
    fits_within: bool  # X and Z leave no residual
    fits_exactly: bool  # X alone leaves none


class _WithinFit(NamedTuple):
    """Least squares within groups, along orthonormal columns of X that are orthogonal there too."""

    rotation: Floats  # from the triangular whitening of X to these columns, (p, p)
    basis: Floats  # from their coefficients to those of the centred X, (p, p)
    spread: Floats  # each column's length within groups, (p,)
    between: Mask  # where that is zero
    explained: Floats  # the response's component along each, (p,)
    residual: float


def standardise(split: Split, blocks: tuple[slice, ...], response: Response) -> Statistics:
    """The statistics of a split whose X, and each of whose blocks of Z, has full rank."""
    n, q, _ = split.z_roots.shape
    fit = _fit_within(split)
    p = len(fit.spread)
    slopes_within = fit.explained / np.where(fit.between, 1, fit.spread)
    fits_within = split.totals.is_rounding(fit.residual, fit.basis @ slopes_within)
    slopes_overall = fit.rotation @ split.totals.root[:p, p]
    fits_exactly = split.totals.is_rounding(
        abs(split.totals.root[p, p]), fit.basis @ slopes_overall
    )

    x = split.projections[..., :p].reshape(n * q, p) @ fit.basis
    y = split.projections[..., p].ravel()
    share = 1.0 if fits_within or fits_exactly else (fit.residual / split.totals.root[p, p]) ** 2
    pilot = _pilot_fit(fit, x, y, share)
    within = np.diag(np.append(fit.spread, fit.residual))
    within[:p, p] = fit.explained - fit.spread * pilot

    centring = split.totals.centring[:p, :p]
    coordinates = Coordinates(
        n_rows=int(split.sizes.sum()),
        origin=centring @ (fit.basis @ pilot) - split.totals.centring[:p, p],
        basis=centring @ fit.basis,
        inverse_basis=fit.rotation @ split.totals.root[:p, :p] @ (2 * np.eye(p) - centring),
        between=fit.between,
        response=response,
    )
    effect_basis = standardising_basis(split.z_roots.reshape(n * q, q), blocks, n)
    stacked = split.z_roots.reshape(n * q, q) @ effect_basis
    terms = Terms(blocks, np.zeros(q, dtype=int), (n,), effect_basis, stacked.T @ stacked / n)
    projections = np.column_stack([x, y - x @ pilot]).reshape(split.projections.shape)
    z_roots = stacked.reshape(n, q, q)
    return Statistics(
        terms, coordinates, split.sizes, z_roots, projections, within, fits_within, fits_exactly
    )


def _fit_within(split: Split) -> _WithinFit:
    p = len(split.totals.root) - 1
    whitening = invert_upper(split.totals.root[None, :p, :p])[0]
    within = split.within * split.varies_within
    left, spread, rotation = np.linalg.svd(within[:p, :p] @ whitening)
    basis = whitening @ rotation.T
    # These directions need an exact zero: rounding here would cut off the posterior's far tail.
    between = spread <= split.totals.rounding[:p] @ np.abs(basis)
    spread[between] = 0
    explained = left.T @ within[:p, p]
    residual = np.hypot(within[p, p], np.linalg.norm(explained[between]))
    explained[between] = 0
    return _WithinFit(rotation, basis, spread, between, explained, residual)


def _pilot_fit(fit: _WithinFit, x: Floats, y: Floats, share: float) -> Floats:
    """Weighs the groups' projections about as the posterior will, so little cancels near its mode.

    `share` is that of the residual scatter which lies within groups.
    """
    information = fit.spread**2 + share * np.einsum("ij,ij->j", x, x)
    return (fit.spread * fit.explained + share * (y @ x)) / information
