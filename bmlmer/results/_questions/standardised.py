"""Contrasts over the sd of one new observation, draw by draw."""

import numpy as np

from ..._inference.posterior.derived import observation_variance
from ..._inference.posterior.effects import Targets
from ..._inference.posterior.laws import DrawnLaw, LinearLaw
from ..._inference.posterior.posterior import Draws
from ..._numerics.arrays import Floats
from ...errors import BMLMerError
from .estimands import Estimands


def standardised(law: LinearLaw, asked: Estimands) -> tuple[DrawnLaw, str]:
    """Also the note that says which sd that is."""
    design, layout, posterior = asked.rows.design, asked.layout, law.posterior
    if layout.undo:
        raise BMLMerError("A ratio has no units to standardise. Leave out scale='response'.")
    if design.has_known_errors:
        raise BMLMerError("standardize needs a residual variance, and this model has known errors.")
    size, with_effects = len(layout.levels), bool(law.targets.memberships)
    cells = np.zeros(len(design.endog), dtype=int) if asked.families is None else asked.families
    families = [np.flatnonzero(cells == k) for k in range(cells.max() + 1)]
    rows = Targets(design.exog, design.memberships)
    variances = [
        observation_variance(
            posterior.structure, rows.take(at).memberships, design.series_index.take(at)
        )
        for at in families
    ]
    family_of = np.flatnonzero(asked.rows.uncertain) // size % len(families)

    def function(draws: Draws) -> Floats:
        sds = np.sqrt([draws.variance * each(draws.nodes) for each in variances])
        return law.at(draws) / sds[family_of].T

    def draw(count: int, rng: np.random.Generator) -> Draws:
        """The sd depends on the node far more than a contrast does, and so needs more nodes."""
        return posterior.for_tails.draw_on_rule(count, rng, with_effects)

    groups = ", ".join(factor.name for factor in design.groupings)
    by = f" at each {':'.join(layout.labels.names[: layout.n_by])}" * (len(families) > 1)
    note = f"Over the sd of a new observation{' of weight 1' * (design.weights is not None)}, "
    note += f"whose variance has {f'those of {groups} and ' * bool(groups)}the residual variance"
    note += f", averaged over the fitted rows{by}." if design.has_unequal_rows else "."
    return DrawnLaw(posterior, function, draw, with_effects), note
