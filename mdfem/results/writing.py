"""Opens a folder's frames for writing, be the mesh fixed or following the front."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from mdfem.geometry.nodes import Array, Nodes
from mdfem.results.anatomy import write_anatomy
from mdfem.results.following import FollowingWriter
from mdfem.results.frames import FrameWriter
from mdfem.results.rows import Slabs

if TYPE_CHECKING:
    from mdfem.geometry.grid import Grid


def open_frames(
    folder: Path,
    nodes: Nodes,
    regions: Mapping[str, Array],
    widths: Mapping[str, int],
    times: Sequence[float],
) -> FrameWriter:
    """Write the mesh and its anatomy, and cut the index back. All ranks call this.

    Args:
        regions: Whether each of this rank's cells is in each region.
        widths: Each field's number of components.
        times: Those of the folder's frames that are kept.
    """
    if not nodes.dimension:
        cells = nodes.ids[:, None]
        return FrameWriter(folder, nodes, Slabs(nodes), cells, widths, times)

    grid = cast("Grid", nodes)
    lineage = grid.domain.lineage
    if lineage is None:
        cells = grid.all_ids[grid.cells]
        frames = FrameWriter(folder, grid, Slabs(grid), cells, widths, times)
        write_anatomy(frames, grid, regions)
        return frames

    coarsest = lineage.coarsest
    cells = coarsest.mesh.cells  # in the order that the frames' ancestors count in
    if grid.comm.rank > 0:
        cells = cells[:0]
    frames = FollowingWriter(folder, coarsest.grid, cells, widths, times)
    write_anatomy(frames, coarsest.grid, {})  # each frame has its own regions
    return frames
