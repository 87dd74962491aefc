"""nibabel reads an export back, with the right value on each vertex or voxel."""

import csv
import json
import shutil
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import nibabel
import numpy as np
import pytest
import pyvista
from pytest import approx
from results.anatomies import (
    AFFINE,
    FIELD,
    NAMES,
    TIMES,
    case,
    expected,
    labels,
    surface,
    write_surface,
    write_volume,
)
from support import ROOT, mdfem_command, python_script, without_dolfinx

import mdfem
from mdfem import InputError
from mdfem.results.anatomy import Vertices, Voxels
from mdfem.results.export.gifti import write_gifti
from mdfem.results.export.nifti import write_nifti
from mdfem.results.export.series import Series
from mdfem.results.snapshot import Snapshot

RUNS = """
    import json, sys
    import mdfem
    from results.anatomies import NAMES, case

    surface, volume = map(json.loads, sys.argv[1:])
    changes = {"output.regions": NAMES[:2], "regions.south": "y < 1 mm"}
    mdfem.run(case(surface, **changes), "surface", progress=False)
    mdfem.run(case(volume), "volume", progress=False)
"""


@pytest.fixture(scope="module")
def all_runs(tmp_path_factory):
    """The folder of the runs on some number of ranks. The user's files are gone."""
    made = {}

    def on(ranks):
        if ranks not in made:
            own = tmp_path_factory.mktemp("own")
            meshes = map(json.dumps, (write_surface(own), write_volume(own)))
            made[ranks] = tmp_path_factory.mktemp("runs")
            done = python_script(RUNS, *meshes, ranks=ranks, cwd=made[ranks])
            assert done.returncode == 0, done.stderr
            assert mdfem.load(made[ranks] / "volume").summary["ranks"] == ranks
            shutil.rmtree(own)
        return made[ranks]

    return on


@pytest.fixture(params=[1, 2], ids=["serial", "2-ranks"])
def runs(request, all_runs):
    return all_runs(request.param)


@pytest.fixture
def serial(all_runs):
    return all_runs(1)


def assert_is_the_field_on_the_vertices(values, time):
    points, _, column = surface()
    is_kept = np.isfinite(values)
    # The triangles between two stripes may go to either, so column 6 is not pinned.
    assert is_kept[(column >= 0) & (column <= 5)].all()
    assert not is_kept[(column < 0) | (column > 6)].any()
    assert values[is_kept] == approx(expected(points[is_kept], time), rel=1e-6)


def assert_is_the_field_in_the_voxels(values, time):
    is_kept = labels() == 7
    centres = nibabel.affines.apply_affine(AFFINE, np.argwhere(is_kept))
    assert np.array_equal(np.isfinite(values), is_kept)
    assert values[is_kept] == approx(expected(centres, time), rel=1e-6)


def test_a_cleaned_cut_and_refined_surface_gives_its_own_vertices_back(runs, tmp_path):
    path = mdfem.load(runs / "surface").export(FIELD, tmp_path / "x", "0.6 s")
    assert path == tmp_path / "x.func.gii"
    image = nibabel.load(path)
    (array,) = image.darrays
    assert_is_the_field_on_the_vertices(array.data, 0.5)
    assert array.data.dtype == np.float32
    assert array.meta["Name"] == "X_ecs_mM at 0.5 s"
    assert image.meta["AnatomicalStructurePrimary"] == "CortexRight"


def test_all_frames_of_a_surface_are_a_time_series(runs, tmp_path):
    result = mdfem.load(runs / "surface")
    path = result.export(FIELD, tmp_path / "x.gii", "all", structure="CORTEX_LEFT")
    image = nibabel.load(path)
    for values, time in zip(image.agg_data("time series").T, TIMES, strict=True):
        assert_is_the_field_on_the_vertices(values, time)
    assert {array.meta["TimeStep"] for array in image.darrays} == {"500"}
    assert image.meta["AnatomicalStructurePrimary"] == "CortexLeft"


def test_a_label_volume_gives_its_own_grid_back(runs, tmp_path):
    image = nibabel.load(mdfem.load(runs / "volume").export(FIELD, tmp_path / "x"))
    assert_is_the_field_in_the_voxels(image.get_fdata(), 1.0)
    for affine, code in (image.get_sform(coded=True), image.get_qform(coded=True)):
        assert affine == approx(AFFINE, abs=1e-5)
        assert code == 4  # MNI's space
    assert image.header.get_xyzt_units() == ("mm", "sec")


