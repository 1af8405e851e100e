"""Where a stated prior and the data are plainly at odds.

The posterior cannot show it: a prior that is far too tight wins, and other variances take up the
slack. So the data are asked alone, by scanning the likelihood along each effect's sd in turn.
"""

import numpy as np
from scipy import special

from .._covariance.nodes import Nodes
from .._design.reduction.reduction import Reduction
from .._inference.conditional.guess import guess_nodes
from .._inference.conditional.joint import Joint
from .._inference.densities import interface
from .._inference.densities.distribution import Law, SdDistribution
from .._inference.posterior.posterior import Posterior

# A prior conflicts if it gives less than this probability to all that the data find plausible.
_UNLIKELY = 1e-3
# Below the data, its mean density must also be under this share of that up to its median.
_THIN = 0.25
# Plausible is whatever has a log-likelihood within this of the highest: about a 99 % interval.
_FALL = 3.3
# The logs by which an sd is scaled: finely near the first guess, and far enough for a bad one.
_SCAN = np.sinh(np.linspace(-5, 5, 31)) / 10


def stated_conflicts(reduction: Reduction, posterior: Posterior) -> list[str]:
    structure, design, prior = reduction.structure, reduction.design, posterior.prior
    p = reduction.coordinates.n_fixed
    flat = interface.Coefficients(reduction.coordinates)
    known = interface.VariancePrior(known=structure.residual.known_variance)
    data = Joint.of(structure, interface.BoundPrior((), flat, known))
    node, ranges = guess_nodes(structure, posterior.typical_residual), []
    for term in prior.terms:
        for i, j in enumerate(range(term.block.start, term.block.stop)):
            if isinstance(law := term.statement(i, i).law, SdDistribution) or structure.fits_within:
                node, low, high = _scan(data, node, j)
                ranges.append((f"{design.effect_labels[j]} SD", law, low, high))
    given = data.condition(node)[1]
    spread = np.sqrt(2 * _FALL) * given.scale.log_sd * [-1, 1]
    low, high = np.exp((given.scale.log_centre + spread) / 2)
    ranges.append(("sigma", prior.variance.statement().law, low, high))
    found = [
        (name, law, f"{low:.3g} to {high:.3g}")
        for name, law, low, high in ranges
        if isinstance(law, SdDistribution) and _shuns(law, low, high)
    ]

    stated = [
        (j, law) for j in range(p) if isinstance(law := prior.coefficients.statement(j).law, Law)
    ]
    if stated:
        location, errors = (each[:, 0] for each in given.linear(prior.coefficients.loadings))
        for (j, law), gap, error in zip(
            stated, location - prior.coefficients.centres, errors, strict=True
        ):
            df, centre, scale = law.as_t or ()
            score = -abs(gap) / np.hypot(1, error)
            if 2 * special.stdtr(min(df, 1e9), score) < _UNLIKELY:
                estimate = f"{centre + scale * gap:.4g}, give or take {scale * error:.2g}"
                found.append((design.exog_names[j], law, estimate))  # type: ignore[arg-type]
    return [
        f"The prior conflicts with the data: {name!r} has {law}, and the data alone put it at "
        f"{estimate}. Check the prior's units, and see sensitivity()."
        for name, law, estimate in found
    ]


def _shuns(law: SdDistribution, low: float, high: float) -> bool:
    """A vague prior has little mass on small sds too, but its density does not fall there."""
    below, (median,) = 1 - law.above(high), law.quantiles(np.array([0.5]))
    is_too_large = below < _UNLIKELY and below / high < _THIN * 0.5 / median
    return is_too_large or law.above(low) < _UNLIKELY


def _scan(data: Joint, node: Nodes, effect: int) -> tuple[Nodes, float, float]:
    """The best node as one effect's sd is scaled, and the ends of that sd's plausible range."""
    terms = data.structure.terms
    root = np.repeat(terms.basis @ node.root, len(_SCAN), axis=0)
    root[:, effect] *= np.exp(_SCAN)[:, None]
    nodes = Nodes.at(
        terms, np.linalg.solve(terms.basis[None], root), node.residual.repeat(len(root), 0)
    )
    _, heights, scale = data.evaluate(nodes)
    sds = np.r_[0, np.linalg.norm(root[:, effect], axis=1) * np.exp(scale.log_centre / 2), np.inf]
    plausible = np.flatnonzero(heights > heights.max() - _FALL)
    return nodes[np.argmax(heights, keepdims=True)], sds[plausible[0]], sds[plausible[-1] + 2]
