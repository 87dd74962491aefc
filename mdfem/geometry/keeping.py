"""Cut a mesh down to some of its cells."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdfem.geometry.meshdata import MeshData
from mdfem.geometry.simplices import are_facets, marks


def kept(data: MeshData, is_kept: NDArray[np.bool_]) -> MeshData:
    """The marked cells, with what is left of the regions and boundaries."""
    cells = data.cells[is_kept]
    is_used = marks(len(data.points), cells)
    point_number = np.cumsum(is_used) - 1
    cell_number = np.cumsum(is_kept) - 1

    regions, cut_away = {}, list(data.cut_away)
    for name, members in data.regions.items():
        if len(left := members[is_kept[members]]):
            regions[name] = cell_number[left]
        else:
            cut_away.append(name)

    boundaries, lost = {}, []
    for name, facets in data.boundaries.items():
        if len(left := facets[are_facets(facets, cells)]):
            boundaries[name] = point_number[left]
        else:
            lost.append(name)
    notices = data.notices
    if lost:
        notices += (f"boundaries that mesh.keep cut away: {', '.join(lost)}",)

    source = data.source
    if source is not None:
        source = source.restricted(is_used, np.flatnonzero(is_kept))
    return replace(
        data,
        points=data.points[is_used],
        cells=point_number[cells],
        regions=regions,
        boundaries=boundaries,
        notices=notices,
        source=source,
        cut_away=tuple(cut_away),
    )
