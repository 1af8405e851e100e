"""The group effects, with their labels."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._covariance.terms import Membership
from .._design.columns.dtypes import as_labels
from .._design.design import Design
from .._fitting.estimates import COLUMNS, limits_and_median
from .._fitting.progress import reporting
from .._inference.posterior import effects
from .._inference.posterior.intervals import describe
from .._inference.posterior.posterior import Posterior
from .._numerics.arrays import Floats, Ints
from ..errors import BMLMerError
from ._lazy import by_key


class GroupEffects:
    def __init__(self, design: Design, posterior: Posterior, first_names: list[str]) -> None:
        """`first_names` are MixedLM's labels for the effects of a lone factor."""
        self._design, self._posterior, self._factors = design, posterior, design.groupings
        self._names = [pd.Index(factor.effect_names) for factor in design.groupings]
        if len(design.groupings) == 1 and not design.has_components:
            self._names = [pd.Index(first_names)]
        self._covariances: dict[int, Floats] = {}

    @cached_property
    @reporting(None, "the group effects")
    def means(self) -> list[Floats]:
        return effects.effect_means(self._posterior)

    def series(self) -> dict[Any, pd.Series]:
        def of_level(position: int) -> pd.Series:
            k, level = self._locate(position)
            return pd.Series(self.means[k][level], self._names[k], copy=True)

        def of_group(group: int) -> pd.Series:
            members, names = self._within(group)
            return pd.Series([self.means[k][level, j] for k, level, j in members], names, float)

        return by_key(self._keys, of_group if self._design.has_components else of_level)

    def covariances(self) -> dict[Any, pd.DataFrame]:
        def of_level(position: int) -> pd.DataFrame:
            k, level = self._locate(position)
            if k not in self._covariances:
                self._covariances[k] = effects.effect_covariances(self._posterior, k)
            return pd.DataFrame(
                self._covariances[k][level], self._names[k], self._names[k], copy=True
            )

        def of_group(group: int) -> pd.DataFrame:
            members, names = self._within(group)
            factor, level, effect = np.reshape(members, (-1, 3)).T.astype(int)
            memberships = tuple(
                Membership(
                    k,
                    level * (factor == k),
                    (factor == k)[:, None] * (effect[:, None] == np.arange(len(own))) * 1.0,
                )
                for k, own in enumerate(self._names)
            )
            targets = effects.Targets(
                np.zeros((len(names), len(self._design.exog_names))), memberships
            )
            return pd.DataFrame(effects.joint_covariance(self._posterior, targets), names, names)

        has_components = self._design.has_components
        return by_key(self._keys, of_group if has_components else of_level, has_components)

    def frame(self, alpha: float, total: bool) -> pd.DataFrame:
        parts, posterior = [], self._posterior
        if not self._factors:
            raise BMLMerError("The model has no random effects.")
        for k, factor in enumerate(self._factors):
            targets, n = effects.each_effect(posterior, k), len(factor.labels)
            if total:
                targets = targets._replace(x=np.tile(self._fixed_part(k), (n, 1)))
            table = describe(posterior, targets, limits_and_median(alpha))
            mean = self.means[k].ravel() + targets.x @ posterior.coefficients.mean
            columns = {"factor": factor.name} if len(self._factors) > 1 else {}
            labels = as_labels(factor.labels.tolist()) if columns else factor.labels
            levels = {
                "group": labels[targets.memberships[0].levels],
                "effect": factor.effect_names * n,
            }
            parts.append(
                pd.DataFrame(columns | levels | dict(zip(COLUMNS, [mean, *table.T], strict=True)))
            )
        return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)

    def _fixed_part(self, k: int) -> Floats:
        """What β adds to each effect: the columns of X that this factor's Z spans, in its terms."""
        factor, x = self._factors[k], self._design.exog
        if len(factor.rows) > 1:
            return np.zeros((1, x.shape[1]))
        lengths = np.linalg.norm(factor.z, axis=0)
        loadings = np.linalg.lstsq(factor.z / lengths, x, rcond=None)[0]
        sizes = 1e-10 * np.linalg.norm(x, axis=0)
        is_spanned = np.linalg.norm(x - factor.z / lengths @ loadings, axis=0) <= sizes
        return loadings * (is_spanned & (np.abs(loadings) > sizes)) / lengths[:, None]

    @cached_property
    def _keys(self) -> list[Any]:
        if self._design.has_components:
            return self._design.group_labels.tolist()
        if len(self._factors) == 1:
            return self._factors[0].labels.tolist()
        return [(each.name, label) for each in self._factors for label in each.labels.tolist()]

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum([0, *self._posterior.terms.n_levels])

    def _locate(self, position: int) -> tuple[int, int]:
        k = int(np.searchsorted(self._starts, position, side="right")) - 1
        return k, position - self._starts[k]

    def _within(self, group: int) -> tuple[list[tuple[int, int, int]], list[str]]:
        """The factor, level, position and name of each effect, in MixedLM's order."""
        own = [] if self._factors[0].is_component else self._factors[0].effect_names
        members, names = [(0, group, j) for j in range(len(own))], list(own)
        for k, level, column in self._component_levels[self._keys[group]]:
            members.append((k, level, 0))
            names.append(f"{self._factors[k].name}[{column}]")
        return members, names

    @cached_property
    def _component_levels(self) -> dict[Any, list[tuple[int, int, str]]]:
        levels = defaultdict(list)
        for k, factor in enumerate(self._factors):
            for level, (group, column) in enumerate(factor.labels if factor.is_component else ()):
                levels[group].append((k, level, column))
        return levels
