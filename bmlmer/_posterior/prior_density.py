"""Marginal prior densities, for drawing beside the posterior's. They are accurate to the eye."""

import numpy as np
from scipy import special, stats

from .._arrays import Floats, transpose
from .._conjugate.nodes import log_widening
from .posterior import Posterior, RatioFunction

_DRAWS = 2**12
_DRAWS_FOR_A_HISTOGRAM = 2**17
_BINS = 20


def parameter_density(posterior: Posterior, row: int, x: Floats) -> Floats | None:
    """None under the flat prior, where β and the variances have no proper density."""
    coordinates, conjugate = posterior.coordinates, posterior.conditioner.prior.conjugate
    if conjugate is None:
        return None
    ratio_root = _prior_roots(posterior, _DRAWS)
    if row < coordinates.n_fixed:
        mean = coordinates.origin[row] + coordinates.basis[row] @ conjugate.mean
        spread = np.linalg.norm(np.linalg.solve(conjugate.root.T, coordinates.basis[row]))
        widening = np.exp(log_widening(posterior.terms, ratio_root))
        scale = spread * np.sqrt(widening * conjugate.rate / conjugate.shape)
        return stats.t.pdf(x[:, None], 2 * conjugate.shape, mean, scale).mean(axis=1)
    scale = posterior.multiplier(row, ratio_root) * conjugate.rate
    signed = x[:, None] * np.sign(scale)
    with np.errstate(all="ignore"):
        densities = stats.invgamma.pdf(signed, conjugate.shape, scale=np.abs(scale))
    return np.nan_to_num(densities).mean(axis=1)


def ratio_density(posterior: Posterior, function: RatioFunction, x: Floats) -> Floats:
    values = np.sort(function(_prior_roots(posterior, _DRAWS_FOR_A_HISTOGRAM)))
    edges = np.linspace(x[0], x[-1], len(x) if posterior.terms.n_effects == 1 else _BINS)
    cdf = np.interp(edges, values, (np.arange(len(values)) + 0.5) / len(values))
    with np.errstate(all="ignore"):
        return np.interp(x, edges, np.gradient(cdf, edges))


def _prior_roots(posterior: Posterior, size: int) -> Floats:
    """Evenly spaced quantiles for one effect. For more, a Wishart over a Wishart, by Bartlett."""
    prior, q = posterior.conditioner.prior, posterior.terms.n_effects
    if q == 1:
        delta = special.betaincinv(prior.a, prior.b, (np.arange(size) + 0.5) / size)
        return np.sqrt(delta / np.maximum(1 - delta, 1e-16))[:, None, None]
    rng = np.random.default_rng(0)

    def bartlett(shape: float, order: int) -> Floats:
        squares = rng.chisquare(2 * shape + np.arange(order)[::-1], (size, order))
        diagonal = np.sqrt(np.maximum(squares, 1e-12))[:, None] * np.eye(order)
        return np.tril(rng.standard_normal((size, order, order)), -1) + diagonal

    ratio_root = np.zeros((size, q, q))
    for block in posterior.terms.blocks:
        order = block.stop - block.start
        above, below = bartlett(prior.a, order), bartlett(prior.b, order)
        ratio_root[:, block, block] = np.linalg.solve(transpose(below), above)
    return posterior.terms.ratio_root(ratio_root)
