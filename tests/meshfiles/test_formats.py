"""The kinds of file that each format allows, and the arrays in them."""

import struct
from math import pi
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import pyvista
from mesh_measures import boundary_sizes, outer_size, refusal, region_sizes, says, size

from mdfem.meshfiles.reading import read_mesh
from mdfem.meshfiles.values import read_arrays

STRIP = np.array(
    [[0, 0, 0], [1, 0, 0], [3, 0, 0], [0, 1, 0], [1, 1, 0], [3, 1, 0]], dtype=float
)
TRIANGLES = np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]], dtype=np.int32)
TAGS = {"tag_1": 1, "tag_2": 2}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": True}),
        ("a.msh", {"file_format": "gmsh", "binary": True}),
        ("a.xdmf", {}),
        ("a.vtu", {"compression": "lzma"}),
        ("a.vtk", {"binary": True}),
        ("a.vtk", {"file_format": "vtk42", "binary": False}),
    ],
)
def test_every_unused_array_is_named(tmp_path, name, options):
    by_point = {"potassium": STRIP[:, 0] + 3, "flow": STRIP}
    by_cell = {"tortuosity": [np.linspace(1.5, 1.8, 4)], "fibre": [STRIP[:4]]}
    meshio.write(
        tmp_path / name,
        meshio.Mesh(STRIP, [("triangle", TRIANGLES)], by_point, by_cell),
        **options,
    )
    mesh = read_mesh(tmp_path / name)
    assert [array for array in by_point | by_cell if not says(mesh, array)] == []
    assert (size(mesh), mesh.regions) == (pytest.approx(3), {})


# VTK


@pytest.mark.parametrize(
    "dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4"]
)
@pytest.mark.parametrize("file_format", ["vtk42", "vtk"])
def test_tags_may_have_any_type_of_number(write, dtype, file_format):
    tags = {"label": [np.array([1, 1, 2, 2], dtype)]}
    path = write(
        STRIP, [("triangle", TRIANGLES)], "a.vtk", tags, file_format=file_format
    )
    assert region_sizes(read_mesh(path)) == pytest.approx(TAGS)


@pytest.mark.parametrize(
    "kind", ["copy", "cast_to_rectilinear_grid", "cast_to_structured_grid"]
)
def test_a_structured_grid_loads(tmp_path, kind):
    grid = pyvista.ImageData(
        dimensions=(4, 2, 2), spacing=(1, 0.5, 2), origin=(7, 0, 0)
    )
    grid.cell_data["label"] = [1, 2, 2]
    getattr(grid, kind)().save(tmp_path / "a.vtk")
    mesh = read_mesh(tmp_path / "a.vtk")
    assert (region_sizes(mesh), mesh.points[:, 0].min()) == (pytest.approx(TAGS), 7)


def test_blanked_cells_are_no_part_of_the_mesh(tmp_path):
    grid = pyvista.ImageData(dimensions=(4, 2, 2)).cast_to_structured_grid()
    grid.hide_cells([0]).save(tmp_path / "a.vtk")
    assert size(read_mesh(tmp_path / "a.vtk")) == pytest.approx(2)


@pytest.mark.parametrize("binary", [False, True])
def test_strips_lines_and_words_load_from_polydata(tmp_path, binary):
    surface = pyvista.PolyData(
        STRIP, faces=[4, 0, 1, 4, 3], strips=[4, 4, 1, 5, 2], lines=[3, 3, 4, 5]
    )
    surface.cell_data["tissue"] = ["pia", "grey matter", "white"]
    surface.field_data["age"] = [21.0]
    surface.save(tmp_path / "a.vtk", binary=binary)
    mesh = read_mesh(tmp_path / "a.vtk")
    assert region_sizes(mesh) == pytest.approx({"grey matter": 1, "white": 2})
    assert boundary_sizes(mesh) == pytest.approx({"pia": 3})
    assert says(mesh, "age") and not says(mesh, "inverted")


