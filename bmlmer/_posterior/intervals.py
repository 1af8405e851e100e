"""Standard deviations and quantiles of very many targets, such as a prediction for every row.

Targets × nodes evaluations of a t distribution would take minutes. But as functions of the node
all targets look much alike, so a few nodes with new weights integrate them as well as the whole
rule does. Those are chosen on some of the targets, and tested on others before they are used.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints, chunks
from .._special.mixtures import StudentMixture
from .effects import Targets, has_variance, student_parameters
from .posterior import Posterior

# Builds the mixture of some rows on some nodes with some weights.
_Mixer = Callable[[Ints, Ints, Floats], StudentMixture]

_FEW_TARGETS = 300
_AFFORDABLE_CELLS = 2**18
_PROBE_BINS = 12


def describe(
    posterior: Posterior, targets: Targets, probabilities: Floats, extra: Floats | None = None
) -> Floats:
    """The sd and the quantiles of each target, or with `extra` of its new observation."""
    statistics = posterior.statistics
    width = statistics.n_fixed + statistics.n_effects**2

    def mix(rows: Ints, nodes: Ints, weights: Floats) -> StudentMixture:
        chosen, noise = targets.take(rows), None if extra is None else extra[rows]
        location, scale = np.empty((2, len(rows), len(nodes)))
        for part in chunks(len(nodes), len(rows) * width, cells=2**17):
            location[:, part], scale[:, part] = student_parameters(
                posterior, chosen, nodes[part], noise
            )
        return StudentMixture(weights, location, scale, 2 * posterior.shape)

    rows, nodes = np.arange(len(targets.x)), np.flatnonzero(posterior.weights)
    weights = posterior.weights[nodes]
    if len(rows) > _FEW_TARGETS and len(rows) * len(nodes) > _AFFORDABLE_CELLS:
        tolerance = max(1e-7, posterior.tolerance / 5)
        nodes, weights = _thin(mix, rows, nodes, weights, probabilities, tolerance)
    table = np.empty((len(rows), 1 + len(probabilities)))
    for part in chunks(len(rows), len(nodes) + width, cells=2**19):
        table[part] = _table(mix(rows[part], nodes, weights), probabilities)
    table[~has_variance(posterior, targets), 0] = np.inf
    return table


def _table(mixed: StudentMixture, probabilities: Floats) -> Floats:
    return np.column_stack([mixed.sd, mixed.quantiles(probabilities)])


def _thin(
    mix: _Mixer, rows: Ints, nodes: Ints, weights: Floats, probabilities: Floats, tolerance: float
) -> tuple[Ints, Floats]:
    """A smaller rule that is within the tolerance on unlike targets, or else the whole rule."""
    from scipy.optimize import nnls

    probes, teaching = _unlike_rows(mix, rows, nodes, weights)
    whole = mix(probes, nodes, weights)
    expected = _table(whole, probabilities)
    if not np.isfinite(expected).all():
        return nodes, weights
    units = np.maximum(expected[:, :1], 1e-150)

    # Every integrand behind the expected table, each in units that make its error comparable.
    deviations = (whole.location - whole.mean[:, None]) / units
    features = [deviations, deviations**2 + (whole.scale / units) ** 2]
    for probability, quantiles in zip(probabilities, expected[:, 1:].T, strict=True):
        features.append(whole.node_cdfs(quantiles) / min(probability, 1 - probability))
    root = np.sqrt(weights)
    matrix = np.vstack([np.ones(len(nodes)), *(feature[teaching] for feature in features)]) * root
    _, strengths, directions = np.linalg.svd(matrix, full_matrices=False)

    for margin in 1e-1, 1e-3, 1e-5:
        basis = directions[strengths > margin * tolerance * strengths[0]]
        try:
            solution, _ = nnls(basis, basis @ root, maxiter=30 * len(nodes))
        except (RuntimeError, np.linalg.LinAlgError):
            continue
        kept = solution > 0
        thinned = (solution * root)[kept] / (solution @ root)
        trial = StudentMixture(thinned, whole.location[:, kept], whole.scale[:, kept], whole.df)
        rounding = 1e-15 * np.abs(expected)
        if (np.abs(_table(trial, probabilities) - expected) <= tolerance * units + rounding).all():
            return nodes[kept], thinned
    return nodes, weights


def _unlike_rows(mix: _Mixer, rows: Ints, nodes: Ints, weights: Floats) -> tuple[Ints, np.ndarray]:
    """Rows that span how targets respond to the node, and which of them the choice may use."""
    spaced = nodes[np.searchsorted(np.cumsum(weights), [0.5, 0.02, 0.25, 0.98])]
    samples = [mix(rows[part], spaced, np.ones(len(spaced))) for part in chunks(len(rows), 8)]
    location = np.vstack([sample.location for sample in samples])
    scale = np.maximum(np.vstack([sample.scale for sample in samples]), 1e-150)
    shifts = (location[:, 1:] - location[:, :1]) / scale[:, :1]
    teachers, judges = set(), set()
    for response in (*shifts.T, *np.log(scale[:, 1:] / scale[:, :1]).T):
        share = (response - response.min()) / max(np.ptp(response), 1e-300)
        chosen = np.full(_PROBE_BINS + 1, np.argmin(response))
        chosen[(share * _PROBE_BINS).astype(int)] = rows
        teachers |= {np.argmin(response), *chosen[::2]}
        judges |= {*chosen[1::2]}
    probes = np.array(sorted(teachers | judges))
    return probes, np.isin(probes, list(teachers))
