"""One row at a time, by its leverage.

Given β, the effects and its neighbours, a row has a mean t and the variance σ²s. In the whole
posterior t has the mean m and the variance σ²hs. Without the row, its residual is then
(y − m)/(1 − h), with the variance σ²s/(1 − h).
"""

import numpy as np

from ..._covariance.interface import Structure
from ..._covariance.residuals.neighbours import Neighbours
from ..._covariance.residuals.rows import WorkingRows
from ..._numerics.arrays import Floats, Ints, chunks
from ..._numerics.lookup import student_cdf
from ..._numerics.mixtures import student_variance
from ..conditional.conditional import Conditional
from ..conditional.joint import Joint
from ..posterior.effects import Residuals, Targets, at_nodes
from ..posterior.posterior import Integral
from .sets import LEAST_SHARE, Given, Sets


class SingleRows(Sets):
    columns = ("mean", "sd", "pit")

    def __init__(self, structure: Structure, rows: WorkingRows) -> None:
        super().__init__(structure, rows, np.arange(len(rows.d)))
        self.floats = structure.floats
        memory, neighbours = structure.residual.memory, None
        if not structure.residual.is_identity:
            neighbours = Neighbours.of(rows.series_index, rows.series_index, memory, memory)
        residuals = Residuals(np.ones(len(rows.d)), False, neighbours, rows)
        self._targets = Targets(rows.d[:, :-1], rows.memberships, residuals)

    def given(self, sets: Ints, conditional: Conditional) -> Given:
        targets, squared_scales = self._targets.take(sets), conditional.squared_scales
        location, scale = _in_parts(self.structure, conditional, targets)
        noise = np.ones((1, 1))
        if targets.residuals and (neighbours := targets.residuals.neighbours):
            noise = neighbours.regression(self.structure.residual, conditional.nodes.residual)[1]
            noise = noise.T.repeat(conditional.n_scales, axis=1)
        share = np.maximum(1 - scale**2 / (squared_scales * noise), LEAST_SHARE)
        residual, variance = (self.rows.d[sets, -1:] - location) / share, noise / share
        return Given(np.log(variance), residual**2 / (variance * squared_scales), residual)

    def leverages(self, x: Floats) -> Floats:
        return np.einsum("ij,ij->i", x, x)

    def describe(
        self, sets: Ints, given: Given, conditional: Conditional, weights: Floats
    ) -> Floats:
        df, squared = conditional.scale_rule.df, np.exp(given.log_det) * conditional.squared_scales
        if np.isfinite(df):
            squared *= np.maximum(df - given.distance, LEAST_SHARE) / max(df - 1, LEAST_SHARE)
        return self._columns(sets, given.residual, squared, max(df - 1, LEAST_SHARE), weights)

    def describe_anew(self, position: int, without: Joint, integral: Integral) -> Floats:
        kept, sets = np.flatnonzero(integral.weights > 1e-12), np.array([position])
        conditional, (x, memberships, residuals) = (
            without.condition(integral.nodes[kept])[1],
            self._targets.take(sets),
        )
        targets = Targets(x, memberships, residuals and residuals._replace(is_observed=True))
        location, scale = _in_parts(without.structure, conditional, targets)
        residual, weights = (
            self.rows.d[position, -1] - location,
            conditional.by_component(integral.weights[kept]),
        )
        return self._columns(sets, residual, scale**2, conditional.scale_rule.df, weights[None])[0]

    def _columns(
        self, sets: Ints, residual: Floats, squared: Floats, df: float, weights: Floats
    ) -> Floats:
        """Here the first is y less its mean, which the caller takes from y."""

        def average(values: Floats) -> Floats:
            return np.einsum("mk,mk->m", values, weights)

        mean, roots = average(residual), self.rows.roots[sets]
        variance = average(squared * student_variance(df) + (residual - mean[:, None]) ** 2)
        pit = average(student_cdf(df)(residual / np.sqrt(squared)))
        sd = np.sqrt(variance) if df > 2 else variance + np.inf
        return np.column_stack([mean / roots, sd / roots, np.minimum(pit, 1)])


def _in_parts(structure: Structure, conditional: Conditional, targets: Targets) -> list[Floats]:
    parts = chunks(len(conditional.nodes), len(targets.x) * (targets.x.shape[1] + 1), floats=2**18)
    nodes = np.arange(len(conditional.nodes))
    found = [at_nodes(structure, conditional.take(nodes[at]), targets) for at in parts]
    return [np.hstack(each) for each in zip(*found, strict=True)]
