"""Arrays and images reach the right nodes and cells, whatever is done to the mesh."""

import meshio
import nibabel
import numpy as np
import PIL.Image
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT, python_script

from mdfem import load_case
from mdfem.errors import InputError
from mdfem.runtime import MPI, dolfinx
from mdfem.simulation.data import load_data
from mdfem.simulation.meshing import adopted, nodes_of

FILES = ROOT / "tests" / "meshfiles" / "files"
SQUARE = {"size": ["4 mm", "2 mm"], "cells": [4, 2]}
CUBE = {"size": ["3 mm", "2 mm", "1 mm"], "cells": [3, 2, 2]}
STRIP = {"file": FILES / "vtu_measured_fields.vtu", "unit": "mm"}
ROOF = {"file": FILES / "lh.pial"}
CRAS = np.array([10, -20, 30])  # mm; what takes the roof to the scanner's space


def case_with(mesh, data):
    return load_case("mori2015", {"mesh": None, "data.found": data} | _dotted(mesh))


def _dotted(mesh):
    return {f"mesh.{key}": value for key, value in mesh.items()}


def load(mesh, **data):
    """The grid, its points in mm, and the data."""
    case = case_with(mesh, data)
    grid = nodes_of(case, MPI.COMM_WORLD)
    return grid, 1e3 * grid.points, load_data(case, grid)["found"]


def mean(grid, data):
    return np.average(data.in_cells[0], weights=grid.cell_volumes)


def ramp(x, y, z):
    return 100 + x + 2 * y - 3 * z


def nifti(path, values, affine):
    image = nibabel.Nifti1Image(np.asarray(values, dtype=float), affine)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, path)
    return path


def oblique_ramp(path, centre):
    """Turned and mirrored voxels that are no cubes, 20 mm or more across."""
    shape = np.array([20, 40, 14])
    turn = Rotation.from_euler("zyx", [30, 20, -50], degrees=True).as_matrix()
    affine = np.eye(4)
    affine[:3, :3] = turn @ np.diag([-1, 0.5, 1.5])
    affine[:3, 3] = centre - affine[:3, :3] @ (shape / 2)
    places = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    return nifti(path, ramp(*np.moveaxis(places, -1, 0)), affine)


@pytest.mark.parametrize("refine", [0, 2])
@pytest.mark.parametrize(
    ("mesh", "values", "offset"),
    [("lh.pial", "lh.thickness", CRAS[0]), ("roof.surf.gii", "roof.shape.gii", 0)],
)
def test_thickness_follows_the_vertices_of_a_surface(mesh, values, offset, refine):
    grid, (x, _, _), data = load(
        {"file": FILES / mesh, "refine": refine}, file=FILES / values, unit="mm"
    )
    assert not data.is_by_cell
    assert 1e3 * data.at_nodes[0] == pytest.approx(2 + (x - offset) / 8)
    assert mean(grid, data) == pytest.approx(2.5e-3)


@pytest.mark.parametrize("name", ["gmsh_node_data.msh", "vtu_measured_fields.vtu"])
def test_an_array_by_node_comes_from_the_mesh_file(name):
    mesh = {"file": FILES / name, "unit": "mm", "refine": 1}
    _, (x, _, _), data = load(mesh, array="potassium", unit="mM")
    assert data.at_nodes[0] == pytest.approx(3 + x)


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize(
    ("name", "array", "areas"),
    [
        ("gmsh_element_data.msh", "layer", {1: 0.5, 2: 2.5}),
        ("gmsh_element_data.msh", "tortuosity", {1.5: 0.5, 1.6: 0.5, 1.7: 1, 1.8: 1}),
        ("vtu_measured_fields.vtu", "tortuosity", {1.5: 0.5, 1.6: 0.5, 1.7: 1, 1.8: 1}),
        ("vtu_bit_array.vtu", "lesion", {1: 0.5, 0: 2.5}),
        ("vtu_bool_array.vtu", "lesion", {1: 0.5, 0: 2.5}),
    ],
)
def test_an_array_by_cell_keeps_its_areas_and_integral(name, array, areas, refine):
    mesh = {"file": FILES / name, "unit": "mm", "refine": refine}
    grid, _, data = load(mesh, array=array)
    assert data.is_by_cell
    for value, area in areas.items():
        cells = np.isclose(data.in_cells[0], value)
        assert 1e6 * grid.cell_volumes[cells].sum() == pytest.approx(area)
    integral = sum(value * area for value, area in areas.items())
    assert 1e6 * grid.volumes @ data.at_nodes[0] == pytest.approx(integral)


