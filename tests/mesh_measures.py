"""Sizes and notices of a mesh that was read, found without the code that read it."""

from collections import Counter
from itertools import combinations
from math import factorial

import numpy as np
import pytest

from mdfem.errors import InputError
from mdfem.meshfiles.reading import read_mesh


def size(mesh, simplices=None):
    """The total length, area or volume, from Gram determinants."""
    corners = mesh.points[mesh.cells if simplices is None else simplices]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / factorial(
        edges.shape[1]
    )


def region_sizes(mesh):
    return {name: size(mesh, mesh.cells[cells]) for name, cells in mesh.regions.items()}


def boundary_sizes(mesh):
    return {name: size(mesh, facets) for name, facets in mesh.boundaries.items()}


def outer_size(mesh):
    """The size of the facets that have one cell.

    Faces that do not match inside would add to it.
    """
    counts = Counter(
        facet
        for cell in mesh.cells.tolist()
        for facet in combinations(sorted(cell), mesh.tdim)
    )
    assert max(counts.values()) <= 2
    return size(
        mesh, np.array([facet for facet, count in counts.items() if count == 1])
    )


def says(mesh, words):
    return any(words in notice for notice in mesh.notices)


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_mesh(path)
    assert str(path) in str(caught.value)
    return str(caught.value).replace(str(path), "")