def test_all_frames_of_a_volume_lie_along_its_fourth_axis(runs, tmp_path):
    path = mdfem.load(runs / "volume").export(FIELD, tmp_path / "x.nii", "all")
    image = nibabel.load(path)
    for values, time in zip(np.moveaxis(image.get_fdata(), 3, 0), TIMES, strict=True):
        assert_is_the_field_in_the_voxels(values, time)
    assert image.header.get_zooms() == approx((0.5, 0.4, 0.7, 0.5))


def test_a_vector_at_uneven_times_keeps_its_components_and_its_gaps(tmp_path):
    """Two pixels of two triangles each. The last node, of the second, has no value."""
    points = np.array([[x, y, 0.0] for x in range(3) for y in range(2)])
    cells = np.array([[0, 2, 3], [0, 3, 1], [2, 4, 5], [2, 5, 3]])
    flow = np.outer([1, 1, 1, 1, 1, np.nan], [1.0, 2.0, 3.0])
    mesh = SimpleNamespace(points=points, cells=cells, ancestors=np.arange(4))

    def frame(time):
        return Snapshot(time, mesh, {"u": flow}, lambda stored: time * stored)

    series = Series("u", np.array([1.0, 2.0, 5.0]), frame)
    wanted = np.outer([1, 2, 5], [1, 2, 3])
    sheared = np.array([[1, 0.5, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])

    pixels = Voxels(np.array([0, 0, 1, 1]), (2, 1), sheared, 0)
    write_nifti(tmp_path / "u.nii", series, pixels)
    image = nibabel.load(tmp_path / "u.nii")
    assert image.shape == (2, 1, 1, 3, 3)
    assert image.affine == approx(sheared)
    assert image.get_fdata()[0, 0, 0] == approx(wanted)
    assert np.isnan(image.get_fdata()[1]).all()
    assert image.header.get_zooms()[3] == 0
    assert json.loads(image.header.extensions[0].get_content())["t_s"] == [1, 2, 5]

    write_gifti(tmp_path / "u.gii", series, Vertices(np.array([5, -1, 0]), None))
    arrays = nibabel.load(tmp_path / "u.gii").darrays
    assert [array.data[2] for array in arrays] == approx(wanted.T.ravel())
    assert np.isnan([array.data[:2] for array in arrays]).all()
    assert dict(arrays[5].meta) == {"Name": "u y at 5 s", "t_s": "5"}


def test_the_command_needs_no_dolfinx_and_replaces_nothing_unasked(serial, tmp_path):
    env = without_dolfinx(tmp_path)
    env["PYTHONPATH"] += f":{ROOT}"
    path = tmp_path / f"{FIELD}.nii.gz"
    path.write_text("mine")
    command = ("export", serial / "volume", FIELD, "--time", "500ms")
    done = mdfem_command(*command, cwd=tmp_path, env=env)
    assert (done.returncode, path.read_text()) == (2, "mine")
    assert "exists already" in done.stderr
    done = mdfem_command(*command, "--overwrite", cwd=tmp_path, env=env)
    assert done.stdout.strip() == path.name, done.stderr
    assert_is_the_field_in_the_voxels(nibabel.load(path).get_fdata(), 0.5)


@pytest.mark.parametrize(
    ("run", "request_", "message"),
    [
        ("surface", {"name": "x_ecs"}, "did you mean 'X_ecs_mM'"),
        ("surface", {"time": "2 s"}, "2 s is after the last frame"),
        ("surface", {"time": "every"}, "time: "),
        ("surface", {"path": "x.nii"}, r"a surface gives GIFTI; .* \.func\.gii"),
        ("surface", {"structure": "CortexLeff"}, "did you mean 'CortexLeft'"),
        ("surface", {"path": "."}, "is a folder"),
        ("surface", {"path": "mine/x.gii"}, "cannot be written"),
        ("volume", {"path": "x.func.gii"}, r"an image gives NIfTI; .* \.nii\.gz"),
        ("volume", {"structure": "CortexLeft"}, "only a surface has one"),
    ],
)
def test_a_bad_request_is_named_and_leaves_nothing(
    serial, tmp_path, monkeypatch, run, request_, message
):
    monkeypatch.chdir(tmp_path)
    Path("mine").touch()
    with pytest.raises(InputError, match=message):
        mdfem.load(serial / run).export(**{"name": FIELD, "path": "x"} | request_)
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


def test_a_box_has_nothing_to_export_to(tmp_path):
    box = case({"size": ["1 mm", "1 mm"], "cells": [1, 1]})
    result = mdfem.run(box, tmp_path / "box", progress=False)
    assert (result.regions, result.region_cells) == ({}, {})
    with pytest.raises(InputError, match=r"GIFTI needs a mesh\.file of triangles"):
        result.export(FIELD, tmp_path / "x")


def test_a_folder_of_format_1_says_what_it_lacks_and_resuming_adds_that(tmp_path):
    kept = shutil.copytree(Path(__file__).parent / "format1", tmp_path / "kept")
    result = mdfem.load(kept / "run")
    assert (result.regions, result.region_cells) == ({}, {})
    with pytest.raises(InputError, match=r"lacks fields/anatomy\.bin.* --resume"):
        result.export("K_ecs_mM", tmp_path / "k")
    last = result.values("K_ecs_mM")
    result = mdfem.run(kept / "slice.toml", kept / "run", resume=True, progress=False)
    values = nibabel.load(result.export("K_ecs_mM", tmp_path / "k")).agg_data()
    assert values == approx(last)


def assert_has_the_regions(result):
    x, y, _ = result.points[result.cells].mean(axis=1).T
    first, second, south = (
        np.isin(np.arange(len(x)), result.region_cells[name])
        for name in (*NAMES[:2], "south")
    )
    assert np.array_equal(first, ~second)
    assert first[x < 0.5].all()
    assert second[x > 0.75].all()
    assert np.array_equal(south, y < 1)


def test_a_result_has_the_cells_of_regions_that_overlap(runs):
    assert_has_the_regions(mdfem.load(runs / "surface"))


def test_regions_and_voxels_hold_when_fewer_ranks_resume(all_runs, tmp_path):
    for name in ("surface", "volume"):
        folder = shutil.copytree(all_runs(2) / name, tmp_path / name)
        longer = mdfem.load_case(folder / "case.toml", {"time.end": "1.5 s"})
        mdfem.run(longer, folder, resume=True, progress=False)
    assert_has_the_regions(mdfem.load(tmp_path / "surface"))
    path = mdfem.load(tmp_path / "volume").export(FIELD, tmp_path / "x")
    assert_is_the_field_in_the_voxels(nibabel.load(path).get_fdata(), 1.5)


def test_the_table_of_regions_has_their_means_under_names_that_stay_text(runs):
    result = mdfem.load(runs / "surface")
    assert list(result.regions) == NAMES[:2]
    for name, columns in result.regions.items():
        a, b, c = result.points[result.cells[result.region_cells[name]].T]
        areas = np.linalg.norm(np.cross(b - a, c - a), axis=1)
        centre = areas @ (a + b + c) / (3 * areas.sum())
        assert columns[FIELD] == approx(expected(centre, np.array(TIMES)))
    with (result.folder / "regions.csv").open(encoding="utf-8", newline="") as file:
        names = {row["region"] for row in csv.DictReader(file)}
    assert names == {"'" + NAMES[0], NAMES[1]}  # a spreadsheet runs what begins with =


def test_a_viewer_sees_the_regions_as_numbers_whose_names_the_index_gives(runs):
    result = mdfem.load(runs / "surface")
    index = result.folder / "fields.xdmf"
    entries = ElementTree.parse(index).findall("Domain/Information/Information")
    numbers = {entry.get("Value"): int(entry.get("Name")) for entry in entries}
    assert set(numbers) == {*NAMES[:2], "south"}
    reader = pyvista.get_reader(index)
    reader.set_active_time_value(1.0)
    grid = reader.read()
    assert set(grid.cell_data) == {"region", "region_2"}
    for name, number in numbers.items():
        inside = (grid["region"] == number) | (grid["region_2"] == number)
        assert np.array_equal(np.flatnonzero(inside), result.region_cells[name])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-9], r"anatomy\.bin is damaged"),
        (lambda data: data[:30], r"anatomy\.bin is damaged"),
        (lambda data: data.replace(b"anatomy 1", b"anatomy 2"), "has format 2"),
    ],
)
def test_a_damaged_anatomy_is_named(serial, tmp_path, damage, message):
    folder = shutil.copytree(serial / "surface", tmp_path / "surface")
    path = folder / "fields/anatomy.bin"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        mdfem.load(folder).export(FIELD, tmp_path / "x")
