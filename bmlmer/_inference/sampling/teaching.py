"""The exact nodes that a surrogate has learnt from, and how well it does on them."""

import numpy as np

from ..._covariance.nodes import Nodes
from ..._numerics.arrays import Floats, Ints
from ..conditional.joint import Joint, Weighed
from .sample import Sample, term_sizes
from .surrogate import Core, Trained, TrainingSet, learn


class Lessons:
    """One more set of exact nodes, on top of any `earlier` ones."""

    def __init__(
        self, joint: Joint, sample: Sample, points: Ints, exact: Weighed, earlier: "Lessons | None"
    ) -> None:
        nodes, tails, is_lost = sample.nodes[points], joint.tails, np.isinf(exact.log_density)
        height = np.maximum(exact.log_density + sample.log_jacobian[points], -1e300)
        # With few levels, a term's highest moment comes from far outside the posterior's bulk.
        tilts = tails.highest_orders[:, None] * np.log(term_sizes(nodes, tails))
        integrands = np.vstack([height, height + tilts[tails.weak_terms]])
        kernels = np.where(is_lost, exact.kernel[:, [np.argmax(height)]], exact.kernel)
        training = TrainingSet(sample.features[points], kernels.T, integrands.T)
        self.joint = joint
        self.nodes: Nodes = earlier.nodes.join(nodes) if earlier else nodes
        self.training: TrainingSet = earlier.training.join(training) if earlier else training
        self.log_density: Floats = np.append(
            earlier.log_density if earlier else [], exact.log_density
        )

    def taught(self, most_terms: int, core: Core | None) -> tuple[Trained, Floats, float]:
        """The surrogate, its error in the log density of each node when that is left out, and
        their root mean square. Outside any `core` it is not used, and so has no error."""
        trained = learn(self.joint, self.training, most_terms)
        guessed = self.joint.weigh(self.nodes, trained.left_out).log_density
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(self.log_density - guessed, posinf=0, neginf=0)
        if core:
            errors[core.leaves_out(self.training.features)] = 0
        return trained, errors, np.sqrt(trained.shares @ np.clip(errors, -1e9, 1e9) ** 2)
