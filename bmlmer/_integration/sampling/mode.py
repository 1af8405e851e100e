"""Find the posterior's mode and curvature, with as few nodes as will do."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._conjugate.conditional import Conditioner
from ..._conjugate.tails import Tails
from ..._structure.interface import Structure
from .chart import Chart
from .proposal import Proposal

# Of the differences. Small beside the curvature's own scale, and large beside rounding.
_STEP = 0.02
# The chart bends over a distance of about one, so Newton's steps go no further than this.
_LONGEST_STEP = 1.5
# A guard only: two to five steps are usual.
_MOST_STEPS = 60
# The log density that Newton's last step may promise to gain. It leaves far less.
_LAST_GAIN = 0.5
# A variance that the mean squares put at or below zero starts at this share of its noise.
_LEAST_GUESS = 0.2
# No coordinate is taken to be flatter than this, so that a ridge or a saddle gets a finite step.
_LEAST_CURVATURE = 0.05


def first_proposal(conditioner: Conditioner, tails: Tails, scan: bool) -> tuple[Chart, Proposal]:
    """A chart about the mode, and a proposal with the curvature there."""
    structure = conditioner.structure
    chart = Chart.of(structure, tails).about_root(guess_own_root(structure))
    if scan or conditioner.prior.conjugate or structure.fits_within:
        # Then the mean squares can be far off, and there may be a second mode.
        spheres = [chart.point(np.full(len(chart.centre), log)) for log in range(-3, 16)]
        points = np.array([chart.origin, *spheres])
        chart = chart.about(points[np.argmax(_log_density(conditioner, chart, points))])
    for _ in range(_MOST_STEPS):
        density = partial(_log_density, conditioner, chart)
        height, slope, covariance = _derivatives(density, chart.origin)
        step = covariance @ slope
        if step @ slope / 2 < _LAST_GAIN and np.abs(step).max() < _LONGEST_STEP / 3:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        while density((chart.origin + step)[None])[0] < height and np.abs(step).max() > _STEP / 100:
            step /= 3
        if np.abs(step).max() <= _STEP / 100:
            break
        chart = chart.about(chart.origin + step)
    return chart, Proposal.normal(
        chart.origin + step, covariance, chart.long_tails(conditioner.prior.a)
    )


def guess_own_root(structure: Structure) -> Floats:
    """In the chart's terms, from the finest term to the coarsest, as in an analysis of variance."""
    terms, squares = structure.terms, structure.mean_squares()
    own_root = np.zeros_like(squares)
    for block in sorted(terms.blocks, key=lambda x: -terms.n_levels[terms.factor_of[x.start]]):
        so_far, size = (
            terms.ratio_root(own_root[None], terms.nested_noise),
            block.stop - block.start,
        )
        whole, nested = (
            next(
                (terms.noise_root(so_far, *each)[0] for each in noise if each[0] == block),
                np.eye(size),
            )
            for noise in (terms.noise, terms.nested_noise)
        )
        excess = squares[block, block] - whole @ whole.T
        values, vectors = np.linalg.eigh(np.linalg.solve(nested, np.linalg.solve(nested, excess).T))
        # The range keeps the guess where the integral can reach.
        values = np.maximum(values, max(_LEAST_GUESS, 1e-10 * values[-1]))
        own_root[block, block] = vectors * np.sqrt(values)
    return own_root


def _log_density(conditioner: Conditioner, chart: Chart, points: Floats) -> Floats:
    nodes, prior = chart.place(points).nodes, conditioner.prior
    log_evidence, _ = conditioner.profile(nodes.root)
    return nodes.log_volume + nodes.log_prior(chart.terms.blocks, prior.a, prior.b) + log_evidence


def _derivatives(
    density: Callable[[Floats], Floats], point: Floats
) -> tuple[float, Floats, Floats]:
    """The height and slope, and the covariance of the normal with this curvature."""
    size = len(point)
    rows, columns = np.tril_indices(size, -1)
    steps = _STEP * np.vstack([np.eye(size), np.eye(size)[rows] + np.eye(size)[columns]])
    values = density(point + np.vstack([np.zeros(size), steps, -steps]))
    if not np.isfinite(values).all():  # at the edge of what can be reached
        return values[0], np.zeros(size), np.eye(size)
    ahead, behind = (values[1:] - values[0]).reshape(2, -1)
    bends = -(ahead + behind) / _STEP**2
    curvature = np.diag(bends[:size])
    curvature[rows, columns] = (bends[size:] - bends[rows] - bends[columns]) / 2
    precisions, axes = np.linalg.eigh(curvature)
    covariance = axes / np.clip(np.abs(precisions), _LEAST_CURVATURE, 1e9) @ axes.T
    return values[0], (ahead - behind)[:size] / (2 * _STEP), covariance
