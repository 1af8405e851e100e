"""From a design to its sufficient statistics, refusing the designs that have no posterior."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._columns.dtypes import refuse_extreme_sizes
from .._design.balance import Balance
from .._design.design import Aliasing, Design
from .._messages import show
from .._structure.coordinates import Coordinates
from .._structure.interface import Structure
from .._structure.one_factor import OneFactor
from .._structure.split import Split, aliases, split_by_group
from .._structure.statistics import standardise
from .._structure.terms import Terms
from ..errors import DataError


@dataclass(frozen=True)
class Reduction:
    design: Design  # without its aliased columns
    structure: Structure
    balance: Balance
    variance_names: list[str]  # of the entries of the groups' covariance, and the residual's
    identification: str | None  # what to tell the user about parts that the data leave open

    @property
    def terms(self) -> Terms:
        return self.structure.terms

    @property
    def coordinates(self) -> Coordinates:
        return self.structure.coordinates


def reduce(design: Design) -> Reduction:
    _refuse_degenerate(design)
    if len(design.memberships) > 1 or design.weights is not None:
        raise DataError("More than one grouping factor is not supported.")
    while True:
        split = split_by_group(design.endog, design.exog, design.exog_re, design.codes)
        if (pruned := _without_aliases(design, split)) is design:
            break
        design = pruned
    structure = OneFactor(standardise(split, design.blocks, float(design.endog.var())))
    _refuse_uninformative(design, structure)

    slopes = [] if design.has_intercepts_only else design.effect_names
    varying = [] if slopes else _chosen(design.exog_names, split.varies_within[:-1])
    names = [design.entry_name(*entry) for entry in structure.terms.entries] + ["Residual Var"]
    identification = None
    if open_names := _chosen(names, _unidentified(structure)):
        identification = (
            f"The data cannot identify {show(open_names, 11)} separately, so their posterior "
            "leans on the prior. Consider fewer random effects."
        )
    balance = Balance(split.sizes, design.group_labels, varying, slopes)
    return Reduction(design, structure, balance, names, identification)


def _unidentified(structure: Structure) -> np.ndarray:
    """What V cannot show, and the entries of an effect that the fixed effects absorb."""
    result = structure.unidentified()
    for direction in structure.weak_directions:
        if direction.df <= 0 and np.count_nonzero(direction.effects) == 1:
            result[:-1] |= [direction.effects[[i, j]].any() for i, j in structure.terms.entries]
    return result


def _chosen(names: list[str], mask: np.ndarray) -> list[str]:
    return [name for name, chosen in zip(names, mask, strict=True) if chosen]


def _refuse_degenerate(design: Design) -> None:
    if len(design.group_labels) == 1:
        raise DataError(
            f"{design.group_name!r} has only one group, {show(design.group_labels)}. A variance "
            "between groups needs at least two."
        )
    if len(design.group_labels) == len(design.endog):
        raise DataError(
            f"Every group of {design.group_name!r} has only one row, so the group variance "
            "cannot be told from the residual variance. Is it the right grouping?"
        )
    if design.endog.min() == design.endog.max():
        raise DataError(f"The response {design.endog_name!r} is constant: there is nothing to fit.")
    refuse_extreme_sizes(design.endog[:, None], [design.endog_name])
    refuse_extreme_sizes(design.exog, design.exog_names)
    if design.has_intercepts_only:
        return
    if not design.exog_re.any():
        raise DataError(f"No random effect is left: {design.effect_names} is empty or all zeros.")
    refuse_extreme_sizes(design.exog_re, design.effect_names)


def _without_aliases(design: Design, split: Split) -> Design:
    """The design less the aliased columns of Z, or else of X; the same object if it has none."""
    q, p = len(design.effect_names), len(design.exog_names)
    relations = {}
    for block in design.blocks if q > 1 else ():
        for j, relation in aliases(split.z_roots.reshape(-1, q)[:, block]).items():
            relations[block.start + j] = np.eye(q)[:, block] @ relation
    if relations:
        aliasing, kept, note = _drop(
            relations, design.effect_names, design.factors[0].aliasing, "random"
        )
        sizes = [sum(block.start <= j < block.stop for j in kept) for block in design.blocks]
        return replace(
            design,
            factors=[
                replace(
                    design.factors[0],
                    rows=[(design.codes, design.exog_re[:, kept])],
                    effect_names=[design.effect_names[j] for j in kept],
                    aliasing=aliasing,
                )
            ],
            terms=[(0, size) for size in sizes if size],
            notes=[*design.notes, note],
        )
    found = aliases(split.total[:p, :p], split.noise[:p])
    if relations := {j: split.centring[:p, :p] @ relation for j, relation in found.items()}:
        aliasing, kept, note = _drop(relations, design.exog_names, design.fixed_aliasing, "fixed")
        return replace(
            design,
            exog=np.asfortranarray(design.exog[:, kept]),
            exog_names=[design.exog_names[j] for j in kept],
            fixed_aliasing=aliasing,
            notes=[*design.notes, note],
        )
    return design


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


def _refuse_uninformative(design: Design, structure: Structure) -> None:
    response, groups = repr(design.endog_name), repr(design.group_name)
    lone = structure.terms.n_effects == 1
    for direction in structure.weak_directions:
        if direction.df <= 0 and (lone or direction.seen.all()):
            raise DataError(
                f"The fixed effects absorb the groups of {groups}: they can fit every group's "
                f"{show(_chosen(design.effect_names, direction.effects))} effect exactly, so "
                "nothing is left to tell its variance. Remove the grouping or group-level "
                "columns from the fixed effects, or add groups."
            )
    if structure.fits_exactly:
        raise DataError(
            f"The fixed effects fit {response} exactly, so no variation is left within groups or "
            "between them. Is the response among the predictors?"
        )
    # Several effects can use up every row and still show σ², through their unlike Z_i.
    if structure.fits_within and (lone or structure.df_within > 0):
        raise DataError(
            f"No variation is left within the groups of {groups}: the model's terms fit {response} "
            "exactly there, so there is no residual variance to estimate. Check for repeated "
            "rows, or for a response that is measured once a group."
        )
