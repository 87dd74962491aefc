"""Assemblies, coordinate systems and generated meshes, against sizes in closed form."""

from math import pi, sin

import numpy as np
import pytest
from mesh_measures import boundary_sizes, refusal, region_sizes, says, size

from mdfem.meshfiles.reading import read_mesh

NODES = "1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n"
PLATE = f"*Node\n{NODES}*Element, type=CPS4, elset=all\n1, 1, 2, 3, 4\n"
BRICK = """*Node
1, 0, 0, 0
2, 2, 0, 0
3, 2, 3, 0
4, 0, 3, 0
5, 0, 0, 5
6, 2, 0, 5
7, 2, 3, 5
8, 0, 3, 5
*Element, type=C3D8R, elset=brick
1, 1, 2, 3, 4, 5, 6, 7, 8
"""


@pytest.fixture
def read(write_text):
    return lambda text: read_mesh(write_text("a.inp", text))


def box(mesh, simplices):
    corners = mesh.points[simplices.ravel()]
    return (np.round([corners.min(axis=0), corners.max(axis=0)], 9) + 0).tolist()


def test_instances_are_moved_then_turned_and_keep_their_own_sets(read):
    mesh = read(f"""*Part, name=plate
{PLATE}*End Part
*Part, name=spare
{PLATE}*End Part
*Assembly, name=A
*Instance, name=a, part=plate
*End Instance
*Instance, name=b,
  part=PLATE
 1., 0., 0.
 0., 0., 0., 0., 0., 1., 90.
*End Instance
*Elset, elset=second, instance=b
1,
*Elset, elset=both
a.all, B.1
*Nset, nset=far, instance=b, generate
2, 3
*Surface, name=floor, type=ELEMENT
a.all, S1
*End Assembly
""")
    expected = {
        "a_all": 2,
        "b_all": 2,
        "second": 2,
        "both": 4,
        "plate": 4,
        "a": 2,
        "b": 2,
    }
    assert region_sizes(mesh) == pytest.approx(expected)
    assert box(mesh, mesh.cells[mesh.regions["second"]]) == [[-1, 1], [0, 3]]
    assert box(mesh, mesh.boundaries["far"]) == [[-1, 3], [0, 3]]
    assert box(mesh, mesh.boundaries["floor"]) == [[0, 0], [2, 0]]
    assert says(mesh, "spare")


def test_an_instance_may_hold_the_mesh_and_the_assembly_a_point_mass(read):
    mesh = read(f"""*Part, name=p
*End Part
*Assembly, name=A
*Instance, name=p-1, part=p
10., 0., 0.
{PLATE}*End Instance
*Node
1, 5., 5., 0.
*Element, type=MASS, elset=weight
1, 1
*End Assembly
""")
    assert (box(mesh, mesh.cells), region_sizes(mesh)) == (
        [[10, 0], [12, 1]],
        {"all": pytest.approx(2)},
    )
    assert says(mesh, "MASS")


def test_sets_outside_a_lone_part_need_not_name_it(read):
    mesh = read(
        f"*Part, name=p\n{PLATE}*End Part\n*Elset, elset=again\nall\n*Nset, "
        "nset=end\n2, 3\n"
    )
    assert region_sizes(mesh) == pytest.approx({"all": 2, "again": 2})
    assert boundary_sizes(mesh) == pytest.approx({"end": 1})


def test_each_side_of_a_brick_is_where_abaqus_numbers_it(read):
    mesh = read(
        BRICK + "".join(f"*Surface, name=s{i}\nbrick, S{i}\n" for i in range(1, 7))
    )
    assert {name: box(mesh, facets) for name, facets in mesh.boundaries.items()} == {
        "s1": [[0, 0, 0], [2, 3, 0]],
        "s2": [[0, 0, 5], [2, 3, 5]],
        "s3": [[0, 0, 0], [2, 0, 5]],
        "s4": [[2, 0, 0], [2, 3, 5]],
        "s5": [[0, 3, 0], [2, 3, 5]],
        "s6": [[0, 0, 0], [0, 3, 5]],
    }
    assert sum(boundary_sizes(mesh).values()) == pytest.approx(62)


@pytest.mark.parametrize(
    ("system", "extent"),
    [
        ("5, 1, 0", [[5, 1], [7, 2]]),
        ("5, 0, 0, 5, 7, 3", [[4, 0], [5, 2]]),
        ("0, 0, 0, 0, 0, 1\n1, 0, 1", [[0, 0, 0], [1, 0, 2]]),
        ("5, 1, 0\n*System", [[0, 0], [2, 1]]),
    ],
)
def test_a_local_system_places_the_nodes_after_it(read, system, extent):
    mesh = read(f"*System\n{system}\n{PLATE}")
    assert box(mesh, mesh.cells) == extent


