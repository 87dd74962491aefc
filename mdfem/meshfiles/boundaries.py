"""Make a mesh's boundaries of a file's cells of lower dimension, or of its node
sets."""

from collections import defaultdict

import numpy as np

from mdfem.geometry.meshdata import Indices
from mdfem.geometry.simplices import (
    are_facets,
    facets_within,
    first_of_each,
    marks,
    simplex_keys,
)
from mdfem.meshfiles.rawmesh import Block
from mdfem.meshfiles.splitting import split_facets


def boundaries_of(
    cells: Indices, skin: list[Block], point_of: Indices, notices: list[str]
) -> dict[str, Indices]:
    """The facets in each group of `skin`, whose nodes `point_of` takes to the
    mesh's."""
    members, stray = defaultdict(list), 0
    for block in skin:
        facets, parents = split_facets(block.shape, point_of[block.corners])
        is_facet = are_facets(facets, cells)
        stray += len(np.unique(parents[~is_facet]))
        for name, rows in block.groups.items():
            is_member = marks(len(block.nodes), rows)[parents]
            members[name].append(facets[is_facet & is_member])
    if stray:
        notices.append(
            f"boundary cells dropped, as they are no facet of any cell: {stray:,}"
        )
    boundaries = {}
    for name, parts in members.items():
        if len(facets := np.concatenate(parts)):
            first, _ = first_of_each(simplex_keys(facets))
            boundaries[name] = facets[first]
    return boundaries


def outer_facets_within(cells: Indices, vertices: Indices) -> Indices:
    """The facets that have one cell, and all their vertices among `vertices`."""
    facets = facets_within(cells, vertices)
    first, copy_of = first_of_each(simplex_keys(facets))
    return facets[first[np.bincount(copy_of) == 1]]
