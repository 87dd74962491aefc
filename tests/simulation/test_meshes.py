"""Mesh files from the case file to the result."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import SMALL, assert_same_run, python_script

import mdfem
from mdfem import InputError
from mdfem.meshfiles.reading import read_mesh

SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "meshes"
STIMULUS = "compartments.neuron.mechanisms.stimulus"

CASE = """
extends = "mori2015"
time.end = "30 ms"
output.figure = false
compartments.neuron.mechanisms.stimulus = { radius = "60 um", start = "1 h" }

[mesh]
file = "slice.msh"
unit = "um"

[sources.drop.ions]
Na = { "grey matter" = "3 mM/s", default = 0 }
Cl = { "grey matter" = "3 mM/s", default = 0 }

[boundaries.pia]
type = "flux"
ions = { K = "2e-5 mol/(m^2 s)", Cl = "2e-5 mol/(m^2 s)" }
"""


def strip(columns=8, rows=4, side=25.0):
    """Points and triangles of a rectangle."""
    x, y = np.meshgrid(
        side * np.arange(columns + 1), side * np.arange(rows + 1), indexing="ij"
    )
    at = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (
        part.ravel() for part in (at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:])
    )
    return np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), np.vstack(
        [np.c_[a, b, c], np.c_[a, c, d]]
    )


def write_slice(folder, grey=50, pia=200, change=lambda points, cells: (points, cells)):
    """200 by 100 in gmsh's format: grey matter left of x = `grey`, and pia on top, left
    of x = `pia`."""
    points, cells = change(*strip())
    top = np.flatnonzero((points[:, 1] == 100) & (points[:, 0] <= pia))
    edges = np.c_[top[:-1], top[1:]]
    tags = [
        np.where(points[cells, 0].mean(axis=1) < grey, 1, 2),
        np.full(len(edges), 3),
    ]
    mesh = meshio.Mesh(
        points,
        [("triangle", cells), ("line", edges)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"grey matter": [1, 2], "white": [2, 2], "pia": [3, 1]},
    )
    folder.mkdir(exist_ok=True)
    mesh.write(folder / "slice.msh", "gmsh22", binary=False)
    (folder / "slice.toml").write_text(CASE)
    return folder / "slice.toml"


def run(case, folder, changes=None, **options):
    return mdfem.run(mdfem.load_case(case, changes), folder, progress=False, **options)


def run_cells(folder, points, cells, changes=None):
    """The small wave on some cells, in um."""
    folder.mkdir(exist_ok=True)
    meshio.Mesh(points, [({2: "line", 3: "triangle"}[cells.shape[1]], cells)]).write(
        folder / "mesh.vtu"
    )
    mesh = {"mesh.file": folder / "mesh.vtu", "mesh.unit": "um"}
    return run(
        mdfem.load_case("mori2015", SMALL), folder / "run", mesh | (changes or {})
    )


def assert_balanced(summary):
    assert (
        summary["status"] == "done"
        and summary["ion_drift"] < 1e-10
        and summary["energy_violation"] == 0
    )


@pytest.mark.skipif(
    not SAMPLES.is_dir(), reason=f"the sample meshes are not in {SAMPLES}"
)
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.validation
def test_every_sample_mesh_runs_and_keeps_its_ions_and_the_energy_inequality(
    tmp_path, ranks
):
    cases = {}
    for file in sorted(
        file for file in SAMPLES.iterdir() if file.is_file() and file.suffix != ".md"
    ):
        points = read_mesh(file).points
        unit = 0.3 / np.ptp(points, axis=0).max()
        corner = [f"{unit * x:.12f} mm" for x in points[0]]
        mesh = {"file": str(file), "unit": f"{unit:.17g} mm"}
        changes = {
            "mesh": mesh,
            f"{STIMULUS}.centre": corner,
            "probes.corner": corner,
            "time.end": "30 ms",
        }
        cases[file.name] = changes | {
            f"{STIMULUS}.duration": "30 ms",
            "solver.tolerance": 1e-10,
        }
    script = f"""
        import json, sys, mdfem
        for name, changes in json.loads(sys.argv[1]).items():
            mdfem.run(mdfem.load_case(mdfem.load_case("mori2015", {SMALL}), changes), name, progress=False)
    """
    done = python_script(
        script, json.dumps(cases), ranks=ranks, cwd=tmp_path, limit=550
    )
    assert done.returncode == 0 and len(cases) >= 15, done.stderr
    for name, changes in cases.items():
        result = mdfem.load(tmp_path / name)
        assert_balanced(result.summary)
        assert (
            result.probes["corner"]["vm_neuron_mV"].max()
            > -50
            > result.values("vm_neuron_mV").min()
        ), name
        if ranks > 1:
            assert_same_run(
                result,
                run(mdfem.load_case("mori2015", SMALL), tmp_path / f"{name}1", changes),
                1e-6,
            )


@pytest.mark.parametrize("refine", [0, 1])
def test_named_regions_and_boundaries_take_in_what_their_sizes_say(tmp_path, refine):
    result = run(
        write_slice(tmp_path, pia=100), tmp_path / "run", {"mesh.refine": refine}
    )
    gained = {ion: np.ptp(result.budget[f"{ion}_total_mM"]) for ion in ("Na", "K")}
    assert gained == pytest.approx({"Na": 0.03 * 3 / 4, "K": 0.03 * 2e-5 / 100e-6 / 2})
    assert result.points[np.argmax(result.values("K_ecs_mM")), 1] == pytest.approx(0.1)
    assert result.points[np.argmax(result.values("Na_ecs_mM")), 0] < 0.05
    assert_balanced(result.summary)


def test_a_mesh_without_a_unit_is_refused_with_its_extent(tmp_path):
    write_slice(tmp_path)
    with pytest.raises(InputError, match=r"mesh\.unit: the mesh measures 200 x 100"):
        run("mori2015", tmp_path / "run", {"mesh.file": tmp_path / "slice.msh"})


def test_a_coarse_mesh_gets_a_warning_whose_advice_mends_it(tmp_path):
    case, coarse = write_slice(tmp_path), {"mesh.unit": "6 um"}
    (warning,) = run(case, tmp_path / "coarse", coarse).summary["warnings"]
    assert (
        "150 um wide" in warning
        and "needs 50 um" in warning
        and "mesh.refine = 2" in warning
    )
    assert run(case, tmp_path / "halved", coarse | {"mesh.refine": 1}).summary[
        "warnings"
    ]
    refined = run(case, tmp_path / "refined", coarse | {"mesh.refine": 2}).summary
    assert refined["warnings"] == [] and refined["nodes"] == 33 * 17


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"probes.p": ["210 um", "50 um"]},
            r"probes\.p: .*outside the mesh.*\[0, 0\.2\] x \[0, 0\.1\] mm",
        ),
        ({"probes.p": ["10 um", "50 um", "20 um"]}, r"probes\.p: .*outside the mesh"),
        ({"probes.p": "10 um"}, r"probes\.p: it has 1 coordinate"),
        ({f"{STIMULUS}.centre": ["1 mm", "0 mm"]}, f"{STIMULUS}: .*no node"),
        (
            {f"{STIMULUS}.centre": ["12 um", "12 um"], f"{STIMULUS}.radius": "5 um"},
            f"{STIMULUS}: .*no node",
        ),
        ({"regions.far": "x > 1 mm"}, r"regions\.far: no cell"),
        ({"regions.white": "x > 0 mm"}, r"regions\.white: the mesh already has"),
        ({"sources.drop.ions.Na.whit": "0 mM/s"}, "did you mean 'white'"),
        ({"boundaries.pia.faces": "Pia"}, "did you mean 'pia'"),
    ],
)
def test_what_is_outside_the_mesh_or_empty_or_unknown_is_refused_by_name(
    tmp_path, changes, message
):
    with pytest.raises(InputError, match=message):
        run(write_slice(tmp_path), tmp_path / "run", changes)
    assert not (tmp_path / "run").exists()


def test_a_probe_in_a_hole_is_outside(tmp_path):
    points, cells = strip()
    kept = np.abs(points[cells].mean(axis=1) - [100, 50, 0]).max(axis=1) > 25
    with pytest.raises(InputError, match=r"probes\.p: .*outside"):
        run_cells(tmp_path, points, cells[kept], {"probes.p": ["100 um", "50 um"]})


def test_inverted_cells_give_the_same_result_with_a_notice(tmp_path):
    def invert(points, cells):
        cells[::3] = cells[::3, ::-1]
        return points, cells

    inverted = run(write_slice(tmp_path / "a", change=invert), tmp_path / "inverted")
    assert_same_run(
        inverted, run(write_slice(tmp_path / "b"), tmp_path / "plain"), 1e-7
    )
    assert "inverted" in inverted.summary["warnings"][0]


def test_separate_pieces_run_as_each_would_alone(tmp_path):
    points, cells = strip()
    both = run_cells(
        tmp_path / "both",
        np.vstack([points, points + 500 * np.eye(3)[0]]),
        np.vstack([cells, cells + 45]),
    )
    alone = run_cells(tmp_path / "alone", points, cells)
    assert_balanced(both.summary)
    assert np.ptp(alone.values("phi_ecs_mV")) > 0.01
    for name in ("K_ecs_mM", "phi_ecs_mV"):
        assert both.values(name)[:45] == pytest.approx(alone.values(name), abs=1e-5)
        assert both.values(name)[45:] == pytest.approx(
            both.values(name, 0)[45:], abs=1e-6
        )


@pytest.mark.parametrize("dimension", [1, 2])
def test_three_like_branches_of_a_curve_or_surface_share_what_enters_one(
    tmp_path, dimension
):
    points, cells = strip(4, 1)
    if dimension == 1:
        points, cells = points[::2], np.c_[np.arange(4), np.arange(1, 5)]
    radius, height = points[:, 0], points[:, 1]
    fins = [
        np.c_[radius * np.cos(turn), radius * np.sin(turn), height]
        for turn in 2 * np.pi / 3 * np.arange(3)
    ]
    drop = {f"sources.drop.ions.{ion}": "100 mM/s * (x > 10 um)" for ion in ("K", "Cl")}
    changes = drop | {f"{STIMULUS}.start": "1 h", "time.end": "0.2 s"}
    result = run_cells(
        tmp_path,
        np.vstack(fins),
        np.vstack([cells + n * len(points) for n in range(3)]),
        changes,
    )
    assert_balanced(result.summary)
    assert result.summary["nodes"] == 3 * len(points) - 2 * dimension
    left, right = (
        result.values("K_ecs_mM")[side * result.points[:, 1] > 1e-6] for side in (1, -1)
    )
    assert (
        left == pytest.approx(right, rel=1e-6)
        and left.max() > 1.01 * result.values("K_ecs_mM", 0)[0]
    )


def flip_a_diagonal(points, cells):
    cells[[31, 63]] = [[38, 43, 39], [43, 44, 39]]
    return points, cells


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"grey": 75}, "in the region 'grey matter'$"),
        ({"pia": 100}, "in the boundary 'pia'$"),
        ({"change": flip_a_diagonal}, "in the cells$"),
        (
            {"change": lambda points, cells: (points * [0.99, 1, 1], cells)},
            "its points are not those",
        ),
    ],
)
def test_a_run_is_not_resumed_on_a_mesh_file_that_has_changed(tmp_path, edit, message):
    run(write_slice(tmp_path), tmp_path / "run")
    with pytest.raises(InputError, match=f"the mesh has changed.*{message}"):
        run(
            write_slice(tmp_path, **edit),
            tmp_path / "run",
            {"time.end": "50 ms"},
            resume=True,
        )


def test_a_run_is_resumed_on_a_mesh_file_that_has_moved_and_lists_its_cells_in_another_order(
    tmp_path,
):
    run(write_slice(tmp_path / "here"), tmp_path / "run")
    moved = write_slice(
        tmp_path / "there",
        change=lambda points, cells: (points, np.roll(cells[::-1], 1, axis=1)),
    )
    assert (
        run(moved, tmp_path / "run", {"time.end": "50 ms"}, resume=True).times[-1]
        == 0.05
    )
