"""Aliased columns are dropped from a design: those that are zero, or that others determine."""

from dataclasses import replace

import numpy as np

from ..._covariance.centring import Totals, aliases
from ..._numerics.arrays import Floats, square_root
from ...errors._wording import show
from ..design import Aliasing, Design


def without_aliased_effects(design: Design, k: int, z: Floats) -> Design:
    """`z` has the cross-products of factor k's Z. The same design, if nothing is aliased."""
    factor, relations, start = design.factors[k], dict[int, Floats](), 0
    q, terms = len(factor.effect_names), []
    for owner, size in design.terms:
        found = aliases(square_root(z[:, start : start + size])) if owner == k and q > 1 else {}
        relations |= {start + j: np.eye(q)[:, start : start + size] @ x for j, x in found.items()}
        terms += [(owner, size - len(found))] * (size > len(found))
        start += size * (owner == k)
    if not relations:
        return design
    aliasing, kept, note = _drop(relations, factor.effect_names, factor.aliasing, "random")
    names, factors = [factor.effect_names[j] for j in kept], list(design.factors)
    rows = [(factor.codes, factor.z[:, kept])]
    factors[k] = replace(factor, rows=rows, effect_names=names, aliasing=aliasing)
    return replace(design, factors=factors, terms=terms, notes=[*design.notes, note])


def without_aliased_columns(design: Design, totals: Totals) -> Design:
    """Drop the aliased columns of X. If there are none, the design itself comes back."""
    found = aliases(totals.root[:-1, :-1], totals.rounding[:-1])
    if not (relations := {j: totals.centring[:-1, :-1] @ x for j, x in found.items()}):
        return design
    aliasing, kept, note = _drop(relations, design.exog_names, design.fixed_aliasing, "fixed")
    return replace(
        design,
        exog=np.asfortranarray(design.exog[:, kept]),
        exog_names=[design.exog_names[j] for j in kept],
        fixed_aliasing=aliasing,
        notes=[*design.notes, note],
    )


def _drop(
    relations: dict[int, Floats], names: list[str], earlier: Aliasing | None, kind: str
) -> tuple[Aliasing, list[int], str]:
    earlier = earlier or Aliasing(names, [], np.zeros((0, len(names))))
    widened = np.zeros((len(relations), len(earlier.names)))
    widened[:, earlier.kept] = list(relations.values())
    dropped = earlier.dropped + [earlier.kept[j] for j in relations]
    note = (
        f"Aliased {kind} effects are dropped, because they are zero or earlier columns determine "
        f"them: {show([names[j] for j in relations], 20)}."
    )
    aliasing = Aliasing(earlier.names, dropped, np.vstack([earlier.relations, widened]))
    return aliasing, [j for j in range(len(names)) if j not in relations], note
