"""A sample that is drawn in stages, each from a proposal of its own.

Every point is weighted as if it came from them all: by J/Σ nq (Cornuet, Marin, Mira and Robert
2012). So a later stage can cover what the earlier ones missed, and take the weight off the few
points that they had there, and no point is wasted.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.arrays import Floats
from .sample import Sample, Sampler


@dataclass(frozen=True)
class Stages:
    samplers: tuple[Sampler, ...]
    sample: Sample
    sizes: tuple[int, ...]

    @classmethod
    def first(cls, sampler: Sampler, size: int) -> "Stages":
        return cls((sampler,), sampler.draw(size), (size,))

    @property
    def is_even(self) -> bool:
        return self.samplers[0].is_even

    def longer(self, size: int) -> "Stages":
        """Its only stage, with so many points."""
        (sampler,) = self.samplers
        return Stages(self.samplers, sampler.draw(size, self.sample), (size,))

    def then(self, sampler: Sampler, size: int) -> "Stages":
        new = sampler.draw(size)
        for earlier, count in zip(self.samplers, self.sizes, strict=True):
            new = _shared_with(new, earlier, count)
        sample = Sample.joined([_shared_with(self.sample, sampler, size), new])
        return Stages((*self.samplers, sampler), sample, (*self.sizes, size))


def _shared_with(sample: Sample, sampler: Sampler, size: int) -> Sample:
    """The sample, once so many points of that sampler stand beside it."""
    crowding: Floats = np.log(size) + sampler.proposal.log_density(sample.points)
    log_volume = -np.logaddexp(-sample.log_volume, crowding - sample.log_jacobian)
    return replace(sample, log_volume=log_volume)
