"""All that is asked of a prior. It knows its density, its tails and its draws, but no rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import comb
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..._covariance.coordinates import Coordinates
from ..._covariance.interface import Direction, Structure
from ..._covariance.nodes import Nodes
from ..._covariance.terms import Terms
from ..._numerics.arrays import LOG_2PI, Floats, Ints, log_sum_exp
from ..scale.interface import ScaleDensity


class HasQuantiles(Protocol):
    def quantiles(self, probabilities: Floats) -> Floats: ...


class Statement(NamedTuple):
    """One parameter's prior: in words, and as a law if it has one of its own."""

    words: str
    law: HasQuantiles | None = None
    is_proper: bool = True


class Pinned(NamedTuple):
    """A prior on β with some combinations fixed: loadings @ β = values, in working units."""

    rest: "Coefficients"
    loadings: Floats
    values: Floats


@dataclass(frozen=True)
class TermPrior(ABC):
    """The prior of one term's ratio Λ, given σ² and the finer terms."""

    terms: Terms
    position: int

    @property
    def block(self) -> slice:
        return self.terms.blocks[self.position]

    @property
    def n_effects(self) -> int:
        return self.block.stop - self.block.start

    @property
    def parts(self) -> tuple["TermPrior", ...]:
        """The priors of which it is an even mixture."""
        return (self,)

    @property
    def is_relative(self) -> bool:
        """Whether it measures the term against σ² and its error term."""
        return True

    @property
    def axes(self) -> Floats | None:
        """If it is one for several sds and their correlations: their effects, in working units."""
        return None

    @property
    def limits(self) -> tuple[float, float]:
        """The limits of the variance σ²Λ of a lone effect, in working units."""
        return 0.0, np.inf

    @property
    @abstractmethod
    def index_at_zero(self) -> float:
        """The probability of a variance below ε falls as this power of ε."""

    @property
    def concentration(self) -> float:
        """About the largest precision that it gives log Λ."""
        return 1.0

    @abstractmethod
    def tail_index(self, direction: Direction) -> float:
        """What the prior adds to the index of the posterior's tail along a direction."""

    @abstractmethod
    def log_density(self, nodes: Nodes) -> Floats:
        """The part of the log density that is free of σ². A mixture has a row for each part."""

    def densities(self, nodes: Nodes) -> list[ScaleDensity]:
        """The parts of its density that depend on σ²."""
        return []

    @abstractmethod
    def draw(self, root: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        """Draw its block of the ratio's root, given the finer terms' blocks and σ²."""

    @abstractmethod
    def statement(self, i: int, j: int) -> Statement:
        """Of the sd of its i-th effect if j is i, and else of a correlation."""


@dataclass(frozen=True)
class Coefficients:
    """The prior of β, in working units. By itself, this class is the flat prior.

    A prior in proportion to σ adds `rows` to the least squares. One in the data's own units makes
    some combinations of β, less their `centres`, independent normals of the given `precisions`.
    """

    coordinates: Coordinates

    #: Its coordinates in a node.
    size = 0

    @property
    def n_flat(self) -> int:
        return self.coordinates.n_fixed

    @property
    def n_relative(self) -> int:
        """How many of its directions are in proportion to σ."""
        return 0

    @property
    def loadings(self) -> Floats:
        return np.zeros((0, self.coordinates.n_fixed))

    @property
    def centres(self) -> Floats:
        return np.zeros(0)

    def precisions(self, nodes: Nodes) -> Floats:
        return np.ones((len(nodes), 0))

    def rows(self, nodes: Nodes) -> Floats | None:
        return None

    def log_height(self, nodes: Nodes) -> Floats:
        """The flat directions have (2πs²)^(−1/2) each, against columns with X'X/N = I."""
        spread = self.coordinates.n_rows * np.expand_dims(self.coordinates.response.variance, -1)
        return -self.n_flat / 2 * (LOG_2PI + np.log(spread))

    def starts(self, estimate: Floats) -> Floats:
        """Where its own coordinates may have a mode, given the data's estimate of β."""
        return np.zeros((1, self.size))

    def along(self, direction: Direction) -> tuple[Direction, float, float]:
        """Say what this prior changes in the tail along a direction.

        That is: the direction, cut down to the coefficients that the prior leaves free; the degrees
        of freedom that resist the growth; and the power at which the free coefficients widen.
        """
        return direction, direction.df, 0.5

    def fixing(self, columns: Ints, values: Floats) -> Pinned | None:
        """The prior given these values of some coefficients, if each has a prior of its own."""
        return None

    def statement(self, column: int) -> Statement:
        return Statement("flat", is_proper=False)

    def draw(self, nodes: Nodes, variance: Floats, rng: np.random.Generator) -> Floats:
        """Draw β in the data's units, with NaN for a coefficient whose prior is improper."""
        return np.full((len(nodes), self.coordinates.n_fixed), np.nan)


@dataclass(frozen=True)
class VariancePrior:
    """The prior of σ²: 1/σ² ~ Gamma(shape, rate), which by default is flat in log σ²."""

    shape: float = 0.0
    rate: float = 0.0
    known: float | None = None

    @property
    def is_proper(self) -> bool:
        return self.shape > 0 or self.known is not None

    @property
    def limits(self) -> tuple[float, float]:
        return (0.0, np.inf) if self.known is None else (self.known, self.known)

    @property
    def tail_index(self) -> float:
        return self.shape if self.known is None else np.inf

    @property
    def log_height(self) -> float:
        return self.shape * np.log(self.rate) - special.gammaln(self.shape) if self.shape else 0.0

    def densities(self) -> list[ScaleDensity]:
        return []

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw σ², or give NaN if its prior is improper."""
        if self.shape:
            return self.rate / np.maximum(rng.standard_gamma(self.shape, size), 1e-200)
        return np.full(size, self.known or np.nan)

    def statement(self) -> Statement:
        """The prior of σ, in words."""
        if self.known:
            return Statement(f"fixed at {np.sqrt(self.known):.12g}")
        if self.shape:
            return Statement(f"gamma({self.shape:.4g}, {self.rate:.4g}) on 1/variance")
        return Statement("flat in its log", is_proper=False)


class Alternative(Enum):
    """What a Bayes factor for a fixed term sets against the term's absence."""

    G_PRIOR = auto()  # it takes the place of a flat prior, where nothing is stated
    STATED = auto()  # the coefficients' own priors, by the Savage-Dickey ratio
    NONE = auto()


@dataclass(frozen=True)
class BoundPrior:
    """A user's prior as arrays, for one design."""

    terms: tuple[TermPrior, ...]
    coefficients: Coefficients
    variance: VariancePrior

    @property
    def has_units(self) -> bool:
        """Whether it says anything in the data's units, and so can conflict with the data."""
        is_flat = self.coefficients.n_flat == self.coefficients.coordinates.n_fixed
        return self.variance.is_proper or not (is_flat and all(x.is_relative for x in self.terms))

    @property
    def n_scale_densities(self) -> int:
        """How many of its parts keep the posterior of σ² at a node from being an inverse gamma."""
        stated = sum(not each.is_relative for each in self.terms)
        return stated + bool(len(self.coefficients.loadings)) + len(self.variance.densities())

    @property
    def alternative(self) -> Alternative:
        if self.n_scale_densities:
            return Alternative.STATED
        return Alternative.NONE if self.coefficients.n_relative else Alternative.G_PRIOR

    @property
    def parts(self) -> list["BoundPrior"]:
        """The priors of which it is an even mixture. Usually that is itself alone."""
        count = max((len(each.parts) for each in self.terms), default=1)
        return [
            replace(self, terms=tuple(x.parts[k % len(x.parts)] for x in self.terms))
            for k in range(count)
        ]

    def log_parts(self, nodes: Nodes) -> Floats:
        """The terms' log density under each of `parts`, with that part's share, (nodes, parts)."""
        logs = np.atleast_2d(sum((x.log_density(nodes) for x in self.terms), np.zeros(len(nodes))))
        return logs.T - np.log(len(logs))

    def log_density_of_terms(self, nodes: Nodes) -> Floats:
        logs = self.log_parts(nodes)
        return logs[:, 0] if logs.shape[1] == 1 else log_sum_exp(logs)

    def follows_scale(self, structure: Structure) -> list[bool]:
        """For each variance parameter, whether the prior makes it a multiple of σ²."""
        follows = [x.is_relative for x in self.terms for _ in range(comb(x.n_effects + 1, 2))]
        return follows + [True] * len(structure.residual.entries)

    def draw_nodes(self, structure: Structure, variance: Floats, rng: np.random.Generator) -> Nodes:
        """The prior's own coordinates are left to the draws of β."""
        terms = structure.terms
        root = np.zeros((len(variance), terms.n_effects, terms.n_effects))
        parts = self.parts
        chosen = rng.integers(len(parts), size=len(root)) if parts[1:] else np.zeros(len(root))
        for k, part in enumerate(parts):
            own = chosen == k
            for term in (part.terms[position] for position in terms.finest_first):
                root[own, term.block, term.block] = term.draw(root[own], variance[own], rng)
        return Nodes.at(terms, root, structure.residual.draw_prior(len(variance), rng))
