"""A result whose mesh changes is read, drawn and exported as one on a fixed mesh is.

The runs are those of `anatomies`, whose field is known at every node of any mesh. A
second solute has a narrow source in one place and later in another, which the mesh
has to follow.
"""

import json
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import pyvista
from PIL import Image
from pytest import approx
from results.anatomies import (
    AFFINE,
    FIELD,
    NAMES,
    case,
    expected,
    labels,
    surface,
    write_surface,
    write_volume,
)
from support import ROOT, python_script, without_dolfinx

import mdfem
from mdfem import InputError
from mdfem.cli.plot import plot
from mdfem.plots.album import Album

KEPT = Path(__file__).parent / "format2"
TIMES = [0.0, 0.5, 1.0]
validation = pytest.mark.validation


def following(mesh, x, **changes):
    """The source moves along x by 0.6 mm in the run."""
    source = f"exp(-((x - {x} mm - t * 0.6 mm/s) / 0.08 mm)^2) * 10 mM/s"
    second_solute = {
        "ions.Y": {"valence": 0, "diffusion": "1e-20 m^2/s"},
        "compartments.ecs.concentrations.Y": "1 mM",
        "sources.ramp.ions.Y": source,
        "time.step": "0.05 s",
    }
    mesh = mesh | {"refine": 0, "follow": {"finest": "60 um"}}
    return case(mesh, **second_solute | changes)


@pytest.fixture(scope="module")
def fold(tmp_path_factory):
    folder = tmp_path_factory.mktemp("following")
    on_fold = following(write_surface(folder), 0.2)
    return mdfem.run(on_fold, folder / "fold", progress=False)


def assert_each_frame_is_right(result):
    assert result.follows and result.summary["format"] == 2
    frames = [result.frame(time) for time in result.times]
    assert len({len(frame.points) for frame in frames}) > 1
    for frame in frames:
        assert frame.values(FIELD) == approx(expected(frame.points, frame.time))
        areas = frame.mesh().compute_cell_sizes()["Area"]
        assert list(frame.region_cells) == NAMES[:2]
        for name, cells in frame.region_cells.items():
            assert areas[cells].sum() == approx(result.summary["regions"][name]["size"])


def test_each_frame_has_its_field_and_its_regions_on_its_own_mesh(fold):
    assert fold.times.tolist() == TIMES
    assert_each_frame_is_right(fold)


def test_a_series_is_at_the_points_of_the_last_frame(fold):
    wanted = [expected(fold.points, time) for time in TIMES]
    assert fold.series(FIELD) == approx(np.array(wanted))


def test_pyvista_reads_every_frame_with_its_regions(fold):
    reader = pyvista.get_reader(fold.folder / "fields.xdmf")
    assert reader.time_values == TIMES
    for time in TIMES:
        reader.set_active_time_value(time)
        grid = reader.read()
        assert grid[FIELD] == approx(expected(grid.points, time))
        assert grid.area == approx(fold.summary["size"])
        x = grid.cell_centers().points[:, 0]
        assert (grid["region"][x < 0.5] == 1).all()
        assert (grid["region"][x > 0.75] == 2).all()


def test_gifti_has_every_frame_on_the_users_vertices(fold, tmp_path):
    arrays = nibabel.load(fold.export(FIELD, tmp_path / "x", "all")).darrays
    points, _, column = surface()
    for array, time in zip(arrays, TIMES, strict=True):
        is_kept = np.isfinite(array.data)
        assert is_kept[(column >= 0) & (column < 6)].all()
        assert not is_kept[(column < 0) | (column > 6)].any()
        assert array.data[is_kept] == approx(expected(points[is_kept], time), rel=1e-5)


@validation
def test_nifti_has_every_frame_on_the_users_voxels(tmp_path):
    on_voxels = following(
        write_volume(tmp_path), 0.4, **{"mesh.follow.finest": "0.2mm"}
    )
    result = mdfem.run(on_voxels, tmp_path / "run", progress=False)
    assert len(result.points) != len(result.frame(0).points)
    image = nibabel.load(result.export(FIELD, tmp_path / "x", "all")).get_fdata()
    centres = nibabel.affines.apply_affine(AFFINE, np.argwhere(labels() == 7))
    for index, time in enumerate(TIMES):
        assert image[labels() == 7, index] == approx(expected(centres, time), rel=1e-5)
    assert np.isnan(image[labels() != 7]).all()


