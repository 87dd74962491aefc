"""Small meshes whose geometry is known."""

import meshio
import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from mdfem.geometry import domain
from mdfem.geometry.grid import Grid
from mdfem.geometry.meshdata import MeshData
from mdfem.runtime import MPI


def grid_of(points, cells, comm=MPI.COMM_SELF):
    """With points in m."""
    data = MeshData(np.array(points, float), np.array(cells, np.int64))
    return Grid(domain.distribute(comm, data if comm.rank == 0 else None, 1.0))


def written(path, points, cells):
    """The table `mesh` of a file, with points in mm."""
    kind = {2: "line", 3: "triangle", 4: "tetra"}[cells.shape[1]]
    in_space = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    meshio.write(path, meshio.Mesh(in_space, [(kind, cells)]))
    return {"file": str(path), "unit": "mm"}


def scattered(count, dimension=2, seed=0, jitter=0.3):
    """The unit square or cube, with `count` points a side that are moved at random."""
    axes = [np.linspace(0, 1, count)] * dimension
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, dimension)
    moves = np.random.default_rng(seed).uniform(-jitter, jitter, points.shape)
    points = points + moves / (count - 1) * (points % 1 > 0)
    cells = Delaunay(points).simplices
    sizes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return points, cells[sizes > 1e-9 * sizes.max()]  # Qhull leaves flat cells


def sphere(count):
    """The unit sphere, with points along a spiral."""
    z = (2 * np.arange(count) + 1) / count - 1
    angle, radius = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - z**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    return points, ConvexHull(points).simplices


def sulcus(flat, gap):
    """Points of the unit square, folded along x = 1/2 into banks this far apart."""
    depth, across = np.abs(flat[:, 0] - 0.5), gap * (flat[:, 0] - 0.5)
    return np.column_stack([across, flat[:, 1], depth * np.sqrt(1 - gap**2)])
