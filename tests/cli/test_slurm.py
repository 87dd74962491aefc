"""Slurm, as the variables that it sets stand for it."""

import os

import pytest
from support import SMALL, mdfem_command, settings

from mdfem import launch

SALLOC = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_NNODES": "1"}
SBATCH = SALLOC | {"SLURM_PROCID": "0", "SLURM_TASK_PID": "1"}
SRUN = SBATCH | {
    "SLURM_STEP_ID": "0",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_STEP_NUM_NODES": "1",
}
TERMINAL = {"SLURM_PTY_PORT": "40000"}
HYDRA = {"PMI_RANK": "0", "PMI_SIZE": "1", "MPI_LOCALNRANKS": "1"}
OPEN_MPI = {
    "OMPI_COMM_WORLD_RANK": "1",
    "OMPI_COMM_WORLD_SIZE": "2",
    "OMPI_COMM_WORLD_LOCAL_SIZE": "2",
}
PMI2 = {"PMI_RANK": "0", "PMI_SIZE": "4"}


@pytest.mark.parametrize(
    ("variables", "rank", "size"),
    [
        pytest.param(SALLOC, 0, 1, id="salloc"),
        pytest.param(
            SRUN | {"SLURM_STEP_ID": "4294967290"}, 0, 1, id="salloc's interactive step"
        ),
        pytest.param(SRUN | {"SLURM_STEP_ID": "-6"}, 0, 1, id="the same, signed"),
        pytest.param(SBATCH, 0, 1, id="sbatch"),
        pytest.param(SRUN | {"SLURM_STEP_NUM_TASKS": "1"}, 0, 1, id="srun -n 1"),
        pytest.param(SRUN | TERMINAL, 0, 1, id="typed into srun --pty bash"),
        pytest.param(
            SRUN | TERMINAL | {"SLURM_TASK_PID": "own"}, 0, 4, id="srun from that shell"
        ),
        pytest.param(SRUN | {"SLURM_PROCID": "2"}, 2, 4, id="srun"),
        pytest.param(
            SRUN | {"SLURM_PROCID": "2", launch.SEPARATE: "1"},
            0,
            1,
            id="separate tasks",
        ),
        pytest.param(
            SRUN | {"SLURM_PROCID": "3", "PMIX_RANK": "3"}, 3, 4, id="srun --mpi=pmix"
        ),
        pytest.param(SRUN | HYDRA, 0, 1, id="mpiexec -n 1, whose daemons srun starts"),
        pytest.param(
            SRUN | PMI2 | OPEN_MPI, 1, 2, id="Open MPI's mpiexec inside a step"
        ),
    ],
)
def test_rank_and_size_are_those_of_the_command_and_not_of_the_allocation(
    monkeypatch, variables, rank, size
):
    environment = {
        name: value.replace("own", str(os.getpid()))
        for name, value in variables.items()
    }
    monkeypatch.setattr(os, "environ", environment)
    assert (launch.rank(), launch.size()) == (rank, size)


@pytest.mark.parametrize(
    ("command", "task"),
    [
        (["run"], "2"),
        pytest.param(
            ["sweep", "--vary", "time.end=1s,2s"], "0", marks=pytest.mark.validation
        ),
    ],
)
def test_tasks_that_srun_has_not_connected_are_refused_with_the_cure(
    tmp_path, command, task
):
    done = mdfem_command(
        *command, "mori2015", cwd=tmp_path, env=SRUN | {"SLURM_PROCID": task}
    )
    assert done.returncode == 1 and done.stderr.count("srun --mpi=pmi2") == 1, (
        done.stderr
    )
    assert "Traceback" not in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.validation
@pytest.mark.parametrize(
    ("variables", "ranks"),
    [(SBATCH, 1), (SRUN | TERMINAL, 1), (SRUN | {"HYDRA_LAUNCHER": "fork"}, 2)],
)
def test_a_sweep_and_its_workers_run_inside_an_allocation(tmp_path, variables, ranks):
    command = [
        "sweep",
        "mori2015",
        *settings(SMALL),
        "--vary",
        "time.end=10ms,20ms",
        "--jobs",
        1,
    ]
    done = mdfem_command(*command, cwd=tmp_path, env=variables, ranks=ranks)
    assert done.returncode == 0 and done.stderr.count(": done") == 2, done.stderr


@pytest.mark.parametrize(
    ("groups", "limit"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        (
            "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/",
            "memory/slurm/job_7/memory.limit_in_bytes",
        ),
    ],
)
def test_the_memory_is_that_of_the_job(tmp_path, monkeypatch, groups, limit):
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("300000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(groups)
    monkeypatch.setattr(launch, "_GROUPS", tmp_path)
    monkeypatch.setattr(launch, "_OWN_GROUPS", tmp_path / "own")
    assert launch.available_memory() == 3e8