@validation
def test_a_run_is_resumed_on_other_ranks_and_drops_what_came_too_late(tmp_path):
    mesh = write_surface(tmp_path)
    script = """
        import json, sys
        import mdfem
        from results.test_following import following

        case = following(json.loads(sys.argv[1]), 0.2, **{"time.end": sys.argv[2]})
        mdfem.run(case, "run", resume=True, progress=False)
    """

    def run(end, ranks):
        done = python_script(script, json.dumps(mesh), end, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return mdfem.load(tmp_path / "run")

    run("0.5 s", ranks=1)
    checkpoint = (tmp_path / "run/checkpoint.bin").read_bytes()
    killed = run("2 s", ranks=2)
    assert_each_frame_is_right(killed)
    (tmp_path / "run/checkpoint.bin").write_bytes(checkpoint)

    resumed = run("1 s", ranks=3)
    assert resumed.times.tolist() == TIMES
    assert len(list(resumed.folder.glob("fields/0*"))) == 3
    assert_each_frame_is_right(resumed)
    with pytest.raises(InputError, match=r"resumed from before the frame at 1\.5 s"):
        killed.values(FIELD, 1.5)


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(KEPT, tmp_path / "kept")


def test_a_folder_of_format_2_opens_without_dolfinx(tmp_path):
    """It is a strip of 1.28 by 0.08 mm, with a wave along it."""
    script = """
        import sys
        import mdfem
        result = mdfem.load(sys.argv[1])
        for frame in (*map(result.frame, result.times), result.wave):
            print(frame.time, round(frame.mesh().area, 9))
        print(result.series("K_ecs_mM")[-1].max() == result.summary["max"]["K_ecs_mM"])
    """
    env = without_dolfinx(tmp_path)
    env["PYTHONPATH"] += f":{ROOT}"
    done = python_script(script, KEPT / "run", env=env)
    wanted = [f"{time} 0.1024" for time in (0.0, 4.0, 8.0, 8.0)]
    assert done.stdout.splitlines() == [*wanted, "True"], done.stderr


def test_the_waves_maps_agree_with_the_probe_and_open_in_pyvista():
    result = mdfem.load(KEPT / "run")
    trace = result.probes["edge"]
    crossing = trace["t_s"][np.argmax(trace["vm_neuron_mV"] > -30)]
    stored = pyvista.get_reader(KEPT / "run/wave.xdmf").read()
    for grid in (result.wave.mesh(), stored):
        at_probe = pyvista.PolyData([[0.48, 0.0, 0.0]]).sample(grid)["arrival_s"]
        assert at_probe == approx(crossing, abs=0.1)


def test_maps_from_before_the_last_frame_are_passed_over(kept):
    path = kept / "run/fields/wave.bin"
    path.write_bytes(path.read_bytes().replace(b'"time": 8.0', b'"time": 7.0'))
    result = mdfem.load(kept / "run")
    assert result.wave.time == 8 and "K_ecs_mM" in result.wave.fields


def test_a_frame_that_was_written_again_on_another_mesh_is_not_misread(kept):
    frame = mdfem.load(kept / "run").frame(4)
    shutil.copyfile(kept / "run/fields/000002.bin", kept / "run/fields/000001.bin")
    with pytest.raises(InputError, match="the folder has changed"):
        frame.values("K_ecs_mM")


@pytest.mark.parametrize("size", [5, 100, -8])
def test_a_frame_that_is_cut_short_is_named(kept, size):
    path = kept / "run/fields/000001.bin"
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=r"000001\.bin is damaged or cut short"):
        mdfem.load(kept / "run").mesh(4)
    with pytest.raises(InputError, match=r"000001\.bin is missing or cut short"):
        mdfem.run(kept / "strip.toml", kept / "run", resume=True, progress=False)


def test_a_folder_of_format_2_is_resumed(kept):
    longer = mdfem.load_case(kept / "strip.toml", {"time.end": "9 s"})
    result = mdfem.run(longer, kept / "run", resume=True, progress=False)
    assert result.times.tolist() == [0, 4, 8, 9] and result.wave.time == 9
    before = mdfem.load(KEPT / "run")
    assert (
        result.values("K_ecs_mM", 4).tolist() == before.values("K_ecs_mM", 4).tolist()
    )
    assert np.nanmax(result.wave.values("arrival_s")) > 8


def test_overwriting_removes_the_frames_and_the_maps_and_no_file_of_the_users(kept):
    own = kept / "run/fields/000003.bin"
    own.write_text("mine")
    changes = {"mesh.follow": "unset", "mesh.cells": [32, 2], "time.end": "0.1 s"}
    fixed = mdfem.load_case(kept / "strip.toml", changes)
    result = mdfem.run(fixed, kept / "run", overwrite=True, progress=False)
    assert result.summary["format"] == 1 and not result.follows
    assert not [*result.folder.rglob("wave.*"), *result.folder.rglob("000002.bin")]
    assert own.read_text() == "mine"


def test_a_users_file_with_the_name_of_the_maps_is_left_alone(kept):
    (kept / "run/wave.xdmf").write_text("mine")
    with pytest.raises(InputError, match=r"wave\.xdmf was not written by a run"):
        mdfem.run(kept / "strip.toml", kept / "run", overwrite=True, progress=False)


def test_a_space_time_plot_reads_each_frame_on_its_own_mesh():
    result = mdfem.load(KEPT / "run")
    (image,) = Album(result, ["K_ecs_mM"]).space_time().axes[0].images
    for row, time in zip(image.get_array(), result.times, strict=True):
        ends = (0, 0.04, 0), (1.28, 0.04, 0)
        line = result.mesh(time).sample_over_line(*ends, resolution=399)["K_ecs_mM"]
        assert np.asarray(row) == approx(line, abs=1e-3 * line.max())


def test_the_animation_and_the_mesh_are_drawn(kept):
    plot(kept / "run", field=["K_ecs_mM"], only=["animation", "mesh"])
    assert (kept / "run/figures/mesh.png").is_file()
    with Image.open(kept / "run/figures/animation_K_ecs_mM.gif") as film:
        assert film.n_frames == 3
