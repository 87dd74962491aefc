"""Files of format 1 open and resume for good, and a result is read without DOLFINx."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_run, python_script, without_dolfinx

import mdfem
from mdfem import InputError

KEPT = Path(__file__).parent / "format1"


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(KEPT, tmp_path / "kept")


def test_a_folder_of_format_1_opens():
    result = mdfem.load(KEPT / "run")
    assert result.times.tolist() == [0, 0.3, 0.6] and result.summary["status"] == "done"
    assert result.fields == ["K_ecs_mM", "vm_neuron_mV", "arrival_s"]
    assert result.points[-1] == pytest.approx(
        [0.09, 0.03, 0]
    ) and result.cells.shape == (6, 3)
    assert result.values("K_ecs_mM").max() == result.summary["max"]["K_ecs_mM"]
    assert (
        result.values("K_ecs_mM", "0.31 s").tolist()
        == result.series("K_ecs_mM")[1].tolist()
    )
    at_edge = result.series("vm_neuron_mV")[:, [0, 2]] @ [2 / 3, 1 / 3]
    assert result.probes["edge"]["vm_neuron_mV"][::6] == pytest.approx(at_edge)
    assert result.budget["t_s"] == pytest.approx(np.linspace(0, 0.6, 13))
    assert result.case["time"]["step"] == "50 ms"


@pytest.mark.parametrize("case", ["slice.toml", "run/case.toml"])
def test_a_checkpoint_of_format_1_resumes_to_where_its_case_leads_today(kept, case):
    longer = mdfem.load_case(
        kept / case, {"time.end": "0.9 s", "mesh.file": kept / "slice.msh"}
    )
    resumed = mdfem.run(longer, kept / "run", resume=True, progress=False)
    assert_same_run(resumed, mdfem.run(longer, kept / "today", progress=False), 1e-5)


def test_a_checkpoint_of_format_1_starts_a_new_run(kept):
    simulation = mdfem.Simulation(
        mdfem.load_case(kept / "slice.toml", {"initial.state": kept / "run"})
    )
    assert simulation.values("K_ecs_mM").max() == pytest.approx(
        mdfem.load(KEPT / "run").values("K_ecs_mM").max()
    )


def test_a_result_is_read_without_dolfinx_or_mpi(tmp_path):
    script = """
        import sys
        sys.path.insert(0, sys.argv[2])
        import mdfem
        result = mdfem.load(sys.argv[1])
        mesh = result.mesh("0.3 s")
        is_same = (mesh["K_ecs_mM"] == result.series("K_ecs_mM")[1]).all()
        print(mesh.n_cells, round(mesh.area, 9), is_same)
        print(len(result.probes["edge"]["t_s"]), len(result.budget["t_s"]))
    """
    done = python_script(script, KEPT / "run", without_dolfinx(tmp_path)["PYTHONPATH"])
    assert done.stdout.split() == ["6", "0.0027", "True", "13", "13"], done.stderr


def test_a_row_that_is_still_being_written_is_left_out(kept):
    with (kept / "run/probes.csv").open("a") as file:
        file.write("edge,0.65,1")
    assert mdfem.load(kept / "run").probes["edge"]["t_s"][-1] == 0.6


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("summary.json", None, "holds no results"),
        ("summary.json", lambda data: data[:50], "summary.json is damaged"),
        (
            "summary.json",
            lambda data: data.replace(b'"format": 1', b'"format": 3'),
            "has format 3",
        ),
        ("fields.xdmf", lambda data: data[:500], "fields.xdmf is damaged"),
        ("fields/000002.bin", lambda data: data[:20], "000002.bin is damaged"),
        ("fields/000002.bin", None, "000002.bin: No such file"),
    ],
)
def test_a_damaged_result_names_the_file(kept, file, damage, message):
    path = kept / "run" / file
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=message):
        mdfem.load(kept / "run").values("K_ecs_mM")


def test_a_time_or_field_that_a_result_lacks_is_refused():
    result = mdfem.load(KEPT / "run")
    with pytest.raises(InputError, match=r"after the last frame, at 0\.6 s"):
        result.values("K_ecs_mM", "1 min")
    with pytest.raises(InputError, match="did you mean 'K_ecs_mM'"):
        result.series("k_ecs")