@pytest.mark.parametrize(
    ("mesh", "keys", "axis", "edge", "beyond"),
    [
        ("vtu_measured_fields.vtu", {"array": "fibre"}, 0, 1, [0, 1, 0]),
        ("vtk_binary_meshtool.vtk", {"array": "fiber"}, 2, 0, [1, 0, 0]),
        ("carp_pair.pts", {"file": FILES / "carp_pair.lon"}, 2, 0, [1, 0, 0]),
    ],
)
def test_fibres_by_cell_are_those_of_the_file(mesh, keys, axis, edge, beyond):
    grid, _, data = load({"file": FILES / mesh, "unit": "mm"}, **keys)
    is_beyond = 1e3 * grid.centres()[axis, :, None] > edge
    before = [beyond[1], beyond[0], 0]
    assert data.in_cells == pytest.approx(np.where(is_beyond, beyond, before).T)
    assert np.linalg.norm(data.at_nodes, axis=0) == pytest.approx(1)


@pytest.mark.parametrize("count", [6, 4], ids=["by node", "by cell"])
def test_fibres_of_either_sign_do_not_cancel(tmp_path, count):
    fibre = np.array([0.6, -0.8])
    np.save(tmp_path / "f.npy", np.outer((-1) ** np.arange(count), fibre))
    _, _, data = load(STRIP | {"refine": 1}, file=tmp_path / "f.npy")
    for vectors in (data.at_nodes, data.in_cells):
        assert np.abs(fibre @ vectors[:2]) == pytest.approx(1)
        assert np.linalg.norm(vectors, axis=0) == pytest.approx(1)


def test_a_vector_with_a_unit_is_interpolated_with_its_sign(tmp_path):
    points = meshio.read(STRIP["file"]).points
    np.save(tmp_path / "v.npy", points - [0.5, 0.5, 0])
    _, at, data = load(STRIP | {"refine": 1}, file=tmp_path / "v.npy", unit="mm/s")
    assert 1e3 * data.at_nodes == pytest.approx(at - [[0.5], [0.5], [0]])


def test_an_array_on_a_box_runs_along_x_first(tmp_path):
    y, x = np.indices((3, 5))
    np.savetxt(tmp_path / "map.txt", ramp(x, y, 0).ravel())
    _, at, data = load(SQUARE, file=tmp_path / "map.txt")
    assert data.at_nodes[0] == pytest.approx(ramp(*at))


@pytest.mark.parametrize("from_file", [True, False])
def test_a_file_that_numbers_the_mesh_otherwise_is_matched_by_place(
    tmp_path, from_file
):
    mesh = STRIP if from_file else SQUARE
    grid = nodes_of(case_with(mesh, {"file": "unread"}), MPI.COMM_WORLD)
    random = np.random.default_rng(1)
    order = random.permutation(grid.count)
    points = 1e3 * grid.points.T[order]
    cells = random.permutation(np.argsort(order)[grid.cells])
    meshio.write_points_cells(
        tmp_path / "other.vtu",
        1e3 * points,
        [("triangle", cells)],
        point_data={"at_nodes": ramp(*points.T)},
        cell_data={"in_cells": [ramp(*points[cells].mean(axis=1).T)]},
    )
    grid, at, data = load(mesh, file=tmp_path / "other.vtu", array="at_nodes")
    assert data.at_nodes[0] == pytest.approx(ramp(*at))
    grid, _, data = load(mesh, file=tmp_path / "other.vtu", array="in_cells")
    assert data.in_cells[0] == pytest.approx(ramp(*1e3 * grid.centres()))
    assert not data.notices


def test_nan_is_refused_where_the_mesh_needs_a_value(tmp_path):
    x = nibabel.freesurfer.read_geometry(ROOF["file"])[0][:, 0]
    path = tmp_path / "map.npy"
    np.save(path, np.where(x == 8, np.nan, x))
    with pytest.raises(
        InputError, match=r"data.found: .* 2 of .* 10 nodes.* at \(18, "
    ):
        load(ROOF, file=path)

    _, at, data = load(ROOF | {"refine": 1}, file=path, outside=8)
    assert data.at_nodes[0] == pytest.approx(at[0] - CRAS[0])

    front = ROOF | {"labels": FILES / "lh.aparc.annot", "keep": "front", "refine": 1}
    _, at, data = load(front, file=path)
    assert data.at_nodes[0] == pytest.approx(at[0] - CRAS[0])


