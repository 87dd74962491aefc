"""Every format and defect that users bring, checked against lengths, areas and volumes
in closed form."""

import struct
from itertools import product
from math import pi
from pathlib import Path

import numpy as np
import pytest
from mesh_measures import boundary_sizes, outer_size, refusal, region_sizes, says, size

from mdfem.errors import InputError
from mdfem.geometry.simplices import row_keys
from mdfem.meshfiles.reading import read_mesh

SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "meshes"

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
HALVES = np.array([[0, 1, 2], [0, 2, 3]])
CUBE = np.vstack([SQUARE, SQUARE + np.array([0, 0, 1])])

pytestmark = pytest.mark.filterwarnings("error")


# Formats

TEXT = [
    ("a.msh", {"file_format": "gmsh22", "binary": False}),
    ("a.msh", {"file_format": "gmsh", "binary": False}),
    ("a.xdmf", {"data_format": "XML"}),
    ("a.vtu", {"binary": False}),
    ("a.vtk", {"binary": False}),
    ("a.vtk", {"file_format": "vtk42", "binary": False}),
    ("a.mesh", {}),
    ("a.inp", {}),
    ("a.stl", {"binary": False}),
    ("a.ply", {"binary": False}),
]
BINARY = [
    ("a.msh", {"file_format": "gmsh22", "binary": True}),
    ("a.msh", {"file_format": "gmsh", "binary": True}),
    ("a.xdmf", {"data_format": "HDF"}),
    ("a.vtu", {"binary": True}),
    ("a.vtk", {"binary": True}),
    ("a.stl", {"binary": True}),
    ("a.ply", {"binary": True}),
]


@pytest.mark.parametrize(("name", "options"), TEXT + BINARY)
def test_every_format_loads_silently_under_an_upper_case_suffix(
    write, capfd, name, options
):
    path = write(SQUARE * [3, 2, 0], [("triangle", HALVES)], name, **options)
    capfd.readouterr()
    mesh = read_mesh(path.rename(path.with_suffix(path.suffix.upper())))
    assert (mesh.points.shape, mesh.points.dtype, mesh.cells.dtype) == (
        (4, 2),
        np.float64,
        np.int64,
    )
    assert size(mesh) == pytest.approx(6)
    assert mesh.notices == ()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "options"), TEXT)
def test_crlf_changes_nothing(write, name, options):
    path = write(SQUARE, [("triangle", HALVES)], name, **options)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert size(read_mesh(path)) == pytest.approx(1)


@pytest.mark.timeout(60)
@pytest.mark.parametrize(("name", "options"), TEXT + BINARY)
def test_a_truncated_file_never_passes_for_a_smaller_mesh(write, capfd, name, options):
    path = write(SQUARE, [("triangle", HALVES)], name, **options)
    whole = path.read_bytes()
    capfd.readouterr()
    for length in range(0, len(whole), 5):
        path.write_bytes(whole[:length])
        try:
            mesh = read_mesh(path)
        except InputError as error:
            assert name in str(error)
        else:
            # Abaqus states no counts, so a cut between two lines shows only in the
            # points left over.
            assert size(mesh) == pytest.approx(1) or (
                name == "a.inp" and says(mesh, "unused points")
            )
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_a_surface_saved_as_vtk_polydata_loads(tmp_path, binary, dtype):
    import pyvista

    cube = pyvista.Cube(x_length=2)
    cube.cell_data.clear()
    cube.cell_data["label"] = np.array([1, 1, 2, 2, 2, 2], dtype=dtype)
    cube.save(tmp_path / "cube.vtk", binary=binary)
    assert region_sizes(read_mesh(tmp_path / "cube.vtk")) == pytest.approx(
        {"tag_1": 2, "tag_2": 8}
    )


