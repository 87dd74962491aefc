"""Short digests of a mesh's cells, regions and boundaries, which are the same on any number of ranks."""

from collections.abc import Iterable

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array

_ODD = np.uint64(
    0x9E3779B97F4A7C15
)  # 2^64 over the golden ratio, which spreads neighbouring numbers


def fingerprints(
    grid: Grid, regions: Iterable[str], boundaries: Iterable[str]
) -> dict[str, str]:
    """Of the cells, and of those of the named parts that come with the mesh. Checkpoints store them."""
    cells = _digests(grid.all_ids[grid.cells])
    local = {"the cells": cells}
    for name in sorted({*regions} & {*grid.domain.regions}):
        members = np.unique(grid.domain.regions[name])
        local[f"the region '{name}'"] = cells[members[members < len(cells)]]
    sums = {
        what: grid.comm.allreduce(int(digests.sum())) for what, digests in local.items()
    }
    for name in sorted({*boundaries}):
        vertices, _ = grid.domain.boundaries[name]()
        sums[f"the boundary '{name}'"] = int(np.unique(_digests(vertices)).sum())
    return {what: f"{total % 2**64:016x}" for what, total in sums.items()}


def _digests(simplices: Array) -> Array:
    """A number for each simplex, whatever the order of its vertices."""
    digests = np.zeros(len(simplices), np.uint64)
    for corner in np.sort(simplices, axis=1).T:
        digests = (digests + corner.astype(np.uint64) + np.uint64(1)) * _ODD
        digests ^= digests >> np.uint64(29)
    return digests