@pytest.mark.parametrize(
    ("mesh", "data", "message"),
    [
        (STRIP, {"file": FILES / "lh.thickness"}, "10 values.* 6 nodes and 4 cells"),
        (SQUARE, {"file": FILES / "lh.thickness"}, "10 values.* 15 nodes and 16 cells"),
        (STRIP, {"array": "fiber"}, "did you mean 'fibre'"),
        (STRIP, {"file": STRIP["file"]}, "several arrays"),
        (STRIP, {"array": "fibre", "outside": 1}, "needs their components"),
        (STRIP, {"array": "tortuosity", "outside": [1, 0]}, "is a vector"),
        (STRIP, {"file": "missing.nii.gz"}, "no such file"),
        (SQUARE, {"array": "fibre"}, "no mesh file"),
        ({}, {"file": FILES / "lh.thickness"}, "need a mesh"),
    ],
)
def test_data_that_do_not_fit_are_refused(mesh, data, message):
    with pytest.raises(InputError, match=f"data.found: .*{message}"):
        load(mesh, **data)


@pytest.mark.parametrize(
    ("mesh", "centre"),
    [(CUBE, 0), (SQUARE, 0), ({"size": "4 mm", "cells": 5}, 0), (ROOF, CRAS + 3)],
)
def test_an_oblique_image_is_sampled_in_its_place(tmp_path, mesh, centre):
    grid, at, data = load(mesh, file=oblique_ramp(tmp_path / "a.nii.gz", centre))
    assert data.at_nodes[0] == pytest.approx(ramp(*at), abs=1e-4)
    assert data.in_cells[0] == pytest.approx(ramp(*1e3 * grid.centres()), abs=1e-4)


def test_a_flat_mesh_is_sampled_at_its_own_height(tmp_path):
    flat = meshio.read(STRIP["file"])
    flat.points[:, 2] = 2
    meshio.write_points_cells(tmp_path / "m.vtu", flat.points, flat.cells)
    image = oblique_ramp(tmp_path / "a.nii", 0)
    _, (x, y, _), data = load({"file": tmp_path / "m.vtu", "unit": "mm"}, file=image)
    assert data.at_nodes[0] == pytest.approx(ramp(x, y, 2), abs=1e-4)


def test_an_image_is_sampled_on_a_mesh_of_a_script(tmp_path):
    corners = [[0, 0], [3000, 1000]]
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, corners, [3, 2])
    grid = adopted(mesh, "um", {}, {})
    case = case_with(SQUARE, {"file": oblique_ramp(tmp_path / "a.nii", 0)})
    found = load_data(case, grid)["found"].at_nodes[0]
    assert found == pytest.approx(ramp(*1e3 * grid.points), abs=1e-4)


def test_an_image_on_the_voxels_of_the_mesh_is_not_blended_with_its_background(
    tmp_path,
):
    labels = nibabel.load(FILES / "labels_oblique.nii.gz")
    tags = labels.get_fdata()
    path = nifti(tmp_path / "a.nii", np.where(tags == 0, np.nan, tags), labels.affine)
    grid, _, data = load({"file": labels.get_filename(), "refine": 1}, file=path)
    for tag, volume in {3: 1, 41: 2}.items():
        cells = data.in_cells[0] == tag
        assert 1e9 * grid.cell_volumes[cells].sum() == pytest.approx(volume)


def test_an_image_has_to_cover_the_mesh_unless_outside_is_given(tmp_path):
    affine = np.eye(4)
    affine[:2, 3] = 0.5
    values = np.full((3, 2, 1), 7.0)
    path = nifti(tmp_path / "short.nii", values, affine)
    place = r"3 of .* at \(4, 0\) mm.*\[0, 3\] x \[0, 2\]"
    with pytest.raises(InputError, match=place):
        load(SQUARE, file=path)
    _, (x, _, _), data = load(SQUARE, file=path, unit="mM", outside="1 mM")
    assert data.at_nodes[0] == pytest.approx(np.where(x > 3.5, 1, 7))

    values[0, 0] = np.nan
    path = nifti(tmp_path / "holed.nii", values, affine)
    with pytest.raises(InputError, match=r"1 of .* at \(0, 0\) mm"):
        load({"size": ["3 mm", "2 mm"], "cells": [3, 2]}, file=path)

    affine[0, 3] = 100
    _, _, data = load(SQUARE, file=nifti(path, values, affine), outside=1)
    assert "on the whole mesh" in data.notices[-1]


