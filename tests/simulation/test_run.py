"""A run's times, its folder, and what happens when a step fails."""

import re

import numpy as np
import pytest
from support import SMALL, assert_same_run

import mdfem
from mdfem import InputError, SolverError
from mdfem.parallel import Alone
from mdfem.results.folder import claimed
from mdfem.simulation.engine import Engine
from mdfem.solver.newton import Newton

# It takes more KCl than there is, from t = 30 ms, at the last node, which drains its
# neighbour.
SINK = {
    f"sources.sink.ions.{ion}": "-50 mM/s * (t > 30 ms) * (x > 0.39 mm)"
    for ion in ("K", "Cl")
}


def small(changes=None):
    return mdfem.load_case("mori2015", SMALL | (changes or {}))


def run(folder, changes=None, **options):
    return mdfem.run(small(changes), folder, progress=False, **options)


@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
def test_a_run_ends_on_its_end_and_writes_it_though_that_is_no_multiple_of_step_or_interval(
    tmp_path, scheme
):
    changes = {
        "time.scheme": scheme,
        "time.end": "0.1234 s",
        "output.interval": "45 ms",
        "probes.a": "0 mm",
    }
    result = run(tmp_path, changes)
    assert result.times.tolist() == [0, 0.045, 0.09, 0.1234]
    assert (
        result.summary["time_s"]
        == result.budget["t_s"][-1]
        == result.probes["a"]["t_s"][-1]
        == 0.1234
    )
    assert len(result.budget["t_s"]) == result.summary["steps"] + 1


def test_a_run_shorter_than_one_step_takes_one(tmp_path):
    result = run(tmp_path, {"time.end": "3 ms", "output.interval": None})
    assert result.times.tolist() == [0, 0.003] and result.summary["steps"] == 1


def test_default_frames_fall_on_the_fixed_steps(tmp_path):
    result = run(
        tmp_path, {"time.end": "0.9 s", "time.step": "12.5 ms", "output.interval": None}
    )
    assert np.diff(result.budget["t_s"]) == pytest.approx(np.full(72, 0.0125))


def test_results_are_replaced_only_on_request_and_other_files_stay(tmp_path):
    run(tmp_path, {"time.end": "0.2 s"})
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"already holds results.*--overwrite"):
        run(tmp_path)
    with pytest.raises(InputError, match="not both"):
        run(tmp_path, resume=True, overwrite=True)
    with pytest.raises(InputError, match=r"probes\.out"):
        run(tmp_path, {"probes.out": "1 m"}, overwrite=True)
    assert len(mdfem.load(tmp_path).series("K_ecs_mM")) == 5
    assert_same_run(run(tmp_path, overwrite=True), run(tmp_path / "fresh"), 0)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("option", ["overwrite", "resume"])
def test_a_case_file_of_the_user_is_never_replaced(tmp_path, option):
    (tmp_path / "case.toml").write_text('extends = "mori2015"')
    with pytest.raises(InputError, match="was not written by a run"):
        run(tmp_path, **{option: True})
    assert (tmp_path / "case.toml").read_text() == 'extends = "mori2015"'


def test_two_runs_cannot_share_a_folder(tmp_path):
    with (
        claimed(tmp_path, Alone()),
        pytest.raises(InputError, match="another run is writing"),
    ):
        run(tmp_path, resume=True)


def test_a_file_cannot_be_the_result_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be the result folder"):
        run(tmp_path / "file" / "run")


def test_output_beyond_the_disk_is_refused_before_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "shutil.disk_usage", lambda path: type("Usage", (), {"free": 1e6})
    )
    with pytest.raises(InputError, match=r"output\.interval: 1001 frames need"):
        run(tmp_path / "run", {"time.end": "50 s"})
    assert not (tmp_path / "run").exists()


def test_frames_hold_the_chosen_fields(tmp_path):
    result = run(tmp_path, {"output.fields": ["K_*", "gate_neuron_NaP_h"]})
    assert result.fields == ["K_neuron_mM", "K_ecs_mM", "gate_neuron_NaP_h"]
    with pytest.raises(InputError, match=r"output\.fields: .*did you mean 'K_ecs_mM'"):
        run(tmp_path / "other", {"output.fields": "K_ecs"})


def test_a_failed_solve_leaves_no_trace_in_the_state_or_the_gates(monkeypatch):
    cut, direct, solve = (
        mdfem.Simulation(small()),
        mdfem.Simulation(small()),
        Newton.solve,
    )
    for simulation in (cut, direct):
        simulation.advance("0.2 s")
    verdicts = iter(["it is made to fail"])
    with monkeypatch.context() as patch:
        patch.setattr(
            Newton, "solve", lambda *given: solve(*given) or next(verdicts, None)
        )
        assert cut.step() == pytest.approx(0.205)
    direct.step("0.205 s")
    assert cut.summary()["failed_steps"] == 1
    for name in (
        name for name in cut.fields if name.startswith(("gate_", "K_", "vm_"))
    ):
        assert cut.values(name) == pytest.approx(direct.values(name), rel=1e-7), name


@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
@pytest.mark.timeout(90)  # steps that crawl instead of failing are a hang
def test_at_the_limit_a_failure_says_when_where_and_what_and_saves_the_last_good_state(
    tmp_path, scheme
):
    changes = SINK | {"time.scheme": scheme, "time.end": "1 s"}
    with pytest.raises(
        SolverError, match=r"in K_ecs_mM at \(0\.(4|38)\) mm.*saved in"
    ) as caught:
        run(tmp_path / "failed", changes)
    result = mdfem.load(tmp_path / "failed")
    when = float(re.search(r"t = (\S+) s", str(caught.value))[1])
    assert result.summary["status"] == "failed" and result.summary["error"] in str(
        caught.value
    )
    assert 0.03 < when == pytest.approx(result.times[-1], rel=1e-5)
    assert 0 < result.values("K_ecs_mM")[-1] < 0.1
    rescued = mdfem.Simulation(small({"initial.state": tmp_path / "failed"}))
    assert np.sort(rescued.values("K_ecs_mM")) == pytest.approx(
        np.sort(result.values("K_ecs_mM"))
    )


def test_a_drift_far_below_the_solver_s_tolerance_is_not_frozen(tmp_path):
    source = {f"sources.sink.ions.{ion}": "1e-9 mM/s" for ion in ("K", "Cl")}
    quiet = {
        "compartments.neuron.mechanisms.stimulus.start": "1 h",
        "solver.tolerance": 1e-4,
    }
    totals = run(tmp_path, source | quiet | {"time.end": "1 s"}).budget["Cl_total_mM"]
    assert totals[-1] - totals[0] == pytest.approx(1e-9, rel=1e-3)


def test_a_run_closes_its_simulation_whether_it_ends_is_refused_or_fails(
    tmp_path, monkeypatch
):
    closed, close = [], Engine.close
    monkeypatch.setattr(
        Engine, "close", lambda made: closed.append(made) or close(made)
    )
    run(tmp_path / "done")
    with pytest.raises(InputError):
        run(tmp_path / "refused", {"output.fields": "nothing"})
    with pytest.raises(SolverError):
        run(
            tmp_path / "failed", {"solver.max_iterations": 1, "solver.tolerance": 1e-25}
        )
    assert len(set(closed)) == 3
