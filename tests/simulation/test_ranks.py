"""Under MPI no rank hangs, all end with one status, and a message comes once."""

import pytest
from support import SMALL, assert_same_run, python_script, settings

import mdfem

BRIEF = SMALL | {"time.end": "20 ms"}
ODD_SHARES = {
    "point": {"mesh": "point"},
    "one-cell": {"mesh.cells": 1, "probes.middle": "0.2 mm"},
    "one-corner": {
        "mesh": {"size": ["0.4 mm", "0.02 mm"], "cells": [20, 1]},
        "probes.corner": ["0.01 mm", "0.01 mm"],
        "regions.left": "x < 0.04 mm",
        "sources.drop.ions": {
            ion: {"left": "3 mM/s", "default": 0} for ion in ("Na", "Cl")
        },
        "boundaries.x_max.type": "ground",
    },
}


@pytest.mark.validation
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_with_no_node_or_no_part_of_a_region_stimulus_or_probe_give_the_serial_result(
    tmp_path, ranks
):
    script = f"""
        import mdfem
        for name, changes in {ODD_SHARES}.items():
            for end in ("10 ms", "20 ms"):
                case = mdfem.load_case("mori2015", {BRIEF} | changes | {{"time.end": end}})
                mdfem.run(case, name, resume=True, progress=False)
    """
    done = python_script(script, ranks=ranks, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for name, changes in ODD_SHARES.items():
        case = mdfem.load_case(
            "mori2015", BRIEF | changes | {"output.interval": "10 ms"}
        )
        assert mdfem.load(tmp_path / name).summary["ranks"] == ranks
        assert_same_run(
            mdfem.load(tmp_path / name),
            mdfem.run(case, tmp_path / f"{name}1", progress=False),
            1e-6,
        )


@pytest.mark.validation
def test_a_script_s_mesh_with_ghost_cells_counts_each_cell_and_facet_once():
    script = f"""
        import mdfem, numpy as np
        from mdfem.runtime import MPI, dolfinx

        mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [200, 100]], [8, 4])
        assert mesh.topology.index_map(2).num_ghosts > 0
        half = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[1] < 51)
        top = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[1] > 99)
        case = mdfem.load_case("mori2015", {BRIEF} | {{
            "compartments.neuron.mechanisms.stimulus.start": "1 h",
            "boundaries.top": dict(type="flux", ions=dict(K="2e-5 mol/(m^2 s)", Cl="2e-5 mol/(m^2 s)")),
            "sources.drop.ions": {{ion: dict(left="3 mM/s", default=0) for ion in ("Na", "Cl")}},
        }})
        parts = dict(regions=dict(left=half), boundaries=dict(top=top))
        simulation = mdfem.Simulation(case, mesh, unit="um", **parts)
        before = simulation.budget()
        simulation.step()
        gained = [simulation.budget()[name] - before[name] for name in ("K_total_mM", "Na_total_mM")]
        np.testing.assert_allclose(gained, [0.01 * 2e-5 / 100e-6, 0.01 * 3 / 2])
        assert simulation.function("K_ecs_mM").x.array.min() > 3  # at the ghosts too
    """
    done = python_script(script, ranks=2)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"mesh.file": "absent.msh", "mesh.unit": "mm"}, 2, "no such file"),
        (
            {"solver.max_iterations": 1, "solver.tolerance": 1e-25, "mesh": "point"},
            3,
            "the solver failed at t =",
        ),
    ],
)
@pytest.mark.validation
def test_an_error_comes_once_and_every_rank_has_its_status(
    tmp_path, changes, status, message
):
    script = """
        import sys
        from mdfem import cli, launch
        try:
            cli.main()
        except SystemExit as leaving:
            open(f"status{launch.rank()}", "w").write(str(leaving.code))
            raise
    """
    done = python_script(
        script, "run", "mori2015", *settings(changes), ranks=2, cwd=tmp_path
    )
    assert done.returncode == status and done.stderr.count(message) == 1, done.stderr
    assert [(tmp_path / f"status{rank}").read_text() for rank in range(2)] == [
        str(status)
    ] * 2


def test_a_case_file_that_one_rank_cannot_see_ends_the_job_with_the_cause(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "mori2015"')
    (tmp_path / "elsewhere").mkdir()
    script = """
        import os
        from mdfem import cli, launch
        os.chdir("elsewhere" if launch.rank() else ".")
        cli.main()
    """
    done = python_script(script, "run", "mine.toml", ranks=2, cwd=tmp_path, limit=90)
    assert done.returncode == 2 and done.stderr.count("no such case file") == 1, (
        done.stderr
    )


@pytest.mark.validation
@pytest.mark.parametrize("raising", ["[0]", "[1]", "[0, 1]"])
def test_a_script_that_raises_on_some_ranks_ends_with_one_traceback(raising):
    script = f"""
        import mdfem
        simulation = mdfem.Simulation(mdfem.load_case("mori2015", {BRIEF}))
        if simulation.mesh.comm.rank in {raising}:
            1 / 0
        simulation.advance()
    """
    done = python_script(script, ranks=2)
    assert done.returncode == 1 and done.stderr.count("ZeroDivisionError") == 1, (
        done.stderr
    )


@pytest.mark.validation
def test_a_launcher_of_another_mpi_is_found_out(tmp_path):
    foreign = {"OMPI_COMM_WORLD_SIZE": "2", "PMI_SIZE": "2"}
    script = f"import os; from mdfem import runtime; os.environ.update({foreign})"
    script += "; import importlib; importlib.reload(runtime)"
    done = python_script(script, cwd=tmp_path)
    assert done.returncode == 1 and "belongs to another MPI" in done.stderr
