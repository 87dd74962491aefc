"""Short digests of a mesh and its parts, which are the same on any number of ranks."""

from collections.abc import Iterable

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array

CELLS = "the cells"
SYMMETRY = "the symmetry"

# 2^64 over the golden ratio, which spreads neighbouring numbers.
_ODD = np.uint64(0x9E3779B97F4A7C15)


def fingerprints(
    grid: Grid, regions: Iterable[str], boundaries: Iterable[str]
) -> dict[str, str]:
    """Of the cells, and of the named parts that come with the mesh, for checkpoints."""
    cells = _digests(grid.all_ids[grid.cells])
    sums = {CELLS: grid.comm.allreduce(int(cells.sum()))}
    for name in sorted({*regions} & {*grid.domain.regions}):
        members = np.unique(grid.domain.regions[name])
        own = cells[members[members < len(cells)]]
        sums[f"the region '{name}'"] = grid.comm.allreduce(int(own.sum()))
    for name in sorted({*boundaries}):
        vertices, _ = grid.domain.boundaries[name]()
        sums[f"the boundary '{name}'"] = int(np.unique(_digests(vertices)).sum())
    marks = {what: f"{total % 2**64:016x}" for what, total in sums.items()}
    if grid.symmetry is not None:
        marks[SYMMETRY] = grid.symmetry
    return marks


def _digests(simplices: Array) -> Array:
    """A number for each simplex, whatever the order of its vertices."""
    digests = np.zeros(len(simplices), np.uint64)
    for corner in np.sort(simplices, axis=1).T:
        digests = (digests + corner.astype(np.uint64) + np.uint64(1)) * _ODD
        digests ^= digests >> np.uint64(29)
    return digests