def test_an_image_of_fibres_keeps_their_direction(tmp_path):
    fibre = np.array([2, -1, 2]) / 3
    signs = (-1) ** np.indices((4, 3, 2)).sum(axis=0)
    path = nifti(tmp_path / "v1.nii", signs[..., None] * fibre, np.eye(4))
    _, _, data = load(CUBE | {"refine": 1}, file=path)
    assert np.abs(fibre @ data.at_nodes) == pytest.approx(1)
    with pytest.raises(InputError, match="6 values at each place"):
        load(CUBE, file=nifti(path, np.ones((4, 3, 2, 6)), np.eye(4)))


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_picture_lies_as_it_is_seen(tmp_path, suffix):
    rows, columns = np.indices((4, 8))
    path = tmp_path / f"map.{suffix}"
    PIL.Image.fromarray((columns + 300 * (3 - rows)).astype(np.uint16)).save(path)
    _, (x, y, _), data = load(SQUARE, file=path, pixel_size="0.5 mm")
    across, up = np.clip(2 * x - 0.5, 0, 7), np.clip(2 * y - 0.5, 0, 3)
    assert data.at_nodes[0] == pytest.approx(across + 300 * up)
    with pytest.raises(InputError, match="pixel_size"):
        load(STRIP, file=path)

    PIL.Image.new("L", (8, 4), 255).save(tmp_path / "mask.png")
    grid, _, data = load({"file": tmp_path / "mask.png", "unit": "0.5 mm"}, file=path)
    across, up, _ = np.floor(2e3 * grid.centres())
    assert data.in_cells[0] == pytest.approx(across + 300 * up)

    PIL.Image.new("RGB", (8, 4), "red").save(path)
    with pytest.raises(InputError, match="in colour"):
        load(SQUARE, file=path, pixel_size="0.5 mm")


ON_RANKS = """
    import sys
    import numpy as np
    from mdfem import InputError, load_case
    from mdfem.runtime import MPI
    from mdfem.simulation.data import load_data
    from mdfem.simulation.meshing import nodes_of

    strip, image, short = sys.argv[1:]
    data = {
        "potassium": {"array": "potassium"},
        "tortuosity": {"array": "tortuosity"},
        "fibre": {"array": "fibre"},
        "ramp": {"file": image},
    }
    mesh = {"file": strip, "unit": "mm", "refine": 2}
    case = load_case("mori2015", {"mesh": mesh, "data": data})
    grid = nodes_of(case, MPI.COMM_WORLD)
    found = load_data(case, grid)
    (x, y, _), (middle, _, _) = 1e3 * grid.points, 1e3 * grid.centres()
    assert np.allclose(found["potassium"].at_nodes, 3 + x)
    assert np.allclose(found["potassium"].in_cells, 3 + middle)
    assert np.allclose(found["ramp"].at_nodes, 100 + x + 2 * y)
    assert np.allclose(found["fibre"].in_cells[0], middle < 1)
    is_within = np.abs(x - 1) > 0.01
    assert np.allclose(found["fibre"].at_nodes[1, is_within], x[is_within] > 1)
    assert np.isclose(grid.sum(grid.volumes * found["tortuosity"].at_nodes), 5.05e-6)
    try:
        load_data(load_case(case, {"data.ramp.file": short}), grid)
    except InputError as error:
        print("refused" if "has no value" in str(error) else error)
"""


@pytest.mark.validation
def test_three_ranks_get_the_same_values_and_the_same_refusal(tmp_path):
    image = oblique_ramp(tmp_path / "a.nii", 0)
    short = nifti(tmp_path / "short.nii", np.ones((3, 2, 2)), np.eye(4))
    done = python_script(ON_RANKS, STRIP["file"], image, short, ranks=3, limit=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("refused") == 3
