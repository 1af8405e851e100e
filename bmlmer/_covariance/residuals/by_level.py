"""A structure for each level of a column, as in us(week|id, by=arm).

Each level has the structure's parameters to itself, and a scale as a stratum has. The scales'
coordinates come first. A row's stratum is its level times `width`, plus its stratum within that.
"""

import copy
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Self

import numpy as np

from ..._numerics.arrays import Floats, Ints
from .interface import Inverse, Residual, SeriesIndex, of_some
from .serial import Serial, SeriesNames
from .variances import Variances


class ByLevel(Residual):
    def __init__(self, structure: type[Serial], rows: SeriesIndex, names: SeriesNames) -> None:
        """The strata of `names` are the levels."""
        self._levels, self._rows = names.strata, rows
        self._width = len(names.visits) if structure.has_variance_by_visit else 1
        self._scales = Variances(rows.strata // self._width, names.strata)
        self._parts = [structure(own, names._replace(strata=[])) for _, own in self._split(rows)]
        stops = list(accumulate([self._scales.size, *(part.size for part in self._parts)]))
        self._places, self.size = list(map(slice, stops, stops[1:])), stops[-1]
        self.memory = max(part.memory for part in self._parts)
        self.tail_index = min(part.tail_index for part in self._parts)
        self.is_unbounded = any(part.is_unbounded for part in self._parts)
        self.note = f"{self._parts[0].note} Each level of by= has parameters of its own."
        self.without_moments = {
            self._label(k, name)
            for k, part in enumerate(self._parts)
            for name in part.without_moments
        }
        self.prior_words = self._scales.prior_words | {
            key if key in ("SD", "Corr") else self._label(k, key): words
            for k, part in enumerate(self._parts)
            for key, words in part.prior_words.items()
        }

    def doubts(self, finer_factors: list[str]) -> list[str]:
        return list(dict.fromkeys(x for part in self._parts for x in part.doubts(finer_factors)))

    def in_own_units(self, residuals: Floats) -> Self:
        scaled = copy.copy(self)
        scaled._scales = self._scales.in_own_units(residuals)
        scaled._parts = [
            part.in_own_units(residuals[at])
            for part, (at, _) in zip(self._parts, self._split(self._rows), strict=True)
        ]
        return scaled

    @property
    def labels(self) -> list[str]:
        return [self._label(k, x) for k, part in enumerate(self._parts) for x in part.labels]

    @property
    def entries(self) -> list[tuple[int, int]]:
        firsts = enumerate(self._parts)
        return [(k * self._width + i, k * self._width + j) for k, x in firsts for i, j in x.entries]

    @property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        return {
            self._label(k, name): of_some(function, self._places[k])
            for k, part in enumerate(self._parts)
            for name, function in part.functions.items()
        }

    @property
    def starts(self) -> Floats:
        own = [part.starts for part in self._parts]
        return np.hstack([np.zeros((len(own[0]), self._scales.size)), *own])

    def place(
        self, points: Floats, centre: Floats, funnels: float
    ) -> tuple[Floats, Floats | float]:
        placed = [
            part.place(points[:, at], centre[at], funnels)
            for part, at in zip(self._parts, self._places, strict=True)
        ]
        scales = points[:, : self._scales.size]
        return np.hstack([scales, *(x for x, _ in placed)]), sum(x for _, x in placed)

    def log_prior(self, coordinates: Floats) -> Floats:
        own = sum(part.log_prior(x) for part, x, _ in self._each(coordinates))
        return self._scales.log_prior(coordinates[:, : self._scales.size]) + own

    def draw_prior(self, size: int, rng: np.random.Generator) -> Floats:
        return np.hstack([each.draw_prior(size, rng) for each in (self._scales, *self._parts)])

    def multipliers(self, coordinates: Floats) -> Floats:
        return np.vstack(
            [part.multipliers(x) * scale for part, x, scale in self._each(coordinates)]
        )

    def mean_variance(self, coordinates: Floats) -> Floats:
        shares = np.bincount(self._rows.strata // self._width) / len(self._rows.strata)
        return shares @ [
            part.mean_variance(x) * scale for part, x, scale in self._each(coordinates)
        ]

    def condition_number(self, coordinates: Floats) -> Floats:
        own = [part.condition_number(x) for part, x, _ in self._each(coordinates)]
        return self._scales.condition_number(coordinates) * np.max(own, axis=0)

    def covariance(self, coordinates: Floats, first: SeriesIndex, second: SeriesIndex) -> Floats:
        inner = [x._replace(strata=x.strata % self._width) for x in (first, second)]
        total = 0.0
        for k, (part, x, scale) in enumerate(self._each(coordinates)):
            is_own = (first.strata // self._width == k) & (second.strata // self._width == k)
            total += part.covariance(x, *inner) * np.multiply.outer(scale, is_own)
        return np.asarray(total)

    def inverse(self, rows: SeriesIndex) -> Inverse:
        pairs, inverses, n_kinds = [], {}, 0
        for k, (at, own) in enumerate(self._split(rows)):
            if len(at):
                inverses[k] = len(at), (inverse := self._parts[k].inverse(own))
                pairs.append([at[inverse.first], at[inverse.second], n_kinds + inverse.kinds])
                n_kinds += inverse.n_kinds

        def at_nodes(coordinates: Floats) -> tuple[Floats, Floats]:
            each, log_det, coefficients = list(self._each(coordinates)), 0.0, []
            for k, (count, inverse) in inverses.items():
                (own_log_det, own), scale = inverse.at(each[k][1]), each[k][2]
                log_det += own_log_det + count * np.log(scale)
                coefficients.append(own / scale[:, None])
            return np.asarray(log_det), np.hstack(coefficients)

        floats = sum(inverse.floats for _, inverse in inverses.values())
        first, second, kinds = np.hstack(pairs)
        return Inverse(first, second, kinds, n_kinds, at_nodes, floats=floats)

    def draw(self, coordinates: Floats, rows: SeriesIndex, rng: np.random.Generator) -> Floats:
        draws = np.empty((len(coordinates), len(rows.series)))
        for (part, x, scale), (at, own) in zip(
            self._each(coordinates), self._split(rows), strict=True
        ):
            if len(at):
                draws[:, at] = part.draw(x, own, rng) * np.sqrt(scale)[:, None]
        return draws

    def _each(self, coordinates: Floats) -> Iterator[tuple[Serial, Floats, Floats]]:
        """Each level's structure, its coordinates, and the multiplier of its covariance."""
        own = (coordinates[:, at] for at in self._places)
        return zip(self._parts, own, self._scales.multipliers(coordinates), strict=True)

    def _split(self, rows: SeriesIndex) -> Iterator[tuple[Ints, SeriesIndex]]:
        for k in range(len(self._levels)):
            own = rows.take(at := np.flatnonzero(rows.strata // self._width == k))
            series = np.unique(own.series, return_inverse=True)[1]
            yield at, own._replace(series=series, strata=own.strata % self._width)

    def _label(self, k: int, label: str) -> str:
        rest = label.removeprefix("Residual")
        return f"Residual[{self._levels[k]}" + (f", {rest[1:]}" if rest[:1] == "[" else f"]{rest}")