LEGACY = """# vtk DataFile Version 3.0
one triangle
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 3 float
0 0 0 2 0 0 0 1 0
CELLS 1 4
3 0 1 2
CELL_TYPES 1
5
POINT_DATA 3
SCALARS first float
LOOKUP_TABLE default
0.5 0.5 0.5
SCALARS second float
LOOKUP_TABLE default
0.5 0.5 0.5
"""


def test_a_second_array_of_scalars_is_named_too(write_text):
    assert says(read_mesh(write_text("a.vtk", LEGACY)), "first, second")


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [
        ("3 0 1 2", "3 0 1 7"),
        ("3 0 1 2", "9 0 1 2"),
        ("POINTS 3", "POINTS 4"),
        ("CELL_TYPES 1\n5\n", ""),
    ],
)
def test_a_damaged_legacy_file_is_refused(write_text, sound, damaged):
    assert refusal(write_text("a.vtk", LEGACY.replace(sound, damaged)))


def test_pieces_with_unlike_arrays_are_refused(write_text):
    text = (Path(__file__).parent / "files" / "vtu_two_pieces.vtu").read_text()
    assert "layer, tag" in refusal(
        write_text("a.vtu", text.replace('"tag"', '"layer"', 1))
    )


def test_a_file_that_crashes_vtk_is_refused_and_the_next_is_read(write, capfd):
    path = write(STRIP, [("triangle", TRIANGLES)])
    sound = path.read_text()
    path.write_text(
        sound.replace('NumberOfPoints="6"', 'NumberOfPoints="6000000000000"')
    )
    assert "damaged" in refusal(path)
    path.write_text(sound)
    assert size(read_mesh(path)) == pytest.approx(3)
    assert capfd.readouterr() == ("", "")


# gmsh


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("option", ["partitions", "parametric"])
def test_gmsh_may_partition_a_mesh_or_save_parameters(gmsh, tmp_path, option, binary):
    gmsh.model.occ.addRectangle(0, 0, 0, 3, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], 1, "grey")
    gmsh.model.addPhysicalGroup(1, [3], 1, "pia")
    gmsh.model.mesh.generate(2)
    if option == "partitions":
        gmsh.model.mesh.partition(3)
    gmsh.option.setNumber("Mesh.SaveParametric", option == "parametric")
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(tmp_path / "a.msh"))
    mesh = read_mesh(tmp_path / "a.msh")
    assert (region_sizes(mesh), boundary_sizes(mesh)) == (
        pytest.approx({"grey": 3}),
        pytest.approx({"pia": 3}),
    )
    assert mesh.notices == ()