@pytest.mark.parametrize(
    ("name", "tdim", "gdim", "cells", "regions", "boundaries"),
    [
        ("trimesh_insulated.msh", 2, 2, 111, 2, 1),
        ("skfem_box.msh", 3, 3, 1105, 1, 3),
        ("mshio_test_2.2_bin.msh", 2, 2, 2 * 2, 0, 0),
        ("skfem_annulus.msh", 2, 2, 98, 1, 2),
        ("skfem_cylinder_stokes.msh", 2, 2, 293, 0, 0),
        ("skfem_mixedtriquad.msh", 2, 2, 16 + 2 * 36, 1, 1),
        ("skfem_quadratic_tri.msh", 2, 2, 119, 0, 0),
        ("vtkdata_Tetrahedron.vtu", 3, 3, 96, 0, 0),
        ("vtkdata_Hexahedron.vtu", 3, 3, 6 * 7, 1, 0),
        ("vtkdata_mesh.xdmf", 2, 3, 484, 0, 0),
        ("sfepy_cylinder.vtk", 3, 3, 1348, 1, 0),
        ("sfepy_cylinder.mesh", 3, 3, 1348, 1, 0),
        ("sfepy_abaqus_tet.inp", 3, 3, 14, 3, 1),
        ("trimesh_unit_sphere.STL", 2, 3, 1280, 0, 0),
        ("trimesh_multibody.stl", 2, 3, 32, 0, 0),
    ],
)
def test_files_from_other_projects_load(name, tdim, gdim, cells, regions, boundaries):
    if not SAMPLES.is_dir():
        pytest.skip(
            f"the sample meshes are not part of the repository, and {SAMPLES} is absent"
        )
    mesh = read_mesh(SAMPLES / name)
    assert (mesh.tdim, mesh.gdim, len(mesh.cells)) == (tdim, gdim, cells)
    assert (len(mesh.regions), len(mesh.boundaries)) == (regions, boundaries)
    assert not says(mesh, "touch")
    if "sphere" in name:
        assert size(mesh) == pytest.approx(4 * pi, rel=0.01)


# Regions and boundaries

GMSH_FLAVOURS = [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]


def save_three_squares(gmsh, path, version, binary, save_all):
    for i in range(3):
        gmsh.model.occ.addRectangle(i, 0, 0, 1, 1)
    gmsh.model.occ.removeAllDuplicates()
    gmsh.model.occ.synchronize()
    left = [
        tag
        for _, tag in gmsh.model.getEntitiesInBoundingBox(
            -0.1, -0.1, -0.1, 0.1, 1.1, 0.1, 1
        )
    ]
    gmsh.model.addPhysicalGroup(2, [1], 1, "left")
    gmsh.model.addPhysicalGroup(2, [1, 2], 2, "grey matter")
    gmsh.model.addPhysicalGroup(2, [2], 7)
    gmsh.model.addPhysicalGroup(1, left, 1, "left")
    gmsh.model.addPhysicalGroup(1, left, 7)
    for key, value in {
        "MshFileVersion": version,
        "Binary": binary,
        "SaveAll": save_all,
    }.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    return read_mesh(path)


@pytest.mark.parametrize(("version", "binary"), GMSH_FLAVOURS)
def test_gmsh_groups_may_overlap_and_no_cell_is_doubled(
    gmsh, tmp_path, version, binary
):
    mesh = save_three_squares(gmsh, tmp_path / "a.msh", version, binary, save_all=0)
    assert size(mesh) == pytest.approx(2)
    assert region_sizes(mesh) == pytest.approx(
        {"left": 1, "grey matter": 2, "tag_7": 1}
    )
    assert boundary_sizes(mesh) == pytest.approx({"left": 1, "tag_7": 1})


@pytest.mark.parametrize(("version", "binary"), GMSH_FLAVOURS)
def test_gmsh_save_all_keeps_the_untagged_cells(gmsh, tmp_path, version, binary):
    mesh = save_three_squares(gmsh, tmp_path / "a.msh", version, binary, save_all=1)
    assert size(mesh) == pytest.approx(3)
    if version == 2.2:
        assert says(mesh, "SaveAll erases the groups")
    else:
        assert region_sizes(mesh) == pytest.approx(
            {"left": 1, "grey matter": 2, "tag_7": 1}
        )


