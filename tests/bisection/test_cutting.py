"""Cut meshes are conforming, and values move between them without loss."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay

from mdfem.bisection import cutting
from mdfem.bisection.mesh import coarsest
from mdfem.bisection.transfer import Transfer
from mdfem.geometry.simplices import measures

KINDS = ["line", "triangles", "box", "sphere", "tetrahedra"]


def random_mesh(kind):
    """Of the unit interval, square or cube, or on a sphere about its centre."""
    random = np.random.default_rng(3)
    if kind == "line":
        points = np.sort(np.append(random.random(5), [0, 1]))[:, None]
        return coarsest(points, np.column_stack([np.arange(6), np.arange(1, 7)]))
    if kind == "sphere":
        points = random.normal(size=(30, 3))
        points = 0.5 + 0.5 * points / np.linalg.norm(points, axis=1, keepdims=True)
        return coarsest(points, ConvexHull(points).simplices)
    if kind == "box":
        points = np.indices([3, 3]).reshape(2, -1).T / 2
        first = np.array([0, 1, 3, 4])[:, None]
        halves = np.array([[0, 1, 4], [0, 3, 4]])
        return coarsest(points, np.vstack([first + halves[0], first + halves[1]]))
    axes = 2 if kind == "triangles" else 3
    corners = np.indices([2] * axes).reshape(axes, -1).T
    points = np.vstack([corners, 0.1 + 0.8 * random.random((12, axes))])
    return coarsest(points, Delaunay(points).simplices)


def around(base, x, length=0.08):
    """Short edges in the cells that a plane crosses."""

    def wish(candidates):
        along = candidates.positions[..., 0]
        is_crossed = (along.min(axis=0) <= x) & (x <= along.max(axis=0))
        return is_crossed & (candidates.lengths > length / (1 + 9 * (len(along) == 2)))

    return cutting.cut(base, wish)


def outer_faces(mesh):
    faces = Counter()
    for cell in np.sort(mesh.cells, axis=1).tolist():
        faces.update(combinations(cell, len(cell) - 1))
    assert max(faces.values()) == 2
    return {face for face, count in faces.items() if count == 1}


def volumes(mesh):
    sizes = np.abs(measures(mesh.points, mesh.cells))
    corners = mesh.cells.shape[1]
    return np.bincount(mesh.cells.ravel(), sizes.repeat(corners)) / corners


def lumping(points, cells):
    return np.abs(measures(points, cells))[:, None].repeat(3, axis=1) / 3


def transfer(old, new):
    targets = np.arange(len(new.points))
    return Transfer(old, new, volumes(old), volumes(new), targets, lumping)


def test_a_box_that_is_cut_everywhere_has_the_cells_of_a_uniform_mesh():
    mesh = cutting.cut(random_mesh("box"), lambda cells: cells.lengths > 0.1)
    corners = 16 * mesh.points[mesh.cells]
    assert len(np.unique(corners.sum(axis=1), axis=0)) == 2 * 16 * 16
    # The right angle of each lies between the ends of a diagonal along (1, 1).
    assert (np.ptp(corners.sum(axis=2), axis=1) == 2).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_mesh_fills_its_ancestors_and_has_no_hanging_point(kind):
    base = random_mesh(kind)
    mesh = around(base, 0.3)
    assert len(mesh.points) > 1.5 * len(base.points)
    filled = np.bincount(mesh.ancestors, np.abs(measures(mesh.points, mesh.cells)))
    np.testing.assert_allclose(filled, np.abs(measures(base.points, base.cells)))
    # A hanging point would leave faces inside that only one cell has.
    given = np.array(sorted(outer_faces(base)), int).reshape(-1, base.dimension)
    on_boundary = np.sort(cutting.faces_in(mesh, given), axis=1)
    assert outer_faces(mesh) == set(map(tuple, on_boundary.tolist()))


@pytest.mark.parametrize("kind", KINDS)
def test_the_keys_give_the_mesh_back(kind):
    base = random_mesh(kind)
    mesh = around(base, 0.3)
    again = cutting.cut(base, cutting.holding(mesh.keys))
    np.testing.assert_array_equal(again.points, mesh.points)
    assert {*map(tuple, again.cells.tolist())} == {*map(tuple, mesh.cells.tolist())}


@pytest.mark.parametrize("kind", KINDS)
def test_a_transfer_keeps_linear_fields_amounts_and_signs(kind):
    base = random_mesh(kind)
    old, new = around(base, 0.3), around(base, 0.42)
    x = old.points[:, 0]
    cliff = np.where(x < 0.3, 1e-9, 1.0)

    linear = transfer(old, new).conserved(np.c_[2 * x - 1], np.array([False]))
    np.testing.assert_allclose(linear[:, 0], 2 * new.points[:, 0] - 1, atol=1e-13)

    values = np.column_stack([cliff, np.sin(9 * x), 3 * cliff - np.sin(9 * x)])
    moved = transfer(old, new).conserved(values, np.array([True, False, False]))
    np.testing.assert_allclose(volumes(new) @ moved, volumes(old) @ values, rtol=1e-13)
    assert moved[:, 0].min() > 0
    np.testing.assert_allclose(moved[:, 2], 3 * moved[:, 0] - moved[:, 1], atol=1e-13)


def test_on_a_radius_a_transfer_keeps_amounts_and_constants():
    def shells(mesh):
        order = np.argsort(mesh.points[:, 0])
        radii = mesh.points[order, 0]
        borders = np.concatenate([[0], (radii[1:] + radii[:-1]) / 2, [1]])
        return np.diff(borders**3)[np.argsort(order)]

    base = random_mesh("line")
    old, new = around(base, 0.3), around(base, 0.7)
    values = np.column_stack([np.exp(old.points), np.full(len(old.points), 5.0)])
    targets = np.arange(len(new.points))
    moving = Transfer(old, new, shells(old), shells(new), targets, lumping)
    moved = moving.conserved(values, np.array([True, True]))
    np.testing.assert_allclose(shells(new) @ moved, shells(old) @ values, rtol=1e-14)
    np.testing.assert_allclose(moved[:, 1], 5, rtol=1e-14)
    np.testing.assert_allclose(moved[:, 0], np.exp(new.points[:, 0]), rtol=0.05)