@pytest.mark.parametrize(
    ("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
)
def test_gmsh_s_arrays_go_by_the_numbers_of_nodes_and_elements(
    gmsh, tmp_path, version, binary
):
    gmsh.model.occ.addRectangle(0, 0, 0, 3, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(2)
    nodes, places, _ = gmsh.model.mesh.getNodes()
    gmsh.model.mesh.renumberNodes(nodes, 3 * nodes[::-1] + 5)
    nodes, places, _ = gmsh.model.mesh.getNodes()
    cells, _ = gmsh.model.mesh.getElementsByType(2)
    centres = gmsh.model.mesh.getBarycenters(2, -1, False, True).reshape(-1, 3)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    gmsh.write(str(path := tmp_path / "a.msh"))
    for name, kind, numbers, rows in [
        ("place", "NodeData", nodes, places.reshape(-1, 3)),
        ("x", "ElementData", cells, centres[:, :1]),
    ]:
        view = gmsh.view.add(name)
        for step in range(2):
            gmsh.view.addModelData(view, step, "", kind, numbers, rows + step)
        gmsh.view.write(view, str(path), append=True)

    mesh, arrays = read_mesh(path), read_arrays(path)
    assert mesh.source.at_points(arrays["place"].values)[:, :2] == pytest.approx(
        mesh.points
    )
    middles = mesh.points[mesh.cells, 0].mean(axis=1)
    assert mesh.source.in_cells(arrays["x"].values) == pytest.approx(middles)


@pytest.mark.parametrize("suffix", ["vtk", "mesh", "inp", "stl", "med"])
@pytest.mark.parametrize("order", [1, 2])
def test_what_gmsh_exports_loads(gmsh, tmp_path, suffix, order):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
    gmsh.option.setNumber("Mesh.ElementOrder", order)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(tmp_path / f"a.{suffix}"))
    mesh = read_mesh(tmp_path / f"a.{suffix}")
    assert size(mesh) == pytest.approx(22 if suffix == "stl" else 6)
    assert not says(mesh, "touch")


# XDMF


def item(values, kind="Int"):
    values = np.asarray(values)
    shape, text = " ".join(map(str, values.shape)), " ".join(map(str, values.ravel()))
    return f'<DataItem NumberType="{kind}" Dimensions="{shape}">{text}</DataItem>'


GEOMETRY = f"<Geometry>{item(STRIP, 'Float')}</Geometry>"
TOPOLOGY = f'<Topology Type="Triangle">{item(TRIANGLES)}</Topology>'
TAG = f'<Attribute Name="f" Center="Cell">{item([1, 1, 2, 2])}</Attribute>'
MIXED = [3, 4, 1, 2, 5, 4, 4, 2, 3, 6, 4, 2, 6, 5]


@pytest.fixture
def xdmf(write_text):
    def xdmf(grid, beside=""):
        text = (
            "<Xdmf "
            f'xmlns:xi="http://www.w3.org/2001/XInclude"><Domain><Grid>{grid}</Grid>{beside}</Domain></Xdmf>'
        )
        return read_mesh(write_text("a.xdmf", text))

    return xdmf


@pytest.mark.parametrize(
    "grid",
    [
        "<Geometry "
        f'GeometryType="X_Y_Z">{"".join(item(x, "Float") for x in STRIP.T)}</Geometry>'
        f"{TOPOLOGY}{TAG}",
        "<Geometry "
        f'Type="XY">{item(STRIP[:, :2].ravel(), "Float")}</Geometry>{TOPOLOGY}{TAG}',
        "<Geometry><DataItem "
        f'Reference="XML">/Xdmf/Domain/DataItem[1]</DataItem></Geometry>{TOPOLOGY}{TAG}',
        '<Geometry><DataItem Format="HDF" '
        f'Dimensions="18">a.h5:/x</DataItem></Geometry>{TOPOLOGY}{TAG}',
        '<Geometry><DataItem Format="Binary" Endian="Big" Precision="8" Seek="2" '
        'Dimensions="6 3">a.bin'
        f"</DataItem></Geometry>{TOPOLOGY}{TAG}",
        '<Geometry><DataItem ItemType="HyperSlab" Dimensions="6 '
        f'3">{item([[0, 0], [2, 1], [6, 3]])}'
        f"{item(np.repeat(STRIP, 2, axis=0), 'Float')}</DataItem></Geometry>{TOPOLOGY}{TAG}",
        f'<xi:include href="points.xml"/>{TOPOLOGY}{TAG}',
        f'{GEOMETRY}<Topology Type="Mixed" BaseOffset="1">{item(MIXED)}</Topology>'
        f'<Attribute Name="f" Center="Cell">{item([1, 2, 2])}</Attribute>',
        f'{GEOMETRY}<Topology Type="Quadrilateral" Order="0 1 3 2">'
        f"{item([[0, 1, 3, 4], [1, 2, 4, 5]])}</Topology>"
        f'<Set Name="tag_1" SetType="Cell">{item([0])}</Set>'
        f'<Set Name="tag_2" SetType="Cell">{item([1])}</Set>',
    ],
    ids=[
        "by axis",
        "flat",
        "reference",
        "hdf",
        "binary",
        "slab",
        "include",
        "mixed",
        "sets",
    ],
)
def test_xdmf_may_store_a_mesh_in_many_ways(xdmf, tmp_path, grid):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = STRIP.ravel()
    (tmp_path / "a.bin").write_bytes(b"  " + STRIP.astype(">f8").tobytes())
    (tmp_path / "points.xml").write_text(GEOMETRY)
    assert region_sizes(xdmf(grid, item(STRIP, "Float"))) == pytest.approx(TAGS)


def test_xdmf_tags_go_to_the_points_that_they_name(xdmf):
    other = f"<Grid><Geometry>{item(STRIP * 2 + [9, 0, 0], 'Float')}</Geometry>{TOPOLOGY}</Grid>"
    tags = (
        "<Grid><xi:include "
        f'xpointer="xpointer(/Xdmf/Domain/Grid[1]/Geometry)"/>{TOPOLOGY}{TAG}</Grid>'
    )
    mesh = xdmf(GEOMETRY + TOPOLOGY, other + tags)
    assert (size(mesh), region_sizes(mesh)) == (pytest.approx(15), pytest.approx(TAGS))


def test_the_arrays_of_a_series_in_time_are_named(xdmf):
    step = (
        '<Grid><Time Value="0"/><Attribute '
        f'Name="potassium">{item(STRIP[:, 0], "Float")}</Attribute></Grid>'
    )
    series = (
        f'<Grid GridType="Collection" CollectionType="Temporal">{step}{step}</Grid>'
    )
    (notice,) = xdmf(GEOMETRY + TOPOLOGY, series).notices
    assert notice.startswith("arrays not used: potassium;")


# Medit, PLY and STL


def test_medit_passes_over_hints_and_names_the_rest(write_text):
    text = """MeshVersionFormatted 1
Dimension
2
Identifier
"G=Sample Mesh"
# Set of Vertices
Vertices 3
0 0 1  2E0 0 1  0 1 2
RequiredTriangles 1 1
Triangles 1
1 2 3 7
SolAtVertices 3 1 1
0.1 0.2 0.3
End
"""
    mesh = read_mesh(write_text("a.mesh", text))
    assert region_sizes(mesh) == pytest.approx({"tag_7": 1})
    assert (
        says(mesh, "SolAtVertices")
        and says(mesh, "references")
        and not says(mesh, "Required")
    )


@pytest.mark.parametrize(
    "encoding", ["ascii", "binary_little_endian", "binary_big_endian"]
)
@pytest.mark.parametrize("middle", [[[1, 2, 5, 4]], [[1, 2, 5], [1, 5, 4]]])
def test_ply_faces_keep_their_own_properties(tmp_path, encoding, middle):
    faces = [([0, 1, 4], 1), *((face, 2) for face in middle), ([0, 4, 3], 1)]
    header = f"""ply
format {encoding} 1.0
element vertex 6
property float x
property float y
property float z
property short thickness
element face {len(faces)}
property uchar red
property list uchar int vertex_index
property ushort label
element edge 1
property int vertex1
property int vertex2
end_header
"""
    rows = [("3fh", [*point, 3]) for point in STRIP]
    rows += [
        (f"BB{len(face)}iH", [200, len(face), *face, tag]) for face, tag in faces
    ] + [("2i", [0, 1])]
    if encoding == "ascii":
        body = "".join(" ".join(map(str, row)) + "\n" for _, row in rows).encode()
    else:
        body = b"".join(
            struct.pack("<>"["big" in encoding] + layout, *row) for layout, row in rows
        )
    (tmp_path / "a.ply").write_bytes(header.encode() + body)
    mesh = read_mesh(tmp_path / "a.ply")
    assert region_sizes(mesh) == pytest.approx(TAGS)
    assert all(says(mesh, name) for name in ("thickness", ": red", "'edge'"))


def test_stl_may_be_in_capitals_or_padded(write):
    path = write(STRIP, [("triangle", TRIANGLES)], "a.stl", binary=False)
    path.write_bytes(path.read_bytes().upper())
    assert size(read_mesh(path)) == pytest.approx(3)
    path = write(STRIP, [("triangle", TRIANGLES)], "a.stl", binary=True)
    path.write_bytes(b"solid" + path.read_bytes()[5:] + b"\0\0")
    assert size(read_mesh(path)) == pytest.approx(3)


# Slivers


@pytest.mark.parametrize("name", ["a.stl", "a.vtu"])
@pytest.mark.parametrize("seed", range(3))
def test_a_closed_surface_full_of_slivers_stays_closed(write, name, seed):
    sphere, random = (
        pyvista.Sphere(radius=1, center=(30, 10, 20)),
        np.random.default_rng(seed),
    )
    points, triangles = list(sphere.points.astype(float)), sphere.regular_faces.tolist()
    for _ in range(300):
        # A new point on an edge, or at its end, splits one triangle; a sliver closes
        # the gap to the other.
        a, b, c = np.roll(
            triangles.pop(-random.integers(1, 9) if random.random() < 0.5 else 0),
            random.integers(3),
        )
        points.append(
            points[a] + random.choice([0, 1e-9, 0.3, 0.5]) * (points[b] - points[a])
        )
        new = len(points) - 1
        triangles += [[a, new, c], [new, b, c], [a, b, new]]
    with np.errstate(invalid="ignore"):  # a sliver has no normal
        path = write(
            np.array(points), [("triangle", np.array(triangles))], name, binary=True
        )
    mesh = read_mesh(path)
    edges = np.sort(mesh.cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    assert set(np.unique(edges, axis=0, return_counts=True)[1]) == {2}
    assert len(mesh.points) - len(mesh.cells) / 2 == 2
    assert size(mesh) == pytest.approx(sphere.area, rel=1e-5) and size(
        mesh
    ) == pytest.approx(4 * pi, rel=0.01)
    assert says(mesh, "slivers")


def test_cells_beside_a_sliver_keep_their_regions(write):
    points = np.vstack([STRIP, [1, 0.5, 0]])[:, [0, 1, 1]]
    cells = [
        ("triangle", [[0, 1, 6], [0, 6, 4], [0, 4, 3], [1, 4, 6]]),
        ("quad", [[1, 2, 5, 4]]),
    ]
    mesh = read_mesh(write(points, cells, cell_data={"tag": [[1, 1, 1, 1], [2]]}))
    assert region_sizes(mesh) == pytest.approx({"tag_1": 2**0.5, "tag_2": 2 * 2**0.5})
    assert outer_size(mesh) == pytest.approx(6 + 2 * 2**0.5)


def test_a_quadrilateral_of_no_area_is_a_sliver_too(write):
    points = np.vstack([STRIP, [1, 0.3, 0], [1, 0.6, 0]])[:, [0, 1, 1]]
    cells = [("polygon", [[0, 1, 6, 7, 4, 3]]), ("quad", [[1, 4, 7, 6], [1, 2, 5, 4]])]
    mesh = read_mesh(write(points, cells))
    assert (size(mesh), outer_size(mesh)) == pytest.approx((3 * 2**0.5, 6 + 2 * 2**0.5))


def test_a_sliver_in_a_flat_mesh_is_mended_only_in_a_format_for_scans(write):
    cells = [("triangle", np.vstack([TRIANGLES, [0, 1, 2]]).astype(np.int32))]
    assert "zero size: 1" in refusal(write(STRIP, cells, "a.vtu"))
    assert size(read_mesh(write(STRIP, cells, "a.ply"))) == pytest.approx(3)


def test_a_polygon_that_no_corner_sees_whole_is_split(write):
    horseshoe = [
        [0, 0],
        [1.5, 0],
        [3, 0],
        [3, 3],
        [2, 3],
        [2, 1],
        [1, 1],
        [1, 3],
        [0, 3],
    ]
    mesh = read_mesh(
        write(np.pad(horseshoe, ((0, 0), (0, 1))), [("polygon", [range(9)])])
    )
    assert (size(mesh), outer_size(mesh)) == pytest.approx((7, 16))