GMSH_WITH_GAPS = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
2 1 "écorce"
1 2 "edge"
0 3 "spot"
$EndPhysicalNames
$Nodes
4
70 1 1 0
10 0 0 0
25 1 0 0
99 0 1 0
$EndNodes
$Elements
5
1 15 2 3 1 10
2 1 2 2 1 10 25
3 1 2 2 1 25 99
8 2 2 1 1 10 25 70
9 2 2 0 1 10 70 99
$EndElements
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_tags_survive_gaps_in_node_numbers_and_boundaries_hold_only_facets(
    tmp_path, encoding
):
    (tmp_path / "a.msh").write_text(GMSH_WITH_GAPS, encoding=encoding, newline="\r\n")
    mesh = read_mesh(tmp_path / "a.msh")
    assert region_sizes(mesh) == pytest.approx({"écorce": 0.5})
    assert boundary_sizes(mesh) == pytest.approx({"edge": 1})
    assert says(mesh, "no facet of any cell: 1")
    assert says(mesh, "spot")


def test_binary_gmsh_2_may_have_gaps_in_node_numbers(tmp_path):
    nodes = b"".join(
        struct.pack("=i3d", *node)
        for node in [(9, 0, 0, 0), (2, 2, 0, 0), (5, 0, 3, 0)]
    )
    (tmp_path / "a.msh").write_bytes(
        b"$MeshFormat\n2.2 1 8\n%b\n$EndMeshFormat\n$Nodes\n3\n%b\n$EndNodes\n"
        b"$Elements\n1\n%b\n$EndElements\n"
        % (struct.pack("i", 1), nodes, struct.pack("9i", 2, 1, 2, 1, 4, 1, 9, 2, 5))
    )
    assert region_sizes(read_mesh(tmp_path / "a.msh")) == pytest.approx({"tag_4": 3})


@pytest.mark.parametrize(
    ("name", "array", "dtype"),
    [
        ("a.vtk", "mat_id", int),
        ("a.vtu", "material", float),
        ("a.mesh", "medit:ref", int),
        ("a.xdmf", "f", int),
    ],
)
def test_unnamed_tags_are_named_by_their_number(write, name, array, dtype):
    tags = {array: [np.array([3, 12], dtype=dtype), np.array([3], dtype=dtype)]}
    mesh = read_mesh(
        write(SQUARE, [("triangle", HALVES), ("line", [[0, 2]])], name, tags)
    )
    assert region_sizes(mesh) == pytest.approx({"tag_3": 0.5, "tag_12": 0.5})
    assert boundary_sizes(mesh) == pytest.approx({"tag_3": 2**0.5})


def test_two_tag_arrays_stay_apart_and_a_field_is_no_tag(write):
    arrays = {"layer": [[1, 2]], "side": [[1, 1]], "voltage": [[-70.0, 0.0]]}
    mesh = read_mesh(write(SQUARE, [("triangle", HALVES)], cell_data=arrays))
    assert region_sizes(mesh) == pytest.approx(
        {"layer_1": 0.5, "layer_2": 0.5, "side_1": 1}
    )
    assert says(mesh, "voltage")


def xdmf_tags(name, kind, cells, values):
    return f"""<Grid Name="{name}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
    <Topology TopologyType="{kind}"><DataItem Dimensions="1 {len(cells.split())}" NumberType="Int">{cells}
    </DataItem></Topology><Attribute Name="{name}" Center="Cell"><DataItem Dimensions="1 1" NumberType="Int">
    {values}</DataItem></Attribute></Grid>"""


@pytest.mark.parametrize(
    ("more", "names"),
    [
        ("", {"tag_4"}),
        (xdmf_tags("side", "Triangle", "0 1 2", 4), {"layer_4", "side_4"}),
    ],
)
def test_xdmf_tags_in_grids_of_their_own_are_kept(write_text, more, names):
    text = f"""<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid Name="mesh">
    <Topology TopologyType="Triangle"><DataItem Dimensions="2 3" NumberType="Int">0 1 2 0 2 3</DataItem>
    </Topology><Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 2 0 2 1 0 1</DataItem></Geometry>
    </Grid>{xdmf_tags("layer", "Triangle", "3 0 2", 4)}{xdmf_tags("facets", "PolyLine", "1 0", 5)}{more}
    </Domain></Xdmf>"""
    mesh = read_mesh(write_text("a.xdmf", text))
    assert size(mesh) == pytest.approx(2)
    assert region_sizes(mesh) == pytest.approx(dict.fromkeys(names, 1))
    assert boundary_sizes(mesh) == pytest.approx({"tag_5": 2})


