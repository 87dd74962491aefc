"""A following mesh finds what a uniform one of its finest size does, for less."""

import numpy as np
import pytest
from equations.tissues import amount, finished, weights
from support import python_script

import mdfem

validation = pytest.mark.validation
NEURON = "compartments.neuron.mechanisms"
SCHEMES = ["euler", "adaptive"]


def wave(sides, end, probes, changes=None, finest=0.04, coarsest=0.64):
    """mori2015 on a box of some sides in mm: following, and uniform."""
    common = {
        "mesh.size": [f"{side} mm" for side in sides],
        "time.end": f"{end} s",
        "time.scheme": "adaptive",
        f"{NEURON}.stimulus.radius": "0.4 mm",
        "probes": {
            str(index): [f"{x} mm" for x in np.atleast_1d(place)]
            for index, place in enumerate(probes)
        },
    } | (changes or {})
    following = {
        "mesh.cells": [max(round(side / coarsest), 1) for side in sides],
        "mesh.follow.finest": f"{finest} mm",
    }
    uniform = {"mesh.cells": [round(side / finest) for side in sides]}
    return [mdfem.load_case("mori2015", common | each) for each in (following, uniform)]


def arrivals(simulation):
    found = list(simulation.summary()["arrival_s"].values())
    assert None not in found
    return found


def totals(simulation):
    return [weights(simulation) @ amount(simulation, ion) for ion in ("Na", "K", "Cl")]


def nodes_between(simulation, low, high):
    x = simulation.points[:, 0]
    return np.count_nonzero((low < x) & (x < high))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_wave_on_a_line_arrives_in_time_and_keeps_its_ions(scheme):
    case, uniform = wave([5.12], 18, [0.8, 1.5], {"time.scheme": scheme})
    at_start = totals(mdfem.Simulation(uniform))
    found, expected = finished(case), finished(uniform)
    assert found.engine.mesh_changes >= 3
    assert arrivals(found) == pytest.approx(arrivals(expected), rel=0.005)
    assert totals(found) == pytest.approx(at_start, rel=1e-10)
    assert found.summary()["node_steps"] < 0.45 * expected.summary()["node_steps"]
    assert found.summary()["most_nodes"] >= len(found.points)


def test_a_late_stimulus_between_coarse_nodes_starts_two_waves():
    stimulus = {"centre": "2.2 mm", "radius": "0.25 mm", "start": "30 s"}
    changes = {f"{NEURON}.stimulus": stimulus | {"conductance": "1 mS/cm^2"}}
    case, uniform = wave([5.12], 40, [1.5, 2.9], changes, coarsest=1.28)
    found = mdfem.Simulation(case)
    found.advance("5 s")
    found.advance()
    assert arrivals(found) == pytest.approx(arrivals(finished(uniform)), abs=0.05)


@validation
def test_the_mesh_grows_coarse_again_behind_the_wave():
    case, _ = wave([2.56], 900, [2.0])
    simulation = mdfem.Simulation(case)
    simulation.advance("12 s")
    assert nodes_between(simulation, 1.0, 1.64) >= 14
    simulation.advance()
    assert nodes_between(simulation, 1.0, 1.64) <= 4


@pytest.mark.parametrize(
    "scheme", ["adaptive", pytest.param("euler", marks=validation)]
)
def test_an_action_potential_has_the_speed_of_a_cable(scheme):
    """An independent solution of Hodgkin and Huxley's cable gives 18.73 m/s."""
    changes = {
        "mesh": {"size": "102.4 mm", "cells": 8, "follow": {"finest": "100 um"}},
        "time": {"end": "4 ms", "scheme": scheme, "step": "0.5 us"},
        "probes": {"near": ["30 mm"], "far": ["60 mm"]},
    }
    simulation = finished(mdfem.load_case("hodgkin-huxley", changes))
    near, far = arrivals(simulation)
    assert 0.03 / (far - near) == pytest.approx(18.73, rel=0.01)
    assert simulation.summary()["most_nodes"] < 400


@validation
def test_a_front_that_speeds_up_tenfold_does_not_outrun_the_mesh():
    fast = {"ions.K.diffusion": "1.96e-5 cm^2/s * (1 + 99 * (x > 1.28 mm))"}
    fast["ions.Cl.diffusion"] = "2.03e-5 cm^2/s * (1 + 99 * (x > 1.28 mm))"
    fast[f"{NEURON}.NaP.permeability"] = "2e-5 cm/s * (1 + 0.3 * (x > 1.28 mm))"
    case, uniform = wave([10.24], 30, [1.0, 3.0, 6.0], fast)
    expected = arrivals(finished(uniform))
    assert arrivals(finished(case)) == pytest.approx(expected, rel=0.01)


