"""Standard deviations and quantiles of very many targets, such as a prediction for every row.

Targets × nodes evaluations of a t distribution would take minutes. But as functions of the node
all targets look much alike, so a few nodes with new weights integrate them as well as the whole
rule does. Those are chosen on some of the targets, and tested on others before they are used.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ..._numerics.arrays import Floats, Ints, Mask, chunks
from ..._numerics.mixtures import StudentMixture
from .effects import Targets, has_variance, mixture
from .posterior import Posterior

# Builds the mixture of some rows on some nodes with some weights.
_Mixer = Callable[[Ints, Ints, Floats], StudentMixture]

# Below any of these sizes, thinning the rule would cost more than it saves.
_FEW_TARGETS = 300
_FEW_NODES = 64
_AFFORDABLE_FLOATS = 2**18
# The range of each way in which targets respond to the node is probed in this many steps.
_PROBE_BINS = 12
# Integrands that are this much weaker than the tolerance are let go; the first that passes wins.
_MARGINS = (1e-1, 1e-3, 1e-5)
# With more floats than this in a node, it pays to hold many targets at once.
_COSTLY = 10_000
# Stands in for a scale of zero, and can still be squared.
_TINY = 1e-150


def describe(posterior: Posterior, targets: Targets, probabilities: Floats) -> Floats:
    """The sd and the quantiles of each target."""
    posterior = posterior.for_effects.reaching(probabilities)
    width = posterior.coordinates.n_fixed + posterior.terms.n_effects**2

    def mix(rows: Ints, nodes: Ints, weights: Floats) -> StudentMixture:
        return mixture(posterior, targets.take(rows), nodes, weights)

    rows, nodes = np.arange(len(targets.x)), np.flatnonzero(posterior.component_weights)
    weights = posterior.component_weights[nodes]
    # Each chunk of rows pays for the nodes anew, so costly nodes call for large chunks.
    is_cheap = posterior.terms.n_effects == 1 or posterior.structure.floats < _COSTLY
    floats = 2**18 if is_cheap else 2**23
    is_large = len(rows) > _FEW_TARGETS and len(rows) * len(nodes) > _AFFORDABLE_FLOATS
    if is_large and len(nodes) > _FEW_NODES:
        tolerance = max(1e-7, posterior.tolerance / 5)
        probes = _unlike_rows(mix, rows, nodes, weights, floats)
        nodes, weights = _thin(mix, probes, nodes, weights, probabilities, tolerance)
    table = np.empty((len(rows), 1 + len(probabilities)))
    for part in chunks(len(rows), len(nodes) + width, floats):
        table[part] = _table(mix(rows[part], nodes, weights), probabilities)
    table[~has_variance(posterior, targets), 0] = np.inf
    return table


def _table(mixed: StudentMixture, probabilities: Floats) -> Floats:
    return np.column_stack([mixed.sd, mixed.quantiles(probabilities)])


def _thin(
    mix: _Mixer,
    unlike: tuple[Ints, Mask],
    nodes: Ints,
    weights: Floats,
    probabilities: Floats,
    tolerance: float,
) -> tuple[Ints, Floats]:
    """A smaller rule that is within the tolerance on unlike targets, or else the whole rule."""
    probes, is_training = unlike
    whole = mix(probes, nodes, weights)
    expected = _table(whole, probabilities)
    if not np.isfinite(expected).all():
        return nodes, weights
    allowed = tolerance * np.maximum(expected[:, :1], _TINY) + 1e-15 * np.abs(expected)  # rounding
    integrands = [each[is_training] for each in _integrands(whole, expected, probabilities)]
    for kept, thinned in rules_that_match(np.vstack(integrands), weights, tolerance):
        trial = StudentMixture(thinned, whole.location[:, kept], whole.scale[:, kept], whole.df)
        if (np.abs(_table(trial, probabilities) - expected) <= allowed).all():
            return nodes[kept], thinned
    return nodes, weights


def _integrands(whole: StudentMixture, table: Floats, probabilities: Floats) -> Iterator[Floats]:
    """All that is averaged to make the table, (targets, nodes), in units that make errors alike."""
    sds = np.maximum(table[:, :1], _TINY)
    deviations = (whole.location - whole.mean[:, None]) / sds
    yield deviations
    yield deviations**2 + (whole.scale / sds) ** 2
    for probability, quantiles in zip(probabilities, table[:, 1:].T, strict=True):
        yield whole.component_cdfs(quantiles) / min(probability, 1 - probability)


def rules_that_match(
    integrands: Floats, weights: Floats, tolerance: float
) -> Iterator[tuple[Mask, Floats]]:
    """Ever larger sets of nodes, with positive weights that keep the integrands' main averages."""
    root = np.sqrt(weights)
    matrix = np.vstack([np.ones(len(weights)), integrands]) * root
    _, strengths, directions = np.linalg.svd(matrix, full_matrices=False)
    for margin in _MARGINS:
        basis = directions[strengths > margin * tolerance * strengths[0]]
        with suppress(RuntimeError, np.linalg.LinAlgError):
            thinned = _recombined(basis, root) * root
            yield thinned > 0, thinned[thinned > 0] / thinned.sum()


def _recombined(basis: Floats, values: Floats) -> Floats:
    """Non-negative values with the same products, of which no more are left than there are rows.

    Non-negative least squares does that, but is slow for thousands. So it chooses among a few sums
    of them, and again among the members of those that it keeps (Litterer and Lyons 2012).
    """
    from scipy.optimize import nnls

    values, target, most = values.copy(), basis @ values, 4 * len(basis)
    while True:
        kept = np.flatnonzero(values)
        starts = np.linspace(0, len(kept), min(most, len(kept)), endpoint=False).astype(int)
        sums = np.add.reduceat(basis[:, kept] * values[kept], starts, axis=1)
        lengths = np.linalg.norm(sums, axis=0) + 1e-300
        factors = nnls(sums / lengths, target, maxiter=30 * most)[0] / lengths
        values[kept] *= np.repeat(factors, np.diff(starts, append=len(kept)))
        if len(kept) <= most:
            return values


def _unlike_rows(
    mix: _Mixer, rows: Ints, nodes: Ints, weights: Floats, floats: int
) -> tuple[Ints, Mask]:
    """Rows that span how targets respond to the node, and which of them the choice may use."""
    spaced = nodes[np.searchsorted(np.cumsum(weights), [0.5, 0.02, 0.25, 0.98])]
    responses = np.empty((len(rows), 2 * (len(spaced) - 1)))
    for part in chunks(len(rows), 32, floats):
        sample = mix(rows[part], spaced, np.ones(len(spaced)))
        location, scale = sample.location, np.maximum(sample.scale, _TINY)
        shifts = (location[:, 1:] - location[:, :1]) / scale[:, :1]
        responses[part] = np.hstack([shifts, np.log(scale[:, 1:] / scale[:, :1])])
    training, held_out = set(), set()
    for response in responses.T:
        share = (response - response.min()) / max(np.ptp(response), 1e-300)
        chosen = np.full(_PROBE_BINS + 1, np.argmin(response))
        chosen[(share * _PROBE_BINS).astype(int)] = rows
        training |= {np.argmin(response), *chosen[::2]}
        held_out |= {*chosen[1::2]}
    probes = np.array(sorted(training | held_out))
    return probes, np.isin(probes, list(training))
