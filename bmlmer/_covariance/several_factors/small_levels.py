"""A first factor whose levels are small blocks of their own, with sums that differ by node.

It is the elimination of `decomposition`, but with the nodes on the last axis. A step then works on
all nodes and levels at once, which for 2 × 2 blocks is several times faster than matrix products.
"""

import numpy as np

from ..._numerics.arrays import Floats
from .pattern import Batch, Pattern

# With more columns in D and among a level's neighbours, matrix products are faster.
_MOST_COLUMNS = 20
#: And so they are with fewer nodes.
LEAST_NODES = 32


def applies(pattern: Pattern, n_effects: int, width: int) -> bool:
    return all(
        x.shape[1] == n_effects and x.neighbours.shape[1] + width <= _MOST_COLUMNS
        for x in pattern.stages[0]
    )


def eliminate(
    stage: list[Batch], root: Floats, panels: Floats, zd: Floats
) -> tuple[Floats, Floats, list[Floats], list[Floats]]:
    """log|RR'| and F'F in all, and each batch's W'W and W'F. The nodes come first in all these."""
    root, panels, zd = (np.moveaxis(each, 0, -1) for each in (root, panels, zd))
    root, (_, width, n_nodes) = root.copy(), zd.shape
    log_det, ff, ww, wf = np.zeros(n_nodes), np.zeros((width, width, n_nodes)), [], []
    for batch in stage:
        own, q = panels[batch.slots].reshape(*batch.shape, n_nodes), len(root)
        factor, determinants = _factor(root, own[:, :, :q])
        log_det += np.log(np.where(determinants > 0, determinants, np.inf)).sum(axis=0)
        edge = np.einsum("ijbn,bjkn->kibn", factor, own[:, :, q:])
        response = np.einsum("ijbn,bjkn->kibn", factor, zd[batch.own])
        for k, column in enumerate(response):
            ff[k, : k + 1] += np.einsum("ibn,kibn->kn", column, response[: k + 1])
        by_level = "" if batch.is_shared else "b"
        ww.append(np.einsum(f"uibn,vibn->{by_level}uvn", edge, edge).reshape(-1, n_nodes).T)
        products = np.einsum(f"uibn,kibn->{by_level}ukn", edge, response)
        wf.append(np.moveaxis(products.reshape(-1, width, n_nodes), -1, 0))
    upper = np.triu_indices(width, 1)
    ff[upper] = ff[upper[::-1]]
    return log_det, np.moveaxis(ff, -1, 0), ww, wf


def _factor(root: Floats, own: Floats) -> tuple[Floats, Floats]:
    """R⁻¹L', (q, q, levels, nodes), and |RR'|. That is not positive where rounding has failed."""
    lower = np.einsum("ajbn,jcn->acbn", np.einsum("ian,bijn->ajbn", root, own), root)
    factor, determinants = np.empty(lower.shape), np.ones(lower.shape[2:])
    factor[:] = root.swapaxes(0, 1)[:, :, None]
    for i, row in enumerate(factor):
        pivots = lower[i, i] + 1
        determinants *= np.maximum(pivots, 0)
        scale = 1 / np.sqrt(np.where(pivots > 0, pivots, np.inf))
        row *= scale
        column = lower[i + 1 :, i] * scale
        lower[i + 1 :, i + 1 :] -= column[:, None] * column
        factor[i + 1 :] -= column[:, None] * row
    return factor, determinants
