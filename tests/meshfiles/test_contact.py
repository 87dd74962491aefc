"""Bodies that touch without sharing faces are warned of, and sound meshes are not."""

import json
import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from mesh_measures import says
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation
from support import python_script

from mdfem import InputError, load_case
from mdfem.meshfiles.reading import read_mesh
from mdfem.runtime import MPI, dolfinx
from mdfem.simulation.meshing import adopted, nodes_of

TURN = Rotation.from_rotvec([0.3, 0.7, 0.4]).as_matrix()
TYPES = {2: "line", 3: "triangle", 4: "tetra"}


def block(cells, lower, upper):
    """A box of equal cells, each cut into simplices along the same diagonal."""
    dim = len(lower)
    steps = np.array([*product(range(cells + 1), repeat=dim)])
    paths = {
        1: [[0]],
        2: [[0, 1], [1, 0]],
        3: [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]],
    }
    strides = (cells + 1) ** np.arange(dim)[::-1]
    offsets = np.cumsum(np.pad(strides[paths[dim]], ((0, 0), (1, 0))), axis=1)
    origins = np.flatnonzero((steps < cells).all(axis=1))
    return lower + steps / cells * np.subtract(upper, lower), (
        origins[:, None, None] + offsets
    ).reshape(-1, dim + 1)


def bent(body, shape):
    return np.column_stack(shape(*body[0].T)), body[1]


def ring(angle, radius):
    return radius * np.cos(angle), radius * np.sin(angle)


def tube(angle, height):
    return np.cos(angle), np.sin(angle), height


def shell(angle, radius, height):
    return *ring(angle, radius), height


def flat(x, y):
    return x, y, 0 * x


def upright(x, y):
    return 0.4 + 0 * x, x, y


def arcs(inner, outer, gap=0.0, start=0.0):
    return [
        bent(block(inner, [0, 1], [2, 2]), ring),
        bent(block(outer, [start, 2 + gap], [2 - start, 3]), ring),
    ]


def tubes(gap):
    return [
        bent(block(7, [0, 0], [3, 1]), tube),
        bent(block(5, [0.2, 1 + gap], [2.9, 2]), tube),
    ]


SQUARE, CUBE = block(4, [0, 0], [1, 1]), block(2, [0, 0, 0], [1, 1, 1])
TOUCHING = {
    "squares with shared corners": [SQUARE, block(5, [1, 0], [2, 1])],
    "squares without": [SQUARE, block(3, [1, 0.1], [2, 0.7])],
    "hanging nodes": [SQUARE, block(8, [1, 0], [2, 1])],
    "a corner alone": [SQUARE, block(4, [1, 1], [2, 2])],
    "one body that meets itself": [
        SQUARE,
        block(4, [1, 0], [2, 1]),
        block(4, [0, 1], [1, 2]),
        block(8, [1, 1], [2, 2]),
    ],
    "a body inside another": [
        block(9, [0, 0], [1, 1]),
        block(2, [0.4, 0.4], [0.6, 0.6]),
    ],
    "cubes with shared corners": [CUBE, block(3, [1, 0, 0], [2, 1, 1])],
    "a small cube on a face": [CUBE, block(1, [1, 0.05, 0.3], [2, 0.15, 0.4])],
    "cubes with crossed diagonals": [CUBE, block(2, [1, 1, 0], [2, 0, 1])],
    "arcs": arcs(7, 9, start=0.05),
    "arcs with hanging nodes": arcs(6, 12),
    "shells": [
        bent(block(4, [0, 1, 0], [2, 2, 1]), shell),
        bent(block(5, [0.1, 2, 0.1], [1.9, 3, 0.9]), shell),
    ],
    "tubes": tubes(0),
    "a sheet standing on another": [
        bent(block(9, [-1, -1], [2, 2]), flat),
        bent(SQUARE, upright),
    ],
    "a line ending on another": [
        bent(block(3, [0], [1]), lambda s: (s, 0 * s)),
        bent(block(3, [0], [1]), lambda s: (0.5 + 0 * s, s)),
    ],
}
SOUND = {
    "squares that match": [SQUARE, block(4, [1, 0], [2, 1])],
    "cubes that match": [CUBE, block(2, [1, 0, 0], [2, 1, 1])],
    "a narrow cleft": [SQUARE, block(5, [1.0001, 0], [2, 1])],
    "a narrow cleft in 3D": [CUBE, block(3, [1.0001, 0, 0], [2, 1, 1])],
    "a curved cleft": arcs(14, 18, gap=0.02),
    "tubes apart": tubes(0.02),
    "a ring that nearly closes": [bent(block(20, [0, 1], [6.28, 2]), ring)],
    "a thin ring": [bent(block(20, [0, 1], [6, 1.01]), ring)],
    "a thin slab": [block(4, [0, 0, 0], [1, 1, 1e-4])],
    "a rolled sheet": [
        bent(block(40, [0, 0], [12, 1]), lambda a, z: (*ring(a, 1 + 0.01 * a), z))
    ],
}