@validation
def test_a_stimulus_that_travels_is_followed():
    spot = "0.3 mS/cm^2 * (abs(x - 0.3 mm - 0.5 mm/s * t) < 0.1 mm)"
    stimulus = {"conductance": spot, "radius": "1 m", "duration": "9 s"}
    changes = {f"{NEURON}.stimulus": stimulus | {"pulse": "square"}}
    case, uniform = wave([5.12], 12, [1.0, 2.5, 4.0], changes, coarsest=1.28)
    expected = arrivals(finished(uniform))
    assert arrivals(finished(case)) == pytest.approx(expected, rel=0.02)


@validation
@pytest.mark.parametrize("symmetry", ["cylindrical", "spherical"])
def test_a_symmetry_is_kept(symmetry):
    changes = {"mesh.symmetry": symmetry, f"{NEURON}.stimulus.radius": "1 mm"}
    case, uniform = wave([5.12], 25, [1.5, 2.0], changes)
    expected = arrivals(finished(uniform))
    assert arrivals(finished(case)) == pytest.approx(expected, rel=0.005)


@validation
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_wave_in_a_square_arrives_in_time_in_every_direction(scheme):
    angles = np.radians([0, 22, 45, 68, 90])
    probes = 2.0 * np.column_stack([np.cos(angles), np.sin(angles)]).round(9)
    changes = {"time.scheme": scheme, f"{NEURON}.stimulus.radius": "1 mm"}
    case, uniform = wave([2.56, 2.56], 22, probes, changes)
    expected = arrivals(finished(uniform))
    assert arrivals(finished(case)) == pytest.approx(expected, rel=0.015)


@validation
def test_a_wave_in_tetrahedra_arrives_in_time():
    changes = {f"{NEURON}.stimulus.shape": "plane"}
    probes = [(0.8, 0.0, 0.0), (1.0, 0.1, 0.16)]
    case, uniform = wave([1.28, 0.16, 0.16], 11, probes, changes, coarsest=0.16)
    expected = arrivals(finished(uniform))
    assert arrivals(finished(case)) == pytest.approx(expected, rel=0.02)


@validation
@pytest.mark.parametrize("name", ["tuttle2019", "ellingsrud2021-flow"])
def test_it_serves_models_with_glia_and_flow(name):
    common = {"mesh.size": "2.56 mm", "time.end": "15 s", "time.scheme": "adaptive"}
    common["probes"] = {"far": ["1 mm"]}
    follow = {"mesh.cells": 4, "mesh.follow.finest": "10 um"}
    found = finished(mdfem.load_case(name, common | follow))
    expected = finished(mdfem.load_case(name, common | {"mesh.cells": 256}))
    assert arrivals(found) == pytest.approx(arrivals(expected), rel=0.01)


def on_some_ranks():
    """Prints what must not depend on the ranks, and how the nodes are shared."""
    changes = {
        f"{NEURON}.stimulus.conductance": "2 mS/cm^2",
        f"{NEURON}.stimulus.radius": "0.2 mm",
        "time.scheme": "euler",
        "time.step": "20 ms",
    }
    case, _ = wave([1.28, 0.64], 6, [(0.3, 0.1)], changes, coarsest=0.32)
    simulation = finished(case)
    summary, comm = simulation.summary(), simulation.mesh.comm
    counts = comm.allgather(len(simulation.points))
    assert simulation.engine.mesh_changes >= 2
    assert max(counts) < 1.2 * min(counts)
    if comm.rank == 0:
        print(summary["node_steps"], summary["arrival_s"]["0"])


@pytest.mark.validation
def test_the_ranks_share_the_work_and_have_no_say_in_the_result():
    script = "from simulation.follow.test_fronts import *; on_some_ranks()"
    found = []
    for ranks in (1, 2):
        done = python_script(script, ranks=ranks, limit=120)
        assert done.returncode == 0, done.stderr
        found.append([float(word) for word in done.stdout.split()])
    assert found[1] == pytest.approx(found[0], rel=1e-7)
