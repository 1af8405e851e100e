"""Find the peaks of the log density f, and for each the normal that has its curvature.

Newton's method steps by (−f'')⁻¹f', with both from differences, and centres the parameterisation
anew as it goes. It starts from an analysis of variance. Where a prior may be at odds with the data,
or R may stand in for a term, that can be far off and there may be several peaks. Lines through the
parameter space are then scanned for other starts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, normalised
from ..conditional.guess import guess_nodes, guess_own_root
from ..conditional.joint import Joint
from .parameterisation import Parameterisation
from .proposal import Copula, Proposal
from .side_by_side import SPACING, SideBySide

# Of the differences. Small beside the curvature's own scale, and large beside rounding.
_STEP = 0.02
# Beyond this many coordinates, their pairs are most of the work, and are stepped one way only.
_FEW_DIMENSIONS = 6
# The coordinates bend over a distance of about one, so Newton's steps go no further than this.
_LONGEST_STEP = 1.5
# The multiples of a step that are tried. Far from a peak, Newton's own is often too short; but
# only the first climb may double it, since the others must not leap over a valley.
_SHARES = np.array([2.0, 1.0, 0.4, 0.1, 0.01])
# A guard only: two to five steps are usual.
_MOST_STEPS = 60
# The log density that Newton's last step may promise to gain, and as much again for each coordinate
# beyond a few. It leaves far less.
_LAST_GAIN = 0.5
# No coordinate is taken to be flatter than this, so that a ridge or a saddle gets a finite step.
_LEAST_CURVATURE = 0.05
# The logs of T's diagonal along a scan: from a term that is absent to the largest ratio.
_SCAN = np.arange(-3.0, 16)
# The same, down from the first peak.
_SHRINKING = np.arange(0.0, 5)
# Each costs a climb, and more than this many peaks have not been met.
_MOST_STARTS = 4
# A peak with less than this share of the mass cannot move a 95 % limit by the tolerance.
_LEAST_MASS = 1e-4


class _Peak(NamedTuple):
    point: Floats
    covariance: Floats
    log_mass: float

    def covers(self, point: Floats) -> bool:
        """Whether the point lies within two of its sds."""
        gap = point - self.point
        return bool(gap @ np.linalg.solve(self.covariance, gap) < 4)


def first_proposal(
    joint: Joint, is_far: bool = False, depth: float = np.inf
) -> tuple[Parameterisation | SideBySide, Proposal]:
    """`is_far` says that the peak may be far from where the data alone would put it.

    A start that lies more than `depth` below the first peak is not climbed.
    """
    priors, parts, copulas, log_masses = joint.prior.parts, [], [], []
    for k, prior in enumerate(priors):
        part, peaks = _find_peaks(replace(joint, prior=prior), is_far, depth)
        parts.append(part)
        for point, covariance, log_mass in peaks:
            tails = part.long_tails
            if priors[1:]:
                point, tails = np.append(point, k * SPACING), np.pad(tails, [(0, 0), (0, 1)])
                covariance = np.pad(covariance, (0, 1))
                covariance[-1, -1] = 1
            copulas.append(Copula.normal(point, covariance, tails))
            log_masses.append(log_mass)
    proposal = Proposal.of(copulas, normalised(np.array(log_masses))[0])
    return SideBySide(joint, tuple(parts)) if priors[1:] else parts[0], proposal


def _find_peaks(joint: Joint, is_far: bool, depth: float) -> tuple[Parameterisation, list[_Peak]]:
    structure = joint.structure
    others = _other_starts(joint)
    parameterisation = Parameterisation.about_root(joint, guess_own_root(structure), others[0])
    is_far |= joint.prior.has_units or structure.fits_within or len(others) > 1
    if is_far:
        parameterisation = parameterisation.about(_starts(parameterisation, others, np.inf)[0])
    parameterisation, peak = _climb(parameterisation, parameterisation.origin, renew=True)
    peaks = [peak]
    for start in _starts(parameterisation, others, depth)[:_MOST_STARTS] if is_far else []:
        if not any(each.covers(start) for each in peaks):
            _, found = _climb(parameterisation, start, known=peaks)
            peaks += [found] * (not any(each.covers(found.point) for each in peaks))
    # Where R nearly stands in for a term, the density may have a long shoulder and no second peak.
    for own in structure.residual.starts[1:] if structure.terms.blocks else ():
        held, rest = len(structure.terms.entries) + len(own) - 1, parameterisation.others.copy()
        rest[len(own) - 1] = own[-1]
        line = np.array(
            [parameterisation.point(parameterisation.centre - x, rest) for x in _SHRINKING]
        )
        start = line[np.argmax(_log_density(parameterisation, line))]
        if not any(each.covers(start) for each in peaks):
            peaks.append(_climb(parameterisation, start, held=held)[1])
    masses, _ = normalised(np.array([each.log_mass for each in peaks]))
    kept = np.flatnonzero(masses > _LEAST_MASS) if len(peaks) > 1 else np.zeros(1, dtype=int)
    return parameterisation, [peaks[k] for k in kept]


def _other_starts(joint: Joint) -> Floats:
    """Where to start the coordinates that are not the terms'."""
    residual, mixing = joint.structure.residual.starts, np.zeros((1, 0))
    residual = residual if joint.structure.terms.blocks else residual[:1]
    if joint.prior.coefficients.size:
        estimate = joint.solver.estimate(guess_nodes(joint.structure))
        mixing = joint.prior.coefficients.starts(estimate.mean[0])
    return np.array([np.append(one, other) for one in residual for other in mixing])