def test_abaqus_sets_keep_their_own_elements(write_text):
    write_text("more.inp", "*NODE\n50, 3., 0.\n60, 3., 1.\n")
    text = """*Heading
*Node
10, 0., 0.
** a comment
20, 1., 0.
30, 1., 1.
40, 0., 1.
*Include, input=more.inp
*Element, type=CPS3
1, 10, 20, 30
2, 10, 30, 40
*Element, type=CPS4R, elset=Wide
7, 20, 50,
60, 30
*Elset, elset=Narrow, generate
1, 2, 1
*Elset, elset=Both
WIDE, narrow
*Nset, nset=Floor
10, 20, 50,
"""
    mesh = read_mesh(write_text("a.inp", text))
    assert region_sizes(mesh) == pytest.approx({"Wide": 2, "Narrow": 1, "Both": 3})
    assert boundary_sizes(mesh) == pytest.approx({"Floor": 3})


# Dimensions


@pytest.mark.parametrize(
    ("points", "gdim", "area"),
    [
        (SQUARE, 2, 1),
        (SQUARE + np.array([0, 0, 5]), 2, 1),
        (SQUARE[:, [2, 0, 1]], 3, 1),
        (SQUARE[:, [0, 1, 1]], 3, 2**0.5),
        (SQUARE[:, [0, 1, 1]] * 1e-9, 3, 2**0.5 * 1e-18),
    ],
)
def test_only_trailing_constant_coordinates_are_dropped(write, points, gdim, area):
    mesh = read_mesh(write(points, [("triangle", HALVES)]))
    assert mesh.gdim == gdim
    assert size(mesh) == pytest.approx(area, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("direction", "gdim"), [((3, 0, 0), 1), ((0, 3, 0), 2), ((1, 2, 2), 3)]
)
def test_the_boundaries_of_a_line_are_points(write, direction, gdim):
    cells = [("line", [[0, 1], [2, 1]]), ("vertex", [[2]])]
    mesh = read_mesh(
        write(
            np.outer([0, 0.5, 1], direction), cells, cell_data={"tags": [[1, 1], [2]]}
        )
    )
    assert (mesh.gdim, size(mesh)) == (gdim, pytest.approx(3))
    assert mesh.points[mesh.boundaries["tag_2"]].tolist() == [[list(direction[:gdim])]]


# Conversions