def test_spherical_nodes_count_their_second_angle_from_the_equator(read):
    mesh = read(
        "*Node, system=S\n1\n2, 1, 0, 0\n3, 2, 90, 0\n4, 3, 0, 90\n*Element, "
        "type=C3D4\n1, 1, 2, 3, 4\n"
    )
    np.testing.assert_allclose(
        mesh.points, np.vstack([[0, 0, 0], np.diag([1, 2, 3])]), atol=1e-15
    )


def test_a_ring_is_generated_from_two_arcs(read):
    mesh = read("""*NODE
1, 1., 0.
7, 0., 1.
31, 8., 0.
37, 0., 8.
*NGEN, LINE=C, NSET=inner
1, 7, 1, , 0., 0., 0.
*NGEN, LINE=C, NSET=outer
31, 37
*NFILL, BIAS=0.5
inner, outer, 3, 10
*ELEMENT, TYPE=CPS4
1, 1, 11, 12, 2
*ELGEN, ELSET=ring
1, 6, 1, 1, 3, 10, 10
""")
    assert region_sizes(mesh) == pytest.approx(
        {"ring": 6 * sin(pi / 12) * (64 - 1) / 2}
    )
    assert np.unique(np.linalg.norm(mesh.points, axis=1).round(9)).tolist() == [
        1,
        2,
        4,
        8,
    ]
    assert boundary_sizes(mesh)["inner"] == pytest.approx(12 * sin(pi / 24))


def test_lines_and_copies_are_generated(read):
    mesh = read("""*NODE
1, 0., 0.
4, 3., 0.
*NGEN, NSET=row
1, 4
*NCOPY, CHANGE NUMBER=10, OLD SET=row, NEW SET=next, SHIFT
0., 1., 0.
*NCOPY, CHANGE NUMBER=10, OLD SET=next, SHIFT
0., 2., 0.
*ELEMENT, TYPE=CPS4
1, 1, 2, 12, 11
*ELGEN, ELSET=low
1, 3
*ELCOPY, OLD SET=low, NEW SET=high, ELEMENT SHIFT=10, SHIFT NODES=10
""")
    assert region_sizes(mesh) == pytest.approx({"low": 3, "high": 6})


def test_the_node_that_orients_a_beam_is_no_part_of_it(read):
    assert size(
        read(f"*Node\n{NODES}*Element, type=B31\n1, 1, 2, 4\n2, 2, 3, 4\n3, 3, 4, 1\n")
    ) == pytest.approx(5)


def test_an_element_given_again_replaces_the_first(read):
    assert region_sizes(
        read(PLATE + "*Element, type=CPS3\n1, 1, 2, 3\n")
    ) == pytest.approx({"all": 1})


def test_data_may_be_in_other_files_and_in_fortran_s_style(read, write_text):
    write_text("nodes.txt", "1\n2, 2.D0,\n3, 0.2d1, 1., 0., 0., 0., 1.\n4, , 1.\n")
    mesh = read(
        ' *NODE, INPUT=nodes.txt\n*ELEMENT,\nTYPE=CPS4, ELSET="a, b"\n1, 1, 2, 3, 4\n'
    )
    assert region_sizes(mesh) == pytest.approx({"a, b": 2})


@pytest.mark.parametrize(
    ("card", "named"),
    [
        ("*Distribution, name=fibres, location=ELEMENT\n1, 1., 0.", "fibres"),
        ("*Initial Conditions, type=TEMPERATURE\n1, 37.", "INITIAL CONDITIONS"),
        ("*Equation\n2\n1, 1, 1., 2, 1, -1.", "EQUATION"),
        ("*Surface, type=SEGMENTS, name=punch\nSTART, 0., 0.", "punch"),
        ("*Element, type=DCAX4\n1, 1, 2, 3, 4", "mesh.symmetry"),
    ],
)
def test_what_is_not_used_is_named(read, card, named):
    mesh = read(f"{PLATE}{card}\n")
    assert says(mesh, named) and size(mesh) == pytest.approx(2)


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        ("*Nmap, nset=a, type=TOROIDAL", "*NMAP"),
        ("*Ncopy, reflect=MIRROR", "REFLECT"),
        ("*Elgen\n1, 100000, 1, 1, 100000", "50,000,000"),
        ("*Elgen\n9, 2", "element 9"),
        ("*Instance, name=a, part=lost", "'lost'"),
    ],
)
def test_what_cannot_be_built_is_refused_by_name(write_text, card, cause):
    assert cause in refusal(write_text("a.inp", f"{PLATE}{card}\n"))
