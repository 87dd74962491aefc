"""Refinement keeps sizes, names and conformity, checked on unit cubes of each
dimension."""

from collections import Counter
from itertools import combinations, permutations, product
from math import factorial

import numpy as np
import pytest

from mdfem.errors import InputError
from mdfem.geometry.meshdata import MeshData
from mdfem.geometry.refine import refine


def unit_cube(dim):
    """One simplex for each order of the coordinates; `first` is where x >= y >= z, and
    `wall` is x = 0."""
    points = np.array([*product((0.0, 1.0), repeat=dim)])
    cells = np.array(
        [np.cumsum([0, *steps]) for steps in permutations(2 ** np.arange(dim)[::-1])]
    )
    wall = [
        facet
        for cell in cells
        for facet in combinations(cell, dim)
        if not points[list(facet), 0].any()
    ]
    return MeshData(
        points, cells, {"first": np.array([0])}, {"wall": np.array(wall)}, ("kept",)
    )


def edges_of(mesh, simplices):
    return mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]


def size(mesh, simplices):
    edges = edges_of(mesh, simplices)
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / factorial(
        edges.shape[1]
    )


def edge_lengths(mesh):
    pairs = combinations(mesh.cells.T, 2)
    return np.array(
        [np.linalg.norm(mesh.points[a] - mesh.points[b], axis=1) for a, b in pairs]
    )


@pytest.mark.parametrize("times", [0, 1, 2])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_refined_cube_is_a_conforming_finer_grid(dim, times):
    mesh = refine(unit_cube(dim), times)
    assert len(mesh.points) == (2**times + 1) ** dim
    assert len(mesh.cells) == factorial(dim) * 2 ** (dim * times)
    counts = Counter(
        facet
        for cell in mesh.cells.tolist()
        for facet in combinations(sorted(cell), dim)
    )
    assert set(counts.values()) <= {1, 2}
    assert size(
        mesh, np.array([facet for facet in counts if counts[facet] == 1])
    ) == pytest.approx(2 * dim)
    assert all(
        counts[tuple(sorted(facet))] == 1 for facet in mesh.boundaries["wall"].tolist()
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_regions_and_boundaries_keep_their_place_and_size(dim):
    mesh = refine(unit_cube(dim), 2)
    first = mesh.cells[mesh.regions["first"]]
    assert size(mesh, first) == pytest.approx(1 / factorial(dim))
    assert (np.diff(mesh.points[first], axis=2) <= 0).all()
    assert size(mesh, mesh.boundaries["wall"]) == pytest.approx(1)
    assert not mesh.points[mesh.boundaries["wall"], 0].any()
    assert mesh.notices == ("kept",)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_children_share_the_orientation_and_size_of_their_parent_equally(dim):
    points = np.random.default_rng(0).random((30 * (dim + 1), dim))
    coarse = MeshData(points, np.arange(len(points)).reshape(30, -1))
    fine = refine(coarse, 1)
    expected = np.repeat(np.linalg.det(edges_of(coarse, coarse.cells)), 2**dim) / 2**dim
    assert np.linalg.det(edges_of(fine, fine.cells)) == pytest.approx(expected)


def test_tetrahedra_are_cut_along_the_shortest_diagonal():
    # The three diagonals of this one are 3, 2 and 1 long, and its own edges at least 2
    # * sqrt(1.25).
    points = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * [
        1.5,
        1,
        0.5,
    ]
    for order in permutations(range(4)):
        assert edge_lengths(
            refine(MeshData(points, np.array([order])), 1)
        ).min() == pytest.approx(1)


def test_the_longest_edge_of_a_cube_halves_each_time():
    assert edge_lengths(refine(unit_cube(3), 3)).max() == pytest.approx(3**0.5 / 8)


def test_a_surface_in_3d_keeps_its_area():
    mesh = refine(MeshData(np.eye(3), np.array([[0, 1, 2]])), 3)
    assert size(mesh, mesh.cells) == pytest.approx(3**0.5 / 2)


@pytest.mark.parametrize(
    ("times", "cause"), [(-1, "0 or more"), (8, "allows is 7"), (10**12, "50,000,000")]
)
def test_a_count_out_of_range_is_refused_at_once(times, cause):
    with pytest.raises(InputError, match=f"mesh.refine.*{cause}"):
        refine(unit_cube(3), times)