def joined(write, bodies, turned):
    starts = np.cumsum([0] + [len(points) for points, _ in bodies])
    points = np.vstack(
        [np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) for points, _ in bodies]
    )
    cells = np.vstack(
        [cells + start for (_, cells), start in zip(bodies, starts, strict=False)]
    )
    if turned:
        points = (points @ TURN).astype(np.float32)
    return read_mesh(write(points, [(TYPES[cells.shape[1]], cells)]))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("name", TOUCHING | SOUND)
def test_only_bodies_that_touch_are_warned_of(write, name, turned):
    mesh = joined(write, (TOUCHING | SOUND)[name], turned)
    assert says(mesh, "without sharing faces") == (name in TOUCHING)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_slivers_on_the_hull_of_random_points_raise_no_alarm(write, dim):
    points = np.random.default_rng(0).random((2000, dim))
    assert not says(
        joined(write, [(points, Delaunay(points).simplices)], False), "touch"
    )


def test_the_warning_says_where(write):
    mesh = joined(write, TOUCHING["squares without"], False)
    assert says(mesh, "between (1, 0.1) and (1, 0.7)")


def test_the_warning_reaches_the_nodes_of_a_case():
    file = Path(__file__).parents[1] / "meshfiles" / "files" / "vtk_touching_bodies.vtk"
    case = load_case("mori2015", {"mesh.file": str(file), "mesh.unit": "um"})
    assert any(
        "without sharing faces" in notice
        for notice in nodes_of(case, MPI.COMM_SELF).domain.notices
    )


def test_a_script_s_mesh_of_no_size_is_refused_and_not_searched():
    square = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    square.geometry.x[:] = 0
    with pytest.raises(InputError, match="no size"):
        adopted(square, "mm", {}, {})


OWN_MESHES = """
    import json, pickle, sys
    from mdfem.geometry.domain import adopt
    import basix.ufl
    from dolfinx import mesh
    from mpi4py import MPI

    comm, found = MPI.COMM_WORLD, {}
    for name, (points, cells) in pickle.load(open(sys.argv[1], "rb")).items():
        shape = ["interval", "triangle", "tetrahedron"][cells.shape[1] - 2]
        element = basix.ufl.element("Lagrange", shape, 1, shape=(points.shape[1],))
        if comm.rank:
            points, cells = points[:0], cells[:0]
        found[name] = adopt(mesh.create_mesh(comm, cells, element, points), 1.0, {}, {}).notices
    ghosted = mesh.create_unit_cube(comm, 3, 3, 3, ghost_mode=mesh.GhostMode.shared_facet)
    found["ghosted"] = adopt(ghosted, 1.0, {}, {}).notices
    assert all(other == found for other in comm.allgather(found))
    if comm.rank == 0:
        print(json.dumps(found))
"""


@pytest.mark.validation
def test_a_mesh_from_a_script_gets_the_same_warning_on_any_number_of_ranks(tmp_path):
    # Nothing merges a script's repeated points, so even bodies that match are not
    # joined.
    meshes = {
        "intervals": [block(3, [0], [1]), block(3, [1], [2])],
        "one cell": [block(1, [0], [1])],
    }
    meshes |= TOUCHING | SOUND
    for name, bodies in meshes.items():
        starts = np.cumsum([0] + [len(points) for points, _ in bodies])
        cells = [
            cells + start for (_, cells), start in zip(bodies, starts, strict=False)
        ]
        meshes[name] = np.vstack([points for points, _ in bodies]), np.vstack(cells)
    (tmp_path / "meshes").write_bytes(pickle.dumps(meshes))
    runs = [
        python_script(OWN_MESHES, tmp_path / "meshes", ranks=ranks, limit=120)
        for ranks in (1, 2)
    ]
    assert [run.stderr for run in runs if run.returncode] == []
    one, two = (json.loads(run.stdout) for run in runs)
    assert one == two
    warned = {name for name, notices in one.items() if notices}
    assert warned == {*TOUCHING, "intervals", "squares that match", "cubes that match"}
