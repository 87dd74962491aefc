"""Small files as other programs write them.

Most hold a strip of 3 by 1, whose left third is a region; a folded roof of area 12; or
a pair of tetrahedra of volumes 1 and 2.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mesh_measures import boundary_sizes, outer_size, region_sizes, says, size

from mdfem.meshfiles.labels import with_labels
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
        ["flat", "mesh.symmetry"],
    ),
    "abaqus_cylindrical_nodes.inp": (4, 2, 1.5, {}, {}, []),
    "abaqus_elgen.inp": (6, 4, 3, {"tissue": 3}, {}, ["split"]),
    "abaqus_node_redefined.inp": (6, 4, 5, {}, {}, []),
    "abaqus_reference_point.inp": (16, 14, 7, {}, {}, ["handles"]),
    "abaqus_same_set_name.inp": (6, 4, 3, {"slab-1_Set-1": 1, "Set-1": 1}, {}, []),
    "abaqus_two_parts.inp": (6, 4, 3, NAMES, {}, ["merged: 2"]),
    "carp_pair.elem": (5, 2, 3, TAGS, {}, ["fibre"]),
    "carp_pair.pts": (5, 2, 3, TAGS, {}, ["fibre"]),
    "dolfin_strip.xml": (6, 4, 3, TAGS, {}, []),
    "labels_oblique.nii.gz": (16, 18, 3, {"tag_3": 1, "tag_41": 2}, {}, []),
    "lh.pial": (10, 8, 12, {}, {}, ["scanner space, by (10, -20, 30) mm"]),
    "med_families.med": (6, 4, 3, NAMES, {"pia": 3}, []),
    "obj_groups.obj": (10, 8, 12, {"front": 1, "back": 11}, {}, []),
    "off_surface.off": (10, 8, 12, {}, {}, []),
    "roof.surf.gii": (10, 8, 12, {}, {}, []),
    "tetgen_pair.ele": (5, 2, 3, TAGS, {"tag_3": 3.5}, []),
    "tetgen_pair.node": (5, 2, 3, TAGS, {"tag_3": 3.5}, []),
    "vtkhdf_strip.vtkhdf": (6, 4, 3, TAGS, {}, []),
    "vtp_surface.vtp": (10, 8, 12, {"tag_1": 1, "tag_2": 11}, {}, []),
    "xdmf_pair_cells.xdmf": (6, 4, 3, TAGS, {}, []),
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
    if name.startswith("carp"):  # it is in um
        mesh = replace(mesh, points=mesh.points / 1000)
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


@pytest.mark.parametrize(
    ("name", "labels", "regions", "boundaries"),
    [
        ("lh.pial", "lh.aparc.annot", {"front": 3.5, "back": 8}, {}),
        ("roof.surf.gii", "roof.label.gii", {"front": 3.5, "back": 8}, {}),
        ("dolfin_strip.xml", "dolfin_strip_physical_region.xml", TAGS, {}),
        (
            "xdmf_pair_cells.xdmf",
            "xdmf_pair_facets.xdmf",
            TAGS,
            {"tag_3": 3, "tag_4": 1},
        ),
    ],
)
def test_a_second_file_gives_regions_or_boundaries(name, labels, regions, boundaries):
    mesh = with_labels(read_mesh(FILES / name), FILES / labels, 1e-3)
    assert region_sizes(mesh) == pytest.approx(regions)
    assert boundary_sizes(mesh) == pytest.approx(boundaries)


def test_a_freesurfer_surface_lies_in_scanner_space():
    pial, stored = read_mesh(FILES / "lh.pial"), read_mesh(FILES / "roof.surf.gii")
    assert pial.points == pytest.approx(np.add(stored.points, [10, -20, 30]))
    assert pial.unit == stored.unit == 1e-3


def test_a_turned_and_mirrored_volume_lies_in_its_place():
    mesh = read_mesh(FILES / "labels_oblique.nii.gz")
    assert mesh.unit == 1e-3
    assert mesh.points.min(axis=0) == pytest.approx([7.85, -21.7, 29])
    assert mesh.points.max(axis=0) == pytest.approx([10.55, -19.5, 31])
    for name, centre in {"tag_3": [10, -20, 30], "tag_41": [8.8, -20.9, 30]}.items():
        corners = mesh.points[mesh.cells[mesh.regions[name]]]
        assert corners.mean(axis=(0, 1)) == pytest.approx(centre)
