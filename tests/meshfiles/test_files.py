"""Small files as other programs write them. Most hold a strip of 3 by 1, whose left third is a region."""

from pathlib import Path

import numpy as np
import pytest
from mesh_measures import boundary_sizes, outer_size, region_sizes, says, size

from mdfem.meshfiles.reading import read_mesh

FILES = Path(__file__).parent / "files"
TAGS = {"tag_1": 1, "tag_2": 2}
NAMES = {"grey": 1, "white": 2}
LESION = TAGS | {"lesion_0": 2.5, "lesion_1": 0.5}

# Nodes, cells, size, regions, boundaries, and what the notices name.
EXPECTED = {
    "abaqus_axisymmetric.inp": (
        6,
        4,
        3,
        {"core": 1, "rim": 2},
        {},
        ["flat", "mesh.symmetry is not available"],
    ),
    "abaqus_cylindrical_nodes.inp": (4, 2, 1.5, {}, {}, []),
    "abaqus_elgen.inp": (6, 4, 3, {"tissue": 3}, {}, ["split"]),
    "abaqus_node_redefined.inp": (6, 4, 5, {}, {}, []),
    "abaqus_reference_point.inp": (16, 14, 7, {}, {}, ["handles"]),
    "abaqus_same_set_name.inp": (6, 4, 3, {"slab-1_Set-1": 1, "Set-1": 1}, {}, []),
    "abaqus_two_parts.inp": (6, 4, 3, NAMES, {}, ["merged: 2"]),
    "gmsh_element_data.msh": (6, 4, 3, NAMES, {"pia": 3}, ["layer", "tortuosity"]),
    "gmsh_node_data.msh": (6, 4, 3, NAMES, {"pia": 3}, ["potassium"]),
    "gmsh_periodic.msh": (6, 4, 3, NAMES, {"pia": 3}, ["$Periodic", "not joined"]),
    "med_negative_tags.xdmf": (6, 4, 3, {"tag_-6": 1, "tag_-7": 2}, {}, []),
    "medit_required_edges.mesh": (6, 4, 3, TAGS, {"tag_3": 3}, []),
    "stl_zero_area_corners_in_line.stl": (11, 10, 12, {}, {}, ["slivers"]),
    "stl_zero_area_repeated_corner.stl": (10, 8, 12, {}, {}, ["slivers"]),
    "vtk_binary_gmsh.vtk": (6, 4, 3, TAGS, {"tag_3": 3}, []),
    "vtk_binary_meshtool.vtk": (5, 2, 3, TAGS, {}, ["fiber"]),
    "vtk_polydata_faces_and_lines.vtk": (6, 4, 3, TAGS, {"tag_3": 3}, []),
    "vtk_polydata_lines.vtk": (4, 3, 8, {}, {}, ["branch"]),
    "vtk_touching_bodies.vtk": (
        64,
        90,
        2e4,
        {"tag_1": 1e4, "tag_2": 1e4},
        {},
        ["without sharing faces"],
    ),
    "vtk_voxels.vtk": (16, 18, 3, TAGS, {}, ["split"]),
    "vtu_bit_array.vtu": (6, 4, 3, LESION, {}, []),
    "vtu_bool_array.vtu": (6, 4, 3, LESION, {}, []),
    "vtu_measured_fields.vtu": (
        6,
        4,
        3,
        TAGS,
        {},
        ["fibre", "tortuosity", "potassium"],
    ),
    "vtu_point_labels.vtu": (
        10,
        8,
        12,
        {"tag_1": 3.5, "tag_2": 8, "tag_0": 0.5},
        {},
        ["label"],
    ),
    "vtu_string_array.vtu": (6, 4, 3, TAGS | NAMES, {}, []),
    "vtu_two_pieces.vtu": (6, 4, 3, TAGS, {}, ["merged: 2"]),
    "vtu_unknown_section.vtu": (6, 4, 3, TAGS, {}, []),
    "vtu_voxels.vtu": (16, 18, 3, TAGS, {}, ["split"]),
    "xdmf_base_offset.xdmf": (6, 4, 3, {}, {}, []),
    "xdmf_base_offset_spare_point.xdmf": (
        6,
        4,
        3,
        {},
        {},
        ["unused points dropped: 1"],
    ),
    "xdmf_flat_arrays.xdmf": (6, 4, 3, {}, {}, []),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_what_a_file_means_is_used_or_named(name):
    nodes, cells, total, regions, boundaries, named = EXPECTED[name]
    mesh = read_mesh(FILES / name)
    assert (len(mesh.points), len(mesh.cells), size(mesh)) == (
        nodes,
        cells,
        pytest.approx(total),
    )
    assert region_sizes(mesh) == pytest.approx(regions)
    assert boundary_sizes(mesh) == pytest.approx(boundaries)
    assert [words for words in named if not says(mesh, words)] == []
    assert bool(mesh.notices) == bool(named)
    assert says(mesh, "touch") == ("touching" in name)


def test_cylindrical_nodes_lie_where_their_angles_say():
    points = read_mesh(FILES / "abaqus_cylindrical_nodes.inp").points
    np.testing.assert_allclose(points, [[1, 0], [2, 0], [0, 2], [0, 1]], atol=1e-15)


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("stl")])
def test_a_sliver_leaves_no_crack(name):
    assert outer_size(read_mesh(FILES / name)) == pytest.approx(26)