@pytest.mark.parametrize("seed", range(5))
def test_hexahedra_wedges_and_pyramids_conform_under_any_numbering(write, seed):
    grid = np.arange(64).reshape(4, 4, 4)
    points = [*product(range(4), repeat=3)]
    cells, tags = [], []
    for i, origin in enumerate(product(range(3), repeat=3)):
        cube = grid[tuple((CUBE.astype(int) + origin).T)]
        if origin[:2] == (1, 1):
            cells.append(("wedge", cube[[[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]]))
        elif i % 2:
            cells.append(("hexahedron", cube[None]))
        else:
            faces = [
                [0, 1, 2, 3],
                [4, 5, 6, 7],
                [0, 1, 5, 4],
                [1, 2, 6, 5],
                [2, 3, 7, 6],
                [3, 0, 4, 7],
            ]
            cells.append(("pyramid", np.column_stack([cube[faces], [len(points)] * 6])))
            points.append(np.add(origin, 0.5))
        tags.append([origin[2]] * len(cells[-1][1]))
        if origin[0] == 0:
            cells.append(("quad", cube[[[3, 0, 4, 7]]]))
            tags.append([9])
    order = np.random.default_rng(seed).permutation(len(points))
    cells = [(kind, np.argsort(order)[nodes]) for kind, nodes in cells]
    mesh = read_mesh(write(np.array(points)[order], cells, cell_data={"tags": tags}))
    assert region_sizes(mesh) == pytest.approx({"tag_0": 9, "tag_1": 9, "tag_2": 9})
    assert outer_size(mesh) == pytest.approx(54)
    assert boundary_sizes(mesh) == pytest.approx({"tag_9": 9})
    assert all(
        says(mesh, f"{shape} split") for shape in ("hexahedra", "wedges", "pyramids")
    )


def test_warped_hexahedra_fill_their_box_just_once(write):
    random = np.random.default_rng(0)
    grid = np.arange(6**3).reshape(6, 6, 6)
    points = np.array([*product(range(6), repeat=3)], dtype=float)
    points += (points % 5 > 0) * random.uniform(-0.3, 0.3, points.shape)
    cubes = np.array(
        [
            grid[tuple((CUBE.astype(int) + origin).T)]
            for origin in product(range(5), repeat=3)
        ]
    )
    order = random.permutation(len(points))
    mesh = read_mesh(write(points[order], [("hexahedron", np.argsort(order)[cubes])]))
    assert len(mesh.points) > len(points), (
        "no cell was warped enough to need its centre"
    )
    assert (size(mesh), outer_size(mesh)) == pytest.approx((125, 150))


def test_a_hexahedron_collapsed_to_a_wedge_keeps_its_volume(write):
    assert size(
        read_mesh(write(CUBE, [("hexahedron", [[0, 1, 2, 2, 4, 5, 6, 6]])]))
    ) == pytest.approx(0.5)


@pytest.mark.parametrize("turn", range(4))
def test_a_concave_quadrilateral_is_cut_inside(write, turn):
    dart = np.roll([[0, 0, 0], [5, -1, 0], [4, 0, 0], [5, 1, 0]], turn, axis=0).astype(
        float
    )
    assert size(read_mesh(write(dart, [("quad", [[0, 1, 2, 3]])]))) == pytest.approx(4)


def test_polygons_are_split(write):
    house = np.insert(SQUARE, 3, [0.5, 2, 0], axis=0)
    assert size(
        read_mesh(write(house, [("polygon", [[0, 1, 2, 3, 4]])]))
    ) == pytest.approx(1.5)


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("kind", ["tetrahedra", "wedges", "hexahedra"])
def test_second_order_solids_become_first_order_tetrahedra(
    gmsh, tmp_path, kind, incomplete
):
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    gmsh.model.occ.extrude([(2, 1)], 0, 0, 3, [2], recombine=kind != "tetrahedra")
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], name="block")
    gmsh.model.addPhysicalGroup(
        2, [tag for _, tag in gmsh.model.getEntities(2)], name="skin"
    )
    gmsh.option.setNumber("Mesh.RecombineAll", kind == "hexahedra")
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(tmp_path / "a.msh"))
    mesh = read_mesh(tmp_path / "a.msh")
    assert region_sizes(mesh) == pytest.approx({"block": 6})
    assert (outer_size(mesh), boundary_sizes(mesh)["skin"]) == pytest.approx((22, 22))
    assert says(mesh, f"higher-order {kind}")


# Defects that are mended


@pytest.mark.parametrize("noise", [0, 1e-8])
def test_unused_and_repeated_points_go_and_tags_stay(write, noise):
    points = np.vstack(
        [[[9, 9, 9]], SQUARE[HALVES[0]], SQUARE[HALVES[1]] + [noise, 0, 0]]
    )
    cells = [("triangle", [[1, 2, 3], [4, 5, 6]]), ("line", [[6, 4]])]
    mesh = read_mesh(write(points, cells, cell_data={"tags": [[1, 2], [3]]}))
    assert mesh.points.shape == (4, 2)
    assert outer_size(mesh) == pytest.approx(4)
    assert mesh.points[mesh.cells[mesh.regions["tag_2"]]].mean(axis=1)[
        0
    ] == pytest.approx([1 / 3, 2 / 3])
    assert boundary_sizes(mesh) == pytest.approx({"tag_3": 1})
    assert mesh.notices == ("unused points dropped: 1", "repeated points merged: 2")


def test_a_tiny_cell_is_not_taken_for_repeated_points(write):
    mesh = read_mesh(
        write(np.outer([0, 1e-9, 1], [1, 0, 0]), [("line", [[0, 1], [1, 2]])])
    )
    assert len(mesh.points) == 3


def test_inverted_cells_are_turned_over(write):
    mesh = read_mesh(
        write(
            CUBE, [("tetra", [[0, 1, 3, 4], [3, 1, 2, 6]]), ("tetra", [[3, 1, 4, 6]])]
        )
    )
    corners = mesh.points[mesh.cells]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]) == pytest.approx([1, 1, 2])
    assert says(mesh, "inverted")