def _starts(parameterisation: Parameterisation, others: Floats, depth: float) -> Floats:
    """The peaks, highest first, along lines on which one term grows, or all of them."""
    q, blocks = len(parameterisation.centre), parameterisation.terms.blocks
    lines = [np.add.outer(_SCAN, np.zeros(q))] if blocks else [np.zeros((1, 0))]
    for block in blocks if len(blocks) > 1 else ():
        lines.append(np.tile(parameterisation.centre, (len(_SCAN), 1)))
        lines[-1][:, block] = _SCAN[:, None]
    others = np.unique(np.vstack([parameterisation.others, others]), axis=0)
    points = np.array(
        [[parameterisation.point(x, own) for x in line] for own in others for line in lines]
    )
    heights = _log_density(parameterisation, np.vstack([parameterisation.origin, *points]))
    along = np.pad(heights[1:].reshape(points.shape[:2]), [(0, 0), (1, 1)], constant_values=-np.inf)
    is_peak = (along[:, 1:-1] > along[:, :-2]) & (along[:, 1:-1] >= along[:, 2:])
    heights = np.append(heights[0], along[:, 1:-1][is_peak])
    order = np.argsort(-heights, kind="stable")[
        : np.count_nonzero(heights >= heights.max() - depth)
    ]
    return np.vstack([parameterisation.origin, points[is_peak]])[order]


def _climb(
    parameterisation: Parameterisation,
    point: Floats,
    renew: bool = False,
    known: list[_Peak] | None = None,
    held: int | None = None,
) -> tuple[Parameterisation, _Peak]:
    """It stops early on reaching a peak that is `known`. A coordinate that is `held` stays."""
    height, slope, covariance = _derivatives(parameterisation, point, held)
    before = -np.inf
    for _ in range(_MOST_STEPS):
        step = covariance @ slope
        if step @ slope / 2 < _LAST_GAIN * max(1, len(point) - _FEW_DIMENSIONS):
            # Along a flat ridge, each new centre can send the step back the way that it came.
            step *= height > before
            if np.abs(step).max() < _LONGEST_STEP / 3:
                break
        # The whole step and some shorter ones cost no more than one.
        steps = np.outer(_SHARES[not renew :], step * min(1, _LONGEST_STEP / np.abs(step).max()))
        heights = _log_density(parameterisation, point + steps)
        step = steps[np.argmax(heights)] * (heights.max() > height)
        if not step.any() or any(x.covers(point + step) for x in known or ()):
            break
        point, before = point + step, height
        if renew:
            parameterisation = parameterisation.about(point)
            point = parameterisation.origin
        height, slope, covariance = _derivatives(parameterisation, point, held)
    return parameterisation, _Peak(
        point + step, covariance, height + np.linalg.slogdet(covariance)[1] / 2
    )


def _log_density(parameterisation: Parameterisation, points: Floats) -> Floats:
    placed = parameterisation.place(points)
    return placed.log_jacobian + parameterisation.joint.evaluate(placed.nodes).log_density


def _derivatives(
    parameterisation: Parameterisation, point: Floats, held: int | None
) -> tuple[float, Floats, Floats]:
    """The height and slope, and the covariance of the normal with this curvature."""
    size = len(point)
    rows, columns = np.tril_indices(size, -1)
    axes, signs = np.eye(size), np.array([1, -1] if size <= _FEW_DIMENSIONS else [1])
    pairs = (sign * (axes[rows] + axes[columns]) for sign in signs)
    values = _log_density(
        parameterisation, point + _STEP * np.vstack([np.zeros(size), axes, -axes, *pairs])
    )
    if not np.isfinite(values).all():  # at the edge of what can be reached
        return values[0], np.zeros(size), np.eye(size)
    ahead, behind, both = np.split(values[1:] - values[0], [size, 2 * size])
    curvature, slope = np.diag(-(ahead + behind) / _STEP**2), (ahead - behind) / (2 * _STEP)
    alone = np.array([ahead, behind])[: len(signs)]
    twists = alone[:, rows] + alone[:, columns] - both.reshape(len(signs), -1)
    curvature[rows, columns] = twists.mean(axis=0) / _STEP**2
    if held is not None:
        curvature[held] = curvature[:, held] = slope[held] = 0
        curvature[held, held] = 1
    precisions, axes = np.linalg.eigh(curvature)
    covariance = axes / np.clip(np.abs(precisions), _LEAST_CURVATURE, 1e9) @ axes.T
    return values[0], slope, covariance