def test_disconnected_pieces_are_all_kept(write):
    mesh = read_mesh(
        write(
            np.vstack([SQUARE, SQUARE + np.array([2, 0, 0])]),
            [("quad", [range(4), range(4, 8)])],
        )
    )
    assert size(mesh) == pytest.approx(2)
    assert says(mesh, "2 disconnected pieces")


def test_a_branching_surface_is_pointed_out(write):
    assert says(
        read_mesh(write(CUBE, [("triangle", [[0, 1, 2], [0, 1, 4], [0, 1, 7]])])),
        "more than two",
    )


def test_rows_of_large_indices_keep_distinct_keys():
    # In 64 bits without care, the first column would overflow out of the key.
    top = 2**32 - 1
    keys = row_keys(np.array([[1, top, top], [2, top, top], [1, top, top]]))
    assert keys[0] == keys[2] != keys[1]


# Refusals


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (SQUARE * [1, 0, 0], [("triangle", HALVES)], "zero size"),
        (SQUARE * 0, [("triangle", HALVES)], "zero size"),
        (SQUARE, [("line", [[0, 1], [1, 1]])], "zero size: 1, the first at (1)"),
        (SQUARE, [("tetra", [[0, 1, 2, 3]])], "zero size"),
        (SQUARE, [("quad", [[0, 2, 1, 3]])], "twisted"),
        (CUBE * [1, 1, 0], [("hexahedron", [range(8)])], "zero size"),
        (np.where(SQUARE == 1, np.nan, SQUARE), [("triangle", HALVES)], "NaN"),
        (SQUARE, [("triangle", [[0, 1, 4]])], "points that it does not hold"),
        (SQUARE, [("vertex", [[0]])], "no cells"),
    ],
)
def test_an_unusable_mesh_is_refused_with_its_cause(write, points, cells, cause):
    assert cause in refusal(write(points, cells))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", "", "empty"),
        ("a.msh", GMSH_WITH_GAPS[:-30], "truncated"),
        (
            "a.msh",
            GMSH_WITH_GAPS.replace("10 70 99", "10 70 98"),
            "points that it does not hold",
        ),
        ("a.geo", "Point(1) = {0, 0, 0};", "mesh it with gmsh"),
        ("a.txt", "1 2 3", ".msh"),
        ("a.inp", "*INCLUDE, INPUT=a.inp\n", "nested"),
        ("a.inp", "*INCLUDE, INPUT=b.inp\n", "'b.inp'"),
        ("a.inp", "*Part, name=a\n*Part, name=b\n", "no *NODE"),
    ],
)
def test_an_unusable_file_is_refused_with_its_cause(write_text, name, text, cause):
    assert cause in refusal(write_text(name, text))


@pytest.mark.parametrize("name", sorted({name for name, _ in TEXT}))
def test_a_file_of_another_kind_is_refused(write_text, name):
    assert refusal(write_text(name, "<html>Not found</html>\n" * 10))


def test_cells_of_an_unknown_type_are_not_lost_silently(write):
    path = write(
        SQUARE, [("triangle", HALVES), ("quad", [range(4)])], "a.vtk", binary=False
    )
    path.write_text(path.read_text().replace("\n5\n5\n9", "\n5\n5\n51"))
    assert "type 51" in refusal(path)


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    assert "no such file" in refusal(tmp_path / "a.msh")
    assert "folder" in refusal(tmp_path)


def test_a_damaged_or_missing_h5_file_is_named(write):
    path = write(SQUARE, [("triangle", HALVES)], "a.xdmf")
    data = path.with_suffix(".h5")
    data.write_bytes(data.read_bytes()[:500])
    assert "'a.h5' cannot be opened" in refusal(path)
    data.unlink()
    assert "'a.h5' is missing" in refusal(path)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_vtu_file_with_appended_base64_loads(tmp_path, compressed):
    import pyvista
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer = vtkXMLUnstructuredGridWriter()
    writer.SetFileName(str(tmp_path / "cube.vtu"))
    writer.SetInputData(pyvista.ImageData(dimensions=(3, 2, 2)).to_tetrahedra())
    writer.SetDataModeToAppended()
    writer.SetCompressorType(int(compressed))
    writer.Write()
    mesh = read_mesh(tmp_path / "cube.vtu")
    assert (len(mesh.points), len(mesh.cells)) == (12, 10)
